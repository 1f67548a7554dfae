"""Can the verdict be believed? Its false alarms and misses, beside the usual rule's."""

import argparse
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

import mcmcse_dask as mc
from benchmarks.runs import BROKEN, BROKEN_JOINTLY, SOUND, UNSETTLED, Fault, Maker, gaussian
from benchmarks.tables import Row, show, tally
from benchmarks.usual_rule import usual_rule

_PIECES = 20


def seeded(make: Maker, seeds: int, first: int = 1000) -> Iterator[Any]:
    return (make(np.random.default_rng(seed)) for seed in range(first, first + seeds))


def kinds_of(verdict: mc.Diagnosis) -> list[str]:
    return [problem.kind for problem in verdict.problems]


def sound_rows(runs: Mapping[str, Maker], seeds: int) -> Iterator[Row]:
    for name, make in runs.items():
        alarms, usual, kinds = 0, 0, Counter[str]()
        for i, x in enumerate(seeded(make, seeds)):
            verdict = mc.diagnose(x, multivariate=False)
            alarms += bool(verdict.problems)
            kinds.update(kinds_of(verdict))
            # Sorting the widest runs takes long, and they fail every time.
            usual += i < _sorted_seeds(x, seeds) and not usual_rule(x)
        yield {
            "run": name,
            "any problem": alarms / seeds,
            "usual rule": usual / _sorted_seeds(x, seeds),
            "which": tally(kinds),
        }


def _sorted_seeds(x: Any, seeds: int) -> int:
    return min(seeds, 10) if np.shape(x[0])[-1] >= 500 else seeds


def broken_rows(seeds: int) -> Iterator[Row]:
    for name, fault in BROKEN.items():
        right = alone = usual = 0
        for i, x in enumerate(seeded(fault, seeds)):
            verdict = mc.diagnose(x, multivariate=False)
            right += bool(set(kinds_of(verdict)) & set(fault.kinds.split()))
            alone += {label for problem in verdict.problems for label in problem.parameters} == {
                "x[0]"
            }
            usual += i < _sorted_seeds(x, seeds) and not usual_rule(x)
        named = "" if fault.everywhere else f"{alone / seeds:.2f}"
        yield {
            "run": name,
            "right kind": right / seeds,
            "named, and no other": named,
            "usual rule": usual / _sorted_seeds(x, seeds),
        }


def joint_rows(seeds: int) -> Iterator[Row]:
    for name, make in BROKEN_JOINTLY.items():
        right, usual, names = 0, 0, Counter[str]()
        for i, x in enumerate(seeded(make, seeds)):
            verdict = mc.diagnose(x)
            right += bool(set(verdict.blocking) & set(UNSETTLED.split()))
            directions = (problem.direction for problem in verdict.problems)
            names.update(str(d.name).split(" of x[")[0] for d in directions if d is not None)
            usual += i < _sorted_seeds(x, seeds) and not usual_rule(x)
        yield {
            "run": name,
            "blocked": right / seeds,
            "usual rule": usual / _sorted_seeds(x, seeds),
            "named": tally(Counter(dict(names.most_common(2)))),
        }


def real_rows(seeds: int, tuned: bool) -> Iterator[Row]:
    from benchmarks.models import catalogue, scoring

    yield from scoring.rows(catalogue.TUNED if tuned else catalogue.UNTUNED, seeds)


def other_rows(seeds: int) -> Iterator[Row]:
    from benchmarks.other_runs import OTHER_BROKEN, OTHER_SOUND

    for name, (right, make) in (
        OTHER_BROKEN | {k: ("", v) for k, v in OTHER_SOUND.items()}
    ).items():
        passed, flagged, usual, kinds = 0, 0, 0, Counter[str]()
        for x in seeded(make, seeds):
            verdict = mc.diagnose(x, multivariate=False)
            kinds.update(found := kinds_of(verdict))
            passed += bool(set(found) & set(right.split())) if right else not found
            flagged, usual = flagged + (not verdict.ok), usual + (not usual_rule(x))
        shares = {"right": passed / seeds, "blocked": flagged / seeds, "usual rule": usual / seeds}
        yield {
            "run": name,
            "due": right.replace(" ", ", ") or "sound",
            **shares,
            "found": tally(kinds),
        }


def updates(x: Any, monitor: mc.Monitor) -> Iterator[float]:
    """Feed a monitor, and yield the share of the run that it has had."""
    longest = max(map(len, x))
    for start, stop in pairwise(np.linspace(0, longest, min(_PIECES, longest // 4) + 1, dtype=int)):
        monitor.update(
            x[:, start:stop] if isinstance(x, np.ndarray) else [c[start:stop] for c in x]
        )
        yield stop / longest


def _stop(x: Any, eps: float) -> float | None:
    monitor = mc.Monitor(eps, multivariate=False)
    return next((share for share in updates(x, monitor) if monitor.done), None)


def stopped_rows(seeds: int) -> Iterator[Row]:
    """A fault that has not begun cannot be seen, and heavy tails do not block."""
    for name, fault in BROKEN.items():
        if fault.kinds != "heavy-tails":
            count = seeds if fault.shape[2] < 500 else max(seeds // 10, 1)
            row: dict[str, object] = {"run": name, "seeds": count}
            for eps in (0.05, 0.3):
                stops = [_stop(x, eps) for x in seeded(fault, count)]
                row[f"stopped, eps {eps}"] = sum(s is not None and s > fault.onset for s in stops)
            whole = [
                mc.diagnose(x, eps=0.3, multivariate=False).precise for x in seeded(fault, count)
            ]
            yield row | {"precise at the end, eps 0.3": sum(whole)}


def held_up(x: Any, eps: float) -> bool:
    """Whether a monitor goes on when the run is first long enough, or at its end."""
    monitor = mc.Monitor(eps, multivariate=False)
    for _ in updates(x, monitor):
        verdict = monitor.status.verdict
        if monitor.nsim >= 1000 and verdict.ess >= verdict.needed_ess:
            return not monitor.done
    return not verdict.ok


def held_rows(seeds: int) -> Iterator[Row]:
    for name, make in SOUND.items():
        shape = np.shape(make(np.random.default_rng(0))[0])
        if shape[0] >= 100 and shape[1] <= 50:
            shares = {
                f"eps {eps}": np.mean([held_up(x, eps) for x in seeded(make, seeds)])
                for eps in (0.1, 0.3)
            }
            yield {"run": name, **shares}


def _transient(size: float, time: float, shape: tuple[int, int, int]) -> Fault:
    return Fault("burn-in", lambda x, t, **_: x + size * np.exp(-t * (len(t) - 1) / time), shape)


# The size in sds, the time constant in draws, and the run's shape.
TRANSIENTS = [
    (30, 10, (1, 40_000, 5)),
    (50, 5, (4, 10_000, 5)),
    (-8, 333, (4, 10_000, 5)),
    (2, 200, (4, 10_000, 5)),
    (1e6, 0.01, (4, 1000, 5)),
    (5, 4, (200, 100, 5)),
]


def burn_rows(seeds: int) -> Iterator[Row]:
    """The transient ends where it falls below a tenth of an sd."""
    for size, time, shape in TRANSIENTS:
        length, path = (
            max(time * np.log(10 * abs(size)), 1),
            size * np.exp(-np.arange(shape[1]) / time),
        )
        fits = [mc.mcse(x, burn="auto") for x in seeded(_transient(size, time, shape), seeds)]
        burns, bias = np.array(
            [(fit.burn, abs(path[fit.burn :].mean()) / fit.se[0]) for fit in fits]
        ).T
        yield {
            "start": f"{size:g} sd, fading in {time:g} draws",
            "chains × draws": f"{shape[0]:,} × {shape[1]:,}",
            "transient": f"{length:,.0f}",
            "dropped: median, most": f"{np.median(burns):,.0f}, {burns.max():,.0f}",
            "bias/MCSE: median, most": f"{np.median(bias):.2f}, {bias.max():.2f}",
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        help="real, untuned, sound, wide, broken, joint, stopped, held, others, burn",
    )
    parser.add_argument("--seeds", type=int, default=100)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    parts = {
        "real": ("Real models", real_rows(max(args.seeds // 5, 1), tuned=True)),
        "untuned": ("Real models not tuned on", real_rows(max(args.seeds // 5, 1), tuned=False)),
        "sound": ("Sound runs", sound_rows(SOUND, args.seeds)),
        "wide": (
            "A wide run",
            sound_rows({"10,000 parameters": gaussian(0.3, 4, 1000, 10_000)}, args.seeds),
        ),
        "broken": ("Broken runs", broken_rows(args.seeds)),
        "joint": ("Runs that are broken jointly", joint_rows(args.seeds)),
        "stopped": ("Broken runs at which a monitor stops", stopped_rows(args.seeds)),
        "held": ("Sound runs that a monitor holds up", held_rows(args.seeds)),
        "others": ("Runs not tuned on", other_rows(max(args.seeds // 5, 1))),
        "burn": ('burn="auto"', burn_rows(args.seeds)),
    }
    for part in args.parts or parts:
        show(*parts[part])


if __name__ == "__main__":
    main()

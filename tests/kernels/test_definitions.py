"""Each compiled loop against its definition in NumPy, on random shapes and awkward values."""

import pkgutil
from copy import deepcopy
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mcmcse_dask.kernels
from mcmcse_dask.formulas.binned_density import bin_count, bins_for
from mcmcse_dask.kernels import elementary
from mcmcse_dask.kernels.compiled import Kernel
from mcmcse_dask.kernels.levels import level_products
from mcmcse_dask.kernels.quantiles import Bounds
from mcmcse_dask.kernels.scores import score_table
from mcmcse_dask.kernels.sweep import sweep

MODULES = pkgutil.iter_modules(mcmcse_dask.kernels.__path__, "mcmcse_dask.kernels.")
KERNELS = {
    name: value
    for module in MODULES
    for name, value in vars(import_module(module.name)).items()
    if isinstance(value, Kernel)
}


def values(rng, *shape):
    """Normal values, or a random walk along the longest axis, or either with many ties."""
    x = rng.normal(size=shape)
    if rng.random() < 0.3:
        x = x.cumsum(np.argmax(shape))
    return x.round() if rng.random() < 0.4 else x


def sizes(rng, fewest_draws=1):
    """(chains, draws, parameters)."""
    most_draws = rng.choice([12, 150, 2500])
    return rng.integers(1, 5), rng.integers(fewest_draws, most_draws), rng.integers(1, 10)


def chains_end_to_end(rng):
    chains, draws, width = sizes(rng)
    lengths = rng.integers(1, draws + 1, chains)
    return values(rng, width, lengths.sum()), np.r_[0, lengths.cumsum()]


def for_sweep(rng):
    x = values(rng, *sizes(rng)).astype(rng.choice(["f4", "f8"]))
    edges = np.unique([0, x.shape[1], *rng.integers(0, x.shape[1], 4)])
    batch_size = int(rng.integers(1, 20))
    return x, edges, batch_size, int(rng.integers(batch_size))


def for_transpose(rng):
    chains, draws, width = sizes(rng)
    first, stop = sorted(rng.choice(draws + 1, 2, replace=False).tolist())
    scale = rng.random(width) * rng.integers(0, 2, width)
    out, starts = np.zeros((width, chains * draws)), np.arange(chains) * draws
    x = values(rng, chains, draws, width + 2)
    return x, (first, stop), 1, values(rng, chains, width), scale, out, starts


def for_shift(rng):
    _, draws, width = sizes(rng)
    return values(rng, draws, width), values(rng, width), np.empty((draws, width))


def for_log_sums(rng):
    _, draws, rows = sizes(rng)
    excesses = np.sort(np.abs(values(rng, rows, draws)) ** rng.choice([1, 30])) + 1e-9
    reach = rng.choice([1e-9, 0.99, -1, -1e200], (rows, 7)) * rng.random((rows, 7))
    return excesses, reach / excesses[:, -1:]


def for_exponentials(rng):
    _, draws, rows = sizes(rng)
    logs = values(rng, rows, draws) * rng.choice([1e-9, 1, 100, 1e4]) - rng.choice([0, 1e4])
    return logs, logs.min(1), logs.max(1)


def for_levels(rng):
    series, edges = chains_end_to_end(rng)
    series = np.tile(series, (rng.choice([1, 1, 30]), 1))  # The loop takes 64 at a time.
    counts = [np.diff(edges)]
    for _ in range(rng.integers(8)):
        counts.append(np.maximum(counts[-1] // 2, 1))
    return series, np.array(counts), int(rng.integers(len(counts)))


def for_ranks(rng):
    chains, draws, width = sizes(rng, fewest_draws=8)
    ranks = [0, int(chains * draws) - 1, *rng.integers(0, chains * draws, 3).tolist()]
    return values(rng, width, chains, draws), score_table(2 * chains * (draws // 2)), True, ranks


def for_split(rng):
    x = values(rng, *sizes(rng)).astype(rng.choice(["f4", "f8"]))
    x = np.tile(x[:, :150], 20) if rng.random() < 0.2 else x  # The loop takes 64 at a time.
    width, batch_size = x.shape[2], int(rng.integers(1, 20))
    low, high = np.sort(values(rng, 2, width), axis=0)
    strides = rng.integers(1, 5, width)
    bins = bins_for(
        low, high, values(rng, width), rng.random(width) * rng.choice([1, 1, np.nan], width)
    )
    bounds = Bounds(low, high, rng.integers(strides), strides)
    return x, bounds, bins, bin_count(bins), batch_size, int(rng.integers(batch_size))


def for_density(rng):
    _, draws, width = sizes(rng)
    return values(rng, draws, width), rng.random(draws), values(rng, width), rng.random(width)


def for_signs(rng):
    chains, draws, width = sizes(rng, fewest_draws=10)
    return values(rng, width, chains * draws), np.arange(chains) * draws + 1, int(draws) - 1, 1e-9


def for_scores(rng):
    _, count, width = sizes(rng)
    count = rng.choice(
        [count, count, 256, 257]
    )  # The longest short row, and the shortest long one.
    width *= rng.choice([1, 5])  # The loops take 16 at a time.
    return values(rng, width, count), score_table(count), rng.choice([0, 1e-9, 0.01])


def for_windows(rng):
    (chains, draws, width), halo = sizes(rng), int(rng.integers(1, 40))
    return values(rng, width, chains, halo + draws), halo, rng.integers(1, halo + 1, width)


def for_two_sided(rng):
    (chains, draws, width), reach = sizes(rng), int(rng.integers(1, 40))
    return values(rng, width, chains, draws + 2 * reach), reach, rng.integers(1, reach + 1, width)


def for_standardise(rng):
    x, draws, first_column, origin, scale, out, starts = for_transpose(rng)
    return x, draws, first_column, origin[0], scale, out.T.copy(), starts


def for_autoregressions(rng):
    """Some series are constant, and some so short that they cannot be fitted to every order."""
    series, counts, first = for_levels(rng)
    series = np.tile(series, (rng.choice([1, 20]), 1))
    series[0] = 0
    totals = counts[first:].sum(1)
    highest = np.minimum(totals // 3, rng.integers(0, 13, len(totals)))
    return level_products.definition(series, counts, first), totals, highest


def for_blending(rng):
    levels, width = rng.integers(1, 9, 2)
    noises = rng.random((levels, width)).cumsum(0) / 20
    return values(rng, levels, width), noises, np.arange(levels, dtype=float)


def for_score_sums(rng):
    scores, edges = chains_end_to_end(rng)
    time = rng.normal(size=edges[-1])
    return scores, np.diff(edges), time / np.linalg.norm(time)


def for_parsing(rng):
    _, draws, width = sizes(rng)
    x = values(rng, min(draws, 50), width) * 10.0 ** rng.integers(-30, 30, width)
    text = "".join(",".join(f"{v:.{rng.integers(1, 22)}g}" for v in row) + "\n" for row in x)
    return np.frombuffer(text.encode(), np.uint8), ord(","), rng.random(width) < 0.8


ARGUMENTS = {
    "log_sums": for_log_sums,
    "exponentials": for_exponentials,
    "averaged_autoregressions": for_autoregressions,
    "blended": for_blending,
    "parse_rows": for_parsing,
    "score_sums": for_score_sums,
    "standardise_into": for_standardise,
    "batch_means": lambda rng: (*chains_end_to_end(rng), int(rng.integers(1, 20))),
    "cosine_filter": for_two_sided,
    "count_signs": for_signs,
    "density_sums": for_density,
    "equal_runs": lambda rng: (values(rng, *sizes(rng)),),
    "lag_products": lambda rng: (*chains_end_to_end(rng), *rng.integers(0, 12, 2).tolist()),
    "level_products": for_levels,
    "moving_sums": for_windows,
    "normal_scores": for_scores,
    "rank_diagnostics": for_ranks,
    "shift_rows": for_shift,
    "split_around": for_split,
    "sweep": for_sweep,
    "transpose_into": for_transpose,
}


def outputs(form, arguments):
    """The arrays that a form returns; or if it writes into its arguments, those."""
    arguments = deepcopy(arguments)
    with np.errstate(all="ignore"):
        result = form(*arguments)
    if result is None:
        return arguments
    if isinstance(result, np.ndarray):
        return [result]
    return result if isinstance(result, tuple) else vars(result).values()


@pytest.mark.parametrize("name", sorted(KERNELS))
def test_the_fast_form_is_the_definition(name):
    kernel = KERNELS[name]
    assert kernel.fast_form is not kernel.definition
    for seed in range(60):
        arguments = ARGUMENTS[name](np.random.default_rng(seed))
        pairs = outputs(kernel.fast_form, arguments), outputs(kernel.definition, arguments)
        for fast, plain in zip(*pairs, strict=True):
            fast, plain = np.asarray(fast, float), np.asarray(plain, float)
            scale = np.abs(plain[np.isfinite(plain)]).max(initial=1)
            assert_allclose(fast, plain, rtol=1e-9, atol=1e-11 * scale, err_msg=f"seed {seed}")


@pytest.mark.parametrize("draws", [1, 2, 3, 4, 5, 11])
def test_the_sweep_sees_a_repeat_wherever_it_lies_and_no_other(draws):
    x = np.arange(2.0 * draws * 3).reshape(2, draws, 3)
    x[1, 0] = x[0, -1]  # A chain's first draw repeats nothing.
    edges = np.unique([0, 1, draws // 2, draws])
    for batch_size in (3, 8):
        for its_edges in (edges, edges[[0, -1]]):
            assert not sweep.fast_form(x, its_edges, batch_size, 0).has_repeats
            for t in range(1, draws):
                repeating = x.copy()
                repeating[1, t, 2] = x[1, t - 1, 2]
                assert sweep.fast_form(repeating, its_edges, batch_size, 0).has_repeats


def test_the_loops_own_log_and_exp():
    rng = np.random.default_rng(0)
    powers = np.r_[rng.uniform(-690, 690, 500), rng.normal(size=500) / 100, 0, np.log(2) / 2]
    x = np.exp(powers)
    assert_allclose(list(map(elementary.log, x)), np.log(x), rtol=1e-14)
    assert_allclose(list(map(elementary.exp, powers)), x, rtol=1e-13)

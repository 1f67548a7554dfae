"""Printing a benchmark's rows as Markdown, each as soon as it is known."""

from collections import Counter
from collections.abc import Iterable, Mapping

Row = Mapping[str, object]


def show(title: str, rows: Iterable[Row]) -> None:
    print(f"\n### {title}\n", flush=True)
    for i, row in enumerate(rows):
        if not i:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        cells = (
            f"{value:.2f}" if isinstance(value, float) else str(value) for value in row.values()
        )
        print("| " + " | ".join(cells) + " |", flush=True)


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common())


def ratio(
    call: str,
    ours: float,
    peer: str,
    theirs: float,
    faster: float = 0,
    at_most: float | None = None,
) -> Row:
    """Our time and a peer's or a floor's, with the least speed-up or the greatest multiple due."""
    if at_most is None:
        shown = f"{theirs / ours:.1f}× faster" if theirs > ours else f"{ours / theirs:.1f}× slower"
        target = f"{faster:g}× faster" if faster else ""
    else:
        shown = f"{ours / theirs:.2f}×"
        target = f"≤ {at_most:g}×" if at_most else ""
    return {
        "call": call,
        "seconds": f"{ours:.3g}",
        "against": peer,
        "its seconds": f"{theirs:.3g}",
        "ratio": shown if theirs == theirs else "not installed",
        "target": target,
    }

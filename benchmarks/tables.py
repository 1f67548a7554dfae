"""Printing a benchmark's rows as Markdown, each as soon as it is known."""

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
        found, target, met = f"{theirs / ours:.1f}× faster", f"{faster:g}×", theirs / ours >= faster
    else:
        found, target, met = f"{ours / theirs:.2f}×", f"≤ {at_most:g}×", ours / theirs <= at_most
    target = f"{target}, {'met' if met else '**missed**'}" if faster or at_most else ""
    if theirs != theirs:
        found, target = "not installed", ""
    return {
        "call": call,
        "seconds": f"{ours:.3g}",
        "against": peer,
        "its seconds": f"{theirs:.3g}",
        "ratio": found,
        "target": target,
    }

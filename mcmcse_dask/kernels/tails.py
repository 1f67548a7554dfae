"""How heavy the tails are: Hill's (1975) index, which is ½ where the variance ends."""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.kernels.stretches import TIE

_GROUP, _FEWEST = 4, 10  # batches to an extreme, and extremes to an index
# Draws with no variance go beyond this many of their own sds. Others are not looked at.
LEAST_PEAK = 6
# The index must stay above these among the furthest quarter and sixteenth. A lognormal's falls.
_FURTHER = ((4, 0.5), (16, 0.3))


def tail_index(means: Floats, draws: int) -> tuple[float, float]:
    """Of one parameter's batch means: the larger index, and by how many errors it exceeds ½.

    A mean of heavy-tailed draws has their index. Taking extremes of groups leaves one of a cluster.
    """
    groups = (means - np.median(means))[: len(means) // _GROUP * _GROUP].reshape(-1, _GROUP)
    return max(
        (_hill(side.max(1), draws) for side in (groups, -groups)), key=lambda found: found[1]
    )


def _hill(extremes: Floats, draws: int) -> tuple[float, float]:
    # A rejection can hold one value over several groups.
    extremes = extremes[np.abs(np.diff(extremes, prepend=np.inf)) > TIE]
    count = int(min(3 * np.sqrt(draws), len(extremes) / 5))
    top = np.sort(extremes)[::-1][: count + 1]
    if count < _FEWEST or top[-1] <= TIE or np.mean(np.diff(top) > -TIE) > 0.5:
        return 0.0, 0.0
    logs = np.log(top)

    def index(among: int) -> float:
        return float(logs[:among].mean() - logs[among])

    if any(index(max(count // part, _FEWEST)) < least for part, least in _FURTHER):
        return 0.0, 0.0
    return index(count), (2 * index(count) - 1) * np.sqrt(count)

"""One estimate from those of several levels of batch means.

It is step 3 of the default estimator, in docs/methods.md.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels.compiled import compiled, inlined, per_parameter_kernel

# A coarser level takes over from this many errors above; or, since overstating is the lesser
# harm, from that many more below.
ABOVE, _BELOW = 2.5, 2.0
SHARPNESS = 4.0  # of the logistic curve by which it takes over
_LEAST_NEW_NOISE = 0.3  # the share of a level's variance that finer ones do not have too


class Blend(NamedTuple):
    """An estimate of each parameter's Σ_jj, on the log scale."""

    log_variance: Floats
    noise: Floats  # the variance of `log_variance`
    log_size: Floats  # log₂ of the batch size behind it
    momentum: Floats  # from 0 to 1: the recent weight of a coarser level, which lowers the next bar

    def towards(self, log_variance: Any, noise: Any, log_size: Any, weight: Floats) -> "Blend":
        """The estimate, moved by the share `weight` of the way to that of a coarser level."""
        return Blend(
            self.log_variance + weight * (log_variance - self.log_variance),
            self.noise + weight * (noise - self.noise),
            self.log_size + weight * (log_size - self.log_size),
            np.maximum(weight, self.momentum / 2),
        )


@inlined
def _z_score(rise: Any, further: Any, noise: Any, level_noise: Any) -> Any:
    """The z-score of a level that lies `rise` above the estimate so far, whose variance is `noise`.

    The level after it lies `further` above. A slow mode shows on coarser scales too, so the rise
    counts only as far as that agrees.
    """
    agreed = np.minimum(np.maximum(further, np.minimum(rise, 0.0)), np.maximum(rise, 0.0))
    return agreed / np.sqrt(np.maximum(level_noise - noise, _LEAST_NEW_NOISE * level_noise))


@per_parameter_kernel
def blended(log_variances: Floats, noises: Floats, log_sizes: Floats) -> Blend:
    """Blend (level, parameter) estimates, finest first. `log_sizes` has one for each level.

    The estimate moves towards each coarser level by a logistic weight in the z-score of their
    difference.
    """
    levels, width = log_variances.shape
    blend = Blend(log_variances[0], noises[0], np.full(width, log_sizes[0]), np.zeros(width))
    for level in range(1, levels):
        rise = log_variances[level] - blend.log_variance
        further = log_variances[min(level + 1, levels - 1)] - blend.log_variance
        z = _z_score(rise, further, blend.noise, noises[level])
        excess = np.where(z > 0, z, -z - _BELOW) - ABOVE * (1 - blend.momentum)
        weight = expit(SHARPNESS * excess)
        blend = blend.towards(log_variances[level], noises[level], log_sizes[level], weight)
    return blend


@blended.fast
def _fast_blended(log_variances: Floats, noises: Floats, log_sizes: Floats) -> Blend:
    blend = Blend(*np.empty((4, log_variances.shape[1])))
    _blending_loop(log_variances, noises, log_sizes, blend)
    return blend


@compiled
def _blending_loop(log_variances: Floats, noises: Floats, log_sizes: Floats, blend: Blend) -> None:
    levels, width = log_variances.shape
    for j in range(width):
        log_variance, noise, log_size, momentum = (
            log_variances[0, j],
            noises[0, j],
            log_sizes[0],
            0.0,
        )
        for level in range(1, levels):
            rise = log_variances[level, j] - log_variance
            further = log_variances[min(level + 1, levels - 1), j] - log_variance
            z = _z_score(rise, further, noise, noises[level, j])
            excess = (z if z > 0 else -z - _BELOW) - ABOVE * (1 - momentum)
            weight = 1 / (1 + np.exp(-SHARPNESS * excess))
            log_variance += weight * rise
            noise += weight * (noises[level, j] - noise)
            log_size += weight * (log_sizes[level] - log_size)
            momentum = max(weight, momentum / 2)
        blend.log_variance[j], blend.noise[j] = log_variance, noise
        blend.log_size[j], blend.momentum[j] = log_size, momentum

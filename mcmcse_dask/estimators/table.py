"""Every method. A user's word for one is looked up here, and nowhere else."""

from mcmcse_dask.estimators.methods.ar import AR
from mcmcse_dask.estimators.methods.auto import AUTO
from mcmcse_dask.estimators.methods.bartlett import BARTLETT
from mcmcse_dask.estimators.methods.bm import BM
from mcmcse_dask.estimators.methods.cc_ise import CC_ISE
from mcmcse_dask.estimators.methods.initseq import INITSEQ
from mcmcse_dask.estimators.methods.initseq_adjusted import INITSEQ_ADJUSTED
from mcmcse_dask.estimators.methods.obm import OBM
from mcmcse_dask.estimators.methods.parzen import PARZEN
from mcmcse_dask.estimators.methods.qs import QS
from mcmcse_dask.estimators.methods.sub import SUB
from mcmcse_dask.estimators.methods.tukey import TUKEY

ESTIMATORS = {
    estimator.name: estimator
    for estimator in (
        AUTO,
        BM,
        OBM,
        BARTLETT,
        TUKEY,
        PARZEN,
        QS,
        INITSEQ,
        INITSEQ_ADJUSTED,
        CC_ISE,
        AR,
        SUB,
    )
}
DEFAULT = AUTO
# What a size or a lugsail is for, where no method is named; and what stands in for an unknown one.
CLASSIC = BM

FOR_QUANTILES = tuple(ESTIMATORS)
PER_PARAMETER = tuple(name for name, method in ESTIMATORS.items() if method.quantile_error is None)
MULTIVARIATE = tuple(name for name, method in ESTIMATORS.items() if method.covariance)
WINDOWED = tuple(name for name, method in ESTIMATORS.items() if method.plain)

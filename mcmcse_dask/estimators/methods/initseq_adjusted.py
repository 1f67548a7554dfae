"""The initial sequence, plus the negative part of each pair of lags (Dai & Jones 2017)."""

from dataclasses import replace
from functools import partial

from mcmcse_dask.estimators.methods.initseq import INITSEQ, sequence_covariance

INITSEQ_ADJUSTED = replace(
    INITSEQ, name="initseq-adjusted", covariance=partial(sequence_covariance, adjust=True)
)

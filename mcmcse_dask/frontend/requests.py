"""A released import path of `jobs.requests`."""

from mcmcse_dask.jobs.requests import (
    CovarianceRequest,
    Findings,
    ReportRequest,
    TableRequest,
    run_together,
)

__all__ = ["CovarianceRequest", "Findings", "ReportRequest", "TableRequest", "run_together"]

"""What a monitor knows: the same estimates and verdict as a read of all its draws would give."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.checked import checked_joint, checked_variances, warn_of_draws
from mcmcse_dask.diagnostics.verdict import Goal, Verdict
from mcmcse_dask.engine.running import run
from mcmcse_dask.estimators.choice import choose_estimator
from mcmcse_dask.estimators.multivariate import NoJointAnswerError
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.results.building import joint_result, separate_result
from mcmcse_dask.results.result import MCSEResult


class Status(NamedTuple):
    """A result, or the error that says why there is none; the verdict; and their messages."""

    result: MCSEResult | InputError
    verdict: Verdict
    messages: Messages


@np.errstate(all="ignore")
def status_of(first_pass: FirstPass, goal: Goal, least_effort: bool) -> Status:
    messages, joint = Messages(), None
    spec = choose_estimator(messages)
    warn_of_draws(first_pass, messages)
    own = run(checked_variances(first_pass, spec, messages))
    result: MCSEResult | InputError
    try:
        if goal.multivariate:
            joint = run(checked_joint(first_pass, spec, messages))
            result = joint_result(joint, spec, messages)
        else:
            result = separate_result(first_pass, spec, messages, own)
    except NoJointAnswerError as error:
        result = error
    verdict = Verdict.of(goal, first_pass, own.tau, joint)
    ready = least_effort and verdict.multivariate == goal.multivariate
    return Status(result, replace(verdict, long_enough=verdict.long_enough and ready), messages)

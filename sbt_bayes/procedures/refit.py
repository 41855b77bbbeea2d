"""A procedure that refits the whole assessment at each decision."""

import numpy as np

from sbt_bayes.procedures.monitoring import Advice, Monitoring, ProcedureError

ASSESSMENT_FAILED = "assessment refit failed"


def refit(
    data: Monitoring,
    share_of_msy: float = 0.8,
    trigger: float = 0.3,
    limit: float = 0.1,
    max_change: float = 3000.0,
) -> Advice:
    """A hockey-stick harvest control rule on the refitted assessment.

    The TAC is ``share_of_msy`` times the estimated MSY where depletion is at ``trigger`` or above,
    and falls in a straight line to nothing at ``limit``. It moves by ``max_change`` tonnes at most.
    If the refit fails, the TAC stays as it is, and that is counted.
    """
    if limit >= trigger:
        raise ProcedureError(f"limit is {limit:g} and trigger is {trigger:g}. Lower the limit.")
    assessment = data.assessment()
    if not assessment.converged or not np.isfinite(assessment.msy):
        return Advice(data.current_tac, (ASSESSMENT_FAILED,))
    depletion = float(assessment.status["depletion"].iloc[-1])
    wanted = share_of_msy * assessment.msy * np.interp(depletion, [limit, trigger], [0, 1])
    change = float(np.clip(wanted - data.current_tac, -max_change, max_change))
    terms = {
        "estimated_depletion": depletion,
        "estimated_msy": assessment.msy,
        "change_from_assessment": wanted - data.current_tac,
        "change_from_limits": data.current_tac + change - wanted,
    }
    return Advice(data.current_tac + change, terms=terms)

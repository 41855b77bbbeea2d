"""What gene tags and close kin share."""

import numpy as np
import xarray as xr

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.tables import Rule
from sbt_bayes.inference.kernels import Kernel
from sbt_bayes.stock.dynamics import escapement, escapement_slope

JUVENILE_AGE = 3
"""Juveniles are sampled for close kin at this age, so a cohort is unknown until then."""
SIMULATED_COHORTS_FROM, SIMULATED_JUVENILES = 2003, 1000
_COMMONEST = 1e-4


def too_many_pairs(found: tuple[str, str], compared: tuple[str, str]) -> Rule:
    """The rule that matches cannot outnumber comparisons. Each is a variable and its header."""
    return Rule(
        lambda d: d[found[0]] > d[compared[0]],
        f"there are more pairs ({found[1]}) than comparisons ({compared[1]}). Check both columns.",
    )


def too_few_comparisons(by: str, header: str) -> Rule:
    """The doubt of pairs so common that the adults would be few. Rows are pooled ``by`` a year."""

    def wrong(data: xr.Dataset) -> Bools:
        group = np.unique(data[by].values, return_inverse=True)[1]
        pairs, compared = (np.bincount(group, data[x].values) for x in ("pairs", "comparisons"))
        return np.asarray(((pairs > 1) & (pairs > _COMMONEST * compared))[group])

    return Rule(
        wrong,
        f"over 1 in {1 / _COMMONEST:,.0f} of that cohort's comparisons finds a pair, where about "
        f"1 in a million is usual. Give {header} as single comparisons, not thousands.",
    )


@kernel
def below_one(p: Floats) -> Floats:
    """Probabilities, capped like harvest rates so that poor trial points have a density."""
    capped = p.copy()
    for row in range(len(p)):
        if p[row] > 0.5:
            capped[row] = min(1 - escapement(p[row]), 1 - 1e-15)
    return capped


@kernel
def _below_one_adjoint(p: Floats, capped: Floats, d_capped: Floats) -> Floats:
    d_p = np.empty(len(p))
    for row in range(len(p)):
        d_p[row] = -d_capped[row] * escapement_slope(p[row])
    return d_p


BELOW_ONE = Kernel(below_one, _below_one_adjoint, 1, (1,))

"""Natural mortality at age."""

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import kernel


@kernel
def natural_mortality(m0: float, drop: float, m10: float, m30: float, age: Floats) -> Floats:
    """The M curve of today's model.

    M is ``m0`` at ages 0-1, falls as a power curve to ``m10`` at age 10, is level to 25 and
    is linear to ``m30`` at 30. ``drop`` is ``(m0 - m4) / (m0 - m10)``, which sets the power.
    """
    power = np.log(drop) / np.log(1 / 3)
    mortality = np.empty(len(age))
    for i, a in enumerate(age):
        if a <= 1:
            mortality[i] = m0
        elif a < 10:
            mortality[i] = m0 - (m0 - m10) * ((a - 1) / 9) ** power
        else:
            mortality[i] = m10 + (m30 - m10) * min(max((a - 25) / 5, 0.0), 1.0)
    return mortality


def length_scaled_shares(length: Floats, exponent: float) -> tuple[Floats, Floats]:
    """What ``m10`` and ``m30`` each add to M at age in CCSBT's 2026 model, which is linear in them.

    ``M = m10 (length / length at 10)^exponent`` to age 25, and then linear to ``m30`` at 30.
    """
    ages = np.arange(len(length))
    risen = np.clip((ages - 25) / 5, 0, 1)
    return (length[np.minimum(ages, 25)] / length[10]) ** exponent * (1 - risen), risen

"""The shapes of natural mortality at age."""

from typing import NamedTuple

import numpy as np

from sbt_bayes.core.arrays import Floats


class CurveAges(NamedTuple):
    """The ages at which the curve of M has its parameters. The defaults are CCSBT's."""

    young: int = 1
    """M is ``m0`` up to this age."""
    falling: int = 4
    """``m4`` is M at this age, which sets how quickly it falls."""
    adult: int = 10
    """M has fallen to ``m10`` by this age."""
    ageing: int = 25
    """From this age it rises in a straight line."""
    old: int = 30
    """M is ``m30`` from this age on."""

    def share_fallen(self, age: Floats | float) -> Floats:
        """How far an age is from ``young`` to ``adult``, as a share from 0 to 1."""
        return np.asarray(np.clip((age - self.young) / (self.adult - self.young), 0, 1))

    def share_risen(self, age: Floats) -> Floats:
        """How far an age is from ``ageing`` to ``old``, as a share from 0 to 1."""
        return np.asarray(np.clip((age - self.ageing) / (self.old - self.ageing), 0, 1))


def length_scaled_shares(
    length: Floats, exponent: float, knots: CurveAges
) -> tuple[Floats, Floats]:
    """What ``m10`` and ``m30`` each add to M at age in CCSBT's 2026 model, which is linear in them.

    ``M = m10 (length / length at 10)^exponent`` to age 25, and then linear to ``m30`` at 30.
    """
    ages = np.arange(len(length))
    risen = knots.share_risen(ages.astype(float))
    relative_length = length[np.minimum(ages, knots.ageing)] / length[knots.adult]
    return relative_length**exponent * (1 - risen), risen

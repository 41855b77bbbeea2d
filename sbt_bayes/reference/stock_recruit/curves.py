"""Stock-recruitment curves: equations 1-6 of the FRA note."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from sbt_bayes.core.compiled import inlined

CODES = {"HS": 0, "BH": 1, "RI": 2, "Shepherd": 3, "Cushing": 4, "Mesnil": 5, "constant": 6}
WITH_BREAK_POINT = ("HS", "Mesnil")


@inlined
def expected_recruits(code: int, a: float, b: Any, gamma: float, ssb: Any) -> Any:
    """Equations 1-6, in the order of ``CODES``, and rule 1B's constant."""
    if code == 0:
        return a * np.minimum(ssb, b)
    if code == 1:
        return a * ssb / (1 + b * ssb)
    if code == 2:
        return a * ssb * np.exp(-b * ssb)
    if code == 3:
        return a * ssb / (1 + b * ssb**gamma)
    if code == 4:
        return a * ssb**b
    if code == 5:
        # Equation 6 without its difference of square roots, which cancels at low SSB.
        bend = gamma * gamma / 4
        corner = np.sqrt(b * b + bend)
        return a * ssb * (corner + b) / (ssb + corner + np.sqrt((ssb - b) * (ssb - b) + bend))
    return a + 0 * ssb


_on_arrays = getattr(cast(Any, expected_recruits), "py_func", expected_recruits)


@dataclass(frozen=True)
class Curve:
    """A curve and its parameters. Calling it gives the recruits from an SSB."""

    model: str
    a: float
    b: Any = 0.0
    gamma: float = 0.0

    def __call__(self, ssb: Any) -> Any:
        return _on_arrays(CODES[self.model], self.a, self.b, self.gamma, ssb)

    def steady_ssb(self, spr: float) -> float:
        """The SSB that replaces itself at this SSB per recruit: 0 if none can."""
        slope, b = np.float64(self.a * spr), self.b
        if self.model == "constant":
            return float(slope)
        if self.model == "Cushing":
            with np.errstate(over="ignore"):
                return float(slope ** (1 / (1 - b))) if b < 1 else np.inf
        if slope < 1:
            return 0.0
        if self.model == "HS":
            return float(slope * b)
        if self.model == "RI":
            return float(np.log(slope) / b)
        if self.model == "Mesnil":
            c = 2 / slope - 1
            excess = b - c * np.hypot(b, self.gamma / 2)
            return float(2 * excess / (1 - c * c)) if excess > 0 else 0.0
        return float(((slope - 1) / b) ** (1 if self.model == "BH" else 1 / self.gamma))

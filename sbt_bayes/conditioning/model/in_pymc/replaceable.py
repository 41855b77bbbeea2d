"""How an extension replaces a process, and says what its future is."""

from typing import Any

import numpy as np

import sbt_bayes.inference.graph  # noqa: F401  Before PyMC, whose import it makes safe.

# isort: split
import pymc as pm
import pytensor.tensor as pt

from sbt_bayes.conditioning.model.labelled import Labelled
from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.processes import futures
from sbt_bayes.conditioning.processes.catchability import log_q_change
from sbt_bayes.conditioning.processes.futures import FutureRule, RecentMean
from sbt_bayes.conditioning.processes.recruitment import Curve
from sbt_bayes.core.arrays import Tensor
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.stock.recruitment import SPAWNING_SHARES


class LateChange(InputError):
    """A change to a part of the model that has already been used."""


class NeedsYearlyCurves(LateChange):
    """The model must be laid out again, with a curve of selectivity for each year of a fleet."""


class ReplaceableStock(Stock):
    """The processes that an extension can replace. Call these before you use the stock's numbers.

    Each takes a ``future``: :class:`RecentMean`, :class:`RandomWalk` or :class:`AR1`. With none,
    the model is fitted, but it gives no MSY and is not projected.
    """

    made: dict[str, Tensor]
    """The parameters that are in the model so far."""
    lost: dict[str, str]
    """The parts whose future is not known, each with the reason."""
    _curve: Curve | None = None

    def set_mortality(self, mortality: Any, future: FutureRule | None = None) -> None:
        """Replace M. Give it by ``year``, ``age`` or both, as in ``stock.mortality * factor``."""
        values = self._spread(mortality, "year", "age")
        recruited = 1.0 * (self.problem.ages >= self.problem.settings.biology.recruit_age)
        self._set(futures.MORTALITY, "mortality", values * recruited, future, ("year", "age"))

    def set_recruitment_curve(self, curve: Curve) -> None:
        """Replace the stock-recruit curve. MSY and projections follow it.

        Args:
            curve: A function from spawning output over B0 to recruits over R0. It should give 1
                at 1, so that B0 is the unfished stock. It can use your own PyMC variables.
        """
        if self.problem.stock.start.fished_curve is not None:
            raise InputError("a curve of your own needs an unfished start. Remove start.F.")
        table = pt.log(curve(pt.as_tensor_variable(SPAWNING_SHARES)))
        self._set(futures.RECRUITMENT_CURVE, "the stock-recruit curve", table)
        self._curve = curve

    def set_recruitment_multiplier(self, multiplier: Any, future: FutureRule | None = None) -> None:
        """Replace what multiplies the curve, by ``year`` of birth. It is 1 with no regimes."""
        values = self._spread(multiplier, "year")
        self._set(futures.RECRUITMENT, "recruitment", values, future, ("year",))

    def set_selectivity(
        self, fleet: str, selectivity: Any, future: RecentMean | None = None
    ) -> None:
        """Replace a fleet's selectivity, and that of the fleets that share it.

        Give it by ``age``, or by ``year`` and ``age``, on any scale.
        """
        fleets = self.problem.fleets
        if fleet not in fleets:
            raise InputError(f"'{fleet}' is not a fleet. {suggestion(fleet, fleets.names)}")
        if (owner := fleets[fleet].selectivity_of) != fleet:
            raise InputError(f"{fleet} shares the selectivity of {owner}. Replace that one.")
        if not isinstance(future, RecentMean | None):
            raise InputError("the future of a selectivity is a RecentMean. Give one.")
        if fleet not in self.problem.settings.replaced_selectivity:
            raise NeedsYearlyCurves(fleet)
        values, what = self._spread(selectivity, "year", "age"), f"the selectivity of {fleet}"
        self._set(futures.SELECTIVITY + fleet, what, values, future, ("year", "age"))

    def catchability(self, fleet: str) -> Labelled:
        """By ``year``, what steps, a trend and a random walk multiply a fleet's q by."""
        change = log_q_change(self._catchability_of(fleet), self.parameters)
        return self._by(
            pt.exp(np.zeros(len(self.years)) + (0 if change is None else change)), "year"
        )

    def set_catchability(
        self, fleet: str, multiplier: Any, future: FutureRule | None = None
    ) -> None:
        """Replace that multiplier on a fleet's q, by ``year``."""
        self._catchability_of(fleet)
        values, what = self._spread(multiplier, "year"), f"the catchability of {fleet}"
        self._set(futures.CATCHABILITY + fleet, what, values, future, ("year",))

    def _new_population(self) -> Population:
        return Population(self._stock_data, self.parameters, self._curve)

    def _catchability_of(self, fleet: str) -> Any:
        by_fleet = {
            data.rows.catchability.fleet: self.rows(data).catchability
            for data in self.problem.observed.values()
            if hasattr(data.rows, "catchability")
        }
        if fleet not in by_fleet:
            raise InputError(f"no series of '{fleet}' is fitted. {suggestion(fleet, by_fleet)}")
        return by_fleet[fleet]

    def _spread(self, values: Any, *dims: str) -> Tensor:
        """A plain tensor with all these dimensions, from values that may lack some."""
        shape = [len(self.problem.coords[dim]) for dim in dims]
        spread = self._by(np.ones(shape), *dims) * values
        if tuple(spread.coords) != dims:
            raise InputError(f"give values by {' and '.join(dims)}, not {tuple(spread.coords)}.")
        return pt.as_tensor_variable(spread.values)

    def _set(
        self,
        name: str,
        what: str,
        values: Tensor,
        future: FutureRule | None = None,
        dims: tuple[str, ...] | None = None,
    ) -> None:
        """Store a process with each draw. One with ``dims`` is by year, and so needs a future."""
        used = "log_recruitment" in self.made and not name.startswith(futures.CATCHABILITY)
        if used or name in self.made:
            raise LateChange(
                f"{what} is set twice, or after the stock's numbers have been used. Set it once, "
                "first."
            )
        if not isinstance(future, FutureRule | None):
            raise InputError(f"the future of {what} must be a RecentMean, RandomWalk or AR1.")
        self.made[name] = pm.Deterministic(name, values, dims=dims)
        if "log_recruitment" not in self.made:
            vars(self).pop("population", None)
        if dims is None:
            return
        numbers = pt.stack((future or RecentMean()).as_numbers()).astype("float64")
        pm.Deterministic(futures.rule_name(name), numbers)
        if future is None:
            self.lost[what] = "it is given no future"
        else:
            self.problem.futures.append(f"{what} {future}")

"""Years under the control rule (section 5), with fixed catches, carry-over, limits on change
and managers who assume the wrong curve (section 6 of the FRA note)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.biology import Biology, Stock
from sbt_bayes.reference.curves import Curve
from sbt_bayes.reference.population import Population, multiplier_for_catch, total
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.settings import ForecastSettings

Year = dict[str, Any]


@dataclass(frozen=True)
class ControlRule:
    """The reference points that the rule uses. Fmsy is a multiplier."""

    Fmsy_multiplier: float
    SBtarget: float
    SBlimit: float
    SBban: float

    def multiplier(self, beta: float, ssb: Floats) -> Floats:
        """Equations 28 and 29."""
        if self.SBlimit == self.SBban:
            return beta * self.Fmsy_multiplier * (ssb > self.SBban)
        gamma = np.clip((ssb - self.SBban) / (self.SBlimit - self.SBban), 0, 1)
        return beta * self.Fmsy_multiplier * gamma

    def catch(self, beta: float, biology: Biology, population: Population) -> Floats:
        """Equations 30 and 31."""
        multiplier = self.multiplier(beta, population.ssb(biology))
        return total(biology.yields(multiplier), population.numbers)


@dataclass(frozen=True)
class Belief:
    """The recruitment and the reference points that managers assume in the simple MSE."""

    recruitment: Recruitment
    rule: ControlRule


class Forecast:
    """One forecast. Each call of :meth:`step` gives a year's quantities, by run."""

    def __init__(
        self,
        stock: Stock,
        curve: Curve,
        rule: ControlRule,
        s: ForecastSettings,
        beta: float,
        belief: Belief | None = None,
    ) -> None:
        self.stock, self.curve, self.rule, self.s = stock, curve, rule, s
        self.beta, self.belief = beta, belief
        self.year = int(stock.years[-1])
        self.start_year = s.start_year or self.year + 2
        self.population = Population.after(stock, s.runs)
        self._interim = replace(stock.future, F=stock.Fcurrent)
        self._catch, self._carried = np.full(s.runs, stock.catch[-1]), np.zeros(s.runs)
        # What managers know: last year's start and F, and the residuals of the last two years.
        self._last_year: tuple[Population, Biology, Any] | None = None
        self._residuals: list[Any] = []
        if belief:
            residual, gap = belief.recruitment.last_residual(self.year)
            self._residuals = [residual * belief.recruitment.future.rho**gap]

    def step(self, noise: Floats) -> Year:
        """Recruit, set the catch and fish for one year."""
        self.year += 1
        s, population, managed = self.s, self.population, self.year >= self.start_year
        biology = self.stock.future if managed else self._interim
        start = population.copy() if self.belief else population
        parents = population.recruit(biology, self.curve, noise)
        found: Year = {
            "ssb": population.ssb(biology),
            "biomass": total(biology.weight, population.numbers),
            "recruits": population.numbers[0].copy(),
        }
        multiplier: Any = s.interim_multiplier
        wanted: Any = s.fixed_catch.get(self.year, s.constant_catch if managed else None)
        fixed = wanted is not None
        if managed:
            multiplier = self.rule.multiplier(self.beta, found["ssb"])
            if fixed or self.belief or s.reserve_rate or s.carry_rate or self._limited():
                advised = self._advise(found)
                wanted = wanted if fixed else advised
        if wanted is not None:
            found["target_catch"] = np.broadcast_to(wanted, s.runs)
            multiplier, found["short"] = multiplier_for_catch(
                biology, population.numbers, found["target_catch"], s.attainable_share
            )
        self._catch = found["catch"] = population.fish(biology, multiplier)
        found["F_multiplier"] = np.broadcast_to(multiplier, s.runs)
        if managed:
            abc = found.setdefault("abc", self._catch)
            if s.carry_rate:
                found["carried_in"] = self._carried
                self._carried = np.clip(abc - self._catch, 0, 0 if fixed else s.carry_rate * abc)
        if self.belief:
            expected = self.belief.recruitment.future.curve(parents)
            alive = (found["recruits"] > 0) & (expected > 0)
            ratio = np.divide(found["recruits"], expected, out=np.ones(s.runs), where=alive)
            self._residuals = [self._residuals[-1], np.log(ratio)]
            self._last_year = start, biology, multiplier
        return found

    def _limited(self) -> bool:
        s = self.s
        limits = s.lower_change is not None or s.upper_change is not None
        return limits and self.year <= (s.change_limits_until or self.year)

    def _advise(self, found: Year) -> Floats:
        """The catch to take: the ABC, then carry-over (6.4), then limits on change (6.5)."""
        s = self.s
        abc = found["abc"] = self.rule.catch(self.beta, self.stock.future, self.population)
        closed = found["ssb"] <= self.rule.SBban
        if self.belief:
            true = abc
            abc, recruits, ssb = self._managers_forecast(self.belief)
            pseudo = self.belief.rule.catch(self.beta, self.stock.future, self.population)
            closed = ssb <= self.belief.rule.SBban
            found |= {
                "abc": abc,
                "RE_rec": _relative(found["recruits"] - recruits, found["recruits"]),
                "RE_ABC_true": _relative(true - abc, true),
                "RE_ABC_pseudo": _relative(pseudo - abc, true),
            }
        wanted = (1 - s.reserve_rate) * (abc + self._carried)
        if self._limited():
            wanted = np.maximum(wanted, (s.lower_change or 0) * self._catch)
            if s.upper_change:
                # A cap of a ratio to nothing would keep a closed fishery closed for ever.
                cap = np.where(self._catch > 0, s.upper_change * self._catch, np.inf)
                wanted = np.minimum(wanted, cap)
            if s.ban_overrides_limits:
                wanted[closed] = 0
        return np.asarray(wanted)

    def _managers_forecast(self, belief: Belief) -> Floats:
        """Section 6.1: mean ABC, recruits and SSB, forecast from the data of two years ago."""
        assert self._last_year is not None
        start, biology, multiplier = self._last_year
        assumed, future = belief.recruitment.future, self.stock.future
        innovations, chances = assumed.quadrature()
        mean_factor = chances @ np.exp(innovations + assumed.bias)
        means = np.zeros((3, self.s.runs))
        for innovation, chance in zip(innovations, chances, strict=True):
            residual = assumed.rho * self._residuals[0] + innovation
            guess = start.copy()
            guess.recruit(biology, assumed.curve, np.exp(residual + assumed.bias))
            guess.fish(biology, multiplier)
            guess.recruit(future, assumed.curve, np.exp(assumed.rho * residual) * mean_factor)
            abc = belief.rule.catch(self.beta, future, guess)
            means += chance * np.array([abc, guess.numbers[0], guess.ssb(future)])
        return means


def _relative(difference: Floats, truth: Floats) -> Floats:
    """Equations 34-36. NaN where the truth is 0."""
    return np.divide(difference, truth, out=np.full(len(truth), np.nan), where=truth > 0)

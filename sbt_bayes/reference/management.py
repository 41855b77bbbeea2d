"""Years under the control rule (section 5), with fixed catches, carry-over, limits on change
and managers who assume the wrong curve (section 6 of the FRA note)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.reference.biology import AssessedStock, Biology
from sbt_bayes.reference.population import Population, multiplier_for_catch, total
from sbt_bayes.reference.recruits import Recruitment, Recruits
from sbt_bayes.reference.settings import ForecastSettings

Year = dict[str, Any]
_MOST_ROUNDS = 60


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

    def ssb(self, beta: float, biology: Biology, population: Population) -> Floats:
        """The SSB that the rule reads: that left at spawning by fishing at beta times Fmsy."""
        return population.ssb(biology, beta * self.Fmsy_multiplier)

    def catch(self, beta: float, biology: Biology, population: Population) -> Floats:
        """Equations 30 and 31."""
        multiplier = self.multiplier(beta, self.ssb(beta, biology, population))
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
        stock: AssessedStock,
        recruits: Recruits,
        rule: ControlRule,
        s: ForecastSettings,
        beta: float,
        belief: Belief | None = None,
    ) -> None:
        self.stock, self.recruits, self.rule, self.s = stock, recruits, rule, s
        self.beta, self.belief = beta, belief
        self.year = int(stock.years[-1])
        self.start_year = s.start_year or self.year + 2
        self.population = Population.after(stock, s.runs)
        self._interim = replace(stock.future, F=stock.Fcurrent)
        self._catch, self._carried = np.full(s.runs, stock.catch[-1]), np.zeros(s.runs)
        # How far known recruits have moved the residual from the one that was drawn.
        self._shift: Any = 0.0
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
        self._shift = self._shift * self.recruits.rho
        noise = noise * np.exp(self._shift)
        found, parents, multiplier = self._recruit_and_decide(biology, noise, managed)
        found["ssb"] = population.ssb(biology, multiplier)
        found["biomass"] = total(biology.weight, population.numbers)
        wild = found["recruits"] - s.added_in(self.year)
        if self.year in s.fixed_recruits:
            drawn = self.recruits.curve(parents) * noise * np.exp(-self.recruits.bias)
            self._shift = self._shift + _log_ratio(wild, drawn)
        self._catch = found["catch"] = population.fish(biology, multiplier)
        found["F_multiplier"] = np.broadcast_to(multiplier, s.runs)
        if managed:
            abc = found.setdefault("abc", self._catch)
            if s.carry_rate:
                fixed = self.year in s.fixed_catch or s.constant_catch is not None
                found["carried_in"] = self._carried
                self._carried = np.clip(abc - self._catch, 0, 0 if fixed else s.carry_rate * abc)
        if self.belief:
            expected = self.belief.recruitment.future.curve(parents)
            self._residuals = [self._residuals[-1], _log_ratio(wild, expected)]
            self._last_year = start, biology, multiplier
        return found

    def _recruits_in(self, year: int, wild: Floats) -> Any:
        return self.s.fixed_recruits.get(year, wild + self.s.added_in(year))

    def _recruit_and_decide(
        self, biology: Biology, noise: Floats, managed: bool
    ) -> tuple[Year, Floats, Any]:
        """Add the recruits and find the year's multiplier. Also returns their parents.

        Recruits of age 0 depend on the F before spawning, and the F that takes a catch depends
        on them. The two are then found in turn until they agree.
        """
        population, survivors = self.population, self.population.numbers[0].copy()
        guess: Any = self.beta * self.rule.Fmsy_multiplier if managed else self.s.interim_multiplier
        for _ in range(_MOST_ROUNDS):
            parents = population.parents(biology, guess)
            wild = self.recruits.curve(parents) * noise
            population.numbers[0] = survivors + self._recruits_in(self.year, wild)
            found: Year = {"recruits": population.numbers[0].copy()}
            multiplier = self._decide(found, biology, managed)
            if population.lag or not biology.fished_before_spawning:
                break
            unsettled, guess = ~np.isclose(multiplier, guess, rtol=1e-10, atol=0), multiplier
            if not unsettled.any():
                break
        else:
            # Only a catch at the very edge of reach does not settle.
            found["short"] = found.get("short", False) | unsettled
        return found, parents, multiplier

    def _decide(self, found: Year, biology: Biology, managed: bool) -> Any:
        """The multiplier that the rule gives, or that takes the year's catch."""
        s = self.s
        multiplier: Any = s.interim_multiplier
        wanted: Any = s.fixed_catch.get(self.year, s.constant_catch if managed else None)
        fixed = wanted is not None
        if managed:
            ssb = self.rule.ssb(self.beta, biology, self.population)
            multiplier = self.rule.multiplier(self.beta, ssb)
            if fixed or self.belief or s.reserve_rate or s.carry_rate or self._limited():
                advised = self._advise(found, ssb)
                wanted = wanted if fixed else advised
        if wanted is not None:
            found["target_catch"] = np.broadcast_to(wanted, s.runs)
            multiplier, found["short"] = multiplier_for_catch(
                biology, self.population.numbers, found["target_catch"], s.attainable_share
            )
        return multiplier

    def _limited(self) -> bool:
        s = self.s
        limits = s.lower_change is not None or s.upper_change is not None
        return limits and self.year <= (s.change_limits_until or self.year)

    def _advise(self, found: Year, ssb: Floats) -> Floats:
        """The catch to take: the ABC, then carry-over (6.4), then limits on change (6.5)."""
        s = self.s
        abc = found["abc"] = self.rule.catch(self.beta, self.stock.future, self.population)
        closed = ssb <= self.rule.SBban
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
            residual: Any = assumed.rho * self._residuals[0] + innovation
            guess = start.copy()
            wild = assumed.curve(guess.parents(biology, multiplier))
            wild = wild * np.exp(residual + assumed.bias)
            guess.numbers[0] += self._recruits_in(self.year - 1, wild)
            if self.year - 1 in self.s.fixed_recruits:
                residual = self._residuals[-1]
            guess.fish(biology, multiplier)
            planned = belief.rule.multiplier(self.beta, belief.rule.ssb(self.beta, future, guess))
            wild = assumed.curve(guess.parents(future, planned))
            wild = wild * np.exp(assumed.rho * residual) * mean_factor
            guess.numbers[0] += self._recruits_in(self.year, wild)
            abc = belief.rule.catch(self.beta, future, guess)
            ssb = belief.rule.ssb(self.beta, future, guess)
            means += chance * np.array([abc, guess.numbers[0], ssb])
        return means


def _log_ratio(recruits: Floats, expected: Floats) -> Floats:
    """A residual, which is 0 in a run whose stock is gone."""
    alive = (recruits > 0) & (expected > 0)
    return np.asarray(np.log(np.divide(recruits, expected, out=np.ones(len(alive)), where=alive)))


def _relative(difference: Floats, truth: Floats) -> Floats:
    """Equations 34-36. NaN where the truth is 0."""
    return np.divide(difference, truth, out=np.full(len(truth), np.nan), where=truth > 0)

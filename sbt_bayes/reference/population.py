"""The yearly step for many runs at once (equations 26 and 27), and the F that takes a catch."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sbt_bayes.core.arrays import Bools, Floats
from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.biology import AssessedStock, Biology
from sbt_bayes.reference.stock_recruit.curves import Curve


def total(per_fish: Floats, numbers: Floats) -> Floats:
    """A sum over ages, by run. Unlike ``@``, it rounds the same on any number of cores."""
    return np.asarray(np.einsum("a,ar->r" if per_fish.ndim == 1 else "ar,ar->r", per_fish, numbers))


@dataclass
class Population:
    """Numbers by age and run at the start of a year, and the SSB of the years before it."""

    numbers: Floats
    past_ssb: list[Any]
    lag: int

    @classmethod
    def observed(cls, stock: AssessedStock, index: int, runs: int) -> Self:
        """The assessment's stock in one of its years."""
        numbers = np.repeat(stock.numbers[:, [index]], runs, axis=1)
        return cls(numbers, list(stock.ssb[:index]), stock.lag)

    @classmethod
    def after(cls, stock: AssessedStock, runs: int) -> Self:
        """The survivors of the assessment's last year, with no recruits yet."""
        if len(stock.years) < stock.lag:
            raise InputError(
                f"{stock.source}: recruits are of age {stock.lag}, so a forecast needs at least "
                f"{stock.lag} years of SSB. Add earlier years to the tables."
            )
        last = len(stock.years) - 1
        start = cls.observed(stock, last, 1)
        start.fish(stock.in_year(last), 1.0)
        numbers = start.numbers[: stock.classes[last]]
        if stock.plus_group:
            numbers[-1] += start.numbers[len(numbers) :].sum(axis=0)
        return cls(np.repeat(numbers, runs, axis=1), list(stock.ssb), stock.lag)

    def copy(self) -> "Population":
        """A population that can go its own way."""
        return Population(self.numbers.copy(), list(self.past_ssb), self.lag)

    def parents(self, biology: Biology, multiplier: Any) -> Floats:
        """The SSB that this year's recruits come from, if it is fished at these multipliers."""
        parents = self.past_ssb[-self.lag] if self.lag else self.ssb(biology, multiplier)
        return np.broadcast_to(parents, self.numbers.shape[1])

    def ssb(self, biology: Biology, multiplier: Any) -> Floats:
        """Spawning biomass at the time of spawning."""
        return total(biology.spawning(multiplier), self.numbers)

    def fish(self, biology: Biology, multiplier: Any) -> Floats:
        """Go through a year at these multipliers on F. Returns the catch in weight."""
        if self.lag:
            self.past_ssb = [*self.past_ssb, self.ssb(biology, multiplier)][-self.lag :]
        numbers, usual = self.numbers, np.max(multiplier)
        # Most runs are above the limit and share one F, which spares their exponentials.
        others = np.flatnonzero(multiplier != usual)
        if 2 * len(others) > numbers.shape[1]:
            catch = total(biology.yields(multiplier), numbers)
            numbers *= biology.survival(multiplier)
        else:
            catch, apart = total(biology.yields(usual), numbers), numbers[:, others]
            numbers *= biology.survival(usual)[:, None]
            if len(others):
                catch[others] = total(biology.yields(multiplier[others]), apart)
                numbers[:, others] = apart * biology.survival(multiplier[others])
        self.numbers = np.empty_like(numbers)
        self.numbers[0], self.numbers[1:] = 0, numbers[:-1]
        if biology.plus_group:
            self.numbers[-1] += numbers[-1]
        return catch


def multiplier_for_catch(
    biology: Biology, numbers: Floats, wanted: Floats, attainable_share: float
) -> tuple[Floats, Bools]:
    """Solve equation 37 or 38 in each run. Also returns the runs whose catch was out of reach."""
    F, M = biology.F[:, None], biology.M[:, None]
    # The catch at infinite F, by age.
    weight = biology.catch_weight[:, None] * (F > 0) * (1 if biology.baranov else np.exp(-M / 2))
    exposed = weight * numbers
    most = exposed.sum(axis=0)
    short = (wanted >= most) & (wanted > 0)
    wanted = np.where(short, attainable_share * most, wanted)
    multiplier, runs = np.zeros(len(most)), np.flatnonzero(wanted > 0)
    exposed, wanted = exposed[:, runs], wanted[runs]
    # Catch is concave in F, so Newton's steps from 0 rise to the root and never pass it.
    for _ in range(1000):
        if not len(runs):
            return multiplier, short
        fishing = F * multiplier[runs]
        if biology.baranov:
            Z = fishing + M
            dead = -np.expm1(-Z)
            share, slope = fishing / Z * dead, M / Z**2 * dead + fishing / Z * (1 - dead)
        else:
            share = -np.expm1(-fishing)
            slope = 1 - share
        missing = wanted - total(share, exposed)
        going = missing > 1e-13 * wanted + 1e-250
        multiplier[runs[going]] += missing[going] / total(slope * F, exposed)[going]
        if not going.all():
            runs, exposed, wanted = runs[going], exposed[:, going], wanted[going]
    raise ArithmeticError("The search for the F that takes a catch did not converge.")


def check_recruits_follow_spawners(stock: AssessedStock, biology: Biology, curve: Curve) -> None:
    """Refuse recruits of age 0 that would be part of the SSB that produces them."""
    if stock.lag == 0 and biology.fecundity[0] > 0 and curve.model != "constant":
        raise InputError(
            f"{stock.source}: fish of age 0 are mature, so recruits would be among their own "
            'parents. Set their maturity to 0, number the ages from 1, or use rule = "1B".'
        )

"""History replayed under the control rule (section 6.2 of the FRA note)."""

from typing import Any

import numpy as np

from sbt_bayes.core.errors import InputError
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.management import ControlRule
from sbt_bayes.reference.population import Population, check_recruits_follow_spawners
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.settings import ForecastSettings
from sbt_bayes.reference.summaries import spread_of


def hindcast(
    stock: AssessedStock,
    recruitment: Recruitment,
    rule: ControlRule,
    s: ForecastSettings,
    start: int,
) -> list[dict[str, Any]]:
    """Rows by year for both scenarios: the residuals that were observed, and random ones."""
    earliest, last = stock.years[0] + max(stock.lag - 1, 0), stock.years[-1]
    if not earliest <= start < last:
        raise InputError(
            f"{stock.source}: a hindcast cannot start in {start}. In forecast.hindcast_from, give "
            f"years from {earliest} to {last - 1}."
        )
    first = start - stock.years[0]
    later = range(first + 1, len(stock.years))
    plan = [recruitment.in_year(stock.years[index]) for index in later]
    wild = stock.numbers[0] - stock.released
    observed = [
        [wild[index] / recruits.curve(stock.ssb[index - stock.lag])]
        for index, recruits in zip(later, plan, strict=True)
    ]
    scenarios = {
        "observed": np.array(observed),
        "random": recruitment.noise(start, plan, s.runs, s.seed),
    }
    rows = []
    for scenario, noise in scenarios.items():
        population = Population.observed(stock, first, noise.shape[1])
        for step, index in enumerate(range(first, len(stock.years)), -1):
            biology = stock.in_year(index, stock.future.F)
            if step >= 0:
                check_recruits_follow_spawners(stock, biology, plan[step].curve)
                # Recruits of age 0 do not spawn, so the rule's F is known before they are.
                multiplier = rule.multiplier(s.beta, rule.ssb(s.beta, biology, population))
                expected = plan[step].curve(population.parents(biology, multiplier))
                population.numbers[0] += expected * noise[step] + stock.released[index]
            multiplier = rule.multiplier(s.beta, rule.ssb(s.beta, biology, population))
            ssb = population.ssb(biology, multiplier)
            row = {"start_year": start, "residuals": scenario, "year": stock.years[index]}
            row |= spread_of("ssb", ssb) | spread_of("recruits", population.numbers[0])
            row |= spread_of("catch", population.fish(biology, multiplier))
            rows.append(row)
    return rows

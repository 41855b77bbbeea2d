"""The stock's equations, against what they must imply and against hand calculations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.results.status import status_of_draws
from sbt_bayes.stock.dynamics import catch_at_age, escapement
from sbt_bayes.stock.kin import half_sibling_probability, parent_offspring_probability, total_output


@pytest.fixture(scope="module")
def problem(problem_with):
    return problem_with()


@pytest.fixture(scope="module")
def values(problem, point_near_start):
    return problem.fixed | problem.layout.from_vector(point_near_start(problem, 1))


@pytest.fixture(scope="module")
def status(problem, values):
    draw = {name: np.array([value]) for name, value in values.items()}
    return {name: v[0] for name, v in status_of_draws((problem, draw)).items()}


def test_an_unfished_stock_stays_at_b0(problem, values):
    data = problem.stock
    still = data._replace(catch=0 * data.catch, phi_pattern=np.full(66, data.phi_pattern.max()))
    spawning = Population(still, values).with_deviation().spawning
    np.testing.assert_allclose(spawning, values["B0"], rtol=1e-12)


def test_predicted_catch_weighs_what_was_put_in(problem, values):
    data, predicted = problem.stock, Population(problem.stock, values)
    stock, caught = predicted.trajectory, np.empty((6, 31))
    for year, catch in enumerate(data.catch):
        present = np.stack([stock.numbers[year], stock.middle[year]])
        fishing = predicted.selectivity, data.fishery_curve[year], data.season
        catch_at_age(*fishing, present, stock.harvest[year], stock.rate[year], caught)
        np.testing.assert_allclose((caught * data.weight[year]).sum(axis=1), catch, rtol=1e-12)


@given(st.floats(0, 1e6), st.floats(1e-6, 1))
def test_escapement_is_positive_falls_and_is_exact_below_the_cap(harvest, step):
    assert 0 < escapement(harvest * (1 + step) + step) < escapement(harvest) <= 1
    assert harvest > 0.7 or escapement(harvest) == 1 - harvest


def test_msy_is_the_largest_catch_that_the_yearly_step_sustains(problem, values, status):
    data = problem.stock
    share = data.catch[-3:].sum(axis=0) / data.catch[-3:].sum()

    def spawning_after_centuries(tonnes):
        # The first year sets R0 by the old growth. All later ones are like the last.
        years, by_year = (
            np.array([0, *[-1] * 3000]),
            ("weight", "fishery_curve", "phi_pattern", "removed"),
        )
        long = data._replace(**{name: getattr(data, name)[years] for name in by_year})
        long = long._replace(catch=np.outer(years != 0, share * tonnes))
        long = long._replace(recruitment=data.recruitment._replace(corrected_share=np.ones(3001)))
        return Population(long, values).with_deviation().spawning[-1] / status["TROmsy"]

    assert 1 < spawning_after_centuries(0.999 * status["MSY"]) < 1.1
    assert spawning_after_centuries(1.003 * status["MSY"]) < 0.01


def test_status_by_hand(problem, values, status):
    predicted = Population(problem.stock, values)
    biomass = predicted.trajectory.numbers * problem.stock.weight[:, 3]
    now, later, catch = biomass[40, 2:].sum(), biomass[41, 2:].sum(), problem.catch[40].sum()
    assert status["harvest_rate"][40] == pytest.approx(catch / now)
    assert status["surplus_production"][40] == pytest.approx(later - now + catch)
    F = -np.log(predicted.trajectory.survival[40]) - predicted.mortality[0]
    mean = np.average(F[2:16], weights=biomass[40, 2:16])
    assert status["F_Fmsy"][40] * status["Fmsy"] == pytest.approx(mean)


def test_kin_in_a_population_worked_by_hand():
    # Ages 0, 1 and 2+. TRO is 100 x 0.5 + 50 = 100, and then 60 x 0.5 + 120 = 150.
    numbers = np.array([[500.0, 100, 50], [400, 60, 120]])
    phi, survival = np.tile([0, 0.5, 1], (2, 1)), np.tile([0.12, 0.9, 0.6], (2, 1))
    ages = (0, 1, 2)
    tro, first, second = total_output(ages, numbers, phi), np.array([0, 1]), np.array([1, 2])
    np.testing.assert_allclose(
        parent_offspring_probability(phi, tro, first, second), [0.01, 2 / 150]
    )
    # A parent is of either age with chance 1/2, lives with 0.9 or 0.6, and is then 1 of 75 of its
    # sex. There are two sexes.
    chance = half_sibling_probability(ages, numbers, survival, phi, tro, first[:1], second[:1])
    assert chance[0] == pytest.approx(2 * (0.45 + 0.3) / 75)


def test_kin_equal_the_pairs_counted_among_individual_fish():
    random, years, born = np.random.default_rng(1), 16, 40_000
    output, lives = np.array([0, 0, 0.2, 0.5, 0.8, 1]), np.array([0.6, 0.7, 0.8, 0.8, 0.7, 0.6])
    birth = -np.repeat(np.arange(6), born // 2)
    alive = np.ones(len(birth), bool)
    numbers, parents, adults = [], [], []
    for year in range(years):
        fish = np.flatnonzero(alive)
        age = np.minimum(year - birth[fish], 5)
        numbers.append(np.bincount(age, minlength=6))
        adults.append((fish, age))
        # Even numbers are females and odd ones males. Each juvenile picks one of each.
        odds = [output[age] * (fish % 2 == sex) for sex in (0, 1)]
        parents.append(np.concatenate([random.choice(fish, 20_000, p=p / p.sum()) for p in odds]))
        alive[fish] = random.random(len(fish)) < lives[age] * (1 - year / 50)
        birth, alive = np.append(birth, [year + 1] * born), np.append(alive, [True] * born)
    numbers, phi = np.array(numbers, float), np.tile(output, (years, 1))
    ages = tuple(range(6))
    survival, tro = np.outer(1 - np.arange(years) / 50, lives), total_output(ages, numbers, phi)
    children = np.array([np.bincount(chosen, minlength=len(birth)) for chosen in parents])
    for gap in (1, 3):
        older = np.arange(years - gap)
        chance = half_sibling_probability(ages, numbers, survival, phi, tro, older, older + gap)
        counted = (children[older] * children[older + gap]).sum()
        assert counted == pytest.approx(20_000**2 * chance.sum(), rel=0.015)
    for old in (2, 5):
        chance = parent_offspring_probability(phi, tro, np.arange(years), np.full(years, old))
        counted = sum(children[y][fish[age == old]].sum() for y, (fish, age) in enumerate(adults))
        assert counted == pytest.approx(20_000 * numbers[:, old] @ chance, rel=0.015)

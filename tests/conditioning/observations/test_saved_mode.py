"""CCSBT's saved mode, against the figures that the specification gives for it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.api.assessment.replay import read_replay
from sbt_bayes.conditioning.model.population import Population
from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.replay import replay_dataset


@pytest.fixture(scope="module")
def paths(reference_data):
    mode = reference_data / "ccsbt-2026-extra" / "official_mode.csv"
    if not mode.is_file():
        pytest.skip("the saved mode is not among the reference data")
    return reference_data / "ccsbt-2026", mode


@pytest.fixture(scope="module")
def ccsbts(paths):
    """The run that the specification's checks use: CCSBT's phi, and a survival of 1 - H."""
    ours = read_replay(*paths)
    problem, z = ours.problem, np.linspace(-1.98, 1.98, 15)
    length = problem.mean_length[:, 1, :, None] + problem.sd_length[:, 1, :, None] * z
    mature = 1 / (1 + 19 ** ((150 - length) / 30))
    phi = (length ** (3 * ours.parameter("psi")) * mature) @ stats.norm.pdf(z)
    series = np.zeros((len(phi), 2, phi.shape[1]))
    series[:, 0, 1:] = np.log(phi[:, 1:] / phi[:, -1:])
    data = problem.stock._replace(phi_series=series, phi_pattern=np.arange(len(phi)))
    unit = Population(data, {**ours.parameters, "B0": 1.0})
    sized = {**ours.parameters, "B0": ours.population.initial[0] / unit.initial[0]}
    population = Population(data, sized).with_deviation(ours.population.deviation)
    stock = Stock(replace(problem, stock=data), population.parameters)
    stock.population.trajectory = uncapped(population)
    return stock


def uncapped(population):
    """Our cap on the harvest acts in one year of this run, and CCSBT has none."""
    data, given, capped = population.data, population.parameters, population.trajectory
    numbers, middle, survival = (np.empty_like(capped.numbers) for _ in range(3))
    fish, R0, h = population.initial.copy(), population.initial[0], given["steepness"]
    for y, tau in enumerate(population.deviation):
        ratio = fish[1:] @ population.phi[y, 1:] / given["B0"]
        fish[0] = 4 * h * R0 * ratio / (1 - h + (5 * h - 1) * ratio) * np.exp(tau - 0.18)
        numbers[y] = fish
        for season in (0, 1):
            middle[y], in_season = fish, data.season == season
            curves = population.selectivity[data.fishery_curve[y, in_season]]
            rates = data.catch[y, in_season] / ((curves * data.weight[y, in_season]) @ fish)
            fish = fish * (1 - rates @ curves) * np.exp(-population.mortality[0] / 2)
        survival[y] = fish / numbers[y]
        fish = np.concatenate([[0], fish[:-2], [fish[-2:].sum()]])
    return capped._replace(numbers=numbers, middle=middle, survival=survival, next_numbers=fish)


def expected_pairs(stock, folder, name, keep=None, **changes):
    """The pairs that a stock which ends in 2022 expects, in every row of the real file."""
    settings, inputs, _ = read_inputs(folder, {"condition": changes}, model="2026")
    if keep:
        rows = inputs[name].to_dataset()
        inputs[name] = rows.isel(row=keep(rows).values)
    data = prepare(inputs, settings).observed[name]
    return data.kind.distribution(data, stock).expected.sum()


def test_replay(paths):
    replayed = sbt_bayes.replay(*paths)
    depletion = replayed.depletion.sel(year=[1960, 1980, 2000, 2010])
    np.testing.assert_allclose(depletion, [0.7626, 0.2731, 0.0945, 0.0913], atol=2e-4)
    np.testing.assert_allclose(depletion, [0.762, 0.274, 0.094, 0.091], atol=2e-3)
    assert replayed["B0"] == pytest.approx(8_591_233, abs=1)


def test_status(ccsbts):
    status = replay_dataset(ccsbts)
    assert status.rho == pytest.approx(0.621, abs=5e-4)
    # 9 t outside the rounding of the printed figure: see the manual's validation of the model.
    assert status.B10.sel(year=1931) == pytest.approx(1.375e6, rel=1e-3)
    dynamic = status.dynamic_depletion.sel(year=[1980, 2000])
    np.testing.assert_allclose(dynamic, [0.259, 0.097], atol=5e-4)


def test_half_siblings(ccsbts, paths):
    start, middle = (
        expected_pairs(ccsbts, paths[0], "half_siblings", half_sibling_timing=timing)
        for timing in ("start", "mid-year")
    )
    assert start == pytest.approx(180.6, abs=0.05)
    # One off in the last printed digit: see the manual's validation of the model.
    assert middle == pytest.approx(172.2, rel=1e-3)


def test_parent_offspring_pairs(ccsbts, paths):
    for switch, pairs in (0, 79.5), (1, 44.9):
        found = expected_pairs(
            ccsbts, paths[0], "parent_offspring", lambda d, s=switch: d.by_length == s
        )
        assert found == pytest.approx(pairs, abs=0.05)


def test_mortality_on_the_real_lengths_and_the_rows_set_aside(paths):
    settings, inputs, _ = read_inputs(paths[0], None, model="2026")
    problem = prepare(inputs, settings)
    stock = Stock(problem, starting_values(problem) | {"m10": 0.1, "m30": 0.45})
    mortality = stock.mortality.sel(age=[0, 1, 4, 25, 28]).values
    np.testing.assert_allclose(mortality, [0.3407, 0.2685, 0.1506, 0.0832, 0.3033], atol=5e-5)
    assert any("385 rows set aside" in n and "0 of 117 pairs" in n for n in problem.notices)
    assert "Aerial survey" in problem.warnings[0] and "Conventional tags" in problem.warnings[0]

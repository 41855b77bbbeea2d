"""Simulated data and robustness trials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import binom

from sbt_bayes.evaluation.monitoring.observed import slicing_edges
from sbt_bayes.evaluation.operating_model.population import depensation
from sbt_bayes.evaluation.operating_model.random_numbers import binomial, multinomial
from sbt_bayes.evaluation.trials import CCSBT_TRIALS, TRIALS

MODE = {"tier": 1, "cases": ["mode"]}


@given(st.integers(0, 10**7), st.floats(1e-9, 0.01) | st.floats(0.01, 1), st.floats(1e-4, 0.9999))
def test_counts_are_binomial_quantiles(size, p, uniform):
    count = binomial(np.array([size], float), np.array([p]), np.array([uniform]), True)[0]
    assert binom.cdf(count - 1, size, p) - 1e-6 <= uniform <= binom.cdf(count, size, p) + 1e-6


def test_compositions_are_multinomial():
    weights, uniform = (
        np.tile([2.0, 0, 5, 3], (4000, 1)),
        np.random.default_rng(1).random((4000, 4)),
    )
    counts, p = multinomial(np.full(4000, 50.0), weights, uniform, True), weights[0] / 10
    assert (counts.sum(axis=1) == 50).all()
    assert counts.mean(axis=0) == approx(50 * p, rel=0.02)
    assert counts.var(axis=0) == approx(50 * p * (1 - p), rel=0.1)


def test_a_procedure_sees_only_what_is_known_on_the_day(seen):
    for data in seen(replicates=1, sampling={"composition_sizes": {"LL1": 200}})[0][1:]:
        y, pops, hsps = data.year, data.parent_offspring, data.half_siblings
        assert data.cpue.index.tolist() == data.catch.index.tolist() == list(range(1960, y))
        assert data.cpue_weight.index.tolist() == list(range(2021, y))
        assert data.ages("LL1").sum(axis=1).to_dict() == dict.fromkeys(range(2021, y), 200)
        assert data.gene_tags.index.tolist() == list(range(2014, y - 1))
        assert (pops.cohort.max(), pops.capture_year.max()) == (y - 5, y - 2)
        assert not pops.duplicated(["cohort", "capture_year", "age"]).any()
        cohorts = y - 5 - 2001
        assert len(hsps.drop_duplicates(["cohort1", "cohort2"])) == len(hsps)
        assert (hsps.cohort2.max(), len(hsps)) == (y - 5, cohorts * (cohorts - 1) / 2)


def test_a_procedure_cannot_alter_later_data(run):
    def vandal(data):
        level = data.cpue.iloc[0]
        for rows in data._tables.values():
            rows[:] = 0
        return level

    assert len(np.unique(run(vandal).tac.sel(year=slice(2023, None)))) == 1


def test_genetic_data_without_noise_give_the_true_stock(model, seen):
    decisions, series = seen(**MODE)
    data, series, h = decisions[-1], series.squeeze(), model.common.isel(draw=0)
    # No fishery takes ages 0 and 1.
    recruits = series.recruitment.sel(year=2024).item() * np.exp(-h.M.values[:2].sum())
    assert data.gene_tags.estimate[2026] == approx(recruits)
    pops = data.parent_offspring.query("cohort == 2023 and capture_year == 2026").set_index("age")
    tro = series.spawning_output.sel(year=2023).item()
    assert pops.pairs[20] / pops.comparisons[20] == approx(2 * h.phi.values[-1, 17] / tro)
    every_adult = data.parent_offspring.query("cohort == 2025 and capture_year == 2026")
    assert every_adult.comparisons.sum() == approx(1500 * 1500)
    # Siblings of two cohorts inside the fit, the younger of which was not yet sampled.
    n, survival, phi = (
        h[name].sel(year=[2018, 2019]).values for name in ("numbers", "survival", "phi")
    )
    later = (n[0] * phi[0] * survival[0]) @ phi[1, np.minimum(np.arange(31) + 1, 30)]
    row = data.half_siblings.query("cohort1 == 2018 and cohort2 == 2019").iloc[0]
    assert row.pairs == approx(1500**2 * 4 * 0.684 * later / (n * phi).sum(axis=1).prod())


def test_ages_are_read_directly_or_sliced_from_lengths(model, seen):
    sizes = {"Australia": 100, "LL2": 100}
    data, h = seen(sampling={"composition_sizes": sizes}, **MODE)[0][1], model.common.isel(draw=0)
    caught = (h.next_numbers * h.selectivity.sel(fleet="Australia")).values
    assert data.ages("Australia").loc[2021].values == approx(100 * caught / caught.sum())
    # LL2 takes no 1-year-olds, but its smallest 2-year-olds look like them.
    assert 0 < data.ages("LL2").loc[2021, 1] < 2 and data.ages("LL1").empty
    assert slicing_edges(np.array([50.0, 70, 80, 79])).tolist() == [60, 75, 80]


def test_lost_years_of_gene_tagging(seen):
    data = seen(replicates=1, scenarios={"lost": {"lost_gene_tag_years": [2022, 2023]}})[0][-1]
    assert data.gene_tags.index.tolist() == [*range(2014, 2022), *range(2024, 2029)]


@pytest.mark.parametrize(
    ("trial", "quantity", "ratios"),
    [
        ({"poor_recruitment_years": 2, "poor_recruitment": 0.4}, "recruitment", [1, 0.4, 0.4, 1]),
        ({"catchability": 1.5}, "cpue", [1, 1.5, 1.5, 1.5]),
        ({"catchability_trend": 0.1}, "cpue", [1, 1.1, 1.21, 1.331]),
        ({"implementation_bias": 1.2}, "catch", [1, 1.2, 1.2, 1.2]),
        ({"unreported": {"Australia": 2}}, "catch", [1, 1, 1, 1]),
        ({"unreported": {"Australia": 2}}, "removals", [1, 1.3, 1.3, 1.3]),
    ],
)
def test_a_trial_changes_what_it_says(run, trial, quantity, ratios):
    scenarios = {"base": {}, "trial": {"from_year": 2022, **trial}}
    base, changed = run(years=4, scenarios=scenarios, **MODE)[quantity].squeeze().values
    assert changed / base == approx(ratios, rel=1e-4)


def test_a_regime_shift_and_a_new_omega(run):
    scenarios = {"base": {}, "regime": {"regime_shift": 0.6}, "omega": {"omega": 0.5}}
    series = run(tac=1e-3, years=300, scenarios=scenarios, **MODE).squeeze()
    assert series.depletion.values[:2, -1] == approx([1, 0.6], rel=1e-4)
    base, _, flat = series.cpue.values
    assert flat / base[0] == approx(np.sqrt(base / base[0]))


def test_depensation_halves_recruitment_at_its_threshold():
    assert [depensation(x, 0.1) for x in (0.0, 0.1, 1.0)] == approx([0, 0.5, 1], abs=1e-3)


def test_implementation_error_keeps_the_mean(run):
    catch = run(replicates=100, scenarios={"loose": {"implementation_sd": 0.3}}).catch_LL2.values
    assert (catch.mean(), np.log(catch).std()) == approx((0.08 * 18_000, 0.3), rel=0.05)


def test_every_built_in_trial_moves_the_stock_or_its_index(run):
    names = [name for name in TRIALS if name not in CCSBT_TRIALS]
    series = run(scenario=names, **MODE).squeeze().isel(year=-1)
    assert len(set(series.cpue.values)) == len(names)
    worse = series.depletion < series.depletion.sel(scenario="base")
    expected = {"poor-recruitment", "regime-shift", "depensation", "slow-growth", "overcatch"}
    assert expected <= set(series.scenario[worse].values)

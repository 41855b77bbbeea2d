"""CCSBT's conventions and robustness trials, against their stated sizes."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

from sbt_bayes import InputError, load_fit, project
from sbt_bayes.api.advice.experiments import operating_model
from sbt_bayes.api.assessment.replay import read_replay
from sbt_bayes.conditioning.results.stored import settings_of
from sbt_bayes.evaluation.closed_loop.design import make_design
from sbt_bayes.evaluation.operating_model import variation
from sbt_bayes.evaluation.operating_model.errors import draw_errors, start_error
from sbt_bayes.evaluation.operating_model.population import yearly_selectivity
from sbt_bayes.evaluation.operating_model.random_numbers import Streams
from sbt_bayes.evaluation.performance import tables
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.evaluation.trials import CCSBT_TRIALS
from sbt_bayes.report.projection.table import procedures_by_trials

MODE = {"tier": 1, "cases": ["mode"]}


def batch(model, **settings):
    s = ProjectSettings(conventions="ccsbt", **settings)
    return make_design(s, {"base": model}, []).trials[0].batches(range(s.replicates))[0]


def correlation(x, y):
    return np.corrcoef(x.ravel(), y.ravel())[0, 1]


def test_the_saved_mode_has_the_published_correlations(reference_data):
    data = reference_data / "ccsbt-2026"
    mode = reference_data / "ccsbt-2026-extra" / "official_mode.csv"
    if not mode.is_file():
        pytest.skip("the saved mode is not among the reference data")
    stock = read_replay(data, mode)
    classes = (stock.years >= 1965) & (stock.years <= stock.years[-1] - 5)
    assert variation.lag_correlation(stock.population.deviation[classes]) == approx(0.621, abs=5e-4)

    index = pd.read_csv(data / "cpue.csv", index_col="Year").CPUE.loc[: stock.years[-1]]
    years = index.index.to_numpy()
    s = stock.selectivity.sel(year=years, fleet="LL1").values
    seen = (s * stock.mid_year_numbers.sel(year=years).values)[:, 4:].sum(axis=1)
    predicted = (1 + 0.005 * (years - 1969)) * seen / s[:, 5:18].mean(axis=1)
    sd, rho = variation.cpue_variation(np.log(index.values / predicted), years)
    assert (rho, sd) == approx((0.66, 0.22), abs=0.005)


def test_recruitment_has_each_draws_own_correlation(model):
    deviations = model.common.deviation.sel(year=slice(1965, 2015)).values[0]
    rho = correlation(deviations[1:], deviations[:-1])
    assert batch(model, replicates=2).initial.rho == approx([rho, rho])

    # With no catch and a steepness of 1, recruits are R0 times their deviation.
    def history(*draws, **cases):
        return model.history(*draws, **cases).assign(steepness=lambda h: 1 + 0 * h.steepness)

    flat = replace(model, history=history)
    tree = project(flat, procedure="zero", conventions="ccsbt", replicates=300, years=30)
    series = tree["replicates"].to_dataset().squeeze()
    R0 = model.history(series.draw.values).R0.values[:, None]
    tau = np.log(series.recruitment.values / R0)[:, 8:] + 0.4**2 / 2
    assert (tau.mean(), tau.std()) == approx((0, 0.4), abs=0.02)
    assert correlation(tau[:, 1:], tau[:, :-1]) == approx(rho, abs=0.03)


@pytest.mark.parametrize(("size", "unfitted"), [(0.5, 0), (0.1, 2)])
def test_cpue_error_goes_on_from_the_fit(changed, size, unfitted):
    years = np.arange(1960, 2021)
    residuals = np.where(years > 2020 - unfitted, np.nan, size * np.sin(0.8 * years))
    fit = changed(cpue_residual=lambda h: h.deviation * 0 + residuals)
    early = residuals[(years >= 1969) & (years <= 2008)]
    rho, sd = correlation(early[1:], early[:-1]), max(np.nanstd(residuals, ddof=1), 0.2)
    world, numbers, starts = batch(fit, replicates=4000, years=14)
    error = np.log(draw_errors(world, starts, Streams(1, numbers)).noise.cpue)
    kept = rho ** (unfitted + 1)
    assert error[:, 0].mean() == approx(kept * residuals[-1 - unfitted], abs=0.02)
    assert error[:, 0].std() == approx(sd * np.sqrt(1 - kept**2), rel=0.06)
    assert error[:, 10:].std() == approx(sd, rel=0.04)
    assert correlation(error[:, 11:], error[:, 10:-1]) == approx(rho, abs=0.03)


def test_selectivity_varies_about_its_recent_mean(changed):
    fit = changed(recent_selectivity=lambda h: h.selectivity + 1)
    world, numbers, starts = batch(fit, replicates=100)
    gain = starts.selectivity[0] - fit.common.selectivity.values[0]
    assert gain.mean(axis=1) == approx([1, 0, 0, 0, 0, 1, 0])
    noise = draw_errors(world, starts, Streams(1, numbers)).noise
    x, surface = np.log(noise.longline), np.log(noise.surface)
    assert not x[..., :2].any() and (x[..., 30] == x[..., 17]).all()
    assert x[..., 2:18].std() == approx(0.05, rel=0.03)
    assert correlation(x[:, 1:, 2:18], x[:, :-1, 2:18]) == approx(0.7, abs=0.02)
    assert correlation(x[..., 2:17], x[..., 3:18]) == approx(0, abs=0.03)
    assert surface.any(axis=(0, 1)).nonzero()[0].tolist() == [1, 2, 3, 4, 5]
    assert surface[..., 1:6].std() == approx(0.1, rel=0.03)
    assert correlation(surface[:, 1:], surface[:, :-1]) == approx(0, abs=0.03)
    young = fit.history([0]).numbers.isel(draw=0, year=slice(-10, None), age=slice(1, 6))
    first = batch(fit, **MODE, replicates=1).initial
    assert first.usual_age_3_share == approx(float((young.sel(age=3) / young.sum("age")).mean()))


@pytest.mark.parametrize(
    ("usual_share", "at_age_3"), [(0.3, 2 * (1 + 0.5 * 0.2 / 0.1)), (0.05, 2.2)]
)
def test_australia_targets_age_3_when_it_is_scarce(usual_share, at_age_3):
    numbers, out = np.array([99.0, 40, 30, 10, 10, 10, 99]), np.empty((7, 7))
    roles = np.arange(6) == 0, np.arange(6) == 5
    noise = np.ones(7), np.full(7, 1.1)
    yearly_selectivity(np.full((7, 7), 2.0), *noise, numbers, usual_share, *roles, out)
    assert out[5, 2:5] == approx([2.2, at_age_3, 2.2])


def test_the_error_of_a_start_by_hand():
    normal = np.array([[1.0, -2, 0.5, 0]])
    e2, e1 = 0.48, -0.96  # 0.6 sqrt(1 - 0.36) each
    found = start_error(normal, np.array([0.6]), np.array([0.6]))
    assert found[0] == approx([0.6 * e1 + e2, e1, 0.12, -0.08])


def test_only_starts_from_a_mode_get_that_error(model):
    def spread(fit, **settings):
        """The SD of the log of four year classes, the last of them born in the projection."""
        sampling = {"releases": 10**5, "harvest_sample": 10**6}
        settings |= {"years": 4, "sampling": sampling, "rho": 0.5}
        tree = project(fit, replicates=400, config={"project": settings})
        bands = np.log(tree["gene_tags"]["estimate"].squeeze().sel(year=slice(2020, 2023)))
        return ((bands.sel(level=0.9) - bands.sel(level=0.1)) / 2.563).values

    one = replace(model, draws=1)
    innovation = 0.4 * np.sqrt(0.75)
    expected = [0.4, innovation, innovation * np.sqrt(1.25), innovation * np.sqrt(1.3125)]
    assert spread(one) == approx([0, 0, 0, innovation], abs=0.04)
    assert spread(one, tier=3) == approx(expected, rel=0.12)
    assert spread(replace(one, of_modes=True)) == approx(expected, rel=0.12)


def test_no_unaccounted_catch_in_the_fit_means_none_for_ll1(example_fit):
    fit = load_fit(example_fit)
    for unaccounted, LL1 in (True, 1.11), (False, 1):
        fit.attrs["settings"] = (
            settings_of(fit).changed({"unaccounted": unaccounted}).model_dump_json()
        )
        starts = batch(operating_model(fit), replicates=1, tac=1).initial
        assert starts.unreported[0].tolist() == [LL1, 1, 1, 1, 1, 1.2]


def test_few_matches_bring_one_more_sample(seen):
    def tags(releases):
        sampling = {"releases": releases, "extra_sample": 5000}
        return seen(sampling=sampling, **MODE)[0][-1].gene_tags.loc[2021:]

    many, few = tags(5000), tags(50)
    assert (many.matches > 5).all() and set(many.harvest_sample) == {10_000}
    assert set(few.harvest_sample) == {15_000}
    assert few.matches.values == approx(1.5 * many.matches.values / 100)


@pytest.mark.parametrize(
    ("trial", "quantity", "ratios"),
    [
        ("low-recruitment", "recruitment", [0.5, 0.5]),
        ("updownq", "cpue", [1.5] * 5 + [1, 1]),
        ("high-creep", "cpue", [1.01, 1.02, 1.03]),
        ("unaccounted-21-44", "removals", [1 + 0.55 * 0.21 + 0.3 * 0.44]),
    ],
)
def test_ccsbts_trials_change_what_they_say(run, trial, quantity, ratios):
    series = run(scenario=["base", trial], years=len(ratios), **MODE)[quantity].values[0, :, 0]
    assert series[1] / series[0] == approx(ratios, rel=1e-4)


def test_gene_tags_can_be_biased_and_overdispersed(seen):
    def matches(trial, **settings):
        decisions = seen(scenarios={"trial": trial}, years=6, **settings)[0]
        return np.array([x.gene_tags.matches.loc[2020:] for x in decisions if x.year == 2024])

    biased = matches({"gene_tag_q": 2, "gene_tag_trend": 0.1}, **MODE)
    assert (matches({}, **MODE) / biased)[0] == approx([1, 2.2, 2.4])
    counts = matches({"gene_tag_overdispersion": 3}, tier=2, replicates=500)
    assert counts.var(axis=0) / counts.mean(axis=0) == approx([1, 3, 3], rel=0.2)


def test_half_siblings_follow_the_fits_timing(model, changed):
    def pairs(fit):
        found = []
        project(fit, procedure=lambda x: found.append(x) or 1, config={"project": MODE}, years=6)
        return found[-1].half_siblings.query("cohort1 == 2018 and cohort2 == 2019").pairs.item()

    halved = changed(
        mid_year_parents=lambda h: 1 + 0 * h.B0, mid_year_numbers=lambda h: h.numbers / 2
    )
    assert pairs(halved) == approx(pairs(model) / 2)


def test_the_table_of_procedures_by_trials(model):
    def zigzag(data):
        rising = data.year < 2027 or data.cpue.iloc[-1] > data.cpue.iloc[-2]
        return data.current_tac * (1.1 if rising else 0.8)

    config = {"project": {"goals": {"limit": 0.25}}}
    tree = project(model, procedure=zigzag, replicates=40, years=21, config=config)
    series = tree["replicates"].to_dataset().squeeze()
    b, tac = series.depletion, series.tac.sel(year=range(2022, 2042, 3)).values
    tac = np.column_stack([tac, series.tac.sel(year=2041)])
    steps = np.diff(tac) / tac[:, :-1]
    cut = ((steps[:, :-2] > 0) & (steps[:, 1:-1] > 0) & (steps[:, 2:] < 0)).any(axis=1)
    table = tables.performance(tree).set_index("measure")
    for name, values in {
        "depletion_2040": b.sel(year=2040),
        "mean_tac": series.tac.sel(year=slice(2035)).mean("year"),
        "tac_variation": np.abs(steps).mean(axis=1),
    }.items():
        found = table.loc[name, ["lower", "value", "upper"]].tolist()
        assert found == approx(np.percentile(values, [2.5, 50, 97.5])), name
    for name, happened in {
        "above_limit_2035": b.sel(year=2035) >= 0.25,
        "above_target_2035": b.sel(year=2035) >= 0.3,
        "cut_after_two_rises": cut,
    }.items():
        p = float(happened.mean())
        assert 0 < p < 1, name
        assert table.loc[name, ["value", "mc_error"]].tolist() == approx(
            [p, (p * (1 - p) / 40) ** 0.5]
        )
    assert procedures_by_trials(tree).numbers["Cut after two rises"][0].startswith(f"{p:.1%} +/-")


def test_one_name_runs_all_of_ccsbts_trials_on_the_same_futures(run):
    series = run(scenario="ccsbt", years=2).squeeze()
    assert series.scenario.values.tolist() == ["base", *CCSBT_TRIALS]
    xr.testing.assert_equal(
        *(series.recruitment.sel(scenario=x, drop=True) for x in ("base", "updownq"))
    )


def test_a_sensitivity_fit_is_a_scenario(example_fit, tmp_path):
    shutil.copytree(example_fit, tmp_path / "fits" / "noUAM")
    settings = {"replicates": 2, "years": 2, "sensitivities": tmp_path}
    tree = project(example_fit, scenario=["base", "noUAM"], **settings)
    assert tree["replicates"]["scenario"].values.tolist() == ["base", "noUAM"]
    assert tree.attrs["warnings"].count("The fit is the normal") == 1
    with pytest.raises(InputError, match=r"'noUAN' is not a scenario, or a run.*'noUAM'"):
        project(example_fit, scenario="noUAN", **settings)
    with pytest.raises(InputError, match="--sensitivities"):
        project(example_fit, scenario="noUAM")

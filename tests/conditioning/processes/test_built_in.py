"""The built-in processes: their equations, their gradients, and their futures."""

import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import sbt_bayes
from sbt_bayes.api.advice.experiments import operating_model
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.processes.recruitment import CURVES, equilibrium_recruits
from sbt_bayes.evaluation.operating_model.joining import relative_gaps
from sbt_bayes.stock.baranov import solve_rates

WALK = {"steps": [2008], "trend": True, "walk_sd": 0.05}
EVERY_TUNA_OPTION = {
    "recruitment": {"curve": "ricker", "regimes": [1990], "covariates": ["sst"]},
    "natural_mortality": {"change_years": [2000], "covariates": ["sst"], "ages": [0, 5]},
    "data": {"tag_recaptures": True},
    "surveys": {"trolling": {}},
    "priors": {"sigma_selectivity_LL1": {"prior": "lognormal", "median": 0.3, "sd": 1}},
    "fleets": {
        "Korea": {"like": "LL1"},
        "Anglers": {
            "weights": "Australia",
            "selectivity": {"form": "double-normal", "by": "length", "change_years": [2010]},
            "length_edges": [60, 70, 80, 90, 100, 110, 120],
        },
        "CPUE": {"catchability": WALK},
        "Taiwan": {"like": "CPUE", "catchability": {"steps": [2000]}},
    },
}
EVERY_OTHER_OPTION = {
    "recruitment": {
        "curve": "hockey-stick",
        "bias_correction": {"years": [1985, 1990, 2020, 2026], "most": 0.8},
        "sum_to_zero": [1990, 2020],
        "deviations_until": 2023,
    },
    "natural_mortality": {"change_years": [2010]},
    "start": {"F": {"prior": "lognormal", "median": 0.05, "sd": 1}, "deviations": True},
    "age_likelihood": "linear-dirichlet-multinomial",
    "fleets": {
        "Trawl": {
            "selectivity": {"form": "age-steps", "last_age": 4, "deviations": {"sd": 0.3}},
            "added_constant": 0.001,
            "tail_threshold": 0.02,
        },
        "Juveniles": {"role": "index", "timing": 0.8, "selectivity": {"form": "double-logistic"}},
    },
}
OPTIONS = [
    ("tuna", EVERY_TUNA_OPTION),
    ("small_fish", EVERY_OTHER_OPTION),
    ("small_fish", {"recruitment": {"bias_correction": "off"}, "biology": {"recruit_age": 1}}),
    ("small_fish", {"catch_equation": "pulses"}),
]


@pytest.mark.parametrize("curve", CURVES)
@given(st.floats(0.3, 0.99), st.floats(0.85, 1))
def test_a_curve_has_its_steepness_and_its_equilibrium(curve, steepness, per_recruit):
    assert CURVES[curve](1.0, steepness) == approx(1)
    # The hockey stick's corner is rounded.
    assert CURVES[curve](0.2, steepness) == approx(steepness, rel=0.06 * (curve[0] == "h") + 1e-12)
    recruits = equilibrium_recruits(curve, per_recruit, steepness)
    assert CURVES[curve](per_recruit * recruits, steepness) == approx(recruits, rel=1e-4)


@given(st.integers(0, 10_000))
def test_baranovs_equation_gives_each_fisherys_catch(seed):
    random = np.random.default_rng(seed)
    numbers, M = random.uniform(1e3, 1e6, 6), random.uniform(0, 0.6, 6)
    selectivity, weight = random.uniform(0, 1, (2, 3, 6))
    F = random.uniform(0, 0.7, 3) * (random.random(3) > 0.2)
    Z = M + F @ selectivity
    catch = F * (selectivity * weight * numbers * -np.expm1(-Z) / Z).sum(axis=1)
    rate = np.empty(3)
    solve_rates(numbers, M, selectivity, np.arange(3), weight, catch, rate, np.empty(6))
    assert rate == approx(F, rel=1e-8)


@pytest.mark.slow
def test_the_processes_by_hand(tuna):
    case = tuna(**EVERY_TUNA_OPTION)
    stock, value, years = case.stock, case.values, case.problem.years
    sst = pd.read_csv(case.folder / "covariates.csv").sst
    sst = ((sst - sst.mean()) / sst.std()).to_numpy()
    effect = value["mortality_from_2000"] * (years >= 2000) + value["mortality_per_sst"] * sst
    assert stock.mortality.sel(age=1).values == approx(value["m0"] * np.exp(effect))
    assert stock.mortality.sel(age=12).values == approx(value["m10"])

    share, h = stock.depletion.values, value["steepness"]
    ricker = stock.population.unfished[0] * share * (5 * h) ** (1.25 * (1 - share))
    shift = value["recruitment_from_1990"] * (years >= 1990) + value["recruitment_per_sst"] * sst
    expected = ricker * np.exp(shift + stock.recruitment_deviation.values - 0.6**2 / 2)
    assert stock.recruits.values == approx(expected)

    unchanged = {name: 0 * x for name, x in value.items() if name.startswith("q_CPUE")}
    steady = Stock(case.problem, value | unchanged).distribution("cpue").log_median
    since = np.arange(len(steady))
    walk = np.append(0, 0.05 * value["q_CPUE_step"].cumsum())
    change = value["q_CPUE_from_2008"] * (1969 + since >= 2008) + value["q_CPUE_trend"] * since
    assert stock.distribution("cpue").log_median - steady == approx(change + walk)

    # By length, the curve at age is the mean over that age's lengths.
    peak, rising, falling = (
        value[f"selectivity_Anglers_{x}_from_2010"]
        for x in ("peak", "rising_width", "falling_width")
    )
    cm = stats.norm.ppf(np.linspace(0, 1, 2001)[1:-1, None]) * case.problem.sd_length[-1, 0]
    cm += case.problem.mean_length[-1, 0]
    mean = np.exp(-(((cm - peak) / np.where(cm < peak, rising, falling)) ** 2) / 2).mean(axis=0)
    curve = stock.selectivity.sel(year=2025, fleet="Anglers").values
    assert curve == approx(mean / mean.max(), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("stock, options", OPTIONS[:2], ids=["tuna", "small fish"])
def test_the_gradient_with_every_option(stock, options, request):
    case = request.getfixturevalue(stock)(**options)
    density, layout = log_density(case.problem, compiled=False), case.problem.layout
    gradient, random = density(case.x)[1], np.random.default_rng(2)
    for variable, at in zip(layout.variables, layout.offsets, strict=False):
        step = np.zeros(len(case.x))
        step[at : at + variable.size] = 1e-6 * random.normal(size=variable.size)
        change = (density(case.x + step)[0] - density(case.x - step)[0]) / 2
        assert gradient @ step == approx(change, rel=1e-5, abs=1e-9), variable.name


@pytest.mark.slow
@pytest.mark.parametrize("stock, options", OPTIONS)
def test_the_projections_code_gives_the_last_fitted_years(stock, options, request):
    model = operating_model(request.getfixturevalue(stock)(**options).as_fit())
    draw = model.history([0], as_fitted=True).isel(draw=0)
    gaps = relative_gaps(model, draw)
    assert len(gaps) == 2 + (stock == "tuna") and max(gaps.values()) < 1e-5
    assert relative_gaps(model, draw.assign(fitted_M=draw.fitted_M * 1.1))["numbers at age"] > 0.01
    assert (
        relative_gaps(model, draw.assign(steepness=0.3, curve_table=draw.curve_table - 0.1))[
            "recruitment"
        ]
        > 0.01
    )


@pytest.mark.slow
@pytest.mark.parametrize("stock, options", OPTIONS)
def test_fishing_just_under_msy_is_sustained_and_just_over_is_not(stock, options, request):
    fit = request.getfixturevalue(stock)(**options).as_fit()
    msy, at_msy = (fit["status"][name].item() for name in ("MSY", "TROmsy"))
    # Yields are so flat near their peak that a stock takes centuries to show which side it is on.
    for share, is_sustained in (0.97, True), (1.05, False):
        settings = {"tier": 1, "years": 300, "tac": share * msy, "shares": "recent"}
        future = sbt_bayes.project(fit, config={"project": settings}, workers=1)["replicates"]
        assert (future["spawning_output"].values.ravel()[-1] > at_msy) == is_sustained


@pytest.mark.slow
def test_each_index_goes_on_from_its_fit_and_reaches_a_procedure(tuna):
    case, seen = tuna(**EVERY_TUNA_OPTION), []

    def watch(data):
        seen.append(data)
        return data.current_tac

    tree = sbt_bayes.project(case.as_fit(), procedure=watch, tier=1, years=6, workers=1)
    assert "walks on at random" in tree.attrs["notes"] and "catch_Anglers" in tree["replicates"]
    index, value = seen[-1].index("trolling"), case.values
    assert index[2025] == pd.read_csv(case.folder / "trolling_index.csv").Index.iloc[-1]
    age_1 = case.stock.population.trajectory.next_numbers[1]
    assert index[2026] == approx(np.exp(value["log_q_survey_trolling"]) * age_1)
    fitted = case.stock.distribution("index_Taiwan").expected[-1]
    assert seen[-1].index("Taiwan")[2026] == approx(fitted, rel=0.1)
    with pytest.raises(sbt_bayes.InputError, match=r"'Taiwn' is not simulated.*Taiwan"):
        seen[-1].index("Taiwn")


@pytest.mark.slow
def test_a_procedure_gets_lengths_when_it_asks(tuna, tmp_path):
    (tmp_path / "by_length.py").write_text(
        "def rule(data):\n"
        "    sample = data.lengths('LL1').iloc[-1]\n"
        "    return sample[sample.index > 150].sum() / sample.sum()\n"
    )
    (tmp_path / "study.toml").write_text(
        "[project.procedures.large]\nrule = 'by_length:rule'\ndata = ['lengths']\n"
    )
    case = tuna()
    tree = sbt_bayes.project(case.as_fit(), config=tmp_path / "study.toml", tier=1, years=6)
    real = pd.read_csv(case.folder / "length_freq.csv").query("Fishery == 1").iloc[-1]
    fitted = case.stock.distribution("length_compositions").expected
    is_LL1 = np.array(case.problem.observed["length_compositions"].fleet) == "LL1"
    first, second = tree["replicates"]["tac"].values.ravel()[[2, 5]]
    assert first == approx(real["154":].sum())
    assert second == approx(fitted[is_LL1][-1, 17:].sum(), abs=0.03)


def test_a_split_fleet_leaves_the_fit_as_it_was(example_data, example_settings, tmp_path):
    folder = shutil.copytree(example_data, tmp_path / "data")
    catch = pd.read_csv(folder / "catch.csv")
    moved = 0.4 * catch.LL1 * (catch.Year > 2000)
    catch.assign(LL1=catch.LL1 - moved, Korea=moved).to_csv(folder / "catch.csv", index=False)
    with pytest.raises(sbt_bayes.InputError, match=r"'Korea' would be left out.*condition\.fleets"):
        read_inputs(folder, example_settings)
    split = {"condition": example_settings["condition"] | {"fleets": {"Korea": {"like": "LL1"}}}}
    before, after = (
        prepare(*read_inputs(*given)[1::-1])
        for given in ((example_data, example_settings), (folder, split))
    )
    assert before.layout == after.layout
    x = before.layout.to_vector(starting_values(before))
    x += np.random.default_rng(1).normal(0, 0.1, len(x))
    (ours, slope), (theirs, other) = (log_density(p, compiled=False)(x) for p in (before, after))
    assert theirs == approx(ours, abs=1e-8) and other == approx(slope, abs=1e-8)


@pytest.mark.parametrize(
    "fleets, words",
    [
        ({"Korea": {"like": "LL9"}}, "fleets.Korea: 'LL9' is not a fleet"),
        ({"Korea": {"season": 1}}, "Korea has nothing to fix its selectivity"),
        ({"A": {"like": "B"}, "B": {"like": "A"}}, "A -> B -> A is a circle"),
        ({"ll1": {"like": "LL1"}}, "differs from LL1 only in case"),
        ({"Korea": {"like": "LL1"}}, r"catch\.csv.*Korea"),
        ({"Taiwan": {"like": "CPUE"}}, r"no Taiwan_index\.csv"),
        ({"LL3": {"selectivity": {"form": "logistic"}, "timing": 0.2}}, "has a season, and no"),
        ({"Australia": {"selectivity": {"form": "fixed"}}}, "at_age goes with"),
    ],
)
def test_a_fleet_that_cannot_be_fitted_is_refused_by_name(fleets, words, example_data):
    with pytest.raises(sbt_bayes.InputError, match=f"(?s){words}"):
        prepare(*read_inputs(example_data, {"condition": {"fleets": fleets}})[1::-1])


def test_a_fleet_with_catch_and_no_samples_is_refused(small_fish):
    case = small_fish()
    ages = pd.read_csv(case.folder / "age_freq.csv")
    ages[ages.Fishery != 1].replace({"Fishery": {2: "巻網"}}).to_csv(
        case.folder / "age_freq.csv", index=False
    )
    assert "Trawl has no ages or lengths" in str(sbt_bayes.check(case.folder, config=case.config))


def test_a_series_that_starts_in_mid_fishery_is_warned_of(example_data, example_settings, tmp_path):
    folder = shutil.copytree(example_data, tmp_path / "data")
    assert "begun earlier" not in str(sbt_bayes.check(folder, config=example_settings))
    catch = pd.read_csv(folder / "catch.csv")
    catch[catch.Year >= 1980].to_csv(folder / "catch.csv", index=False)
    assert "begun earlier" in str(sbt_bayes.check(folder, config=example_settings).warnings)


def test_a_peel_that_ends_before_a_change_of_q_has_one_catchability(example_data, example_settings):
    config = {"condition": example_settings["condition"] | {"q_change_year": 2023}}
    whole, peel = (
        prepare(*read_inputs(example_data, config, last_year=year)[1::-1]) for year in (2025, 2022)
    )
    assert "log_q_late" in whole.priors and "log_q_late" not in peel.priors

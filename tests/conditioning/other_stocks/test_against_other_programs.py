"""Our model beside Stock Synthesis's own results, on its own files."""

import importlib.util
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.summary import mode_table
from sbt_bayes.stock.equilibrium import Dynamics, maximum_sustainable_yield

BENCHMARKS = Path(__file__).parents[3] / "benchmarks"
HAKE_2018 = BENCHMARKS / "outside" / "hake-2018.toml"


@pytest.fixture(scope="module")
def hake(reference_data):
    return reference_data / "pacific-hake" / "2018-ss3-test"


def reported(hake, name):
    text = (hake / "ss_summary.sso").read_text()
    return pd.Series({int(y): float(x) for y, x in re.findall(rf"(?m)^{name}_(\d+) (\S+)", text)})


@pytest.fixture(scope="module")
def at_their_estimates(hake):
    parts = re.findall(r"# (\S+):\n([^#]+)", (hake / "ss3.par").read_text())
    theirs = {name: np.array(text.split(), float) for name, text in parts}
    settings, inputs, _ = read_inputs(hake, HAKE_2018)
    problem = prepare(inputs, settings)
    scalars = {
        "M": "MGparm[1]",
        "steepness": "SRparm[2]",
        "log_q_Acoustic_Survey": "Q_parm[1]",
        "extra_sd_Acoustic_Survey": "Q_parm[2]",
        "theta_Fishery": "selparm[43]",
        **{f"selectivity_Fishery_step_{age}": f"selparm[{age + 1}]" for age in range(2, 7)},
        **{f"selectivity_Acoustic_Survey_step_{a}": f"selparm[{a + 22}]" for a in range(3, 7)},
    }
    values = {ours: theirs[name].item() for ours, name in scalars.items()}
    values["selectivity_Fishery"] = np.column_stack([theirs[f"parm_dev[{n}]"] for n in range(1, 6)])
    values["start_deviation"] = theirs["recdev_early"][:20][::-1] / 1.4
    R0 = 1000 * np.exp(theirs["SRparm[1]"].item())
    values["B0"] = R0 / Stock(problem, values | {"B0": 1.0}).population.unfished[0]
    deviation = np.concatenate([theirs["recdev_early"][20:], theirs["recdev1"], [0]])
    return Stock(problem, Stock(problem, values).population.with_deviation(deviation).parameters)


@pytest.mark.slow
def test_hake_at_stock_synthesis_estimates(hake, at_their_estimates):
    stock, population = at_their_estimates, at_their_estimates.population
    ssb, recruits = (reported(hake, name)[stock.years].to_numpy() for name in ("SSB", "Recr"))
    assert population.spawning == approx(ssb, rel=1e-5)
    assert stock.recruits.values / 1000 == approx(recruits, rel=1e-5)
    assert population.trajectory.rate[-1, 0] == approx(0.396998, rel=1e-5)

    # Stock Synthesis leaves out the constants of the normal and of the lognormal.
    survey = stock.distribution("index_Acoustic_Survey")
    constants = np.log(np.sqrt(2 * np.pi) * survey.observed)
    assert -(survey.log_density() + constants).sum() == approx(-6.83097, abs=0.005)
    fleets = stock.problem.observed["age_compositions"].fleet
    ages = pd.Series(-stock.distribution("age_compositions").log_density()).groupby(fleets).sum()
    assert ages[["Fishery", "Acoustic_Survey"]].tolist() == approx([1553.2872, 259.6228], abs=0.005)
    corrected = stock.problem.stock.recruitment.corrected_share.sum()
    squares = -population.recruitment_log_density - 52 * np.log(1.4 * np.sqrt(2 * np.pi))
    squares += (stock.parameter("start_deviation") ** 2).sum() / 2
    assert squares + corrected * np.log(1.4) == approx(47.51658, abs=0.005)
    assert (stock.parameter("selectivity_Fishery") ** 2).sum() / 2 == approx(14.04994, abs=0.005)

    described = stock.problem.description
    msy = maximum_sustainable_yield(
        stock.parameter("B0"), population.unfished[0], stock.parameter("steepness"),
        population.mortality[0], population.fecundity[0], stock.selectivity.values[0, :1].copy(),
        described.fleet_weight[0, :1].copy(), described.stock_weight[0], np.zeros(1, int),
        np.ones(1), Dynamics(baranov=True),
    )  # fmt: skip
    assert msy[:2] == approx((307_007, 834_649), rel=2e-4)


@pytest.mark.slow
def test_hake_from_our_own_start(hake):
    mode = mode_table(sbt_bayes.condition(hake, config=HAKE_2018)).set_index("quantity")
    ssb = mode.loc["spawning_output"].set_index("year").value
    assert list(ssb.index) == list(range(1966, 2019))
    assert ssb.to_numpy() == approx(reported(hake, "SSB")[ssb.index].to_numpy(), rel=0.005)


@pytest.mark.slow
def test_a_replicate_of_noaas_comparison(reference_data):
    found = importlib.util.spec_from_file_location("noaa", BENCHMARKS / "noaa_comparison.py")
    found.loader.exec_module(noaa := importlib.util.module_from_spec(found))
    case = reference_data / "noaa-model-comparison" / "C0"
    series, points = (
        pd.read_csv(case / f"peer_{name}.csv").query("model == 'ss'")
        for name in ("timeseries", "reference_points")
    )
    for replicate, msy in zip(points.replicate[:2], points.msy, strict=False):
        ours = noaa.fit_replicate(case, replicate)
        theirs = series.ssb_t[series.replicate == replicate]
        assert ours.ssb_t.to_numpy() == approx(theirs.to_numpy(), rel=0.01)
        assert ours.msy.iloc[0] == approx(msy, rel=0.01)

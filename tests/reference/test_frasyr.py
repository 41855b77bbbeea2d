"""Comparisons with frasyr's results on its own example stock."""

import numpy as np
import pandas as pd
import pytest
from reference.stocks import values_of

import sbt_bayes

HS = {"a": 0.0288673323719, "b": 51483.4810742}
RULE = {"Fmsy_multiplier": 0.5265, "SBtarget": 126_000, "SBlimit": 35_300, "SBban": 5_560}
POINTS = [
    *("MSY", "SBmsy", "Bmsy", "Umsy", "Fmsy_multiplier", "SB0"),
    *("SB_60pct_MSY", "F_60pct_multiplier", "SB_10pct_MSY", "F_10pct_multiplier"),
]
SCENARIOS = {
    "hcr": {},
    "constant_catch": {"constant_catch": 25_000},
    "unattainable_catch": {"fixed_catch": {2019: 200_000}},
    "carry_over": {"reserve_rate": 0.3, "carry_rate": 0.3},
    "change_limit_both": {"lower_change": 0.9, "upper_change": 1.1},
    "change_limit_upper": {"upper_change": 1.1},
    "change_limit_lower": {"lower_change": 0.7},
}


@pytest.fixture
def folder(reference_data):
    return reference_data / "fra-example"


def test_every_recruitment_fit(folder):
    gammas = {"mesnil_gamma": [0.01, 10_000], "shepherd_gamma": [0.8, 2], "bootstrap": 0}
    ours = sbt_bayes.recruitment(folder / "sr.csv", config={"recruitment": gammas})["fits"]
    theirs = pd.read_csv(folder / "sr_fits.csv")
    both = theirs.merge(ours, on=["model", "gamma", "method", "ar"], suffixes=("", "_ours"))
    assert len(both) == len(theirs) == 48
    gain = both.loglik_ours - both.restart_loglik
    assert gain.between(-1e-6, 1e-4).all()
    assert (both.loglik_ours - both.loglik).min() > -1e-6
    ridge = both.model.isin(["HS", "Mesnil"]) & (both.method == "L1") & ~(both.gamma > 1)
    assert both.ridge[ridge & (both.ar != "simultaneous")].all()
    assert not both.ridge[both.method == "L2"].any()
    firm = both[~ridge]
    pairs = {"a": "a_ours", "b": "b_frasyr", "sd": "sd_ours", "AICc": "AICc_ours"}
    pairs |= {"AIC": "AIC_ours", "BIC": "BIC_ours"}
    worst = max((firm[column] / firm[name] - 1).abs().max() for name, column in pairs.items())
    rho = max((firm[f"{name}_ours"] - firm[name]).abs().max() for name in ("rho", "rho_in_loglik"))
    print(f"loglik {(both.loglik_ours - both.loglik).min():.1e}, rest {worst:.1e}, rho {rho:.1e}")
    assert worst < 1e-3
    assert rho < 1e-4


@pytest.mark.parametrize("equation", ["Pope", "Baranov"])
def test_per_recruit(folder, equation):
    config = {"refpoints": {"kind": "equilibrium"}}
    result = sbt_bayes.refpoints(folder, config=config, catch_equation=equation)
    theirs = pd.read_csv(folder / "per_recruit.csv").query("catch_equation == @equation")
    error = np.abs(values_of(result)[theirs.quantity].to_numpy() / theirs.converged_value - 1)
    print(f"{equation}: {error.max():.1e}")
    assert error.max() < 1e-6
    assert bool(result.summary["warnings"]) == (equation == "Baranov")


@pytest.mark.parametrize("curve", ["HS", "BH"])
@pytest.mark.parametrize("kind", ["equilibrium", "deterministic"])
def test_msy_without_noise(folder, curve, kind):
    row = pd.read_csv(folder / "msy.csv").query("model == @curve and kind == @kind").iloc[0]
    config = {"refpoints": {"kind": kind, "a": row.a, "b": row.b}}
    ours = values_of(sbt_bayes.refpoints(folder, config=config, curve=curve))
    error = (ours[POINTS] / row[POINTS].astype(float) - 1).abs()
    print(f"{curve} {kind}: {error.iloc[:6].max():.1e}, levels {error.iloc[6:].max():.1e}")
    # frasyr's own search meets the 60% and 10% targets only to 0.1%.
    assert error.iloc[:6].max() < (1e-6 if kind == "equilibrium" else 1e-5)
    assert error.iloc[6:].max() < (1e-6 if kind == "equilibrium" else 1e-3)


@pytest.mark.parametrize("curve", ["HS", "BH"])
def test_stochastic_msy(folder, curve):
    theirs = pd.read_csv(folder / "msy.csv").query("model == @curve").set_index("kind")
    ours = sbt_bayes.refpoints(folder, curve=curve)["refpoints"].set_index("quantity").loc[POINTS]
    # Their mean is of three seeds of 2,000 runs, and ours of 10,000 runs.
    error = ours.mc_error * np.sqrt(1 + 10_000 / 6_000)
    z = (ours.value - theirs.loc["seed_mean", POINTS].astype(float)) / error
    print(f"{curve}: {z.abs().max():.2f} errors")
    assert z.abs().max() < 3
    for name in ("MSY", "SB0"):
        expected = theirs.loc["stochastic", f"se_{name}"].mean() / np.sqrt(5)
        assert ours.mc_error[name] == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_deterministic_projection(folder, scenario):
    theirs = pd.read_csv(folder / "projection_deterministic.csv").query("scenario == @scenario")
    ahead = RULE | SCENARIOS[scenario] | {"years": 20, "runs": 2, "betas": []}
    result = sbt_bayes.forecast(folder, config={"refpoints": HS | {"sd": 0}, "forecast": ahead})
    ours = result["forecast"].rename(columns=lambda name: name.removesuffix("_mean"))
    ours = pd.concat([result["history"].iloc[-1:], ours])
    worst = 0
    # Where frasyr solved for a catch, the next test compares F without its solver's error.
    for name in theirs.columns[1:].drop([] if scenario == "hcr" else "F_multiplier"):
        given = theirs[name].notna().to_numpy()
        if given.any():
            expected = theirs[name].to_numpy()[given]
            error = np.abs(ours[name].to_numpy()[given] - expected) / np.maximum(expected, 1e-6)
            worst = max(worst, error.max())
    print(f"{scenario}: {worst:.1e}")
    assert worst < (1e-9 if scenario == "hcr" else 2e-4)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_frasyrs_own_catches_give_its_multipliers(folder, scenario):
    theirs = pd.read_csv(folder / "projection_deterministic.csv").query("scenario == @scenario")
    theirs = theirs.iloc[1:]
    ahead = {"fixed_catch": theirs.set_index("year").catch.to_dict(), "years": 20, "runs": 2}
    config = {"refpoints": HS | {"sd": 0}, "forecast": RULE | ahead | {"betas": []}}
    ours = sbt_bayes.forecast(folder, config=config)["forecast"].F_multiplier_mean
    assert ours.to_numpy() == pytest.approx(theirs.F_multiplier.to_numpy(), rel=1e-7)


def test_stochastic_projection(folder):
    theirs = pd.read_csv(folder / "projection_stochastic.csv").iloc[1:].reset_index()
    ours = sbt_bayes.forecast(folder, config={"forecast": RULE | {"years": 20, "betas": []}})
    worst = 0
    for name in ("ssb", "catch"):
        error = np.hypot(ours["forecast"][f"{name}_se"], theirs[f"{name}_se"]) + 0.01
        # A quantile's error as a multiple of the mean's, for a lognormal with a log SD of 0.2.
        for part, factor in {"mean": 1, "p10": 1.3, "p50": 1.25, "p90": 2.15}.items():
            apart = ours["forecast"][f"{name}_{part}"] - theirs[f"{name}_{part}"]
            worst = max(worst, (apart / (factor * error)).abs().max())
    print(f"{worst:.2f} errors")
    assert worst < 3.5

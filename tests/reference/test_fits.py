import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference.stocks import EXAMPLE
from scipy import optimize, stats

import sbt_bayes
from sbt_bayes.reference.settings import FitChoice, RecruitmentSettings
from sbt_bayes.reference.stock_recruit.curves import Curve
from sbt_bayes.reference.stock_recruit.fitting import Pairs, fit_curve
from sbt_bayes.reference.stock_recruit.series import choices_of, fit_all, fits_table, prepare_series

SERIES = pd.read_csv(EXAMPLE / "sr.csv")
PRINTED = {
    "HS": (70.0, 0.0, lambda a, b, g, S: a * np.where(b > S, S, b)),
    "BH": (0.01, 0.0, lambda a, b, g, S: a * S / (1 + b * S)),
    "RI": (0.01, 0.0, lambda a, b, g, S: a * S * np.exp(-b * S)),
    "Shepherd": (1e-4, 2.0, lambda a, b, g, S: a * S / (1 + b * S**g)),
    "Cushing": (0.6, 0.0, lambda a, b, g, S: a * S**b),
    "Mesnil": (
        70.0,
        30.0,
        lambda a, b, g, S: a / 2 * (S + np.hypot(b, g / 2) - np.hypot(S - b, g / 2)),
    ),
}


def fits_to(table, **changes):
    s = RecruitmentSettings(**changes)
    series = prepare_series(table, s, "test")
    return fits_table(series, fit_all(series, choices_of(s)))


def pairs_of(ssb, recruits):
    return Pairs(np.arange(len(ssb)), np.asarray(ssb, float), recruits, np.ones(len(ssb)))


@pytest.mark.parametrize("model", PRINTED)
def test_curves_are_as_printed_and_are_recovered(model):
    b, gamma, printed = PRINTED[model]
    ssb, curve = np.linspace(10, 200, 15), Curve(model, 3.0, b, gamma)
    assert curve(ssb) == pytest.approx(printed(3, b, gamma, ssb))
    steady = curve.steady_ssb(2.0)
    assert steady > 0
    assert 2 * printed(3, b, gamma, steady) == pytest.approx(steady)
    for method in ("L2", "L1"):
        choice = FitChoice(curve=model, method=method, gamma=gamma or None)
        found = fit_curve(pairs_of(ssb, curve(ssb)), choice).curve
        assert (found.a, found.b) == pytest.approx((3, b), rel=1e-5)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.sampled_from(["HS", "BH", "RI"]), st.sampled_from([1, 2]))
def test_no_local_search_beats_the_fit(seed, model, power):
    random = np.random.default_rng(seed)
    ssb = random.uniform(10, 200, 14)
    recruits = np.minimum(ssb, 80) * random.lognormal(0, 0.6, 14)

    def loss(x):
        b = np.clip(np.exp(x[1]), ssb.min(), ssb.max()) if model == "HS" else np.exp(x[1])
        residuals = np.log(recruits / PRINTED[model][2](np.exp(x[0]), b, 0, ssb))
        return np.sum(np.abs(residuals) ** power)

    fit = fit_curve(pairs_of(ssb, recruits), FitChoice(curve=model, method=f"L{power}"))
    starts = np.log(PRINTED[model][0] * np.array([0.3, 1, 2]))
    rival = min(optimize.minimize(loss, [0, b], method="Nelder-Mead").fun for b in starts)
    assert loss(np.log([fit.curve.a, fit.curve.b])) < rival + 1e-5


def test_autocorrelated_likelihood_is_the_multivariate_normal_across_gaps():
    table = SERIES.drop([5, 6, 20]).reset_index(drop=True)
    table["recruits"] *= np.exp(0.5 * np.sin(table.year / 3))
    fit = fits_to(table, curve="BH", method="L2", ar="simultaneous").iloc[0]
    apart = np.abs(np.subtract.outer(table.year.to_numpy(), table.year.to_numpy()))

    def loglik(a, b, sd, rho):
        residuals = np.log(table.recruits * (1 + b * table.ssb) / (a * table.ssb))
        return stats.multivariate_normal.logpdf(residuals, cov=sd**2 * rho**apart)

    best = np.array([fit.a, fit.b, fit.sd_marginal, fit.rho])
    assert fit.rho > 0.3
    assert loglik(*best) == pytest.approx(fit.loglik)
    assert all(loglik(*best * (1 + s)) < fit.loglik for s in 1e-3 * np.r_[np.eye(4), -np.eye(4)])


@pytest.mark.parametrize("row", [0, 17, 39])
def test_a_year_of_weight_zero_is_a_year_left_out(row):
    wild = SERIES.copy()
    wild.loc[row, ["ssb", "recruits"]] = 1e7, 1e9
    weighted = fits_to(wild, curve="HS,RI", weights={int(wild.year[row]): 0})
    pd.testing.assert_frame_equal(weighted, fits_to(SERIES.drop(row), curve="HS,RI"))


def test_a_weight_of_two_counts_a_year_twice():
    twice = pd.concat([SERIES, SERIES.iloc[[3]].assign(year=2030)])
    chosen = {"curve": "BH", "ar": "none"}
    weighted, doubled = fits_to(SERIES, weights={1988: 2}, **chosen), fits_to(twice, **chosen)
    for name in ("a", "b", "sd"):
        assert weighted[name].to_numpy() == pytest.approx(doubled[name].to_numpy(), rel=1e-5)


def test_a_tied_hockey_stick_gives_the_median_whatever_the_order():
    # The first four years fix a at 2. The last two straddle the plateau, which can then lie
    # anywhere from 100 to 140: b from 50 to 70.
    ssb, recruits = np.array([10, 20, 30, 40, 100, 120]), np.array([20, 40, 60, 80, 100, 140.0])
    random = np.random.default_rng(1)
    for ar in ("none", "two_step") * 3:
        order = random.permutation(6)
        fit = fit_curve(pairs_of(ssb[order], recruits[order]), FitChoice(method="L1", ar=ar))
        assert (fit.curve.a, fit.curve.b) == pytest.approx((2, 60), rel=1e-5)
        assert fit.ridge == pytest.approx((50, 70), rel=1e-5)
        assert "Flat ridge" in fit.notes[0]


def test_a_fit_at_the_end_of_its_range_says_so():
    ssb = np.linspace(10, 100, 12)
    rising, falling = pairs_of(ssb, ssb**1.2), pairs_of(ssb, 100 - ssb / 10)
    assert fit_curve(rising, FitChoice()).curve.b == pytest.approx(100)
    assert fit_curve(falling, FitChoice()).curve.b == pytest.approx(10)
    assert "largest observed" in fit_curve(rising, FitChoice()).notes[0]
    assert "no density dependence" in fit_curve(rising, FitChoice(curve="BH")).notes[0]
    assert "cannot be told apart" in fit_curve(falling, FitChoice(curve="BH")).notes[0]


def test_regimes_are_fitted_apart_and_judged_together():
    spans = {"high": (1985, 1994), "low": (1995, 2014)}
    regimes = [{"name": name, "years": years} for name, years in spans.items()]
    regimes.append({"name": "high", "years": (2015, 2024)})
    chosen = {"curve": "HS", "method": "L2", "ar": "none"}
    both = fits_to(SERIES, regimes=regimes, **chosen)
    low = SERIES.year.between(*spans["low"])
    alone = pd.concat([fits_to(SERIES[which], **chosen) for which in (~low, low)])
    assert both.a.to_numpy() == pytest.approx(alone.a.to_numpy())
    assert both.AICc[0] == pytest.approx(-2 * alone.loglik.sum() + 12 + 2 * 6 * 7 / (40 - 7))


def test_diagnostics():
    from statsmodels.tsa.stattools import acf

    chosen = {"curve": "Cushing", "method": "L2", "ar": "none"}
    result = sbt_bayes.recruitment(EXAMPLE, **chosen)
    x, y = np.log(SERIES.ssb), np.log(SERIES.recruits)
    line = stats.linregress(x, y)
    residuals = y - line.intercept - line.slope * x
    found = result["autocorrelation"].autocorrelation.to_numpy()
    assert found == pytest.approx(acf(residuals, nlags=10)[1:], abs=1e-6)
    assert result["jackknife"].b[0] == pytest.approx(stats.linregress(x[1:], y[1:]).slope)
    assert result["bootstrap"].b.std() == pytest.approx(line.stderr, rel=0.15)
    point = result["profile"].iloc[100]
    expected = -20 * (np.log(2 * np.pi * np.var(y - point.b * x)) + 1)
    assert point.loglik == pytest.approx(expected)

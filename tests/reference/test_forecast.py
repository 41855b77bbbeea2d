import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference.stocks import (
    EXAMPLE,
    QUIET,
    RULE,
    caught,
    edit,
    read,
    recent,
    set_cell,
    survivors,
    values_of,
)

import sbt_bayes
from sbt_bayes.reference.biology import Biology
from sbt_bayes.reference.population import multiplier_for_catch
from sbt_bayes.reference.summaries import spread_of


def run(folder=EXAMPLE, basis=QUIET, recruitment=None, **settings):
    ahead = RULE | {"years": 12, "runs": 2, "betas": []} | settings
    config = {"refpoints": basis, "forecast": ahead, "recruitment": recruitment or {}}
    return sbt_bayes.forecast(folder, config=config)


def by_year(*arguments, **settings):
    return run(*arguments, **settings)["forecast"].set_index("year")


def relabel_ages(stock, first):
    for name in ("naa", "faa", "caa", "waa", "maa", "M"):
        edit(stock, name, lambda table: table.set_axis(table.index + first))


def rule_by_hand(ssb, rule=RULE):
    gamma = (ssb - rule["SBban"]) / (rule["SBlimit"] - rule["SBban"])
    return 0.8 * rule["Fmsy_multiplier"] * min(max(gamma, 0), 1)


def catch_by_hand(numbers, F, M, waa, equation="pope"):
    return sum(
        n * w * caught(f, m, equation) for n, f, m, w in zip(numbers, F, M, waa, strict=True)
    )


@pytest.mark.parametrize(
    ("equation", "plus_group", "lag"), [("pope", True, 0), ("baranov", False, 1), ("pope", True, 3)]
)
def test_forecast_by_hand(stock, equation, plus_group, lag):
    if lag:
        set_cell(stock, "maa", 0, slice(None), 0.1)
    relabel_ages(stock, lag)
    rule, curve = RULE | {"SBlimit": 130_000}, {"curve": "BH", "a": 0.02, "b": 1e-5, "sd": 0}
    result = run(stock, curve | {"catch_equation": equation, "plus_group": plus_group}, **rule)
    F, M, waa, maa = recent(stock)
    ssb = (read(stock, "naa") * read(stock, "waa") * read(stock, "maa")).sum().to_dict()
    numbers, Z = read(stock, "naa")[2024].to_numpy(), read(stock, "faa")[2024].to_numpy() + M
    for row in result["forecast"].itertuples():
        numbers = survivors(numbers, Z, plus_group)
        parents = ssb[row.year - lag] if lag else numbers @ (waa * maa)
        numbers[0] = 0.02 * parents / (1 + 1e-5 * parents)
        ssb[row.year] = numbers @ (waa * maa)
        x = 1 if row.year == 2025 else rule_by_hand(ssb[row.year], rule)
        Z, catch = x * F + M, catch_by_hand(numbers, x * F, M, waa, equation)
        assert (row.ssb_mean, row.catch_mean) == pytest.approx((ssb[row.year], catch))
        if row.year == 2026:
            assert result.summary["ABC"] == pytest.approx(catch)


@pytest.mark.parametrize(
    ("lag", "basis"),
    [
        (0, {}),
        (0, {"biology": {"Ffuture": [0, 0.1, 0.4, 1, 1, 0.5]}, "curve": "RI", "ar": "two_step"}),
        (2, {"catch_equation": "baranov", "plus_group": False, "residuals": "resample"}),
    ],
)
def test_a_forecast_at_fmsy_returns_msy(stock, lag, basis):
    if lag:
        set_cell(stock, "maa", 0, slice(None), 0.1)
    relabel_ages(stock, lag)
    basis = basis | {"runs": 300, "years": 50}
    v = values_of(sbt_bayes.refpoints(stock, config={"refpoints": basis}))
    rule = {"Fmsy_multiplier": v.Fmsy_multiplier, "SBlimit": 0, "SBban": 0, "beta": 1}
    last = by_year(stock, basis, years=50, runs=300, **rule).iloc[-1]
    assert (last.catch_mean, last.ssb_mean) == pytest.approx((v.MSY, v.SBmsy), rel=1e-9)


def test_fixed_catches_are_taken_in_full_with_beta_zero():
    table = run(beta=0, betas=[0.5], fixed_catch={2025: 50_000, 2026: 40_000})["beta"]
    catch = table.pivot(index="year", columns="beta", values="catch_mean")
    assert catch.loc[:2026].to_numpy() == pytest.approx(np.array([[5e4, 5e4], [4e4, 4e4]]))
    assert (catch.loc[2027:, 0] == 0).all()


@given(st.floats(0, 2), st.booleans(), st.floats(1e-4, 1e3))
def test_a_catch_is_met_or_99_percent_of_the_most_is_taken(share, baranov, scale):
    F, M = scale * np.array([0, 0.01, 1]), np.array([0.5, 0.3, 0.2])
    weight, numbers, equation = np.array([1, 2, 3.0]), np.array([9, 5, 2.0]), ["pope", "baranov"]
    biology = Biology(np.arange(3), M, weight, weight, np.ones(3), F, baranov)
    most = catch_by_hand(numbers, F * 1e40, M, weight, equation[baranov])
    x, short = multiplier_for_catch(biology, numbers[:, None], np.array([share * most]), 0.99)
    taken = catch_by_hand(numbers, x[0] * F, M, weight, equation[baranov]) / most
    assert taken == pytest.approx(0.99 if short[0] else share, abs=1e-9)
    assert short[0] == (share > 1) or share == pytest.approx(1, abs=1e-12)


@given(st.lists(st.floats(0, 1e6), min_size=2, max_size=30))
def test_summaries_equal_numpys(values):
    values = np.array(values)
    error = values.std(ddof=1) / np.sqrt(len(values))
    expected = [values.mean(), error, *np.quantile(values, [0.1, 0.5, 0.9])]
    assert list(spread_of("x", values).values()) == pytest.approx(expected, abs=1e-6)


def test_a_catch_out_of_reach_is_reported():
    assert "out of reach" in run(fixed_catch={2026: 1e7}).summary["warnings"][0]


def test_a_closed_fishery_stays_closed_and_reopens_under_limits_on_change():
    settings = {"SBban": 250_000, "SBlimit": 260_000, "lower_change": 0.9, "upper_change": 1.1}
    table = by_year(**settings).loc[2026:]
    closed = table.ssb_mean <= 250_000
    assert closed.iloc[:2].all()
    assert ((table.catch_mean == 0) == closed).all()
    reopened = (~closed).idxmax()
    assert table.catch_mean[reopened] == pytest.approx(table.abc_mean[reopened])
    literal = by_year(ban_overrides_limits=False, **settings).catch_mean
    assert literal[2026] == pytest.approx(0.9 * literal[2025])


def test_limits_on_change_bind_on_both_sides_until_their_last_year():
    limits = {"lower_change": 0.9, "upper_change": 1.02, "change_limits_until": 2031}
    table = by_year(beta=0.4, **limits)
    ratio = (table.catch_mean / table.catch_mean.shift()).loc[2026:2031]
    assert (ratio.min(), ratio.max()) == pytest.approx((0.9, 1.02))
    assert table.catch_mean[2032] == table.abc_mean[2032]


def test_carry_over():
    table = by_year(reserve_rate=0.3, carry_rate=0.1).loc[2026:]
    abc, catch, carried = (table[f"{n}_mean"].to_numpy() for n in ("abc", "catch", "carried_in"))
    assert catch == pytest.approx(0.7 * (abc + carried))
    assert carried == pytest.approx([0, *np.minimum(0.1 * abc, abc - catch)[:-1]])


@pytest.mark.parametrize("regime", ["early", "late"])
def test_data_past_the_last_regime_forecast_in_the_regime_named(regime):
    spans = {"early": (1985, 2004), "late": (2005, 2023)}
    regimes = {"regimes": [{"name": name, "years": years} for name, years in spans.items()]}
    named = run(EXAMPLE, {"regime": regime, "ar": "two_step"}, regimes)
    alone = run(EXAMPLE, {"ar": "two_step"}, {"years": spans[regime]})
    assert "2024" in named.summary["notes"][0]
    # Only the start of the autocorrelation differs, and that dies away.
    late = [result["forecast"].recruits_mean.iloc[-1] for result in (named, alone)]
    assert late[0] == pytest.approx(late[1], rel=1e-3)


def test_autocorrelation_starts_from_the_last_residual_and_keeps_the_mean():
    flat = {"a": 0.5, "b": 1000, "rho": 0.6, "sd": 0.4}
    table = by_year(EXAMPLE, flat, runs=40_000, years=16)
    last, variance = np.log(read(EXAMPLE, "naa").loc[0, 2024] / 500), 0.16 / 0.64
    first = 500 * np.exp(0.6 * last - variance / 2)
    assert table.recruits_p50[2025] == pytest.approx(first, rel=0.01)
    assert table.recruits_mean[2040] == pytest.approx(500, rel=0.01)
    width = np.log(table.recruits_p90[2040] / table.recruits_p10[2040])
    assert width == pytest.approx(2 * 1.28155 * np.sqrt(variance), rel=0.02)


def test_rule_1b_resamples_recruits_whatever_the_ssb():
    basis = {"rule": "1B", "residuals": "resample", "recruit_years": (2022, 2024)}
    result = run(EXAMPLE, basis, runs=500, beta=50, **dict.fromkeys(RULE) | {"SBlimit": 0})
    last, past = result["forecast"].iloc[-1], read(EXAMPLE, "naa").loc[0, 2022:]
    assert last.ssb_mean < result["history"].ssb.min() / 10
    assert [last.recruits_p10, last.recruits_p50, last.recruits_p90] == pytest.approx(sorted(past))


def test_the_simple_mse_by_hand():
    wrong = {"a": 0.014, "b": 80_000, "sd": 0}
    result = run(basis=QUIET | {"kind": "equilibrium"}, mse=wrong)
    theirs = values_of(
        sbt_bayes.refpoints(EXAMPLE, config={"refpoints": wrong | {"kind": "equilibrium"}})
    )
    believed = {"Fmsy_multiplier": theirs.Fmsy_multiplier, "SBlimit": theirs.SB_60pct_MSY}
    believed["SBban"] = theirs.SB_10pct_MSY
    F, M, waa, maa = recent(EXAMPLE)

    def in_2026(curve):
        numbers = read(EXAMPLE, "naa")[2024].to_numpy()
        for fishing in (read(EXAMPLE, "faa")[2024].to_numpy(), F):
            numbers = survivors(numbers, fishing + M)
            numbers[0] = curve["a"] * min(numbers @ (waa * maa), curve["b"])
        return numbers

    def abc(numbers, rule):
        return catch_by_hand(numbers, rule_by_hand(numbers @ (waa * maa), rule) * F, M, waa)

    real, guessed = in_2026(QUIET), in_2026(wrong)
    true, advised, pseudo = abc(real, RULE), abc(guessed, believed), abc(real, believed)
    errors = result["mse"].iloc[0]
    assert errors.RE_rec_mean == pytest.approx((real[0] - guessed[0]) / real[0])
    assert errors.RE_ABC_true_mean == pytest.approx((true - advised) / true)
    assert errors.RE_ABC_pseudo_mean == pytest.approx((pseudo - advised) / true)
    assert result.summary["catch_in_ABC_year"] == pytest.approx(advised)


def test_managers_with_the_right_curve_give_the_mean_catch_as_abc():
    recruits = QUIET | {"sd": 0.4, "rho": 0.5}
    sizes = {"runs": 40_000, "years": 2} | dict.fromkeys(RULE)
    basis = recruits | {"runs": 100}
    plain, managed = (run(EXAMPLE, basis, mse=mse, **sizes) for mse in (None, recruits))
    error = plain["forecast"].catch_se.iloc[-1]
    assert managed.summary["ABC"] == pytest.approx(plain.summary["ABC"], abs=3 * error)
    assert managed.summary["ABC_mc_error"] > 0


def test_a_hindcast_at_the_past_f_returns_history(stock):
    # History is rebuilt under one F at age, which a rule with no limit then repeats.
    F, M, numbers = recent(stock)[0], read(stock, "M")[2000].to_numpy(), read(stock, "naa")
    for year in numbers.columns[1:]:
        numbers.loc[1:, year] = survivors(numbers[year - 1].to_numpy(), F + M)[1:]
    edit(stock, "naa", lambda _: numbers)
    edit(stock, "faa", lambda table: pd.DataFrame(dict.fromkeys(table.columns, F)))
    (stock / "caa.csv").unlink()
    regimes = [{"name": "a", "years": (1985, 2004)}, {"name": "b", "years": (2005, 2024)}]
    rule = {"Fmsy_multiplier": 1, "beta": 1, "SBlimit": 0, "SBban": 0}
    result = run(stock, {}, {"regimes": regimes}, hindcast_from=[1995], runs=200, **rule)
    table, history = result["hindcast"], result["history"].query("year >= 1995")
    observed, random = (table[table.residuals == name] for name in ("observed", "random"))
    for name in ("ssb", "catch", "recruits"):
        assert observed[f"{name}_mean"].to_numpy() == pytest.approx(history[name].to_numpy())
    assert random.ssb_mean.iloc[0] == pytest.approx(history.ssb.iloc[0])
    assert (random.recruits_p90 > 1.3 * random.recruits_p10).iloc[1:].all()

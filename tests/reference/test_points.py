import numpy as np
import pytest
from reference.stocks import EXAMPLE, by_hand, edit, read, recent, set_cell, values_of

import sbt_bayes
from sbt_bayes import InputError


def points(folder=EXAMPLE, **settings):
    return sbt_bayes.refpoints(folder, config={"refpoints": {"kind": "equilibrium"} | settings})


@pytest.mark.parametrize("equation", ["pope", "baranov"])
@pytest.mark.parametrize("plus_group", [True, False])
def test_per_recruit_and_msy_by_hand(equation, plus_group):
    result = points(catch_equation=equation, plus_group=plus_group, curve="BH", percent_sb0=35)
    v, (F, M, waa, maa) = values_of(result), recent(EXAMPLE)

    def at(x):
        spr, ypr = by_hand(x * F, M, waa, maa, equation, plus_group)
        ssb = (v.a * spr - 1) / v.b
        return np.array([spr, ypr, ssb, ssb / spr * ypr])

    def slope(x):
        return (at(x + 1e-5) - at(x - 1e-5)) / 2e-5

    assert [v.SPR_at_Fcurrent, v.YPR_at_Fcurrent] == pytest.approx(at(1)[:2])
    assert at(v.F30spr_multiplier)[0] == pytest.approx(0.3 * at(0)[0])
    assert slope(v.F01_multiplier)[1] == pytest.approx(slope(0)[1] / 10)
    assert slope(v.Fmax_multiplier)[1] == pytest.approx(0, abs=1e-6)
    assert [v.SBmsy, v.MSY] == pytest.approx(at(v.Fmsy_multiplier)[2:])
    assert slope(v.Fmsy_multiplier)[3] == pytest.approx(0, abs=1e-5 * v.MSY)
    assert v.F_10pct_multiplier > v.F_60pct_multiplier > v.Fmsy_multiplier
    assert at(v.F_60pct_multiplier)[2:] == pytest.approx([v.SB_60pct_MSY, 0.6 * v.MSY])
    assert at(v.F_35pct_SB0_multiplier)[2] == pytest.approx(0.35 * v.SB0)


def test_generation_time_by_hand():
    ages = np.arange(400)
    mature = np.exp(-0.4 * ages) * np.r_[0, 0.2, 0.8, np.ones(397)]
    assert values_of(points()).generation_time == pytest.approx(ages @ mature / mature.sum())


def test_a_blank_oldest_age_moves_the_plus_group_down(stock):
    for name in ("naa", "faa", "caa", "waa", "maa", "M"):
        set_cell(stock, name, 5, list(range(2020, 2025)), np.nan)
    result, (F, *rest) = points(stock), recent(stock, 5)
    expected = 100 * by_hand(F, *rest)[0] / by_hand(0 * F, *rest)[0]
    assert values_of(result).percent_SPR_at_Fcurrent == pytest.approx(expected)
    for year, ages in ((2024, 5), (2019, 6)):
        F, *rest = (read(stock, n)[year].to_numpy()[:ages] for n in ("faa", "M", "waa", "maa"))
        expected = 100 * by_hand(F, *rest)[0] / by_hand(0 * F, *rest)[0]
        assert result["kobe"].set_index("year").percent_SPR[year] == pytest.approx(expected)
    # A mean that reaches back to the older plus group merges it by numbers.
    numbers, weight = (read(stock, name).loc[4:, 2019] for name in ("naa", "waa"))
    merged = points(stock, biology={"years": (2019, 2019)})["at_age"].waa.iloc[-1]
    assert merged == pytest.approx(numbers @ weight / numbers.sum())


def test_biology_as_values_or_as_years(stock):
    set_cell(stock, "M", slice(None), list(range(2000, 2005)), 0.3)
    span = (2000, 2004)
    given = {
        name: read(stock, table).loc[:, span[0] : span[1]].mean(axis=1).tolist()
        for name, table in {"waa": "waa", "maa": "maa", "M": "M", "Fcurrent": "faa"}.items()
    }
    noisy = {"kind": "stochastic", "runs": 100}
    by_values = values_of(points(stock, biology=given, **noisy))
    by_years = values_of(points(stock, biology={"years": span, "Fcurrent_years": span}, **noisy))
    assert by_values.to_numpy() == pytest.approx(by_years.to_numpy(), rel=1e-6)
    assert by_years.generation_time > values_of(points(stock)).generation_time + 0.5


def test_catch_weights_scale_only_the_yield(stock):
    before = values_of(points(stock, kind="stochastic", runs=100))
    edit(stock, "waa", lambda table: 2 * table, to="waa_catch")
    ratio = values_of(points(stock, kind="stochastic", runs=100)) / before
    assert ratio[["MSY", "Umsy", "YPR_at_Fcurrent"]].to_numpy() == pytest.approx(2)
    assert ratio[["SBmsy", "SB0", "Fmsy_multiplier", "SPR0"]].to_numpy() == pytest.approx(1)


def test_far_and_odd_targets_are_met_exactly():
    F, *rest = recent(EXAMPLE)
    result = points(percent_spr=[37.46, 0.05], biology={"Fcurrent": (F / 1000).tolist()})
    v, unfished = values_of(result), by_hand(0 * F, *rest)[0]
    for percent in (37.46, 0.05):
        target = v[f"F{percent}spr_multiplier"] * F / 1000
        assert 100 * by_hand(target, *rest)[0] / unfished == pytest.approx(percent, rel=1e-10)
    assert target.max() > 5
    assert v.Fmsy_multiplier == pytest.approx(1000 * values_of(points()).Fmsy_multiplier)


@pytest.mark.parametrize("kind", ["equilibrium", "stochastic"])
@pytest.mark.parametrize("equation", ["pope", "baranov"])
def test_points_that_do_not_exist_are_missing_and_said_to_be(kind, equation):
    late = {"biology": {"Fcurrent": [0, 0, 0, 0, 0, 1]}, "catch_equation": equation}
    result = points(kind=kind, runs=50, **late)
    missing = ["Fmax_multiplier", "MSY", "SB_60pct_MSY", "F30spr_multiplier"]
    assert values_of(result)[missing].isna().all()
    said = " ".join(result.summary["warnings"])
    assert "there is no Fmax" in said
    assert "no MSY" in said
    assert "F30spr_multiplier" in said
    with pytest.raises(InputError, match="has no Fmsy_multiplier"):
        sbt_bayes.forecast(EXAMPLE, config={"refpoints": late | {"kind": "equilibrium"}})


@pytest.mark.parametrize(
    ("curve", "fate"),
    [({"a": 1e-4, "b": 9e4}, "dies out"), ({"curve": "Cushing", "a": 1, "b": 1.1}, "grows")],
)
def test_a_stock_with_no_steady_state_is_refused(curve, fate):
    with pytest.raises(InputError, match=fate):
        points(**curve)


def test_f_over_fmsy_goes_through_spr():
    result = points(biology={"Ffuture": [1, 1, 0.5, 0.5, 0.2, 0.2]})
    at_age = result["at_age"]
    future = [at_age[name].to_numpy() for name in ("Fmsy", "M", "waa", "maa")]
    past = [read(EXAMPLE, name)[2000].to_numpy() for name in ("faa", "M", "waa", "maa")]
    past[0] = past[0] / result["kobe"].set_index("year").F_Fmsy[2000]
    shares = [by_hand(F, *rest)[0] / by_hand(0 * F, *rest)[0] for F, *rest in (future, past)]
    assert shares[0] == pytest.approx(shares[1])


def test_proxies_of_rule_1b():
    v = values_of(points(rule="1B", proxy=40, recruit_years=(2010, 2019)))
    F, *rest = recent(EXAMPLE)
    unfished = by_hand(0 * F, *rest)[0] * read(EXAMPLE, "naa").loc[0, 2010:2019].mean()
    ssb = (read(EXAMPLE, "naa") * read(EXAMPLE, "waa") * read(EXAMPLE, "maa")).sum()
    found = v[["SB0_proxy", "SBmsy_proxy", "SB_10pct_SB0_proxy", "SBmin"]].to_numpy()
    assert found == pytest.approx([unfished, 0.4 * unfished, 0.1 * unfished, ssb.min()])
    assert "MSY" not in v


def test_monte_carlo_errors_match_the_spread_over_seeds():
    noisy = {"kind": "stochastic", "runs": 200, "years": 30, "rho": 0.4, "percent_sb0": 30}
    values, errors = [], []
    for seed in range(24):
        result = points(seed=seed, **noisy)
        table, last = result["refpoints"].dropna(), result["kobe"].iloc[-1]
        values.append([*table.value, last.F_Fmsy, last.SB_SBmsy])
        errors.append([*table.mc_error, last.F_Fmsy_mc_error, last.SB_SBmsy_mc_error])
    ratio = np.std(values, axis=0, ddof=1) / np.mean(errors, axis=0)
    assert len(ratio) == 15
    # An SD from 24 seeds is itself uncertain by 15%.
    assert np.abs(np.log(ratio)).max() < 0.45

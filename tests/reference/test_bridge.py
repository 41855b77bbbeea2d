import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import sbt_bayes
from sbt_bayes.api.fra import recruitment, refpoints
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings
from sbt_bayes.conditioning.results.history import stock_history
from sbt_bayes.reference.biology import AssessedStock
from sbt_bayes.reference.bridge import series_of, tables_of
from sbt_bayes.reference.points import Points
from sbt_bayes.reference.population import Population
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.settings import RecruitmentSettings, RefpointsSettings
from sbt_bayes.reference.stock_recruit.series import prepare_series
from sbt_bayes.stock.ccsbt import SEASON


def two_season_msy(draw, a, b, catch_shares=None):
    """MSY in the fit's own seasons. Without catch shares, the harvest rates keep their ratios."""
    last = draw.isel(year=-1)
    selectivity = last["selectivity"].sel(fleet=last["fishery"].values).values
    season, half = SEASON[: len(selectivity)], np.exp(-last["M"].values / 2)

    def per_recruit(rates):
        harvest = rates[:, None] * selectivity
        early, late = (np.maximum(1 - harvest[season == s].sum(axis=0), 0) * half for s in (0, 1))
        alive = np.cumprod([1, *(early * late)[:-1]])
        alive[-1] /= 1 - (early * late)[-1]
        present = np.array([alive, alive * early])[season]
        return (present * harvest * last["weight"].values).sum(axis=1), alive

    def catch(effort):
        rates = last["harvest_rate"].values * effort
        for _ in range(0 if catch_shares is None else 100):
            yields = per_recruit(rates)[0]
            moved = rates * (catch_shares * yields.sum() / (yields + 1e-300)) ** 0.5
            rates = moved * rates.sum() / moved.sum()
        yields, alive = per_recruit(rates)
        spr = alive @ last["fecundity"].values
        return yields.sum() * (a * spr - 1) / (b * spr)

    most = 0.9 / last["harvest_rate"].values.sum()
    return -minimize_scalar(lambda effort: -catch(effort), bounds=(0, most)).fun


@pytest.mark.parametrize("equation", ["pope", "baranov"])
def test_the_conversion_keeps_the_fits_stock_catch_and_msy(example_fit, equation):
    fit = sbt_bayes.load_fit(example_fit)
    draw = stock_history(fit, [0], as_fitted=True).isel(draw=0)
    B0, R0, h = (float(draw[name]) for name in ("B0", "R0", "steepness"))
    curve_settings = {
        "curve": "BH",
        "a": 4 * h * R0 / (B0 * (1 - h)),
        "b": (5 * h - 1) / (B0 * (1 - h)),
    }
    s = RefpointsSettings(catch_equation=equation, kind="equilibrium", **curve_settings)
    stock = AssessedStock(tables_of(draw, equation == "baranov", "fit"), None, s)
    assert stock.ssb == pytest.approx(draw["spawning"].values)
    assert stock.catch == pytest.approx(draw["total_catch"].values.sum(axis=1))
    assert Population.after(stock, 1).numbers[:, 0] == pytest.approx(draw["next_numbers"].values)
    series = prepare_series(series_of(draw), RecruitmentSettings(), "fit")
    default = Points(stock, Recruitment(series, s), s).values["MSY"]
    last = (int(draw["year"][-1]),) * 2
    s = RefpointsSettings(**s.model_dump() | {"biology": {"years": last, "Fcurrent_years": last}})
    stock = AssessedStock(tables_of(draw, equation == "baranov", "fit"), None, s)
    found = Points(stock, Recruitment(series, s), s).values["MSY"]
    # One model gives both: the fit's MSY at fixed shares of catch, and FRA's at fixed shares of F.
    msy = next(node["MSY"] for node in fit.subtree if "MSY" in node.data_vars).values.flat[0]
    recent = draw["total_catch"].values[-draw.attrs["recent_years"] :].sum(axis=0)
    by_catch = two_season_msy(draw, curve_settings["a"], curve_settings["b"], recent / recent.sum())
    by_F = two_season_msy(draw, curve_settings["a"], curve_settings["b"])
    print(equation, np.array([default, found, by_F, by_catch]) / msy)
    assert by_catch == pytest.approx(msy, rel=1e-4)
    assert found == pytest.approx(by_F, rel=0.01)
    assert default == pytest.approx(msy, rel=0.05)


def test_results_from_a_fit_are_by_draw_and_carry_its_warnings(example_fit, tmp_path, command):
    warnings = fit_warnings(sbt_bayes.load_fit(example_fit))
    assert warnings
    fits = sbt_bayes.recruitment(example_fit, out=tmp_path, curve="HS,BH", draws=3)
    points = sbt_bayes.refpoints(example_fit, out=tmp_path, runs=20, draws=3)
    each = fits["fits_by_draw"].query("model == 'HS' and method == 'L2' and ar == 'none'")
    values = points["refpoints_by_draw"].pivot(index="draw", columns="quantity", values="value")
    assert values.a.to_numpy() == pytest.approx(each.a.to_numpy())
    assert values.MSY.nunique() == 3
    assert points["refpoints"].value[0] == np.median(values.MSY)
    for module in (recruitment, refpoints):
        section = module.stored_section(tmp_path)
        assert set(warnings) <= set(section.warnings)
        assert "simulated" in section.title
    assert "harvest rates" in section.notes[-1]
    assert command("forecast", example_fit, "--out", tmp_path / "no")[0] == 2

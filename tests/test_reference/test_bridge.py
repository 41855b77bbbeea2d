import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.api import recruitment, refpoints
from sbt_bayes.conditioning.history import stock_history
from sbt_bayes.conditioning.verdicts import fit_warnings
from sbt_bayes.reference.biology import Stock
from sbt_bayes.reference.bridge import series_of, tables_of
from sbt_bayes.reference.points import Points
from sbt_bayes.reference.population import Population
from sbt_bayes.reference.recruits import Recruitment
from sbt_bayes.reference.series import prepare_series
from sbt_bayes.reference.settings import RecruitmentSettings, RefpointsSettings


@pytest.mark.parametrize("equation", ["pope", "baranov"])
def test_the_conversion_keeps_the_fits_stock_catch_and_msy(example_fit, equation):
    fit = sbt_bayes.load_fit(example_fit)
    draw = stock_history(fit, [0]).isel(draw=0)
    B0, R0, h = (float(draw[name]) for name in ("B0", "R0", "steepness"))
    own = {"curve": "BH", "a": 4 * h * R0 / (B0 * (1 - h)), "b": (5 * h - 1) / (B0 * (1 - h))}
    s = RefpointsSettings(catch_equation=equation, kind="equilibrium", **own)
    stock = Stock(tables_of(draw, equation == "baranov", "fit"), None, s)
    assert stock.ssb == pytest.approx(draw["spawning"].values)
    assert stock.catch == pytest.approx(draw["total_catch"].values.sum(axis=1))
    assert Population.after(stock, 1).numbers[:, 0] == pytest.approx(draw["next_numbers"].values)
    series = prepare_series(series_of(draw), RecruitmentSettings(), "fit")
    found = Points(stock, Recruitment(series, s), s).values["MSY"]
    # The fit holds the fisheries' shares of the catch fixed, and FRA's method their shares of F.
    msy = next(node["MSY"] for node in fit.subtree if "MSY" in node.data_vars).values.flat[0]
    print(f"{equation}: {found / msy:.4f}")
    assert found == pytest.approx(msy, rel=0.05)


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

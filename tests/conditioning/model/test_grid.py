import numpy as np
import pandas as pd
import pytest

import sbt_bayes
from sbt_bayes.conditioning import grid as module
from sbt_bayes.conditioning.diagnostics.verdicts import fit_warnings
from sbt_bayes.conditioning.results.history import stock_history
from sbt_bayes.conditioning.settings import Axis

AXES = [
    {"setting": "parameters.sigma_R", "values": [0.4, 0.6], "weights": [1, 3]},
    {"setting": "parameters.rho", "values": [0.0, 0.4], "weight_by": "fit"},
]


@pytest.fixture
def run(example_data, example_settings, tmp_path):
    def run(axes=AXES, **more):
        config = example_settings | {"grid": {"axes": axes, "draws": 200, **more}}
        return sbt_bayes.grid(example_data, out=tmp_path / "grid", config=config, workers=1)

    return run


def test_weights_by_hand():
    cells = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    fits, axes = np.log([1, 3, 500, 500]) - 9000, [Axis(**axis) for axis in AXES]
    prior, weight = module.cell_weights(axes, cells, fits, np.ones(4, bool))
    np.testing.assert_allclose(prior, [1 / 8, 1 / 8, 3 / 8, 3 / 8])
    np.testing.assert_allclose(weight, [1 / 16, 3 / 16, 3 / 8, 3 / 8])


@pytest.mark.slow
def test_a_cell_is_the_mode_of_its_own_model(run, example_fit, tmp_path):
    run()
    fit, cells = sbt_bayes.load_fit(tmp_path / "grid"), pd.read_csv(tmp_path / "grid" / "cells.csv")
    assert (cells.largest_gradient < 1e-3).all()
    assert (abs(cells.draws - 200 * cells.weight) < 1).all()
    assert (fit["posterior/sigma_R"] == 0.6).sum() == 150
    alone = stock_history(sbt_bayes.load_fit(example_fit), cases=["mode"])
    assert cells.depletion[2] == pytest.approx((alone.spawning / alone.B0).values[0, -1], rel=1e-4)
    history = stock_history(fit, [0, 1, 2])
    np.testing.assert_allclose(history.spawning, fit["status/spawning_output"][0, :3])


@pytest.mark.slow
def test_sensitivities_keep_their_own_data(run, example_data, tmp_path):
    series = pd.read_csv(example_data / "cpue.csv")
    series.assign(CPUE=series.CPUE * np.linspace(1, 0.4, len(series))).to_csv(tmp_path / "low.csv")
    files = [str(example_data / "cpue.csv"), str(tmp_path / "low.csv")]
    run([{"setting": "cpue_file", "values": files}, {"setting": "overcatch", "values": ["case0"]}])
    fit = sbt_bayes.load_fit(tmp_path / "grid")
    assert fit["cells/depletion"][1] < 0.95 * fit["cells/depletion"][0]
    history = stock_history(fit, range(20))
    np.testing.assert_allclose(history.spawning, fit["status/spawning_output"][0, :20])
    config = {"diagnose": {"peels": 0, "jitters": 0, "profile_points": 0, "draws": 50}}
    assert (
        len(sbt_bayes.diagnose(tmp_path / "grid", config=config)["fits"].query("kind == 'cpue'"))
        == 57
    )


@pytest.mark.slow
def test_an_interrupted_grid_resumes_and_a_failed_cell_is_reported(run, monkeypatch, tmp_path):
    real, seen = module._fit_cell, []

    def fit_cell(task):
        seen.append(task[1])
        if len(seen) == 3:
            raise KeyboardInterrupt
        return real(task) | ({"largest_gradient": 5.0} if task[1] == (0, 1) else {})

    monkeypatch.setattr(module, "_fit_cell", fit_cell)
    with pytest.raises(KeyboardInterrupt):
        run()
    with pytest.raises(sbt_bayes.InputError, match=r"(?s)1 of 4 grid cells.*0.4.*allow_failed"):
        run()
    assert not (tmp_path / "grid" / "posterior.nc").exists()
    fit = run(allow_failed=True)
    assert seen == [(0, 0), (0, 1), (1, 0), (1, 0), (1, 1)]
    assert "12.5% of the prior weight" in fit_warnings(fit)[0]
    assert fit["cells/draws"][1] == 0


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ({"setting": "parameters.stepness", "values": [0.6]}, "Did you mean 'steepness'"),
        ({"setting": "parameters.steepness", "values": [0.6, 1.2]}, "outside its range"),
        ({"setting": "last_year", "values": [2020, 2025]}, "cannot share an ensemble"),
        ({"setting": "age_weight", "values": [1, 2], "weight_by": "fit"}, "cannot be compared"),
    ],
)
def test_bad_axes_are_refused(run, axis, message, tmp_path):
    with pytest.raises(sbt_bayes.InputError, match=message):
        run([axis])
    assert not (tmp_path / "grid").exists()

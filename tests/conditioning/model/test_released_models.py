"""A stored fit is rebuilt from its settings, so the released presets must never change.

The numbers here were computed by the code of the release that first had each preset.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.stored import flattened, problem_of

STORED = Path(__file__).parents[2] / "stored"
DENSITIES = {
    "current": [
        [-14065.498339784015, -2980.3827067981447],
        [-13790.981113426293, 509.8322538774625],
    ],
    "2002": [[-10529.007205972352, 1889.7341689233435], [-10444.034794758129, 922.5946929400737]],
    "2026": [[-13771.084598976813, 177.273498342619], [-13967.882298464303, 982.1298982482754]],
}
SIMULATED = {
    "catch": 13863.621727933012,
    "mean_length": 2294.061763788821,
    "cpue": 839.1112858788107,
    "age_freq": 1425.703645611972,
    "length_freq": 1075.2012030813573,
    "tags": 2766.7538255876734,
    "GTs": -60625.08279729332,
    "POPs_v1": -26775.66442050191,
    "HSPs": -418725.030277755,
    "truth": -14136109.950488016,
}
SIMULATED_2026 = {
    "catch": 13863.621727933012,
    "mean_length": 2294.061763788821,
    "cpue": 839.156638441127,
    "age_freq": 1425.1428775693398,
    "length_freq": 1077.9819229034554,
    "GTs": -60648.21786475268,
    "POPs_v1": -545772.2156748394,
    "POPs": -1239574.5897824527,
    "HSPs": -418726.0563137976,
    "aerial_survey": 2057.908283663979,
    "aerial_cov": 0.004814707759510359,
    "tag_releases": 311.40166283401186,
    "tag_recaptures": 1777.084196642118,
    "tag_reporting": 812.0038853078547,
    "tag_shedding": 2.482711388614802,
    "truth": -11873013.894622821,
}


@pytest.mark.parametrize(
    "name",
    [
        "format-1/condition",
        "format-1/condition-pymc6",
        "format-2/condition",
        "format-2/condition-2002",
    ],
)
def test_a_stored_fit_keeps_its_log_density(name):
    fit = sbt_bayes.load_fit(STORED / name)
    problem = problem_of(fit)
    mode = problem.layout.to_vector(flattened(fit["cases"]))[0]
    stored = json.loads((STORED / name / "diagnostics.json").read_bytes())["log_density_at_mode"]
    assert log_density(problem, compiled=False)(mode)[0] == pytest.approx(stored, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("model", DENSITIES)
def test_the_density_and_a_slope_on_the_real_data(model, reference_data):
    settings, inputs, _ = read_inputs(reference_data / "ccsbt-2026", None, model=model)
    problem = prepare(inputs, settings)
    density, start = log_density(problem, compiled=False), starting_vector(problem)
    for seed, released in enumerate(DENSITIES[model], 1):
        random = np.random.default_rng(seed)
        value, gradient = density(start + random.normal(0, 0.1, len(start)))
        slope = gradient @ random.normal(size=len(start))
        np.testing.assert_allclose([value, slope], released, rtol=0, atol=1e-8)


@pytest.mark.parametrize("model, released", [("current", SIMULATED), ("2026", SIMULATED_2026)])
def test_a_seed_simulates_the_same_stock(model, released):
    tables = sbt_bayes.simulate(seed=5, model=model)
    assert set(tables) == set(released)
    for name, table in tables.items():
        numbers = table.select_dtypes("number").to_numpy(float).ravel()
        total = np.nansum(numbers * np.cos(np.arange(len(numbers))))
        assert total == pytest.approx(released[name], rel=1e-9), name

import numpy as np
import pytest

import sbt_bayes
from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.model.starting_point import starting_values
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.status import status_dataset, status_of_draws
from sbt_bayes.conditioning.results.stored import Convergence, new_fit, parameter_dataset

SMALL_FISH = {
    "model": "general",
    "plus_group": 8,
    "maturity_age": 2,
    "parameters": {"M": 0.4, "sigma_R": 0.5},
    "fleets": {
        "Trawl": {"selectivity": {"form": "logistic"}, "weights": "table", "season": 2},
        "巻網": {"selectivity": {"form": "double-normal"}, "unit": "numbers"},
        "Acoustic": {"role": "index", "timing": 0.3, "selectivity": {"form": "logistic"}},
    },
}


class Case:
    """Data that are simulated under some settings, and a stock near the start of their fit."""

    def __init__(self, condition, folder):
        self.config, self.folder = {"condition": condition}, folder
        sbt_bayes.simulate(out=folder, config=self.config)
        settings, self.inputs, _ = read_inputs(folder, self.config)
        self.problem = problem = prepare(self.inputs, settings)
        start = problem.layout.to_vector(starting_values(problem))
        self.x = start + np.random.default_rng(1).normal(0, 0.1, len(start))
        self.values = problem.layout.from_vector(self.x)
        self.stock = Stock(problem, self.values)

    def as_fit(self):
        """A fit of one draw, which takes no compiling."""
        draw = {name: np.asarray(value)[None, None] for name, value in self.values.items()}
        posterior = parameter_dataset(self.problem, draw, chain=[0], draw=[0])
        at_mode = {name: value[0] for name, value in draw.items()}
        groups = {
            "posterior": posterior,
            "cases": parameter_dataset(self.problem, at_mode, case=["mode"]),
            "status": status_dataset(self.problem, status_of_draws((self.problem, at_mode)), 1),
        }
        return new_fit(
            self.inputs,
            self.problem,
            "normal",
            groups,
            Convergence(1, largest_gradient=0.0, hessian_positive_definite=True),
        )


@pytest.fixture
def tuna(example_settings, tmp_path_factory):
    def make(**changes):
        condition = overlaid(example_settings["condition"], changes)
        return Case(condition, tmp_path_factory.mktemp("tuna") / "data")

    return make


@pytest.fixture
def small_fish(tmp_path_factory):
    def make(**changes):
        return Case(overlaid(SMALL_FISH, changes), tmp_path_factory.mktemp("fish") / "data")

    return make

from dataclasses import replace

import numpy as np
import pytest

from sbt_bayes import project
from sbt_bayes.evaluation.operating_model.fixed_case import fixed_model
from sbt_bayes.evaluation.operating_model.population import Noise


@pytest.fixture(scope="session")
def model():
    """The fixed test case: a simulated stock whose past ends in 2020."""
    return fixed_model()


@pytest.fixture
def run(model):
    """Project that stock under ``[project]`` settings. Returns the replicates' series."""

    def projected(procedure="constant", workers=1, **settings):
        config = {"project": {"replicates": 4, "years": 12, **settings}}
        tree = project(model, procedure=procedure, config=config, workers=workers)
        return tree["replicates"].to_dataset()

    return projected


@pytest.fixture
def seen(run):
    """The monitoring data of every decision, under a constant TAC."""

    def decisions(**settings):
        found = []

        def watch(data):
            found.append(data)
            return data.current_tac

        series = run(watch, **settings)
        # The first replicate is rehearsed before the run.
        return found[len({data.year for data in found}) :], series

    return decisions


@pytest.fixture(scope="session")
def calm():
    """No error in one replicate of so many years."""

    def noise(years):
        ones = (np.ones((1, years, *shape)) for shape in ((), (6,), (31,), (31,)))
        return Noise(np.zeros((1, years + 1)), *ones, *np.ones((2, 1, years + 1)))

    return noise


@pytest.fixture(scope="session")
def changed(model):
    """That stock, with some variables of its history given as functions of the history."""

    def other(later=0, **variables):
        def history(*draws, **cases):
            stock = model.history(*draws, **cases).assign(**variables)
            return stock.assign_coords(year=stock.year + later)

        return replace(model, history=history)

    return other


@pytest.fixture
def no_images(monkeypatch):
    monkeypatch.setattr("sbt_bayes.report.parts.png", lambda figure: b"")

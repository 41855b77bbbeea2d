"""Each setting, changed alone, changes the result or gives a message.

The settings are found from their classes, so a new one is tried too, if it has a default.
"""

import json
from typing import Literal, get_args, get_origin

import numpy as np
import pytest
from pydantic import BaseModel

import sbt_bayes
from sbt_bayes import InputError
from sbt_bayes.api.advice.experiments import operating_model
from sbt_bayes.api.assessment.inputs import read_for, read_inputs
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.core.resources import data_path
from sbt_bayes.core.settings import merged, validate
from sbt_bayes.evaluation.settings import ProjectSettings
from sbt_bayes.reference.settings import ForecastSettings, RefpointsSettings

pytestmark = pytest.mark.slow


def changes(settings, path=()):
    """The dotted name of each setting, and a table that gives it another value."""
    for name, value in settings:
        kind, other = type(settings).model_fields[name].annotation, None
        if isinstance(value, BaseModel):
            yield from changes(value, (*path, name))
        elif get_origin(kind) is Literal:
            other = next((x for x in get_args(kind) if x != value), None)
        elif isinstance(value, bool):
            other = not value
        elif isinstance(value, int):
            other = value + 1
        elif isinstance(value, float):
            other = 0.6 * value or 0.1
        if other is not None:
            for key in reversed((*path, name)):
                other = {key: other}
            yield ".".join((*path, name)), other


def without_effect(settings, outcome, skipped=()):
    """The settings whose change gives the same outcome, and no error."""
    usual, found, count = outcome({}), [], 0
    for name, change in changes(settings):
        if not name.startswith(skipped):
            count += 1
            try:
                found += [name] * (outcome(change) == usual)
            except InputError:
                continue
    assert count >= 5
    return found


def test_of_condition(example_data, example_settings):
    settings = read_inputs(example_data, example_settings)[0]

    def outcome(change):
        tables = merged(example_settings["condition"], change)
        changed = validate(type(settings), tables, "Test", "condition")
        problem = prepare(read_for(changed, example_data, None)[1], changed)
        return problem.digest, problem.warnings, problem.notices

    # These act on how the model is fitted or reported, which the density does not show.
    later = "method", "engine", "seed", "sampler", "msy", "status_year", "recent_years"
    # The folder lacks no kind of data, and has one file of pairs. The stock is measured by TRO.
    moot = {"warn_of_missing_data", "parent_offspring_file", "maturity_age"}
    assert set(without_effect(settings, outcome, later)) <= moot


def test_of_project(example_fit):
    model = operating_model(example_fit)
    given = {"procedure": ["cape-town"], "replicates": 3, "years": 14}
    given["goals"] = {"target": 0.55, "limit": 0.5}

    def outcome(change):
        config = {"project": merged(given, change)}
        projection = sbt_bayes.project(model, config=config, workers=1)
        arrays = [x.values for group in projection.subtree for x in group.data_vars.values()]
        numbers = [np.nan_to_num(x).tobytes() for x in arrays if x.dtype.kind in "fi"]
        return numbers, json.loads(projection.attrs["warnings"])

    # Every replicate is kept already, this rule gives no quotas by fishery, and no change is lost.
    moot = {"keep", "split", "ignore_lost_changes"}
    assert set(without_effect(ProjectSettings(**given), outcome)) <= moot


@pytest.mark.parametrize("table", ["refpoints", "forecast"])
def test_of_a_stocks_advice(table):
    given = {"refpoints": {"runs": 20, "years": 30}, "forecast": {"runs": 20, "betas": []}}
    settings = {"refpoints": RefpointsSettings, "forecast": ForecastSettings}[table]

    def outcome(change):
        config = merged(given, {table: change})
        result = getattr(sbt_bayes, table)(data_path("example", "stock"), config=config)
        return [frame.to_csv() for frame in result.tables.values()], result.summary["warnings"]

    # These are for an SBT fit, a catch that cannot be taken, and a limit on the change of catch.
    moot = {"draws", "attainable_share", "ban_overrides_limits"}
    assert set(without_effect(settings(**given[table]), outcome)) <= moot

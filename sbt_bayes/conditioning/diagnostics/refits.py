"""Checks that find the mode again: retrospective peels, profiles and jittered starts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbt_bayes.conditioning.diagnostics.components import log_density_components
from sbt_bayes.conditioning.model.density import log_density, parameters_at
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.model.stock import Stock
from sbt_bayes.conditioning.peak import mode_of, variance_places
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.executor import Executor
from sbt_bayes.inference.mode import find_mode, hessian

PROFILED = ("B0", "steepness", "m0", "m10", "M")
PEELED = ("depletion", "spawning_output", "recruitment")
_JITTER_SD = 0.3


def retrospective(
    problems: Sequence[Problem], executor: Executor
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The stock at the mode of problems with 0, 1, ... of the last years of data set aside, and
    each peel's prediction of the next year's indices."""
    tables, hindcasts = [], []
    for number, peel in enumerate(executor.map(_peel, problems, "Retrospective peels")):
        problem, found = problems[number], bool(peel["found"])
        stock = Stock(problem, parameters_at(problem, peel["x"]))
        series = stock.depletion.values, stock.population.spawning, stock.recruits.values
        columns = dict(zip(PEELED, series, strict=True))
        tables.append(
            pd.DataFrame({"peel": number, "year": problem.years, **columns, "converged": found})
        )
        if number:
            hindcasts += [(*row, number, found) for row in _hindcast(stock, problems[number - 1])]
    names = ["kind", "year", "observed", "predicted", "last_observed", "peel", "converged"]
    return pd.concat(tables, ignore_index=True), pd.DataFrame(hindcasts, columns=names)


def hindcast_skill(hindcasts: pd.DataFrame) -> pd.DataFrame:
    """MASE: the mean absolute log error of the converged peels, over that of the last value."""
    rows = hindcasts[hindcasts.converged.astype(bool)]
    errors = [
        np.abs(np.log(rows[name].astype(float) / rows.observed))
        for name in ("predicted", "last_observed")
    ]
    model, naive = (error.groupby(rows.kind, sort=False).mean() for error in errors)
    count = rows.groupby("kind", sort=False).size()
    return pd.DataFrame({"mase": model / naive, "peels": count}).rename_axis("kind").reset_index()


def mohns_rho(peels: pd.DataFrame) -> pd.DataFrame:
    """The mean relative gap between each converged peel's last year and the full fit's."""
    full = peels[peels.peel == 0].set_index("year")[list(PEELED)]
    ends = peels[(peels.peel > 0) & peels.converged].groupby("peel").last().set_index("year")
    rho = (ends[list(PEELED)] / full.loc[ends.index] - 1).mean()
    return pd.DataFrame({"quantity": PEELED, "rho": rho.to_numpy(float), "peels": len(ends)})


def profiles(
    problem: Problem, mode: Floats, draws: Floats, points: int, executor: Executor
) -> pd.DataFrame:
    """Minus the log density, by component, with a parameter held across its 99% interval.

    ``priors`` is what the other components leave: mainly the priors of the scalar parameters.
    """
    names = [name for name in PROFILED if name in problem.layout.places]
    tasks = []
    for place in (problem.layout.places[name] for name in names):
        low, high = np.quantile(draws[:, place], [0.005, 0.995])
        held = np.linspace(min(low, mode[place] - 0.05), max(high, mode[place] + 0.05), points)
        tasks.append((problem, mode, place, held))
    rows = []
    for name, profile in zip(names, executor.map(_profile, tasks, "Profiles"), strict=True):
        for x, total, found in zip(profile["x"], profile["total"], profile["found"], strict=True):
            values = parameters_at(problem, x)
            stock, record = Stock(problem, values), problem.extended and problem.extended.record
            components = log_density_components(stock, record or None)
            parts = components.groupby("component", sort=False).log_density.sum().to_dict()
            rest = "priors and extensions" if record else "priors"
            parts |= {rest: total - sum(parts.values()), "total": total}
            rows += [(name, float(values[name]), k, -part, found) for k, part in parts.items()]
    table = pd.DataFrame(rows, columns=["parameter", "value", "component", "change", "converged"])
    table["change"] -= table.groupby(["parameter", "component"])["change"].transform("min")
    return table


def jitters(problem: Problem, count: int, seed: int, executor: Executor) -> pd.DataFrame:
    """The modes reached from starts that are scattered about the usual one."""
    tasks = [(problem, (seed, number)) for number in range(count)]
    found = executor.map(_jitter, tasks, "Jittered starts")
    table = pd.DataFrame([{name: np.asarray(v).item() for name, v in end.items()} for end in found])
    return table.rename_axis("start").reset_index()


def _peel(problem: Problem) -> dict[str, Any]:
    mode = mode_of(problem)
    return {"x": mode.x, "found": mode.found}


def _hindcast(stock: Stock, longer: Problem) -> list[tuple[str, int, float, float, float]]:
    """Run a peel on through the next year's known catch, with its last selectivity."""
    parameters = _carried_forward(stock, longer)
    # A block that starts in the new year has parameters that the peel knows nothing of.
    if any(name not in parameters for name in longer.dynamics):
        return []
    ahead, year = Stock(longer, parameters), int(longer.years[-1])
    rows = []
    for name, data in longer.observed.items():
        seen = stock.problem.observed.get(name)
        known = data.catchabilities and set(data.catchabilities) <= set(parameters)
        if known and seen and year in data.year and year not in seen.year:
            at = list(data.year).index(year)
            predicted = ahead.distribution(name).expected[at]
            rows.append((name, year, data.observed[at], predicted, seen.observed[-1]))
    return rows


def _carried_forward(stock: Stock, longer: Problem) -> dict[str, Floats]:
    """A peel's parameters, laid out for a problem of one more year."""
    blocks, parameters = stock.problem.blocks, dict(stock.parameters)
    if blocks.labels:
        same_years = np.minimum(np.arange(len(longer.years)), len(stock.years) - 1)
        is_free = blocks.curve[0] < len(blocks.cell)
        theirs = longer.blocks.cell[longer.blocks.curve[:, is_free]]
        ours = blocks.cell[blocks.curve[same_years][:, is_free]]
        selectivity = np.zeros(len(longer.blocks.labels))
        selectivity[theirs[theirs >= 0]] = parameters["log_selectivity"][ours[theirs >= 0]]
        parameters["log_selectivity"] = selectivity
    for name, dims in longer.array_dims.items():
        if name != "log_selectivity":
            shape = [len(longer.coords[dim]) for dim in dims]
            known = parameters.get(name, np.zeros([0] * len(dims)))
            added = [(0, size - had) for size, had in zip(shape, known.shape, strict=True)]
            # The new year class is not yet seen by an index, so any size near the curve will do.
            # Any other process has no innovation in the new year.
            mode = "edge" if name == "log_recruitment" else "constant"
            parameters[name] = np.pad(known, added, mode)  # type: ignore[call-overload]
    return parameters


def _profile(task: tuple[Problem, Floats, int, Floats]) -> dict[str, Any]:
    problem, mode, place, held = task
    density, variances = log_density(problem), variance_places(problem)
    curvature = hessian(density, mode)
    reached, modes = [mode], {}
    for value in sorted(held, key=lambda value: abs(value - mode[place])):
        start = min(reached, key=lambda x: abs(x[place] - value)).copy()
        start[place] = value
        modes[value] = find_mode(density, start, curvature, np.append(variances, place))
        reached.append(modes[value].x)
    return {
        "x": np.array([modes[value].x for value in held]),
        "total": np.array([modes[value].log_density for value in held]),
        "found": np.array([modes[value].found for value in held]),
    }


def _jitter(task: tuple[Problem, tuple[int, int]]) -> dict[str, Any]:
    problem, seed = task
    start = starting_vector(problem)
    start += np.random.default_rng(seed).normal(0, _JITTER_SD, len(start))
    mode = mode_of(problem, start)
    return {
        "log_density": mode.log_density,
        "largest_gradient": mode.largest_gradient,
        "converged": mode.found,
        "depletion": Stock(problem, parameters_at(problem, mode.x)).depletion.values[-1],
    }

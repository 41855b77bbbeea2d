"""Influence and coefficient-distribution-influence tables (Bentley and others, 2012).

A main effect has no value of its own beside its interactions, so these come from the model's
main effects fitted alone. Terms that read the same columns, such as ``sst + I(sst**2)``, count as
one variable.
"""

import numpy as np
import pandas as pd

from cpue.arrays import Floats, Ints
from cpue.formulas.variables import is_factor
from cpue.log import Log
from cpue.models.model import CatchRateModel
from cpue.models.part import Part, are_estimable

_BYCATCH_GROUPS, _GROUPS = 5, 8
_MOST_LEVELS_IN_ORDER = 24
_Z95 = 1.959964


def influence_tables(model: CatchRateModel, log: Log) -> dict[str, pd.DataFrame]:
    """Each variable's effects, the spread of the records over them by year, and its influence."""
    variables: dict[tuple[str, ...], list[str]] = {}
    for term in (x for part in model.parts[::-1] for x in part.terms if x.order == 1):
        variables.setdefault(term.columns, []).append(term.name)
    if ("month",) in variables:
        # Month determines quarter.
        variables.pop(("quarter",), None)
    if not variables.keys() - {("year",)}:
        log.skipped["influence plots"] = "the model has no main effect but the year"
        return {}
    main = model.with_terms([name for names in variables.values() for name in names])
    if main is not model and not main.converged:
        log.not_converged("for the influence plots.")
    year, years = pd.factorize(model.data["year"], sort=True)
    effects, shares, influences = [], [], []
    for columns, names in variables.items():
        if columns == ("year",):
            continue
        label = ", ".join(columns)
        label = label.removesuffix("_cpue") if model.method.is_equation else label
        variable = _Variable(main, names)
        levels, level = _levels(model, columns, variable)
        effect, error = variable.mean_effects(level, len(levels))
        if len(levels) == 1 or np.isnan(effect).any():
            log.skipped[f"influence of {label}"] = "it has one level, or is confounded"
            continue
        counts = np.bincount(year * len(levels) + level, minlength=len(years) * len(levels))
        share = counts.reshape(len(years), -1) / np.bincount(year)[:, None]
        if len(levels) > _MOST_LEVELS_IN_ORDER:
            # Among hundreds of vessels, a drift toward the better ones shows only in this order.
            order = np.argsort(effect)
            levels = [levels[place] for place in order]
            effect, error, share = effect[order], error[order], share[:, order]
        bounds = {"effect": effect, "lower": effect - _Z95 * error, "upper": effect + _Z95 * error}
        with np.errstate(over="ignore"):
            effects.append(np.exp(pd.DataFrame(bounds)).assign(term=label, level=levels))
        grid = pd.MultiIndex.from_product([[label], years, levels], names=["term", "year", "level"])
        shares.append(pd.Series(share.ravel(), grid, name="share").reset_index())
        influence = np.exp(np.bincount(year, variable.by_record()) / np.bincount(year))
        influences.append(pd.DataFrame({"term": label, "year": years, "influence": influence}))
    if not effects:
        return {}
    shown = ["term", "level", "effect", "lower", "upper"]
    return {
        "coefficients": pd.concat(effects, ignore_index=True)[shown],
        "distribution": pd.concat(shares, ignore_index=True),
        "influence": pd.concat(influences, ignore_index=True),
    }


class _Variable:
    """The effect of some terms on the logarithm of the expected CPUE, less that of the mean record.

    In a delta model the parts' effects are added. A change in the logit changes the logarithm of
    the chance of a catch by (1 - chance) times as much, and the mean chance is used for that.
    """

    def __init__(self, model: CatchRateModel, names: list[str]) -> None:
        self._model = model
        self._pieces = []
        for part in model.parts:
            chosen = np.zeros(part.design.width, dtype=bool)
            for name in part.places.keys() & set(names):
                chosen[part.places[name]] = True
            if chosen.any():
                design = part.design if part.data is model.data else part.design_of(model.data)[0]
                self._pieces.append((part, chosen, design.select(chosen)))

    def by_record(self) -> Floats:
        """The effect of each record."""
        effects = np.zeros(len(self._model.data))
        for part, chosen, design in self._pieces:
            effects += _weight(part) * design.times(part.fit.coefficients[chosen])
        return np.asarray(effects - effects.mean())

    def mean_effects(self, level: Ints, count: int) -> tuple[Floats, Floats]:
        """The mean effect at each level and its standard error. They are NaN if not estimable."""
        effect, variance = np.zeros((2, count))
        records, ones = np.bincount(level)[:, None], np.ones(len(level))
        for part, chosen, design in self._pieces:
            sums = np.zeros((count, design.width))
            for block in design.blocks:
                sums[:, block.columns] = block.summed_by(level, count, ones)
            contrasts = _weight(part) * (sums / records - sums.sum(axis=0) / len(level))
            effect += contrasts @ part.fit.coefficients[chosen]
            covariance = part.fit.covariance[np.ix_(chosen, chosen)]
            variance += ((contrasts @ covariance) * contrasts).sum(axis=1)
            effect[~are_estimable(contrasts @ part.null_space()[chosen])] = np.nan
        return effect, np.sqrt(np.maximum(variance, 0))


def _weight(part: Part) -> float:
    return float(1 - part.response.mean()) if part.name == "presence" else 1.0


def _levels(
    model: CatchRateModel, columns: tuple[str, ...], variable: _Variable
) -> tuple[list[str], Ints]:
    """The names of a variable's levels, and each record's level. Numbers are put in groups."""
    if len(columns) > 1:
        # A surface has no one axis, so its records are grouped by their effect.
        level, means = _grouped(variable.by_record().round(9), _GROUPS)
        return [f"group {number + 1}" for number in range(len(means))], level
    values = model.data[columns[0]]
    if is_factor(model.data, columns[0], model.formulas):
        level, distinct = pd.factorize(values, sort=True)
        return list(map(str, distinct)), level
    if model.method.is_equation:
        scaled = (values - values.mean()) / (values.std(ddof=0) or 1)
        level, means = _grouped(scaled.to_numpy(), _BYCATCH_GROUPS)
        return [f"{mean:+.2f} SD" for mean in means], level
    if values.nunique() <= _GROUPS:
        level, means = pd.factorize(values, sort=True)
    else:
        level, means = _grouped(values.to_numpy(float), _GROUPS)
    names = ([f"{mean:.{digits}g}" for mean in means] for digits in (3, 4, 6, 17))
    return next(x for x in names if len(set(x)) == len(x)), level


def _grouped(values: Floats, groups: int) -> tuple[Ints, Floats]:
    """Each value's group among groups of about equal size, and each group's mean."""
    cuts = np.quantile(values, np.arange(1, groups) / groups)
    level = pd.factorize(np.searchsorted(cuts, values), sort=True)[0]
    return level, np.bincount(level, values) / np.bincount(level)

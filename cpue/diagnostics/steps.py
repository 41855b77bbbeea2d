"""The model refitted as its terms are added: the step plot and the table of deviance."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cpue.formulas.equations import equation_term
from cpue.index.surface import Surface
from cpue.log import DataError, Log, listed

if TYPE_CHECKING:
    from cpue.models.model import CatchRateModel


@dataclass(frozen=True)
class Step:
    """The model after the terms that ``label`` names have been added."""

    label: str
    model: "CatchRateModel"


def fitted_steps(model: "CatchRateModel") -> list[Step]:
    """Fits of the year, then with each other main effect, and then with each interaction.

    Tensor interactions of the same order make one step, since each refit of them is slow.
    """
    terms = {term.name: term for part in model.parts[::-1] for term in part.terms if term.order}
    written = [x.name() for formula in model.formulas[::-1] for x in formula.terms]
    has_intercept = "Intercept" in model.positive.places

    def place(name: str) -> tuple[int, bool, int]:
        # Without an intercept the first factor stands in for it, and so must stay first.
        later = has_intercept and terms[name].columns != ("year",)
        return terms[name].order, later, (written + list(terms)).index(name)

    groups: dict[str, list[str]] = {}
    for name in sorted(terms, key=place):
        label = equation_term(name) if model.method.is_equation else name
        order = terms[name].order
        is_tensor = name.startswith("ti(") and order > 1
        groups.setdefault(f"{order}-way smooths" if is_tensor else label, []).append(name)
    steps, added = [], []
    for label, names in groups.items():
        added += names
        is_one_tensor = len(names) == 1 and names[0].startswith("ti(")
        steps.append(Step(names[0] if is_one_tensor else label, model.with_terms(added)))
    return steps


def step_table(steps: list[Step], surface: Surface, log: Log) -> pd.DataFrame:
    """The constant squares index after each step (Bentley and others, 2012)."""
    indices = {}
    for step in steps:
        try:
            same = step.model is surface.model
            sums = (surface if same else surface.under(model=step.model)).sums[0]
        except DataError as error:
            log.skipped[f"step of {step.label}"] = str(error)
        else:
            indices[f"with_{step.label}"] = sums / sums.mean()
    if unsettled := [
        x.label for x in steps if not x.model.converged and x.model is not surface.model
    ]:
        log.not_converged(f"in the step plot, after adding {listed(unsettled)}.")
    return pd.DataFrame({"year": surface.years, **indices})


def deviance_table(steps: list[Step]) -> pd.DataFrame:
    """Deviance and AIC after each step, for a model of one part that has an intercept."""
    models = [steps[-1].model.with_terms([]), *(step.model for step in steps)]
    residual = np.array([model.positive.fit.deviance for model in models])
    explained = np.maximum(-np.diff(residual, prepend=residual[0]), 0)
    degrees = pd.to_numeric([model.positive.fit.edf.sum() for model in models], downcast="integer")
    degrees = degrees.astype(np.promote_types(degrees.dtype, np.int64))
    return pd.DataFrame(
        {
            "term": ["intercept", *(step.label for step in steps)],
            "df": np.diff(degrees, prepend=0),
            "deviance": explained,
            "share": explained / (residual[0] or np.nan),
            "residual_df": len(models[0].data) - degrees,
            "residual_deviance": residual,
            "aic": [model.aic for model in models],
        }
    )

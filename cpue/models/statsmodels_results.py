"""A linear part as a full statsmodels result, with a row for each record and its formula."""

import itertools
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS

from cpue.arrays import Bools, Floats, Ints
from cpue.models.design import check_size
from cpue.models.part import Part


def statsmodels_results(part: Part, response_name: str) -> Any:
    """Fit a part that has no penalties by ``OLS`` or ``GLM``, as ``from_formula`` would.

    Columns that repeat earlier ones are left out, as in R. With them, statsmodels' ``anova_lm``
    would give wrong degrees of freedom and sums of squares.
    """
    check_size(len(part.data), part.design.width)
    info = _without_columns(part.patsy_info, ~part.kept)
    names = [name for term in part.terms for name in term.coefficient_names]
    places = pd.Index(names).get_indexer(info.column_names)
    design = part.design.times(np.eye(part.design.width)[:, places])
    design = pd.DataFrame(design, part.data.index, info.column_names)
    response = pd.Series(part.response, part.data.index, name=response_name)
    if part.distribution is None:
        if part.formula.offsets:
            response = (response - part.offset).rename(f"{response_name} - offset")
        model, options = OLS(response, design), {}
    else:
        model = GLM(response, design, part.distribution.family, offset=part.offset)
        options = {"start_params": part.fit.coefficients[places], "scale": part.distribution.scale}
    # What from_formula sets. statsmodels 0.15 renamed design_info to model_spec.
    model.formula, model.data.frame = f"{response_name} ~ {part.formula.text}", part.data
    vars(model.data).update(design_info=info, model_spec=info)
    with warnings.catch_warnings():
        # The run has its own warnings of levels with no catch, and of repeated columns.
        warnings.filterwarnings("ignore", "Perfect separation|The design matrix is rank-deficient")
        return model.fit(**options)


@dataclass(frozen=True)
class _SomeColumns:
    """A Patsy factor that gives only some columns of another, such as a spline."""

    factor: Any
    columns: tuple[int, ...]
    origin: None = None

    def name(self) -> str:
        return str(self.factor.name())

    def eval(self, state: Any, data: Any) -> Floats:
        return np.asarray(self.factor.eval(state, data))[:, list(self.columns)]


def _without_columns(info: patsy.DesignInfo, dropped: Bools) -> patsy.DesignInfo:
    """Patsy's description of a design, less some columns.

    Patsy codes an interaction as every product of its factors' contrasts. To drop some products,
    each of the others becomes a subterm of its own. A column of a spline can go only from all the
    terms that have it.
    """
    if not dropped.any():
        return info
    needed: dict[Any, set[int]] = {}
    for _, subterm, places in _subterms(info):
        for factor, columns in zip(subterm.factors, np.argwhere(~dropped[places]).T, strict=True):
            needed.setdefault(factor, set()).update(columns.tolist())
    infos = dict(info.factor_infos)
    for factor, old in info.factor_infos.items():
        if old.type == "numerical" and 0 < len(needed[factor]) < old.num_columns:
            fewer = _SomeColumns(factor, tuple(sorted(needed[factor])))
            infos[factor] = patsy.FactorInfo(fewer, old.type, old.state, len(fewer.columns))
    codings: OrderedDict[patsy.Term, list[patsy.SubtermInfo]] = OrderedDict()
    names = []
    for term, subterm, places in _subterms(info):
        contrasts = subterm.contrast_matrices
        choices = [
            [[n] for n in range(width)] if factor in contrasts else [sorted(needed[factor])]
            for factor, width in zip(subterm.factors, places.shape, strict=True)
        ]
        for backwards in itertools.product(*reversed(choices)):
            choice = backwards[::-1]
            if dropped[columns := np.ravel(places[np.ix_(*choice)], order="F")].all():
                continue
            single = {
                x: patsy.ContrastMatrix(
                    contrasts[x].matrix[:, chosen], [contrasts[x].column_suffixes[chosen[0]]]
                )
                for x, chosen in zip(subterm.factors, choice, strict=True)
                if x in contrasts
            }
            coding = patsy.SubtermInfo(
                [infos[x].factor for x in subterm.factors], single, len(columns)
            )
            new_term = patsy.Term([infos[x].factor for x in term.factors])
            codings.setdefault(new_term, []).append(coding)
            names += [info.column_names[column] for column in columns]
    used = {factor for term in codings for factor in term.factors}
    return patsy.DesignInfo(
        names, {x.factor: x for x in infos.values() if x.factor in used}, codings
    )


def _subterms(info: patsy.DesignInfo) -> Iterator[tuple[patsy.Term, patsy.SubtermInfo, Ints]]:
    """Each subterm, and its columns' numbers in an array with an axis for each factor."""
    start = 0
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            contrasts = subterm.contrast_matrices
            widths = [
                contrasts[x].matrix.shape[1] if x in contrasts else info.factor_infos[x].num_columns
                for x in subterm.factors
            ]
            # The first factor's columns change fastest.
            places = np.arange(start, start + subterm.num_columns).reshape(widths, order="F")
            yield term, subterm, places
            start += subterm.num_columns

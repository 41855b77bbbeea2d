"""The built-in models as formulas: equations 1, 5 and 6 of the specification, and the GAM."""

import re
from collections.abc import Iterable

from cpue.columns import BYCATCH, are_of_the_cell
from cpue.formulas.parsing import Formula, parse

PRINTED_CONSTANT = 0.2
_MAIN = ("year", "month", "area", "lat5")
EQUATIONS = {
    "base": (*_MAIN, *BYCATCH, "month:area", "year:lat5", "year:area"),
    "simple": (*_MAIN, "month:area"),
    "historical": ("year", "quarter", *_MAIN[1:], "quarter:area", "year:quarter", "year:area"),
}
GAM_PRESENCE = """
    C(year) + s(month, k=6) + s(longitude, k=20) + s(latitude, k=4) + s(log_hooks, k=10)
    + ti(year, month, k=[10, 4]) + ti(year, longitude, k=[10, 10]) + ti(year, latitude, k=[10, 4])
    + ti(month, longitude, k=[4, 10]) + ti(month, latitude, k=[4, 4])
    + ti(longitude, latitude, k=[10, 4])
"""
GAM_CATCH_RATE = f"""{GAM_PRESENCE}
    + ti(year, month, longitude, k=[6, 4, 6]) + ti(year, month, latitude, k=[6, 4, 4])
    + ti(year, longitude, latitude, k=[6, 6, 4]) + ti(month, longitude, latitude, k=[4, 6, 4])
"""


def as_formula(terms: Iterable[str]) -> str:
    """An equation's terms as a user would write them: ``year:area`` is ``C(year):C(area)``."""
    return " + ".join(
        f"{term}_cpue" if term in BYCATCH else ":".join(f"C({name})" for name in term.split(":"))
        for term in terms
    )


def equation_term(name: str) -> str:
    """The reverse of :func:`as_formula`, for one term."""
    return re.sub(r"C\((\w+)\)", r"\1", name).removesuffix("_cpue")


def catchability_terms(formula: Formula) -> dict[str, str]:
    """The terms that the filling model must share with a formula, by their names in the formula.

    A formula predicts for one gear, vessel or temperature. The model that fills its empty strata
    must predict for the same, or the two would be on different scales. An interaction with the
    year is shared without the year. Bycatch as a straight line is not shared: the specification
    leaves it out of equation 6, and at its mean it does not change the scale.
    """
    shared = {}
    for term, columns in zip(formula.terms, formula.term_columns, strict=True):
        if are_of_the_cell(columns) or term.name() in (f"{name}_cpue" for name in BYCATCH):
            continue
        codes = [factor.code for factor in term.factors]
        kept = [x for x in codes if (read := parse(x).columns) != ("year",) and read]
        shared[term.name()] = ":".join(kept)
    return shared | {x.name: x.code for x in formula.smooths if not are_of_the_cell(x.all_columns)}


def filling_formula(formula: Formula) -> Formula:
    """Equation 6, with the formula's catchability terms and offsets."""
    offsets = [f"offset({code})" for code in formula.offsets]
    shared = catchability_terms(formula).values()
    return parse(" + ".join([as_formula(EQUATIONS["simple"]), *shared, *offsets]))

"""Terms that the data cannot tell from the year, or from the other terms."""

from cpue.columns import are_of_the_cell
from cpue.log import DataError, listed
from cpue.models.part import Part
from cpue.models.smooths import Smooth
from cpue.models.terms import LinearTerm


def refuse_confounding_with_year(part: Part) -> None:
    """Refuse a term that takes up a difference between years, such as a gear that all adopted.

    The index across that change would be whatever the order of the terms made it. Gaps in the
    places that were fished are left to the rule for empty strata.
    """
    year = [term.name for term in part.terms if term.columns == ("year",)]
    others = [term for term in part.terms if term.order and "year" not in term.columns]
    added = [term.name for term in others if are_of_the_cell(term.columns)]
    degrees = part.rank([*added, *year]) - part.rank(added)
    for term in (term for term in others if term.name not in added):
        added.append(term.name)
        if part.rank([*added, *year]) - part.rank(added) < degrees:
            raise DataError(
                f"the data cannot tell {term.name} from the year: it has one value in each year, "
                "or its levels were never used in the same years. So they cannot say whether "
                "abundance or catchability changed. Add records in which the levels overlap, or "
                "index the periods apart with first_year and last_year. Without the term, its "
                "effect would be read as abundance."
            )


def refuse_aliased_terms(part: Part) -> None:
    """Refuse a GAM with a coefficient that neither the data nor a penalty determines.

    A surface, or a smooth with ``by``, may share its straight line with another term.
    """
    names = [
        term.name
        for term in part.terms
        if part.aliased[part.places[term.name]].any()
        and not (isinstance(term, Smooth) and (term.term.by or term.term.bases == ("tp", "tp")))
    ]
    if names:
        raise DataError(
            f"in the GAM's {part.name} part, the data cannot tell {listed(names)} from the "
            "other terms. Give a formula without that."
        )


def redundant_terms(part: Part) -> list[str]:
    """Linear terms that add nothing to the others, leaving aside interactions that hold them."""
    terms = {x.name(): x for x in part.formula.terms}
    factors = {x.name: x.factors for x in part.terms if isinstance(x, LinearTerm) and x.order}
    redundant = []
    for name in (name for name in terms if name in factors):
        others = [other for other in factors if not factors[name] <= factors[other]]
        if part.rank([*others, name]) == part.rank(others):
            redundant.append(name)
    return redundant

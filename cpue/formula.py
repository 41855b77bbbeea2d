"""A user's formula, checked before anything in it is evaluated.

Patsy evaluates each term as Python. So a term may hold only columns, numbers, arithmetic and the
functions named here, and a formula from someone else's study file can do nothing but fit a model.
"""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cpue.log import DataError

MATHS = ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
PATSY = ("C", "I", "Q", "Treatment", "Sum", "bs", "cr", "cc", "center", "standardize", "scale")
# What a cell's place in the grid settles, and what is worked out from a record's counts.
OF_THE_CELL = ("year", "quarter", "month", "area", "latitude", "longitude", "lat5", "lon5")
DERIVED = ("hooks", "log_hooks", "bigeye_cpue", "yellowfin_cpue")
_FACTOR_CALLS = ("C", "factor")
_SMOOTHS = ("s", "ti")
_RESPONSE = re.compile(r"|log_cpue|cpue|(?:np\.)?log\(cpue\+(\d*\.?\d+)\)")
_OPERATORS = (
    ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.USub, ast.UAdd,
    ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.BitAnd, ast.BitOr,
)  # fmt: skip
_LONGEST, _MOST_PRODUCTS, _HIGHEST_POWER, _MOST_KNOTS = 2000, 12, 4, 100


@dataclass(frozen=True)
class SmoothTerm:
    """``s(x)``, or the tensor interaction ``ti(x, y)``. ``knots`` is None where not stated."""

    columns: tuple[str, ...]
    knots: tuple[int, ...] | None = None

    @property
    def name(self) -> str:
        """As mgcv prints it."""
        return f"{'s' if len(self.columns) == 1 else 'ti'}({', '.join(self.columns)})"


@dataclass(frozen=True)
class Formula:
    """``terms`` are Patsy's, and ``term_columns`` the columns that each of them reads.

    ``factors`` are the columns put in ``C()``. ``constant`` is from a left side, if one gave it.
    """

    text: str
    terms: tuple[Any, ...]
    term_columns: tuple[tuple[str, ...], ...]
    smooths: tuple[SmoothTerm, ...]
    factors: frozenset[str]
    response: str
    constant: float | None

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read."""
        groups = (*self.term_columns, *(smooth.columns for smooth in self.smooths))
        return tuple(dict.fromkeys(name for group in groups for name in group))


@lru_cache(maxsize=64)
def parse(text: str) -> Formula:
    """Check a formula, and split it into linear terms and smooths. Nothing is evaluated."""
    from patsy import ModelDesc, PatsyError

    text = " ".join(text.split())
    if len(text) > _LONGEST or text.count("*") > 3 * _MOST_PRODUCTS:
        raise DataError("the formula is too long. Use fewer terms.")
    left, _, right = text.rpartition("~")
    if not (response := _RESPONSE.fullmatch(left.replace(" ", ""))):
        raise DataError(
            f"the formula's left side is '{left.strip()}'. Leave it out, or write log(cpue + 0.2)."
        )
    if any(part.count("*") > _MOST_PRODUCTS for part in right.split("+")):
        raise DataError("the formula has too many interactions. Use fewer terms.")
    try:
        described = ModelDesc.from_formula(right).rhs_termlist
        trees = [[ast.parse(x.code, mode="eval").body for x in term.factors] for term in described]
    except (PatsyError, SyntaxError, ValueError, RecursionError, AssertionError) as error:
        why = getattr(error, "message", None) or getattr(error, "msg", "bad syntax")
        raise DataError(
            f"the formula cannot be read ({why}). Write it like C(year) + C(month) * C(area)."
        ) from None
    terms, columns, smooths, factors = [], [], [], set[str]()
    for term, nodes in zip(described, trees, strict=True):
        if len(nodes) == 1 and _called(nodes[0]) in _SMOOTHS:
            smooths.append(_smooth(nodes[0]))
            continue
        terms.append(term)
        columns.append(tuple(name for node in nodes for name in _columns(node, factors)))
    constant = float(response[1]) if response[1] else None
    if constant == 0:
        raise DataError("the constant in log(cpue + c) is 0. Give one above zero.")
    parts = tuple(terms), tuple(columns), tuple(smooths), frozenset(factors)
    formula = Formula(right.strip(), *parts, response[0], constant)
    if catch := {"sbt", "cpue", "log_cpue"} & set(formula.columns):
        raise DataError(f"the formula predicts the catch from '{min(catch)}'. Remove that term.")
    return formula


def _called(node: ast.AST) -> str | None:
    if not isinstance(node, ast.Call):
        return None
    name = ast.unparse(node.func)
    return name.removeprefix("np.") if name.removeprefix("np.") in MATHS else name


def _column(node: ast.AST) -> str | None:
    """The column that a bare name, or Q("a header"), stands for."""
    match node:
        case ast.Name(name):
            return name
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
    return None


def _columns(node: ast.AST, factors: set[str]) -> list[str]:
    """The columns that an expression reads. Anything that is not allowed is refused."""

    def within(*nodes: ast.AST) -> list[str]:
        return [name for inner in nodes for name in _columns(inner, factors)]

    if (name := _column(node)) is not None:
        return [] if name in ("Treatment", "Sum") else [name]
    match node:
        case ast.Constant(int() | float() | str()):
            return []
        case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
            return within(operand)
        case ast.Compare(left, [operator], [right]) if isinstance(operator, _OPERATORS):
            return within(left, right)
        case ast.BinOp(left, operator, right) if _is_arithmetic(left, operator, right):
            names = within(left, right)
            if names or not isinstance(operator, ast.Pow):
                return names
        case ast.List(items) | ast.Tuple(items):
            return within(*items)
        case ast.Call(_, arguments, keywords) if _is_allowed(node):
            if _called(node) in _FACTOR_CALLS and arguments and (name := _column(arguments[0])):
                factors.add(name)
            return within(*arguments, *(keyword.value for keyword in keywords))
    if _called(node) in (*_SMOOTHS, "te"):
        raise DataError(
            f"the formula has '{ast.unparse(node)}'. A smooth stands alone, as s(x) or ti(x, y): "
            "for te(x, y), write s(x) + s(y) + ti(x, y)."
        )
    raise DataError(
        f"'{ast.unparse(node)[:60]}' is not allowed in a formula. Use columns, numbers, arithmetic "
        f"with powers up to {_HIGHEST_POWER}, splines of up to {_MOST_KNOTS} knots, and the "
        f"functions {', '.join((*PATSY, *MATHS))}."
    )


def _is_arithmetic(left: ast.AST, operator: ast.AST, right: ast.AST) -> bool:
    if isinstance(operator, ast.Pow) and not _is_number(right, _HIGHEST_POWER):
        return False
    return isinstance(operator, _OPERATORS) and not any(
        isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", 0), str)
        for side in (left, right)
    )


def _is_allowed(call: ast.Call) -> bool:
    name = _called(call)
    if name in MATHS:
        # One argument more would be the array that NumPy writes into.
        return not call.keywords and len(call.args) == 1 + (name in ("minimum", "maximum"))
    sizes = [x.value for x in call.keywords if x.arg in ("df", "degree")] + call.args[1:2]
    if name in ("bs", "cr", "cc") and not all(_is_number(size, _MOST_KNOTS) for size in sizes):
        return False
    return name in (*PATSY, "factor") and name != "Q" and all(x.arg for x in call.keywords)


def _is_number(node: ast.AST, most: float) -> bool:
    value = getattr(node, "value", None)
    return isinstance(node, ast.Constant) and isinstance(value, int | float) and value <= most


def _smooth(call: Any) -> SmoothTerm:
    columns = tuple(name for argument in call.args if (name := _column(argument)))
    stated = [keyword.value for keyword in call.keywords if keyword.arg == "k"]
    knots = [getattr(x, "value", None) for k in stated for x in getattr(k, "elts", [k])]
    knots *= len(columns) if len(knots) == 1 else 1
    if (
        len(set(columns)) != len(call.args)
        or len(columns) not in ((1,) if _called(call) == "s" else (1, 2, 3))
        or len(stated) != len(call.keywords)
        or len(knots) not in (0, len(columns))
        or not all(type(k) is int and 3 <= k <= _MOST_KNOTS for k in knots)
    ):
        raise DataError(
            f"the smooth '{ast.unparse(call)[:60]}' cannot be read. Write s(x, k=10) for one "
            f"column, or ti(x, y, k=[10, 4]) for two or three, with k from 3 to {_MOST_KNOTS}."
        )
    return SmoothTerm(columns, tuple(int(k or 0) for k in knots) or None)

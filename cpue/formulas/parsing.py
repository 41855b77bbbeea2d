"""A user's formula, checked before anything in it is evaluated.

Patsy evaluates each term as Python. So a term may hold only columns, numbers, arithmetic and the
functions named here, and a formula from someone else's study file can do nothing but fit a model.
"""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from cpue.formulas.spelling import RANDOM_EFFECT_REMEDY, translated
from cpue.log import DataError

MATHS = ("log", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
PATSY = ("C", "I", "Q", "Treatment", "Sum", "bs", "cr", "cc", "center", "standardize", "scale")
_FACTOR_CALLS = ("C", "factor")
_SMOOTHS = ("s", "ti")
_RESPONSE = re.compile(r"|log_cpue|cpue|sbt|(?:np\.)?log\(cpue\+(\d*\.?\d+)\)")
_HOOKS_OFFSET = re.compile(r"log_hooks|(?:np\.)?log\(hooks(?: / [\d.]+)?\)")
_OPERATORS = (
    ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.USub, ast.UAdd,
    ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.BitAnd, ast.BitOr,
)  # fmt: skip
_LONGEST, _MOST_PRODUCTS, _HIGHEST_POWER, _MOST_KNOTS = 2000, 12, 4, 100


@dataclass(frozen=True)
class SmoothTerm:
    """A penalised term, in mgcv's notation: a smooth, a tensor interaction or a random effect."""

    code: str
    """The term as it was written."""
    function: str
    """``s`` or ``ti``."""
    columns: tuple[str, ...]
    bases: tuple[str, ...]
    """For each column: "cr" (cubic), "cc" (cyclic), "tp" (thin plate) or "re" (random effect)."""
    knots: tuple[int, ...] | None = None
    """The ``k`` of each column, if it was stated."""
    by: str | None = None
    """A factor with a smooth for each level, or a number that multiplies the smooth."""
    cycle: tuple[float, float] | None = None
    """The two values at which a cyclic smooth joins up, if they were stated."""

    @property
    def name(self) -> str:
        """As mgcv prints it, but that a random effect is as in lme4."""
        if self.is_random:
            return f"(1|{':'.join(self.columns)})"
        return f"{self.function}({', '.join(self.columns)})" + (f":{self.by}" if self.by else "")

    @property
    def is_random(self) -> bool:
        """Whether this is a random intercept for each level of the columns."""
        return self.bases[0] == "re"

    @property
    def all_columns(self) -> tuple[str, ...]:
        """The columns that are read, with that of ``by``."""
        return (*self.columns, self.by) if self.by else self.columns


@dataclass(frozen=True)
class Formula:
    """A checked formula, split into its kinds of term."""

    text: str
    """The right side."""
    terms: tuple[Any, ...]
    """The linear terms, as Patsy's objects."""
    term_columns: tuple[tuple[str, ...], ...]
    """The columns that each linear term reads."""
    smooths: tuple[SmoothTerm, ...]
    """The smooths and random effects."""
    offsets: tuple[str, ...]
    """What stands in each ``offset()``, but for the logarithm of hooks."""
    offset_columns: tuple[str, ...]
    has_hooks_offset: bool
    factors: frozenset[str]
    """The columns that are put in ``C()``, or whose levels have random effects."""
    response: str
    """The left side without its spaces, or "" if there is none."""
    constant: float | None
    """The c of a left side log(cpue + c)."""

    @property
    def fixed_columns(self) -> tuple[str, ...]:
        """The columns that are read by anything but a random effect."""
        smooths = (smooth.all_columns for smooth in self.smooths if not smooth.is_random)
        groups = (*self.term_columns, *smooths, self.offset_columns)
        return tuple(dict.fromkeys(name for group in groups for name in group))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that is read."""
        smoothed = (name for smooth in self.smooths for name in smooth.columns)
        return tuple(dict.fromkeys((*self.fixed_columns, *smoothed)))

    @property
    def needs_gam(self) -> bool:
        """Whether there is a smooth. A random effect may be in any model."""
        return not all(smooth.is_random for smooth in self.smooths)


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
    in_patsy = translated(right)
    try:
        described = ModelDesc.from_formula(in_patsy).rhs_termlist
        trees = [[ast.parse(x.code, mode="eval").body for x in term.factors] for term in described]
    except (PatsyError, SyntaxError, ValueError, RecursionError, AssertionError) as error:
        why = getattr(error, "message", None) or getattr(error, "msg", "bad syntax")
        raise DataError(
            f"the formula cannot be read ({why}). Write it like C(year) + C(month) * C(area)."
        ) from None
    terms, columns, smooths, factors = [], [], [], set[str]()
    offsets, offset_columns, has_hooks_offset = [], [], False
    for term, nodes in zip(described, trees, strict=True):
        match nodes:
            case [ast.Call(ast.Name("s" | "ti")) as call]:
                smooths.append(_smooth(call, factors))
            case [ast.Call(ast.Name("offset"), [value], [])]:
                if _HOOKS_OFFSET.fullmatch(ast.unparse(value)):
                    has_hooks_offset = True
                else:
                    offset_columns += _columns(value, factors)
                    offsets.append(ast.unparse(value))
            case _:
                terms.append(term)
                columns.append(tuple(name for node in nodes for name in _columns(node, factors)))
    names = [smooth.name for smooth in smooths]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise DataError(f"the formula has {repeated[0]} twice. Remove one.")
    constant = float(response[1]) if response[1] else None
    if constant == 0:
        raise DataError("the constant in log(cpue + c) is 0. Give one above zero.")
    formula = Formula(
        text=right.strip(),
        terms=tuple(terms),
        term_columns=tuple(columns),
        smooths=tuple(smooths),
        offsets=tuple(offsets),
        offset_columns=tuple(offset_columns),
        has_hooks_offset=has_hooks_offset,
        factors=frozenset(factors),
        response=response[0],
        constant=constant,
    )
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
        case ast.BinOp(left, ast.BitOr() | ast.BitAnd(), right) if not _is_condition(node):
            raise DataError(f"the formula has '{ast.unparse(node)[:60]}'. {RANDOM_EFFECT_REMEDY}")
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
    if _called(node) == "offset":
        raise DataError("offset() stands alone and holds one value. Write + offset(log(x)).")
    if _called(node) in (*_SMOOTHS, "te", "t2"):
        raise DataError(
            f"the formula has '{ast.unparse(node)}'. A smooth stands alone, as s(x) or ti(x, y): "
            "for te(x, y), write s(x) + s(y) + ti(x, y), and for a smooth at each level of a "
            "factor, s(x, by=C(area))."
        )
    raise DataError(
        f"'{ast.unparse(node)[:60]}' is not allowed in a formula. Use columns, numbers, arithmetic "
        f"with powers up to {_HIGHEST_POWER}, splines of up to {_MOST_KNOTS} knots, and the "
        f"functions {', '.join((*PATSY, *MATHS))}."
    )


def _is_condition(node: ast.AST) -> bool:
    """Whether this is a comparison, or has one among the values that & and | join."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr | ast.BitAnd):
        return _is_condition(node.left) or _is_condition(node.right)
    return isinstance(node, ast.Compare)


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


def _smooth(call: ast.Call, factors: set[str]) -> SmoothTerm:
    """Read ``s(...)`` or ``ti(...)``. The columns that it takes as factors join ``factors``."""
    code, function = ast.unparse(call), ast.unparse(call.func)

    def require(condition: object, remedy: str) -> None:
        if not condition:
            raise DataError(f"the smooth '{code[:60]}' cannot be read. {remedy}")

    def column_of(node: ast.AST) -> str:
        if isinstance(node, ast.Call) and _called(node) in _FACTOR_CALLS and len(node.args) == 1:
            factors.add(name := column_of(node.args[0]))
            return name
        require(_column(node), "Give it columns by name, and its size as k=10.")
        return str(_column(node))

    columns = tuple(map(column_of, call.args))
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    require(set(options) <= {"k", "bs", "by", "knots"}, "Its options are k, bs, by and knots.")
    usual_basis = "tp" if function == "s" and len(columns) > 1 else "cr"
    bases, knots = _values(options.get("bs")) or [usual_basis], _values(options.get("k"))
    bases, knots = (x * len(columns) if len(x) == 1 else x for x in (bases, knots))
    is_random = function == "s" and set(bases) == {"re"}
    require(
        1 <= len(set(columns)) == len(columns) <= (2 if function == "s" and not is_random else 3)
        and len(knots) in (0, len(columns))
        and all(type(k) is int and 3 <= k <= _MOST_KNOTS for k in knots),
        "Write s(x, k=10) for one column, s(x, y, k=30) for a surface, or ti(x, y, k=[10, 4]) for "
        f"an interaction of two or three, with k from 3 to {_MOST_KNOTS}.",
    )
    allowed = ["tp", "re"] if usual_basis == "tp" else ["cr", "cc", "tp", "re"]
    allowed = ["cr", "cc"] if function == "ti" else allowed
    require(
        len(bases) == len(columns)
        and set(bases) <= set(allowed)
        and (function == "ti" or len(set(bases)) == 1 >= len(set(knots))),
        f"Here bs may be {' or '.join(map(repr, allowed))}, and only ti() takes a list.",
    )
    if is_random:
        require(set(options) == {"bs"}, RANDOM_EFFECT_REMEDY)
        factors.update(columns)
    ends = _values(options.get("knots"))
    require(
        "knots" not in options
        or (
            bases.count("cc") == 1
            and [type(end) in (int, float) for end in ends] == [True, True]
            and ends[0] < ends[1]
        ),
        'knots gives the two ends of a cycle, as in s(hour, bs="cc", knots=[0, 24]).',
    )
    by = column_of(options["by"]) if "by" in options else None
    require(by not in columns, "Give by another column than the smooth's.")
    cycle = (float(ends[0]), float(ends[1])) if ends else None
    return SmoothTerm(code, function, columns, tuple(bases), tuple(knots) or None, by, cycle)


def _values(node: ast.expr | None) -> list[Any]:
    """The constants in ``4``, ``[10, 4]`` or R's ``c(10, 4)``. Anything else becomes None."""
    match node:
        case None:
            return []
        case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items, []):
            return [value for item in items for value in _values(item)]
        case ast.Constant(value):
            return [value]
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
            return [-number]
    return [None]

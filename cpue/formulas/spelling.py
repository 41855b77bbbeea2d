"""Formulas in R's spelling: what is translated, and what is refused with the right spelling.

Patsy reads some of R's formulas without complaint and fits something else. It takes ``(1|vessel)``
as a bitwise OR, for example.
"""

import ast
import re

from cpue.log import DataError

_NAME = r"""(?:\w+|Q\((?:"[^"]*"|'[^']*')\))"""
_RANDOM_INTERCEPT = re.compile(rf"(?<![\w)])\(\s*1\s*\|\s*({_NAME}(?:\s*:\s*{_NAME})*)\s*\)")
_QUOTED = re.compile(r""""[^"]*"|'[^']*'""")
_REFUSED = {
    r"\^": "has '^'. Write a power as I(x**2), and all pairs of terms as (a + b)**2",
    r"%in%": "has '%in%'. Write a / b for b nested in a",
    r"%%": "has '%%'. Write a remainder as I(x % 2)",
    r"\bas\.factor\(": "has as.factor(). Write C(x) or factor(x)",
    r"\bas\.numeric\(": "has as.numeric(). A column of numbers is a number unless it is in C()",
    r"\bpoly\(": "has poly(). Write x + I(x**2)",
    r"\bns\(": "has ns(). Write a natural spline as cr(x, df=4)",
    r"\brelevel\(": "has relevel(). Write C(x, Treatment('level'))",
    r"\binteraction\(": "has interaction(). Write C(a):C(b)",
    r"\bifelse\(": "has ifelse(). Write a condition as I(x > 10)",
    r"\bp(min|max)\(": "has pmin() or pmax(). Write minimum(x, 10) or maximum(x, 10)",
    r"\|\|": "has '||'. Write a random intercept as (1|vessel)",
}
RANDOM_EFFECT_REMEDY = (
    "Write a random intercept as (1|vessel), or (1|fleet) + (1|fleet:vessel) for nested ones. "
    "Random slopes are not supported. Between conditions, write I((x < 1) | (x > 5))."
)


def translated(terms: str) -> str:
    """The right side of a formula, with lme4's random intercepts written as mgcv's."""
    unquoted = _QUOTED.sub('""', terms)
    for pattern, problem in _REFUSED.items():
        if re.search(pattern, unquoted):
            raise DataError(f"the formula {problem}.")

    def as_smooth(found: re.Match[str]) -> str:
        return f's({", ".join(re.findall(_NAME, found[1]))}, bs="re")'

    terms = _RANDOM_INTERCEPT.sub(as_smooth, terms)
    try:
        # Python has no ':' between terms, and '@' binds as tightly as is needed here.
        tree = ast.parse(terms.strip().replace(":", "@"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        # Patsy's own message says more about what is wrong.
        return terms
    _check_operators(tree)
    return terms


def _check_operators(node: ast.AST) -> None:
    """Refuse operators between terms that look like arithmetic, and would be dropped in silence."""
    if not isinstance(node, ast.BinOp):
        return
    written = ast.unparse(node).replace(" ** ", "**").replace(" @ ", ":")
    if isinstance(node.op, ast.BitOr) and not isinstance(node.right, ast.Compare):
        raise DataError(f"the formula has '{written}'. {RANDOM_EFFECT_REMEDY}")
    one_term = not isinstance(node.left, ast.BinOp)
    if one_term and isinstance(node.op, ast.Pow):
        raise DataError(
            f"in a formula, '{written}' is a term crossed with itself, which adds nothing. "
            f"For the power, write I({written})."
        )
    is_product = isinstance(node.op, ast.Mult | ast.MatMult)
    if one_term and is_product and ast.unparse(node.left) == ast.unparse(node.right):
        raise DataError(
            f"in a formula, '{written}' is a term crossed with itself, which adds nothing. "
            f"For the square, write I({ast.unparse(node.left)}**2)."
        )
    _check_operators(node.left)
    _check_operators(node.right)

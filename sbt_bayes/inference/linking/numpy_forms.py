"""PyTensor's operations, written as NumPy expressions.

These compute whatever depends on the data alone. They also run the rest of a graph once, so that
the shape of every array is known before any code is compiled.
"""

from collections.abc import Callable, Sequence
from typing import Any

from pytensor.tensor.subtensor import indices_from_subtensor

from sbt_bayes.core.arrays import Tensor

GATHERS = ("Subtensor", "AdvancedSubtensor1", "AdvancedSubtensor")
SCATTERS = ("IncSubtensor", "AdvancedIncSubtensor1", "AdvancedIncSubtensor")
_OPERATORS = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "AND": "&", "OR": "|"}
_COMPARISONS = {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FORMULAS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Identity": "{0}",
    "Cast": "{0}",
    "Clip": "np.minimum(np.maximum({0}, {1}), {2})",
}
_FORMULAS_OUTSIDE_NUMBA = {
    "Softplus": "np.logaddexp(0.0, {0})",
    "Log1mexp": "np.where({0} < -np.log(2), np.log1p(-np.exp({0})), np.log(-np.expm1({0})))",
    "Second": "np.broadcast_arrays({0}, {1})[1]",
}
_REDUCTIONS = {"Add": "sum", "Mul": "prod", "AND": "all", "OR": "any"}
_REDUCTIONS |= {"Maximum": "max", "ScalarMaximum": "max", "Minimum": "min", "ScalarMinimum": "min"}


def kind_of(op: Any) -> str:
    """The name of an operation's class. A user's own is never taken for PyTensor's."""
    return type(op).__name__ if type(op).__module__.startswith("pytensor.") else ""


def is_single(variable: Tensor) -> bool:
    """Whether it has one element. Such a variable is held as a scalar, which is far quicker."""
    return all(getattr(variable.type, "broadcastable", ()))


def numpy_type(dtype: str) -> str:
    """The source of a NumPy scalar type."""
    return f"np.{dtype.replace('bool', 'bool_')}"


def converted(expression: str, variable: Tensor, dtype: str) -> str:
    """An expression for a variable, in another type."""
    if is_single(variable):
        return f"{numpy_type(dtype)}({expression})"
    return f"({expression}).astype({numpy_type(dtype)})"


def reduction_of(op: Any) -> str | None:
    """NumPy's name for an operation that reduces along axes."""
    is_reduction = hasattr(op, "axis") and hasattr(op, "scalar_op")
    return _REDUCTIONS.get(kind_of(op.scalar_op)) if is_reduction else None


def elementwise_form(node: Any, names: Sequence[str], in_numba: bool) -> str | None:
    """An elementwise operation, in PyTensor's types. None if NumPy, or Numba, lacks it."""
    op, output = node.op.scalar_op, node.outputs[0]
    kind, arguments = kind_of(op), list(names)
    # NumPy would take the logarithm of a small integer in half precision, and Numba would widen it.
    working = "float64" if output.dtype.startswith("float") else output.dtype
    if working != "bool":
        for place, value in enumerate(node.inputs):
            if value.dtype != working and (kind, place) != ("Switch", 0):
                arguments[place] = converted(names[place], value, working)
    formulas = _FORMULAS if in_numba else _FORMULAS | _FORMULAS_OUTSIDE_NUMBA
    function, arity, *_ = getattr(op, "nfunc_spec", None) or ("", 0)
    if kind in _COMPARISONS:
        return f" {_COMPARISONS[kind]} ".join(arguments)
    if kind in _OPERATORS:
        expression = f" {_OPERATORS[kind]} ".join(arguments)
    elif kind in formulas:
        expression = formulas[kind].format(*arguments)
    elif kind == "Switch" and is_single(output):
        expression = f"choose({', '.join(arguments)})"
    elif kind and arity == len(arguments) and not ("." in function and in_numba):
        # Numba has NumPy's functions, and not SciPy's.
        expression = f"{'' if '.' in function else 'np.'}{function}({', '.join(arguments)})"
    else:
        return None
    return expression if output.dtype == "float64" else converted(expression, output, output.dtype)


def index_of(node: Any, array: Callable[[Tensor], str]) -> str:
    """The text between the brackets of an operation that reads or writes by index."""
    given = node.inputs[1 if kind_of(node.op) in GATHERS else 2 :]

    def text(index: Any) -> str:
        if isinstance(index, slice):
            ends = index.start, index.stop, index.step
            return ":".join("" if end is None else text(end) for end in ends)
        return array(index) if hasattr(index, "owner") else repr(index)

    indices = indices_from_subtensor(given, getattr(node.op, "idx_list", None))
    return "".join(f"{text(index)}, " for index in indices) or "..."


def rearranged(node: Any, source: str, array: Callable[[Tensor], str]) -> str | None:
    """For an operation that only moves the elements of its first input: that move of ``source``."""
    op, kind = node.op, kind_of(node.op)
    others = ", ".join(map(array, node.inputs[1:]))
    if kind in GATHERS:
        return f"{source}[{index_of(node, array)}]"
    if kind == "DimShuffle":
        lengths = "".join("1, " if a == "x" else f"np.shape({source})[{a}], " for a in op.new_order)
        return f"np.transpose({source}, {[*op.shuffle, *op.drop]}).reshape(({lengths}))"
    if kind == "Reshape":
        return f"np.reshape({source}, {others})"
    if kind == "Alloc":
        return f"np.broadcast_to({source}, [{others}])"
    if kind == "ExtractDiag":
        return f"np.diagonal({source}, {op.offset}, {op.axis1}, {op.axis2})"
    if kind == "Split":
        axis, sizes = map(array, node.inputs[1:]) if len(node.inputs) == 3 else (op.axis, others)
        pieces = f"np.split({source}, np.cumsum({sizes})[:-1], {axis})"
        return pieces if len(node.outputs) > 1 else f"{pieces}[0]"
    return None


def joined_pieces(node: Any, array: Callable[[Tensor], str]) -> tuple[str, list[Tensor]]:
    """The axis along which a ``Join`` or a ``MakeVector`` joins, and what it joins."""
    if kind_of(node.op) == "Join" and not node.inputs[0].ndim:
        return array(node.inputs[0]), node.inputs[1:]
    return str(getattr(node.op, "axis", 0)), node.inputs


def numpy_form(node: Any, array: Callable[[Tensor], str]) -> str | None:
    """Any other operation. ``array`` gives the expression for an input, with all its axes."""
    op, kind = node.op, kind_of(node.op)
    arguments = list(map(array, node.inputs))
    listed = ", ".join(arguments)
    if arguments and (moved := rearranged(node, arguments[0], array)):
        return moved
    if reduction := reduction_of(op):
        dtype = getattr(op, "acc_dtype", None) or node.outputs[0].dtype
        typed = f", dtype={dtype!r}" if reduction in ("sum", "prod") else ""
        return f"np.{reduction}({listed}, axis={op.axis}{typed})"
    if kind in SCATTERS and not getattr(op, "ignore_duplicates", False):
        index = f"np.s_[{index_of(node, array)}]"
        return f"scattered({arguments[0]}, {index}, {arguments[1]}, {op.set_instead_of_inc})"
    if kind == "Join":
        axis, pieces = joined_pieces(node, array)
        return f"np.concatenate([{', '.join(map(array, pieces))}], {axis})"
    if kind == "CumOp":
        return f"np.{'cumsum' if op.mode == 'add' else 'cumprod'}({listed}, {op.axis})"
    if kind == "Shape_i":
        return f"np.shape({listed})[{op.i}]"
    if kind == "Nonzero":
        return f"np.nonzero({listed}){'[0]' * (len(node.outputs) == 1)}"
    if kind == "IfElse":
        count = len(node.outputs)
        if_true, if_false = ", ".join(arguments[1 : 1 + count]), ", ".join(arguments[1 + count :])
        return f"({if_true}) if {arguments[0]} else ({if_false})"
    return {
        "MakeVector": f"[{listed}]",
        "MakeSlice": f"slice({listed})",
        "Shape": f"np.shape({listed})",
        "AllocEmpty": f"np.zeros([{listed}])",
        "ARange": f"np.arange({listed})",
        "Eye": f"np.eye({listed})",
        "Dot": f"np.dot({listed})",
    }.get(kind)

"""A PyTensor graph, written out as one flat Python function that calls the kernels.

The kernels are compiled once. PyTensor's Numba back end would compile them again inside each
model, which takes minutes and gains nothing: what lies between them is a few short sums.
"""

import pickle
import re
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from sbt_bayes.conditioning.ops import KernelOp

_TEMPLATE = """import pickle
import numpy as np
import scipy.special
from numpy import inf, nan
{imports}

def perform(node, *inputs):
    results = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), results)
    return [result[0] for result in results]

def bind(data):
    {once}
    def function(x):
        {always}
        return {results}
    return function
"""
# The parameters' transforms already keep them in range, so checks pass their first input on.
_UNCHANGED = CheckAndRaise, SpecifyShape, ScalarFromTensor, TensorFromScalar
_OPERATORS = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "AND": "&", "OR": "|"}
_OPERATORS |= {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FORMS = {"Neg": "-{0}", "Sqr": "{0} * {0}", "Softplus": "np.logaddexp(0.0, {0})"}


def python_source(x: Any, outputs: list[Any]) -> str:
    """A module whose ``bind(data)`` gives the outputs as a function of x.

    ``data`` holds the graph's shared variables by name. What depends on them alone runs once.
    """
    writer = _Writer(x)
    results = ", ".join(map(writer.name, outputs))
    return _TEMPLATE.format(
        imports="\n".join(f"import {module}" for module in sorted(writer.modules)),
        once="\n    ".join(writer.once),
        always="\n        ".join(_freeing(writer.always, writer.arrays - set(results.split(", ")))),
        results=results,
    )


def _freeing(lines: list[str], arrays: set[str]) -> list[str]:
    """Lines that drop each array after its last use, so that the next reuses memory in cache."""
    freed = []
    for line in reversed(lines):
        last = arrays.intersection(re.findall(r"\w+", line))
        arrays = arrays - last
        freed.append(f"{line}; del {', '.join(sorted(last))}" if last else line)
    return freed[::-1]


def _single(variable: Any) -> bool:
    """Whether it has one element. Such a variable is held as a scalar, which is far quicker."""
    return all(getattr(variable.type, "broadcastable", ()))


class _Writer:
    def __init__(self, x: Any) -> None:
        self.names, self.varying = {x: "x"}, {"x"}
        self.once: list[str] = []
        self.always: list[str] = []
        self.modules: set[str] = set()
        self.arrays: set[str] = set()

    def name(self, variable: Any) -> str:
        """The name of a variable, once the lines that compute it are written."""
        if variable in self.names:
            return self.names[variable]
        node = variable.owner
        if isinstance(variable, SharedVariable):
            self._assign([variable], f"np.array(data[{variable.name!r}], order='C')[()]")
        elif isinstance(variable, Constant):
            values = np.squeeze(variable.data) if _single(variable) else variable.data
            self._assign([variable], f"np.array({values.tolist()}, {variable.dtype!r})[()]")
        elif isinstance(node.op, _UNCHANGED) or (
            isinstance(node.op, DimShuffle) and _single(variable)
        ):
            self.names[variable] = self.name(node.inputs[0])
        else:
            given = [self.name(value) for value in node.inputs]
            varies = not self.varying.isdisjoint(given)
            self._assign(node.outputs, self._expression(node, given), varies)
            for output in filter(_single, node.outputs):
                name = self.names[output]
                if isinstance(node.op, KernelOp):
                    # Python's own floats would raise an error on dividing by zero.
                    self._add(f"{name} = np.float64({name})", varies)
                elif output.ndim and not isinstance(node.op, Elemwise):
                    self._add(f"{name} = np.ravel({name})[0]", varies)
        return self.names[variable]

    def _add(self, line: str, varies: bool) -> None:
        (self.always if varies else self.once).append(line)

    def _assign(self, variables: list[Any], expression: str, varies: bool = False) -> None:
        names = [self.names.setdefault(v, f"v{len(self.names)}") for v in variables]
        self._add(f"{', '.join(names)} = {expression}", varies)
        if varies:
            self.varying.update(names)
            self.arrays.update(self.names[v] for v in variables if not _single(v))

    def _expression(self, node: Any, given: list[str]) -> str:
        op, output = node.op, node.outputs[0]
        arrays = [
            f"np.array({name}, ndmin={value.ndim})" if _single(value) and value.ndim else name
            for name, value in zip(given, node.inputs, strict=True)
        ]
        if isinstance(op, KernelOp):
            self.modules.add(op.function.__module__)
            self.once.append(f"k{len(self.once)} = {op.name}")
            return f"k{len(self.once) - 1}({', '.join(arrays)})"
        if isinstance(op, Elemwise) and (form := _elementwise(node, given)):
            return form
        if isinstance(op, DimShuffle):
            places = ", ".join("None" if axis == "x" else ":" for axis in op.new_order)
            return (
                f"{arrays[0]}.transpose({[*op.shuffle, *op.drop]})[{places}{', 0' * len(op.drop)}]"
            )
        if isinstance(op, CAReduce) and type(op.scalar_op).__name__ in ("Add", "AND", "OR"):
            function = {"Add": "add", "AND": "logical_and", "OR": "logical_or"}
            return f"np.{function[type(op.scalar_op).__name__]}.reduce({arrays[0]}, {op.axis})"
        if isinstance(op, Alloc):
            return f"np.full([{', '.join(given[1:])}], {given[0]}, {output.dtype!r})"
        if isinstance(op, Shape_i):
            return f"np.int64({arrays[0]}.shape[{op.i}])"
        if isinstance(op, Join) and output.ndim == 1:
            pieces = zip(given, node.inputs, strict=True)
            parts = [f"[{name}]" if _single(v) else name for name, v in pieces if v.ndim]
            return f"np.concatenate([{', '.join(parts).replace('], [', ', ')}])"
        if isinstance(op, Subtensor):
            places = map(self._index, indices_from_subtensor(node.inputs[1:], op.idx_list))
            return f"{arrays[0]}[{', '.join(places)}]"
        # Any other operation runs PyTensor's own statement of it.
        alone = node.clone_with_new_inputs([value.type() for value in node.inputs])
        self.once.append(f"k{len(self.once)} = pickle.loads({pickle.dumps(alone)!r})")
        inputs = ", ".join(f"np.asarray({name})" for name in arrays)
        return f"perform(k{len(self.once) - 1}, {inputs}){'[0][()]' * (len(node.outputs) == 1)}"

    def _index(self, index: Any) -> str:
        if not isinstance(index, slice):
            return self.name(index)
        ends = index.start, index.stop, index.step
        return ":".join("" if end is None else self.name(end) for end in ends)


def _elementwise(node: Any, given: list[str]) -> str | None:
    op, output = node.op.scalar_op, node.outputs[0]
    kind = type(op).__name__
    if kind != "Switch" and output.dtype == "float64":
        # NumPy would take the logarithm of a small integer type in half precision.
        given = [
            name if value.dtype == "float64" else f"np.float64({name})"
            for name, value in zip(given, node.inputs, strict=True)
        ]
    if kind in _OPERATORS:
        return f" {_OPERATORS[kind]} ".join(given)
    if kind in _FORMS:
        return _FORMS[kind].format(*given)
    if kind == "Cast":
        return f"np.{output.dtype}({given[0]})"
    if kind == "Switch" and _single(output):
        return "{1} if {0} else {2}".format(*given)
    if spec := getattr(op, "nfunc_spec", None):
        return f"{'' if '.' in spec[0] else 'np.'}{spec[0]}({', '.join(given)})"
    return None

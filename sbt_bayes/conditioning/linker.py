"""A PyTensor graph, written out as one flat function that calls the kernels.

PyTensor's own Numba back end compiles every operation apart, and the kernels again inside each
model, which takes minutes. This source runs as Python, and Numba compiles it in seconds.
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
from numba import float64, int64
from numpy import inf, nan
from sbt_bayes.conditioning.runtime import choose, perform
{imports}

KERNELS = [
    {kernels}
]

def derive(data):
    {once}
    return {derived}

def evaluate(x, at, {derived}):
    {always}
    return {results}
"""
# The parameters' transforms already keep them in range, so checks pass their first input on.
_UNCHANGED = CheckAndRaise, SpecifyShape, ScalarFromTensor, TensorFromScalar
_OPERATORS = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "AND": "&", "OR": "|"}
_OPERATORS |= {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FORMS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "Softplus": "np.logaddexp(0.0, {0})",
}
_REDUCTIONS = {"Add": "sum", "AND": "all", "OR": "any"}


def flat_source(x: Any, outputs: list[Any]) -> str:
    """A module with ``derive(data)`` and ``evaluate(x, at, *derived)``, which gives the outputs.

    ``data`` holds the graph's shared variables by name, and ``derive`` does all that depends on
    them alone. The loader supplies ``k0``, ``k1``... to call ``KERNELS`` at the addresses ``at``.
    """
    writer = _Writer(x)
    results = ", ".join(map(writer.name, outputs))
    used = set(re.findall(r"\bv\d+", " ".join([*writer.always, results])))
    return _TEMPLATE.format(
        imports="\n".join(f"import {module}" for module in sorted(writer.modules)),
        kernels=",\n    ".join(writer.kernels),
        once="\n    ".join(writer.once),
        derived=", ".join(sorted(used - writer.varying)),
        always="\n    ".join(writer.always),
        results=results,
    )


def _single(variable: Any) -> bool:
    """Whether it has one element. Such a variable is held as a scalar, which is far quicker."""
    return all(getattr(variable.type, "broadcastable", ()))


def _numba_type(variable: Any) -> str:
    if not variable.ndim:
        return "float64"
    return f"{variable.dtype}[{':, ' * (variable.ndim - 1)}::1]"


class _Writer:
    def __init__(self, x: Any) -> None:
        self.names, self.varying = {x: "x"}, {"x"}
        self.once: list[str] = []
        self.always: list[str] = []
        self.kernels: dict[str, int] = {}
        self.modules: set[str] = set()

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
            expression = self._expression(node, given, varies)
            if _single(variable) and variable.ndim and not isinstance(node.op, Elemwise):
                expression = f"np.ravel({expression})[0]"
            self._assign(node.outputs, expression, varies)
        return self.names[variable]

    def _assign(self, variables: list[Any], expression: str, varies: bool = False) -> None:
        names = [self.names.setdefault(v, f"v{len(self.names)}") for v in variables]
        (self.always if varies else self.once).append(f"{', '.join(names)} = {expression}")
        self.varying.update(names if varies else ())

    def _expression(self, node: Any, given: list[str], varies: bool) -> str:
        op, output = node.op, node.outputs[0]
        arrays = [
            f"np.full({(1,) * value.ndim}, {name})" if _single(value) and value.ndim else name
            for name, value in zip(given, node.inputs, strict=True)
        ]
        if isinstance(op, KernelOp):
            self.modules.add(op.function.__module__)
            if not varies:
                return f"{op.name}({', '.join(arrays)})"
            entry = f"({op.name}, ({', '.join(map(_numba_type, node.inputs))},))"
            number = self.kernels.setdefault(entry, len(self.kernels))
            return f"k{number}(at[{number}], ({', '.join(arrays)},))"
        if isinstance(op, Elemwise) and (form := _elementwise(node, given)):
            return form
        if isinstance(op, DimShuffle) and not op.drop and not op.is_transpose:
            places = ", ".join("None" if axis == "x" else ":" for axis in op.new_order)
            if list(op.shuffle) == sorted(op.shuffle):
                return f"{arrays[0]}[{places}]"
        if isinstance(op, CAReduce) and (kind := type(op.scalar_op).__name__) in _REDUCTIONS:
            axis = f"axis={op.axis}" if output.ndim else ""
            return f"{arrays[0]}.{_REDUCTIONS[kind]}({axis})"
        if isinstance(op, Alloc) and _single(node.inputs[0]):
            return f"np.full(({', '.join(given[1:])},), np.{output.dtype}({given[0]}))"
        if isinstance(op, Shape_i):
            return f"{arrays[0]}.shape[{op.i}]"
        if isinstance(op, Join) and output.ndim == 1:
            pieces = [(name, v) for name, v in zip(given, node.inputs, strict=True) if v.ndim]
            parts = [f"np.array(({name},))" if _single(v) else name for name, v in pieces]
            return f"np.concatenate(({', '.join(parts).replace(')), np.array((', ' ')},))"
        if isinstance(op, Subtensor):
            places = ", ".join(
                map(self._index, indices_from_subtensor(node.inputs[1:], op.idx_list))
            )
            return f"{arrays[0]}[{places}]"
        # Any other operation runs PyTensor's own statement of it.
        alone = node.clone_with_new_inputs([value.type() for value in node.inputs])
        self._assign([alone], f"pickle.loads({pickle.dumps(alone)!r})")
        return f"perform({self.names[alone]}, {', '.join(arrays)})"

    def _index(self, index: Any) -> str:
        if not isinstance(index, slice):
            return self.name(index)
        ends = index.start, index.stop
        text = ":".join("" if end is None else self.name(end) for end in ends)
        return text if index.step is None else f"{text}:{self.name(index.step)}"


def _elementwise(node: Any, given: list[str]) -> str | None:
    op, output = node.op.scalar_op, node.outputs[0]
    kind = type(op).__name__
    if output.dtype == "float64":
        # NumPy would take the logarithm of a small integer type in half precision.
        given = [
            name
            if value.dtype == "float64" or (kind, place) == ("Switch", 0)
            else f"np.float64({name})"
            for place, (name, value) in enumerate(zip(given, node.inputs, strict=True))
        ]
    if kind in _OPERATORS:
        return f" {_OPERATORS[kind]} ".join(given)
    if kind in _FORMS:
        return _FORMS[kind].format(*given)
    if kind == "Cast":
        return f"np.{output.dtype}({given[0]})"
    if kind == "Switch" and _single(output):
        return f"choose({', '.join(given)})"
    if spec := getattr(op, "nfunc_spec", None):
        return f"{'' if '.' in spec[0] else 'np.'}{spec[0]}({', '.join(given)})"
    return None

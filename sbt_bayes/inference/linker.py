"""A PyTensor graph, written out as one flat function that calls the kernels.

PyTensor's own Numba back end compiles every operation apart, and the kernels again inside each
model, which takes minutes. This source runs as Python, and Numba compiles it in seconds. Only
the commonest operations are written here. Any other is left to that back end.
"""

import hashlib
import pickle
import re
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, ancestors
from pytensor.link.numba.dispatch.basic import numba_funcify_and_cache_key
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, ScalarFromTensor, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Shape_i, SpecifyShape
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor
from pytensor.tensor.type import TensorType

from sbt_bayes.core.arrays import Tensor
from sbt_bayes.inference.ops import KernelOp
from sbt_bayes.inference.runtime import Program

_SETUP = """import pickle
import numpy as np
import scipy.special
from numba import boolean, float64, int64, typeof
from numpy import inf, nan
from sbt_bayes.inference.runtime import choose, from_pytensor
{imports}

KERNELS = [
    {kernels}
]
{operations}

def derive(data):
    {once}
    return ({derived})
"""
_EVALUATE = """
def evaluate(x, table, others):
    at, {derived} = unpacked(table, others)
    {always}
    return ({results},)
"""
# Checks that are left by now guard only shapes, so they pass their first input on.
_UNCHANGED = CheckAndRaise, SpecifyShape, ScalarFromTensor, TensorFromScalar
_OPERATORS = {"Add": "+", "Sub": "-", "Mul": "*", "TrueDiv": "/", "AND": "&", "OR": "|"}
_OPERATORS |= {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NEQ": "!="}
_FORMS = {
    "Neg": "-{0}",
    "Sqr": "{0} * {0}",
    "Sigmoid": "1.0 / (1.0 + np.exp(-{0}))",
    "Softplus": "np.logaddexp(0.0, {0})",
}
_KEPT = {"Add": "add", "Sub": "subtract", "Mul": "multiply", "TrueDiv": "divide"}
_KEPT |= {"Sqr": "multiply", "Log": "log", "Exp": "exp", "Switch": "where"}
_ELEMENTWISE = "sbt_bayes.inference.elementwise"
_REDUCTIONS = {"Add": "sum", "AND": "all", "OR": "any"}


def link(x: Tensor, outputs: Sequence[Tensor]) -> tuple[Program, dict[str, np.ndarray]]:
    """The program that gives the outputs from x, and the values of the graph's shared variables."""
    writer = _Writer(x, _sums(outputs))
    results = ", ".join(map(writer.array, outputs))
    used = set(re.findall(r"\bv\d+", " ".join([*writer.always, results])))
    derived = "".join(f"{name}, " for name in sorted(used - writer.varying))
    setup = _SETUP.format(
        imports="\n".join(f"import {module}" for module in sorted(writer.modules)),
        kernels=",\n    ".join(writer.kernels),
        operations="\n".join(writer.operations.values()),
        once="\n    ".join(writer.once),
        derived=derived,
    )
    evaluate = _EVALUATE.format(
        derived=derived, always="\n    ".join(writer.always), results=results
    )
    return Program(setup, evaluate, tuple(sorted(writer.in_python))), writer.data


def _sums(outputs: Sequence[Tensor]) -> dict[Tensor, Any]:
    """For each array whose only use is to be added to others of its shape, the node that adds."""
    uses = defaultdict(list, {output: [None] for output in outputs})
    for node in {variable.owner for variable in ancestors(outputs)} - {None}:
        for variable in node.inputs:
            uses[variable].append(node)
    return {
        variable: node
        for variable, (node, *others) in uses.items()
        if not others
        and type(getattr(node and node.op, "scalar_op", None)).__name__ == "Add"
        and isinstance(node.op, Elemwise)
        and _has_kept_form(node)
        and variable.type.broadcastable == node.outputs[0].type.broadcastable
    }


def _single(variable: Tensor) -> bool:
    """Whether it has one element. Such a variable is held as a scalar, which is far quicker."""
    return all(getattr(variable.type, "broadcastable", ()))


def _is_tensor(variable: Tensor) -> bool:
    return isinstance(variable.type, TensorType)


def _numba_type(variable: Tensor) -> str:
    if not variable.ndim:
        return "float64"
    return f"{variable.dtype.replace('bool', 'boolean')}[{':, ' * (variable.ndim - 1)}::1]"


def _has_kept_form(node: Any) -> bool:
    """Whether :mod:`elementwise` has this operation, for these inputs."""
    kind, numbers = type(node.op.scalar_op).__name__, node.inputs
    if kind == "Switch":
        condition, values, other = numbers
        vectors = values.ndim == 1 and not _single(condition) and not _single(values)
        if not (vectors and condition.dtype == "bool" and _single(other)):
            return False
        numbers = [values, other]
    doubles = all(v.dtype == "float64" or _single(v) for v in numbers)
    output = node.outputs[0]
    return kind in _KEPT and doubles and output.dtype == "float64" and not _single(output)


class _Writer:
    def __init__(self, x: Tensor, sums: dict[Tensor, Any]) -> None:
        self.names, self.varying, self.sums = {x: "x"}, {"x"}, sums
        self.totals: dict[Any, str] = {}
        """For a node that adds, the array that its terms' kernels add to."""
        self.added: set[Tensor] = set()
        """The terms that are in such an array, and are not its first."""
        self.once: list[str] = []
        self.always: list[str] = []
        self.kernels: dict[str, int] = {}
        self.operations: dict[str, str] = {}
        self.in_python: set[str] = set()
        self.modules: set[str] = set()
        self.contiguous: set[Tensor] = set()
        self.data: dict[str, np.ndarray] = {}

    def name(self, variable: Tensor) -> str:
        """The name of a variable, once the lines that compute it are written."""
        if variable in self.names:
            return self.names[variable]
        node = variable.owner
        if isinstance(variable, SharedVariable):
            key = variable.name
            if key is None or key in self.data:
                key = f"input {len(self.data)}"
            self.data[key] = np.asarray(variable.get_value())
            value = f"np.array(data[{key!a}], {variable.dtype!r}, order='C')"
            self._assign([variable], f"{value}{'.ravel()[0]' * _single(variable)}")
        elif isinstance(variable, Constant):
            self._constant(variable)
        elif (isinstance(node.op, _UNCHANGED) and _single(variable) == _single(node.inputs[0])) or (
            isinstance(node.op, DimShuffle) and _single(variable) and _single(node.inputs[0])
        ):
            self.names[variable] = self.name(node.inputs[0])
        else:
            varies = not self.varying.isdisjoint([self.name(value) for value in node.inputs])
            expression = self._expression(node, varies)
            if expression is None:
                self._leave_to_pytensor(node, varies)
                return self.names[variable]
            if _single(variable) and variable.ndim and not isinstance(node.op, Elemwise):
                expression = f"np.ravel({expression})[0]"
            self._assign(node.outputs, expression, varies)
        return self.names[variable]

    def array(self, variable: Tensor) -> str:
        """An expression for a variable with all its dimensions."""
        name = self.name(variable)
        held_as_scalar = _is_tensor(variable) and _single(variable) and variable.ndim
        return f"np.full({(1,) * variable.ndim}, {name})" if held_as_scalar else name

    def _constant(self, variable: Tensor) -> None:
        if variable.data is None:
            self.names[variable] = "None"
        elif not hasattr(variable.type, "dtype"):
            self._assign([variable], f"pickle.loads({pickle.dumps(variable.data)!r})")
        else:
            values = np.squeeze(variable.data) if _single(variable) else variable.data
            array = f"np.array({values.tolist()}, {variable.dtype!r}).reshape({values.shape})"
            self._assign([variable], f"{array}[()]")

    def _assign(self, variables: list[Tensor], expression: str, varies: bool = False) -> None:
        names = [self.names.setdefault(v, f"v{len(self.names)}") for v in variables]
        (self.always if varies else self.once).append(f"{', '.join(names)} = {expression}")
        self.varying.update(names if varies else ())

    def _expression(self, node: Any, varies: bool) -> str | None:
        op, output = node.op, node.outputs[0]
        given, arrays = list(map(self.name, node.inputs)), list(map(self.array, node.inputs))
        if isinstance(op, KernelOp):
            return self._kernel(node, arrays, varies)
        if isinstance(op, Elemwise) and varies and _has_kept_form(node):
            return self._kept(node)
        if isinstance(op, Elemwise):
            return _elementwise(node, given, varies)
        if isinstance(op, DimShuffle) and not op.drop and list(op.shuffle) == sorted(op.shuffle):
            places = ", ".join("None" if axis == "x" else ":" for axis in op.new_order)
            return f"{arrays[0]}[{places}]"
        if isinstance(op, CAReduce) and (kind := type(op.scalar_op).__name__) in _REDUCTIONS:
            summed = node.inputs[0]
            if not output.ndim and summed.ndim:
                if varies and (kind, summed.dtype) == ("Add", "float64") and not _single(summed):
                    return self._call(f"{_ELEMENTWISE}.total", [self._argument(summed)])
                return f"{arrays[0]}.{_REDUCTIONS[kind]}()"
            if not varies:
                return f"{arrays[0]}.{_REDUCTIONS[kind]}(axis={op.axis})"
        if isinstance(op, Alloc) and _single(node.inputs[0]) and output.ndim:
            shape = "".join(f"np.int64({length}), " for length in given[1:])
            return f"np.full(({shape}), np.{output.dtype}({given[0]}))"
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
        return None

    def _kernel(self, node: Any, arrays: list[str], varies: bool) -> str:
        op = node.op
        self.modules.add(op.function.__module__)
        if not varies:
            zeros = (f"np.zeros({arrays[i]}.shape)" for i in op.summed)
            return f"{op.name}({', '.join([*map(str, op.lanes), *arrays, *zeros])})"
        self.contiguous.update(node.outputs)
        lanes = [(str(own), f"typeof({own})") for own in op.lanes]
        totals = [
            (self._total(node.outputs[i], arrays[i]), _numba_type(node.inputs[i]))
            for i in op.summed
        ]
        return self._call(op.name, [*lanes, *map(self._argument, node.inputs), *totals])

    def _total(self, term: Tensor, like: str) -> str:
        """The array that a kernel adds this output to."""
        adder = self.sums.get(term, term)
        if adder in self.totals:
            self.added.add(term)
        else:
            self.totals[adder] = f"total{len(self.totals)}"
            self.always.append(f"{self.totals[adder]} = np.zeros({like}.shape)")
        return self.totals[adder]

    def _kept(self, node: Any) -> str:
        kind, output = type(node.op.scalar_op).__name__, node.outputs[0]
        function = f"{_ELEMENTWISE}.{_KEPT[kind]}"
        arguments = [
            self._argument(v)
            if not _single(v)
            else (
                self.name(v) if v.dtype == "float64" else f"np.float64({self.name(v)})",
                "float64",
            )
            for v in node.inputs * (2 if kind == "Sqr" else 1)
            if v not in self.added
        ]
        if kind in ("Add", "Mul"):
            # These take any number of terms. With an array first, every partial result is one.
            arguments.sort(key=lambda argument: argument[1] == "float64")
            while len(arguments) > 2:
                arguments[:2] = [(self._call(function, arguments[:2]), _numba_type(output))]
        self.contiguous.add(output)
        if kind == "Add" and len(arguments) == 1:
            return arguments[0][0]
        return self._call(function, arguments)

    def _argument(self, variable: Tensor) -> tuple[str, str]:
        """Its expression as a contiguous array or a scalar, and its Numba type."""
        array = self.array(variable)
        if variable.ndim and variable not in self.contiguous and array in self.varying:
            array = f"np.ascontiguousarray({array})"
        return array, _numba_type(variable)

    def _call(self, kernel: str, arguments: list[tuple[str, str]]) -> str:
        self.modules.add(kernel.rpartition(".")[0])
        values, types = (", ".join(column) for column in zip(*arguments, strict=True))
        number = self.kernels.setdefault(f"({kernel}, ({types},))", len(self.kernels))
        return f"k{number}(at[{number}], ({values},))"

    def _leave_to_pytensor(self, node: Any, varies: bool) -> None:
        """It wants arrays where we hold scalars, and may build on an input that is constant."""
        kept = [v if isinstance(v, Constant) and _single(v) else v.type() for v in node.inputs]
        alone = node.clone_with_new_inputs(kept)
        alone.tag.clear()
        pickled = pickle.dumps(alone)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            key = numba_funcify_and_cache_key(alone.op, node=alone)[1]
        if varies and any("object mode" in str(warning.message) for warning in caught):
            self.in_python.add(str(node.op))
        # The name stands for the operation in the key of the machine code.
        about = key or pickled, [(v.type, getattr(v, "data", "")) for v in (*kept, *alone.outputs)]
        name = f"op_{hashlib.sha256(str(about).encode()).hexdigest()[:16]}"
        self.operations[name] = f"{name} = from_pytensor({pickled!r})"
        arguments = [
            f"np.array({self.name(v)}, np.{v.dtype.replace('bool', 'bool_')})"
            if _is_tensor(v) and not v.ndim
            else self.array(v)
            for v in node.inputs
        ]
        self._assign(alone.outputs, f"{name}({', '.join(arguments)})", varies)
        for output, result in zip(node.outputs, alone.outputs, strict=True):
            if _is_tensor(output) and _single(output):
                self._assign([output], f"np.asarray({self.names[result]}).ravel()[0]", varies)
            else:
                self.names[output] = self.names[result]

    def _index(self, index: Any) -> str:
        if not isinstance(index, slice):
            return self.name(index)
        ends = index.start, index.stop
        text = ":".join("" if end is None else self.name(end) for end in ends)
        return text if index.step is None else f"{text}:{self.name(index.step)}"


def _elementwise(node: Any, given: list[str], varies: bool) -> str | None:
    op, output = node.op.scalar_op, node.outputs[0]
    kind = type(op).__name__
    if output.dtype.startswith("float"):
        # NumPy would take the logarithm of a small integer type in half precision.
        given = [
            name
            if value.dtype == "float64" or (kind, place) == ("Switch", 0)
            else f"np.float64({name})"
            if _single(value)
            else f"{name}.astype(np.float64)"
            for place, (name, value) in enumerate(zip(given, node.inputs, strict=True))
        ]
    if kind in _OPERATORS:
        return f" {_OPERATORS[kind]} ".join(given)
    if kind in _FORMS:
        return _FORMS[kind].format(*given)
    if kind == "Cast":
        dtype = f"np.{output.dtype.replace('bool', 'bool_')}"
        return f"{dtype}({given[0]})" if _single(output) else f"{given[0]}.astype({dtype})"
    if kind == "Switch" and _single(output):
        return f"choose({', '.join(given)})"
    spec = getattr(op, "nfunc_spec", None)
    # Numba has NumPy's functions, and not SciPy's.
    if spec and spec[1] == len(given) and not ("." in spec[0] and varies):
        return f"{'' if '.' in spec[0] else 'np.'}{spec[0]}({', '.join(given)})"
    return None

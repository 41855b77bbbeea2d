"""Kernels as PyTensor Ops, on the Numba back end and on the Python one."""

import io
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pkgutil import resolve_name
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op

from sbt_bayes.core.arrays import as_kernel_input
from sbt_bayes.core.compiled import code_digest
from sbt_bayes.core.vectors import Lanes

# Pickling follows a graph from its outputs to its inputs by recursion.
_DEEPEST_PICKLE = 20_000


class Adjoint(NamedTuple):
    """A kernel's reverse-mode derivative. ``kernels.Kernel`` describes the fields."""

    function: Callable[..., Any]
    varying: int
    saved: int
    summed: tuple[int, ...]


class KernelOp(Op):
    """Calls a kernel whose outputs are float arrays of the given numbers of dimensions."""

    __props__ = ("name", "outputs", "lanes")

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: tuple[int, ...],
        lanes: tuple[Lanes, ...],
        adjoint: Adjoint | None = None,
        summed: tuple[int, ...] = (),
    ) -> None:
        self.function, self.outputs, self.lanes = function, outputs, lanes
        self.adjoint, self.summed = adjoint, summed
        self.name = f"{function.__module__}.{function.__name__}"

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.outputs]
        given = [pt.as_tensor_variable(value) for value in inputs]
        # PyTensor stores a constant such as 0.5 in single precision.
        return Apply(
            self, [v if v.dtype == "int64" else v.astype("float64") for v in given], outputs
        )

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        sums = (np.zeros(inputs[i].shape) for i in self.summed)
        results = self.function(*self.lanes, *map(as_kernel_input, inputs), *sums)
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)


def _gradient(op: KernelOp, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> Any:
    adjoint = op.adjoint
    varying = adjoint.varying if adjoint else 0
    others = [grad_not_implemented(op, i, inputs[i]) for i in range(varying, len(inputs))]
    if adjoint is None:
        return others
    with_gradient = outputs[: len(outputs) - adjoint.saved]
    carried = [
        pt.zeros_like(output) if isinstance(gradient.type, DisconnectedType) else gradient
        for output, gradient in zip(with_gradient, gradients, strict=False)
    ]
    ndims = tuple(value.ndim for value in inputs[:varying])
    backward = KernelOp(adjoint.function, ndims, op.lanes, summed=adjoint.summed)
    return [*backward(*inputs, *outputs, *carried, return_list=True), *others]


# PyTensor 3 renamed the method.
setattr(KernelOp, "pullback" if hasattr(Op, "pullback") else "L_op", _gradient)


@cache
def op_of(
    function: Callable[..., Any],
    outputs: tuple[int, ...],
    lanes: tuple[Lanes, ...],
    adjoint: Adjoint,
) -> KernelOp:
    """The Op that runs a kernel, and whose gradient runs its adjoint."""
    return KernelOp(function, outputs, lanes, adjoint)


def pickled(graph: Any) -> bytes:
    """The pickle of part of a graph. Kernels are stored by name, and so keep their machine code."""
    file, usual = io.BytesIO(), sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _DEEPEST_PICKLE))
    try:
        _KernelsByName(file).dump(graph)
    finally:
        sys.setrecursionlimit(usual)
    return file.getvalue()


class _KernelsByName(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            module = sys.modules.get(value.__module__)
            if value.__module__.startswith("sbt_bayes.") and hasattr(module, value.__name__):
                return resolve_name, (f"{value.__module__}:{value.__name__}",)
        if type(value) is FunctionGraph:
            # The loop of a scan. PyTensor's own pickle of it can no longer be rewritten.
            return FunctionGraph, (value.inputs, value.outputs, None, False, value.update_mapping)
        return super().reducer_override(value)


def _to_numba(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    # Numba needs the arguments spelt out. PyTensor holds scalars as arrays of no dimension.
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"np.ascontiguousarray({name})" if value.ndim else f"{name}.item()"
        for name, value in zip(names, node.inputs, strict=True)
    ]
    arguments = [*map(str, op.lanes), *arguments, *(f"np.zeros(x{i}.shape)" for i in op.summed)]
    results = [f"y{i}" for i in range(len(op.outputs))]
    returned = [
        name if ndim else f"np.array({name})"
        for name, ndim in zip(results, op.outputs, strict=True)
    ]
    source = (
        f"def {op}({', '.join(names)}):\n"
        f"    {', '.join(results)} = function({', '.join(arguments)})\n"
        f"    return {', '.join(returned)}\n"
    )
    wrapper = compile_numba_function_src(source, str(op), {"np": np, "function": op.function})
    key = sha256(f"{op.name}{source}{code_digest(op.function)}".encode()).hexdigest()
    return numba_njit(wrapper), key


# Should PyTensor move these names, its Numba back end calls `perform` instead, which is slower.
with suppress(ImportError):
    from pytensor.link.numba.cache import compile_numba_function_src
    from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

    register_funcify_and_cache_key(KernelOp)(_to_numba)

"""Kernels as PyTensor Ops, on the Numba back end and on the Python one."""

from collections.abc import Callable, Sequence
from functools import cache
from hashlib import sha256
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from sbt_bayes.core.compiled import code_digest
from sbt_bayes.core.vectors import Lanes
from sbt_bayes.inference.kernels import Kernel, as_kernel_input


class KernelOp(Op):
    """Calls a kernel whose outputs are float arrays of the given numbers of dimensions."""

    __props__ = ("name", "outputs", "lanes")

    def __init__(
        self,
        function: Callable[..., Any],
        outputs: tuple[int, ...],
        lanes: tuple[Lanes, ...],
        kernel: Kernel | None = None,
        summed: tuple[int, ...] = (),
    ) -> None:
        self.function, self.outputs, self.lanes = function, outputs, lanes
        self.kernel, self.summed = kernel, summed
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
    kernel = op.kernel
    varying = kernel.varying if kernel else 0
    others = [grad_not_implemented(op, i, inputs[i]) for i in range(varying, len(inputs))]
    if kernel is None:
        return others
    carried = [
        pt.zeros_like(output) if isinstance(gradient.type, DisconnectedType) else gradient
        for output, gradient in zip(outputs[: len(outputs) - kernel.saved], gradients, strict=False)
    ]
    ndims = tuple(value.ndim for value in inputs[:varying])
    adjoint = KernelOp(kernel.adjoint, ndims, op.lanes, summed=kernel.summed)
    return [*adjoint(*inputs, *outputs, *carried, return_list=True), *others]


# PyTensor 3 renamed the method.
setattr(KernelOp, "pullback" if hasattr(Op, "pullback") else "L_op", _gradient)


@cache
def op_of(kernel: Kernel, lanes: tuple[Lanes, ...]) -> KernelOp:
    """The Op that runs a kernel, and whose gradient runs its adjoint."""
    return KernelOp(kernel.forward, kernel.outputs, lanes, kernel)


@register_funcify_and_cache_key(KernelOp)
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

"""Stages as PyTensor Ops, on the Numba back end and on the Python one."""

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

from sbt_bayes.conditioning.compat import gradient_method
from sbt_bayes.conditioning.kernels import Stage
from sbt_bayes.conditioning.predictions import as_kernel_input
from sbt_bayes.core.compiled import kernel_digest


class KernelOp(Op):
    """Calls a kernel whose outputs are float arrays of the given numbers of dimensions."""

    __props__ = ("name", "outputs")

    def __init__(
        self, function: Callable[..., Any], outputs: tuple[int, ...], stage: Stage | None = None
    ) -> None:
        self.function, self.outputs, self.stage = function, outputs, stage
        self.name = f"{function.__module__}.{function.__name__}"

    def __str__(self) -> str:
        return self.function.__name__

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * ndim) for ndim in self.outputs]
        return Apply(self, [pt.as_tensor_variable(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: list[list[Any]]) -> None:
        results = self.function(*map(as_kernel_input, inputs))
        for cell, result in zip(storage, results if len(storage) > 1 else [results], strict=True):
            cell[0] = np.asarray(result)


def _gradient(op: KernelOp, inputs: list[Any], outputs: list[Any], gradients: list[Any]) -> Any:
    stage = op.stage
    varying = stage.varying if stage else 0
    others = [grad_not_implemented(op, i, inputs[i]) for i in range(varying, len(inputs))]
    if stage is None:
        return others
    carried = [
        pt.zeros_like(output) if isinstance(gradient.type, DisconnectedType) else gradient
        for output, gradient in zip(outputs[: len(outputs) - stage.saved], gradients, strict=False)
    ]
    adjoint = KernelOp(stage.adjoint, tuple(value.ndim for value in inputs[:varying]))
    return [*adjoint(*inputs, *outputs, *carried, return_list=True), *others]


setattr(KernelOp, gradient_method(Op), _gradient)


@cache
def _op(stage: Stage) -> KernelOp:
    return KernelOp(stage.forward, stage.outputs, stage)


def symbolic(stage: Stage, *inputs: Any) -> Any:
    """Apply a stage to PyTensor variables."""
    return _op(stage)(*inputs)


@register_funcify_and_cache_key(KernelOp)
def _to_numba(op: KernelOp, node: Apply, **_: Any) -> tuple[Callable[..., Any], str]:
    # Numba needs the arguments spelt out. PyTensor holds scalars as arrays of no dimension.
    names = [f"x{i}" for i in range(len(node.inputs))]
    arguments = [
        f"np.ascontiguousarray({name})" if value.ndim else f"{name}.item()"
        for name, value in zip(names, node.inputs, strict=True)
    ]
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
    key = sha256(f"{op.name}{source}{kernel_digest('conditioning')}".encode()).hexdigest()
    return numba_njit(wrapper), key

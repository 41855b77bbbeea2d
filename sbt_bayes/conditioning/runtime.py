"""What the source that :mod:`linker` writes needs, to run as Python or to be compiled."""

import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from sbt_bayes.core.arrays import Floats

Function = Callable[[Floats], Any]


@register_jitable
def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A switch of scalars. Hundreds of branches in one function would be slow to compile."""
    return if_true if condition else if_false


def perform(node: Any, *inputs: Any) -> Any:
    """Run a PyTensor node by its own Python statement."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(map(np.asarray, inputs)), results)
    return results[0][0][()] if len(results) == 1 else [result[0][()] for result in results]


class Program:
    """A generated module, loaded to run as Python or as machine code that is kept on disk."""

    def __init__(self, path: Path, compiled: bool) -> None:
        spec = importlib.util.spec_from_file_location(f"{path.stem}_{compiled:d}", path)
        assert spec and spec.loader
        self.module = sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        # Numba cannot compile an operation that was left to PyTensor.
        self.compiled = compiled and "perform" not in module.evaluate.__code__.co_names
        self.addresses = np.zeros(len(module.KERNELS), np.int64)
        for number, (kernel, arguments) in enumerate(module.KERNELS):
            kernel.compile(arguments)
            result = kernel.overloads[arguments]
            name = result.fndesc.llvm_func_name
            self.addresses[number] = result.library.get_pointer_to_function(name)
            call = _by_address(result.signature) if self.compiled else _directly(result)
            setattr(module, f"k{number}", call)
        self.evaluate = module.evaluate
        if self.compiled:
            self.evaluate = numba.njit(cache=True, nogil=True, error_model="numpy")(self.evaluate)

    def bound(self, data: dict[str, Any]) -> Function:
        """The generated function of x, for these data."""
        with np.errstate(all="ignore"):
            arguments = self.addresses, *self.module.derive(data)
        if not self.compiled:
            quiet = np.errstate(all="ignore")(self.evaluate)
            return lambda x: quiet(x, *arguments)
        # Calling the one compiled version directly saves finding the types of some 150 arguments.
        evaluate = self.evaluate.compile(tuple(map(numba.typeof, (np.zeros(1), *arguments))))
        return lambda x: evaluate(x, *arguments)


def _directly(result: Any) -> Any:
    return lambda _, given: result.entry_point(*given)


def _by_address(signature: Any) -> Any:
    """A call to a compiled kernel. Called by name, it would be copied in and compiled again."""

    def call(context: Any, builder: Any, own: Any, given: Any) -> Any:
        values = zip(
            cgutils.unpack_tuple(builder, given[1]), own.args[1], signature.args, strict=True
        )
        arguments = [context.cast(builder, *value) for value in values]
        convention, types = context.call_conv, (signature.return_type, signature.args)
        pointer = builder.inttoptr(given[0], convention.get_function_type(*types).as_pointer())
        status, result = convention.call_function(builder, pointer, *types, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    def typed(context: Any, address: Any, given: Any) -> Any:
        return signature.return_type(address, given), call

    return intrinsic(typed)

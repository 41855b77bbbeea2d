"""Compiled functions with their data, and densities that call one another without Python."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from sbt_bayes.core.arrays import Floats, Ints
from sbt_bayes.core.compiled import kernel
from sbt_bayes.core.vectors import members
from sbt_bayes.inference.linking.packing import Packed, packed_types, unpacking

Density = Callable[[Floats], tuple[float, Floats]]

DENSITY = numba.types.Tuple((numba.float64, numba.float64[::1]))(
    numba.float64[::1], *packed_types(())
)


@dataclass(frozen=True)
class MachineCode:
    """A compiled program with its data, as a function of x."""

    evaluate: Callable[..., Any]
    address: int | None
    """For :func:`density_at`, if this is a density that needs only its table."""
    packed: Packed
    calls: "MachineCode | None" = None
    """Kept here, as the table points to its data."""

    def __call__(self, x: Floats) -> Any:
        return self.evaluate(np.ascontiguousarray(x, float), self.packed.table, self.packed.others)


def transformed(density: Density, mapping: Any, place: Any, pull_back: Any) -> Density:
    """The density of z, given that of x. ``mapping`` is a named tuple of arrays, for two kernels.

    ``place(mapping, z)`` gives x, the log of the Jacobian, and what is then given to
    ``pull_back(mapping, kept, gradient)``, which gives the gradient by z.
    """
    if isinstance(density, MachineCode):
        packed = Packed([mapping, density.address, density.packed.table])
        result = _in_one_call(packed.kinds, place, pull_back)
        return MachineCode(result.entry_point, address_of(result), packed, density)

    def of_z(z: Floats) -> tuple[float, Floats]:
        x, log_jacobian, kept = place(mapping, z)
        value, gradient = density(x)
        if not np.isfinite(value + log_jacobian):
            return -np.inf, np.zeros(len(z))
        return value + log_jacobian, pull_back(mapping, kept, gradient)

    return of_z


@cache
def _in_one_call(kinds: tuple[Any, ...], place: Any, pull_back: Any) -> Any:
    unpacked = unpacking(kinds)

    def of_z(z: Floats, table: Ints, others: tuple[()]) -> tuple[float, Floats]:
        mapping, address, data = unpacked(table, others)
        x, log_jacobian, kept = place(mapping, z)
        value, gradient = density_at(address, (x, data, ()))
        if not np.isfinite(value + log_jacobian):
            return -np.inf, np.zeros(len(z))
        return value + log_jacobian, pull_back(mapping, kept, gradient)

    compiled: Any = kernel(of_z)
    compiled.compile(DENSITY.args)
    return compiled.overloads[DENSITY.args]


def address_of(result: Any) -> int:
    """Where a function that Numba has compiled lies."""
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


def by_address(signature: Any) -> Any:
    """A call to a compiled kernel. Called by name, it would be copied in and compiled again."""

    def call(context: Any, builder: Any, call_signature: Any, given: Any) -> Any:
        values = zip(
            members(builder, given[1]), call_signature.args[1], signature.args, strict=True
        )
        arguments = [context.cast(builder, *value) for value in values]
        convention, types = context.call_conv, (signature.return_type, signature.args)
        pointer = builder.inttoptr(given[0], convention.get_function_type(*types).as_pointer())
        status, result = convention.call_function(builder, pointer, *types, arguments)
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    def typed(context: Any, address: Any, given: Any) -> Any:
        return signature.return_type(address, given), call

    return intrinsic(typed)


density_at = by_address(DENSITY)
"""Inside a kernel, ``density_at(address, (x, table, ()))`` calls a :class:`MachineCode`."""

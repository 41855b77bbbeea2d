"""A density as nutpie takes it: by C functions if it is machine code, and otherwise by Python's.

In C, a step never waits for Python's lock, which saves a quarter of the time of two threads.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.compiled import code_digest, keep_on_disk
from sbt_bayes.core.private_parts import private
from sbt_bayes.inference.linking.packing import Packed, unpacking
from sbt_bayes.inference.machine_code import Density, MachineCode, density_at

_WITHOUT_THEM = "the sampler calls the density through Python"
_CFunc = private("numba.core.ccallback", "CFunc", _WITHOUT_THEM)
# nutpie counts either code as a divergence, and goes on.
_NOT_FINITE, _FAILED = 4, 1
# What nutpie's private class must take, for a model that is given as C functions.
_FIELDS = {"compiled_logp_func", "compiled_expand_func", "user_data", "_n_dim"}
_NUMBERS, _TABLE = types.CPointer(types.float64), types.CPointer(types.intp)


def nutpie_model(
    density: Density, unit: Floats, force: float, first: Callable[[int], Floats]
) -> Any:
    """nutpie moves in ``z / unit``, from ``first(seed)``, and by ``force`` times the gradient."""
    from nutpie.compiled_pyfunc import from_pyfunc

    size, slope = len(unit), force * unit
    in_c = isinstance(density, MachineCode) and _CFunc
    model_class: Any = in_c and private("nutpie.compile_pymc", "CompiledPyMCModel", _WITHOUT_THEM)
    known = {field.name for field in fields(model_class)} if model_class else set()
    if not isinstance(density, MachineCode) or not known >= _FIELDS:

        def in_units(y: Floats) -> tuple[float, Floats]:
            value, gradient = density(unit * y)
            return value, slope * gradient

        functions = lambda: in_units, lambda *_: lambda y: {"z": unit * y}
        shapes = [np.dtype(float)], [(size,)], ["z"]
        return from_pyfunc(size, *functions, *shapes, make_initial_point_fn=first)
    packed, log_density, draw = c_functions(density, unit, slope)
    given = {
        "compiled_logp_func": log_density,
        "compiled_expand_func": draw,
        "initial_point_func": first,
        "user_data": packed.table,
        # The model must hold all that the table points to, for as long as nutpie runs.
        "logp_func": (density, packed),
        "shape_info": (["z"], None, [(size,)]),
        "n_expanded": size,
        "_n_dim": size,
        "_coords": {},
    }
    # The other fields serve PyMC's shared data, and differ between nutpie's versions.
    return model_class(**{name: given.get(name) for name in known})


def c_functions(density: MachineCode, unit: Floats, slope: Floats) -> tuple[Packed, Any, Any]:
    """Their data, the one that gives the log density and the force, and the one that gives z."""
    packed = Packed([density.address, density.packed.table, unit, slope])
    return packed, *_in_c(packed.kinds, len(packed.table))


@cache
def _in_c(kinds: tuple[Any, ...], length: int) -> tuple[Any, Any]:
    unpacked = unpacking(kinds)

    def log_density(size: int, y: Any, gradient: Any, value: Any, table: Any) -> int:
        # An error that left a C function would be printed, and the step taken for a good one.
        try:
            address, data, unit, slope = unpacked(numba.carray(table, length), ())
            z = np.empty(size)
            for i in range(size):
                z[i] = unit[i] * y[i]
            value[0], by_z = density_at(address, (z, data, ()))
            total = value[0]
            for i in range(size):
                gradient[i] = slope[i] * by_z[i]
                total += gradient[i]
        except Exception:
            return _FAILED
        return 0 if np.isfinite(total) else _NOT_FINITE

    def draw(size: int, kept: int, y: Any, z: Any, table: Any) -> int:
        unit = unpacked(numba.carray(table, length), ())[2]
        for i in range(size):
            z[i] = unit[i] * y[i]
        return 0

    return (
        _compiled(log_density, types.uint64, _NUMBERS, _NUMBERS, _NUMBERS, _TABLE),
        _compiled(draw, types.uint64, types.uint64, _NUMBERS, _NUMBERS, _TABLE),
    )


def _compiled(function: Callable[..., int], *arguments: Any) -> Any:
    compiled = _CFunc(function, (arguments, types.int64), {}, {})
    keep_on_disk(compiled, lambda: code_digest(function)).compile()
    return compiled

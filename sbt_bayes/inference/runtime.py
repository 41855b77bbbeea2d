"""Running the source that the linker writes, as Python or as machine code that Numba compiles."""

import hashlib
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import overload, register_jitable

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.cache import cache_path, write_whole
from sbt_bayes.core.compiled import keep_on_disk
from sbt_bayes.core.progress import notice
from sbt_bayes.inference.linking.packing import Packed, packed_types, unpacking
from sbt_bayes.inference.machine_code import DENSITY, MachineCode, address_of, by_address

Function = Callable[[Floats], Any]
_COMPILED_IN = "runtime.py", "machine_code.py", "linking/packing.py"


@dataclass(frozen=True)
class Program:
    """The source of a graph. Machine code is kept under a hash of ``evaluate`` itself."""

    setup: str
    """Defines ``KERNELS``, the operations left to PyTensor, and ``derive(data)``, which does all
    that depends on the data alone. Every constant and every name of the model is here."""
    evaluate: str
    """Defines ``evaluate``, of x and of the kernels' addresses and what was derived, packed."""
    in_python: tuple[str, ...] = ()
    """The operations that PyTensor's Numba back end lacks too."""

    @property
    def digest(self) -> str:
        """A hash of the graph and its constants. An operation's name stands for its pickle."""
        lines = [line for line in self.setup.splitlines() if not line.startswith("op_")]
        return hashlib.sha256("\n".join([*lines, self.evaluate]).encode()).hexdigest()

    def bound(self, data: Mapping[str, Any], compiled: bool = True) -> Function:
        """The function of x, for these data."""
        names = _loaded(self)
        with np.errstate(all="ignore"):
            derived = [
                np.require(v, None, ["C", "W"]) if np.ndim(v) else v for v in names["derive"](data)
            ]
        values = names["at"], *derived
        # Machine code that called back into Python would be no quicker, and could not be cached.
        compiled = compiled and not self.in_python
        if compiled and (evaluate := _compiled(self, (packed := Packed(values)).kinds)):
            return MachineCode(*evaluate, packed)
        return lambda x: names["evaluate"](x, None, values)


@register_jitable
def choose(condition: Any, if_true: Any, if_false: Any) -> Any:
    """A switch of scalars. Hundreds of branches in one function would be slow to compile."""
    return if_true if condition else if_false


def from_pytensor(pickled: bytes) -> Callable[..., Any]:
    """A node that the linker does not know: PyTensor's own Python, or its Numba inside Numba.

    PyTensor is imported only when one of them is needed, which cached machine code spares.
    """
    lock = threading.Lock()

    @cache
    def node() -> Any:
        from sbt_bayes.inference.libraries import import_pymc

        import_pymc()
        return pickle.loads(pickled)

    @cache
    def in_python() -> tuple[Any, list[int]]:
        inputs = node().inputs
        import pytensor

        free = [i for i, value in enumerate(inputs) if not hasattr(value, "data")]
        with pytensor.config.change_flags(cxx=""):
            mode, given = pytensor.Mode("py", None), [inputs[i] for i in free]
            options = {"mode": mode, "allow_input_downcast": True, "accept_inplace": True}
            return pytensor.function(given, node().outputs, **options), free

    def operation(*inputs: Any) -> Any:
        with lock:
            function, free = in_python()
            results = function(*(inputs[i] for i in free))
        return results[0] if len(results) == 1 else results

    @overload(operation, strict=False)
    def _in_numba(*inputs: Any) -> Any:
        unpickled = node()
        from pytensor.link.numba.dispatch import numba_funcify

        function = numba_funcify(unpickled.op, node=unpickled)
        return lambda *inputs: function(*inputs)

    return operation


@cache
def _loaded(program: Program) -> dict[str, Any]:
    """The names of a program that runs as Python."""
    names: dict[str, Any] = {"unpacked": lambda _, values: values}
    exec(compile(program.setup + program.evaluate, "<generated>", "exec"), names)
    names["results"] = results = []
    for number, (kernel, arguments) in enumerate(names["KERNELS"]):
        kernel.compile(arguments)
        results.append(kernel.overloads[arguments])
        names[f"k{number}"] = _directly(results[-1])
    names["at"] = np.array(list(map(address_of, results)), np.int64)
    names["evaluate"] = np.errstate(all="ignore")(names["evaluate"])
    return names


@cache
def _compiled(
    program: Program, types: tuple[Any, ...]
) -> tuple[Callable[..., Any], int | None] | None:
    names = _loaded(program)
    signatures = [result.signature for result in names["results"]]
    about = program.evaluate, types, signatures, metadata.version("pytensor"), numba.__version__
    source = b"".join((Path(__file__).parent / name).read_bytes() for name in _COMPILED_IN)
    digest = hashlib.sha256(str(about).encode() + source).hexdigest()
    path = cache_path() / f"sbt_density_{digest[:16]}.py"
    if not path.is_file() or path.read_bytes() != program.evaluate.encode("ascii"):
        notice("Compiling the model's density. This is done once.")
        write_whole(path, program.evaluate.encode("ascii"))
    module = sys.modules[path.stem] = ModuleType(path.stem)
    vars(module).update(names | {f"k{i}": by_address(s) for i, s in enumerate(signatures)})
    module.unpacked = unpacking(types)  # type: ignore[attr-defined]
    exec(compile(program.evaluate, path, "exec"), vars(module))
    function = numba.njit(error_model="numpy", nogil=True)(module.evaluate)
    evaluate = keep_on_disk(function, lambda: digest)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            evaluate.compile(arguments := (numba.float64[::1], *packed_types(types)))
    except (NumbaError, NotImplementedError) as error:
        why = [line.strip() for line in str(error).splitlines() if line.strip()][:2]
        notice(f"Numba cannot compile this model, so it runs as Python, slowly: {' '.join(why)}")
        return None
    result = evaluate.overloads[arguments]
    is_density = result.signature == DENSITY
    # Calling the one compiled version directly saves finding the arguments' types.
    return result.entry_point, address_of(result) if is_density else None


def _directly(result: Any) -> Any:
    return lambda _, given: result.entry_point(*given)

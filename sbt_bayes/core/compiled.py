"""The decorator for Numba kernels, and the cache of their machine code."""

import hashlib
import warnings
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile

from sbt_bayes.core.resources import PACKAGE, cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = ("contract", "nsz", "reassoc")
# A caller gets its own copy of a kernel. Otherwise it would use whichever copy the process loaded
# first, and copies can round differently.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
# A kernel uses the operators of vectors without naming them.
_OPERATORS = (PACKAGE / "core" / "vectors.py").read_text(encoding="utf-8")


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the machine code between runs."""
    compiled = numba.njit(nogil=True, fastmath=set(_FAST_MATH), **_OPTIONS)(function)
    return cast(Function, keep_on_disk(compiled, lambda: code_digest(compiled)))


def inlined(function: Function) -> Function:
    """Mark a small scalar function for use inside kernels. Its arithmetic keeps its order."""
    return cast(Function, numba.njit(fastmath={"contract"}, **_OPTIONS)(function))


def keep_on_disk(compiled: Any, digest: Callable[[], str]) -> Any:
    """Cache a Numba function's machine code, for as long as ``digest()`` stays the same."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_path() / "kernels")
    try:
        compiled._cache = _Cache(compiled.__wrapped__, digest)
    finally:
        numba.config.CACHE_DIR = usual
    return compiled


def code_digest(function: Any) -> str:
    """A hash of a function, and of every function and module constant that it uses.

    Numba checks only a function's own file, so a change to a callee would leave stale code.
    """
    parts = _parts(function, set())
    return hashlib.sha256("\n".join([numba.__version__, _OPERATORS, *parts]).encode()).hexdigest()


class _Files(IndexDataCacheFile):
    """A file for each key. Two processes can leave Numba's own index pointing at the wrong code."""

    def load(self, key: Any) -> Any:
        return self._load_data(self._name(key))

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)

    def _name(self, key: Any) -> str:
        return str(self._data_name(int(hashlib.sha256(repr(key).encode()).hexdigest()[:16], 16)))


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any], digest: Callable[[], str]) -> None:
        super().__init__(function)
        self.digest = digest
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, None)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple(), self.digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # A missing, emptied or cut file fails in many ways. Compiling again mends them all.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with warnings.catch_warnings():
            # Code that holds an address cannot be kept. It is compiled in each run instead.
            warnings.simplefilter("ignore", numba.NumbaWarning)
            super().save_overload(signature, result)


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    if options := getattr(value, "targetoptions", None):
        yield str([(k, sorted(v) if isinstance(v, set) else v) for k, v in sorted(options.items())])
    value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
    if isinstance(value, FunctionType):
        if id(value) not in seen:
            seen.add(id(value))
            enclosed = tuple(cell.cell_contents for cell in value.__closure__ or ())
            yield from _parts((value.__defaults__, enclosed), seen)
            yield from _code_parts(value.__code__, value.__globals__, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, frozenset):
        yield str(sorted(map(repr, value)))
    elif not isinstance(value, ModuleType) and " at 0x" not in str(value):
        yield str(value)


def _code_parts(code: CodeType, names: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield f"{code.co_code.hex()}{code.co_names}"
    for constant in code.co_consts:
        inner = isinstance(constant, CodeType)
        yield from _code_parts(constant, names, seen) if inner else _parts(constant, seen)
    for value in (names[name] for name in code.co_names if name in names):
        yield from _parts(value, seen)
        if isinstance(value, ModuleType) and value.__name__.startswith("sbt_bayes"):
            used = tuple(getattr(value, name) for name in code.co_names if hasattr(value, name))
            yield from _parts(used, seen)

"""The decorator for Numba kernels, and the cache of their machine code."""

import builtins
import hashlib
import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import cloudpickle
import numba
import numpy as np

from sbt_bayes.core.cache import cache_path, cannot_keep, read_if_intact, write_with_checksum
from sbt_bayes.core.private_parts import private
from sbt_bayes.core.resources import PACKAGE

Function = TypeVar("Function", bound=Callable[..., Any])

RUNS_AS_PYTHON = bool(numba.config.DISABLE_JIT)
"""With ``NUMBA_DISABLE_JIT=1``, kernels are plain Python, which a debugger can step through."""

_NumbaCache: Any = private("numba.core.caching", "FunctionCache", "each run compiles its code")
# Numba has one setting for its folder. Two threads that changed it at once would write elsewhere.
_SETTING_FOLDER = threading.Lock()
# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = ("contract", "nsz", "reassoc")
# A caller gets its own copy of a kernel. Otherwise it would use whichever copy the process loaded
# first, and copies can round differently.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "forceinline": True}
# A kernel uses the operators of vectors without naming them.
_OPERATORS = (PACKAGE / "core" / "vectors.py").read_text(encoding="utf-8")


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the machine code between runs."""
    if RUNS_AS_PYTHON:
        return _as_python(function)
    compiled = numba.njit(nogil=True, fastmath=set(_FAST_MATH), **_OPTIONS)(function)
    return cast(Function, keep_on_disk(compiled, lambda: code_digest(compiled)))


def inlined(function: Function) -> Function:
    """Mark a small scalar function for use inside kernels. Its arithmetic keeps its order."""
    if RUNS_AS_PYTHON:
        return _as_python(function)
    return cast(Function, numba.njit(fastmath={"contract"}, **_OPTIONS)(function))


def keep_on_disk(compiled: Any, digest: Callable[[], str]) -> Any:
    """Cache a Numba function's machine code, for as long as ``digest()`` stays the same."""
    if _NumbaCache is None:
        return compiled
    with _SETTING_FOLDER:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_path() / "kernels")
        try:
            compiled._cache = _Cache(compiled.__wrapped__, digest)
        except (OSError, RuntimeError, AttributeError) as error:
            cannot_keep(error)
        finally:
            numba.config.CACHE_DIR = usual
    return compiled


def code_digest(function: Any) -> str:
    """A hash of a function, and of every function and module constant that it uses.

    Numba checks only a function's own file, so a change to a callee would leave stale code.
    """
    parts = _parts(function, set())
    return hashlib.sha256("\n".join([numba.__version__, _OPERATORS, *parts]).encode()).hexdigest()


def _as_python(function: Function) -> Function:
    """In a kernel, ``max`` and ``min`` of vectors act on each element. Python's own do not."""

    def of_vectors_too(usual: Any, elementwise: Any) -> Any:
        def extreme(*values: Any, **options: Any) -> Any:
            has_vector = len(values) == 2 and any(isinstance(v, np.ndarray) for v in values)
            return elementwise(*values) if has_vector else usual(*values, **options)

        return extreme

    function.__globals__.setdefault("max", of_vectors_too(builtins.max, np.maximum))
    function.__globals__.setdefault("min", of_vectors_too(builtins.min, np.minimum))
    return function


class _CacheFiles:
    """A file for each key. Two processes can leave Numba's own index pointing at the wrong code."""

    def __init__(self, folder: str, name: str) -> None:
        self.folder, self.name = Path(folder), name

    def load(self, key: Any) -> Any:
        content = read_if_intact(self._path(key))
        return None if content is None else pickle.loads(content)

    def save(self, key: Any, code: Any) -> None:
        write_with_checksum(self._path(key), cloudpickle.dumps(code))

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(repr((key, sys.version)).encode()).hexdigest()
        return self.folder / f"{self.name}.{digest[:16]}.nbc"


class _Cache(_NumbaCache or object):  # type: ignore[misc]
    """Numba's cache, with a key that follows every function and constant that the code uses."""

    def __init__(self, function: Callable[..., Any], digest: Callable[[], str]) -> None:
        super().__init__(function)
        self.digest = digest
        self._cache_file = _CacheFiles(self._cache_path, function.__name__)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple(), self.digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            # Code that was kept under other libraries can fail to load. It is compiled again.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with warnings.catch_warnings():
            # Code that holds an address cannot be kept. It is compiled in each run instead.
            warnings.simplefilter("ignore", numba.NumbaWarning)
            try:
                super().save_overload(signature, result)
            except OSError as error:
                cannot_keep(error)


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

"""The decorator for Numba kernels."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from sbt_bayes.core.resources import PACKAGE, cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough freedom to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
# A caller gets its own copy of a kernel. Otherwise it would use whichever copy the process loaded
# first, and copies can round differently.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": _FAST_MATH, "forceinline": True}


@cache
def kernel_digest(package: str) -> str:
    """A hash of the kernels that one sub-package can call.

    Numba checks only a function's own file, so a change to a callee would leave stale code.
    """
    digest = hashlib.sha256(numba.__version__.encode() + Path(__file__).read_bytes())
    for name in sorted({"core", "stock", package}):
        for path in sorted((PACKAGE / name).rglob("*.py")):
            source = path.read_bytes()
            if b"@kernel" in source or b"@inlined" in source:
                digest.update(source)
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function on first use, and keep the machine code between runs."""
    package = Path(function.__code__.co_filename).resolve().relative_to(PACKAGE).parts[0]
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_path() / f"{package}-{kernel_digest(package)}")
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """Mark a small scalar function for use inside kernels. Its arithmetic keeps its order."""
    compiler = numba.njit(error_model="numpy", forceinline=True, fastmath={"contract"})
    return cast(Function, compiler(function))

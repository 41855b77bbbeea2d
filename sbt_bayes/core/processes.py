"""Workers and outside programs: their threads are limited, and they end when their parent does."""

import atexit
import gc
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import IO

ONE_THREAD = dict.fromkeys(
    # The last is for Apple's Accelerate, which threadpoolctl cannot limit once it has loaded.
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"),
    "1",
)
_POLL_SECONDS = 0.5
# Each line names a program that has started or ended. The input ends when the parent does.
_GUARD = """
import os, subprocess, sys
running = set()
for line in sys.stdin:
    running ^= {line.strip()}
for program in running:
    try:
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", program])
        else:
            os.killpg(int(program), 9)
    except OSError:
        pass
"""


def collect_seldom() -> None:
    """Importing the libraries makes millions of objects, which every collection would walk."""
    gc.set_threshold(100_000)


def start_worker(parent: int) -> None:
    """Set up a worker of the process with this id. A killed parent cannot stop its workers."""
    collect_seldom()
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


@contextmanager
def ending_with_this_process(program: int) -> Iterator[None]:
    """Within the block, the program with this id and its group end if this process is killed."""
    with suppress(OSError):
        _guard().write(b"%d\n" % program)
    try:
        yield
    finally:
        with suppress(OSError):
            _guard().write(b"%d\n" % program)


@cache
def _guard() -> IO[bytes]:
    guard = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _GUARD],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    atexit.register(guard.communicate)
    assert guard.stdin
    return guard.stdin


def _exit_after(parent: int) -> None:
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
    os._exit(1)

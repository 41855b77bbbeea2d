"""The choice between our linker, which is fast, and PyMC's own way of running the same graph."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import asdict
from importlib import metadata
from typing import Literal

from sbt_bayes.core.cache import cache_path, read_if_intact, write_with_checksum
from sbt_bayes.core.compiled import RUNS_AS_PYTHON
from sbt_bayes.core.progress import notice, notice_once
from sbt_bayes.inference.linking.packing import CAN_PACK
from sbt_bayes.inference.pymc_engine import PymcProgram
from sbt_bayes.inference.runtime import Program

Engine = Literal["fast", "pymc"]

_plain_programs: dict[str, PymcProgram] = {}


def engine_to_use(wanted: Engine) -> Engine:
    """The engine that was asked for, or PyMC's if the fast one cannot run here."""
    if wanted == "fast" and RUNS_AS_PYTHON:
        announce_fallback("NUMBA_DISABLE_JIT is set")
    return wanted if CAN_PACK and not RUNS_AS_PYTHON else "pymc"


def announce_fallback(reason: str) -> None:
    """Say, once, that PyMC's engine takes over from the fast one."""
    notice_once(
        f"The fast engine is not used, as {reason}. PyMC's own engine runs the same model "
        "instead, which is slower."
    )


def cached_program(
    identity: str, engine: Engine, build: Callable[[], Program | PymcProgram]
) -> Program | PymcProgram:
    """What ``build`` returns, kept for as long as ``identity`` and the libraries stay the same.

    A linked program is kept on disk, so a later run or a worker need not import PyMC.
    """
    versions = [metadata.version(name) for name in ("pymc", "pytensor", "numba")]
    digest = hashlib.sha256(f"{identity}{engine_to_use(engine)}{versions}".encode()).hexdigest()
    path = cache_path() / f"sbt_graph_{digest[:16]}.bin"
    if digest in _plain_programs:
        return _plain_programs[digest]
    if stored := read_if_intact(path):
        kept = json.loads(stored)
        return Program(kept["setup"], kept["evaluate"], tuple(kept["in_python"]))
    notice("Preparing this model. The first time, compiling takes up to a minute.")
    if isinstance(program := build(), PymcProgram):
        _plain_programs[digest] = program
    else:
        write_with_checksum(path, json.dumps(asdict(program)).encode())
    return program

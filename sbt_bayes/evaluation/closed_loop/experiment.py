"""Every procedure under every trial, in chunks, through the executor."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.evaluation.closed_loop.design import Design, Trial
from sbt_bayes.evaluation.closed_loop.loop import Chunk, final_monitoring, run_chunk
from sbt_bayes.evaluation.closed_loop.results import ChunkResult
from sbt_bayes.evaluation.operating_model.population import advance
from sbt_bayes.procedures.catalogue import Procedure
from sbt_bayes.procedures.monitoring import ASSESSMENT, Monitoring
from sbt_bayes.procedures.outside import OutsideProgram

_CHUNK, _PROGRAM_CHUNK = 100, 5
# A chunk is held whole in memory, so one of a long projection has fewer replicates.
_CHUNK_YEARS = 5000
# Only one wave of chunks is handed out at a time, which bounds the memory of tasks and results.
_WAVE = 120
# Below this many replicates of the simple rules, starting workers takes longer than the work.
_WORTH_WORKERS = 8000
_REFIT_COST = 10_000


def is_compiled() -> bool:
    """Whether the projection's kernels have been compiled, in this run or an earlier one."""
    compiled: Any = advance
    return bool(compiled.signatures or any(Path(compiled.stats.cache_path).glob("*.advance-*")))


def first_replicates(design: Design, procedures: Sequence[Procedure]) -> str:
    """Run each procedure's first replicate here, and return a hash of what happened.

    A fault then shows before workers start, and they find the kernels compiled. The hash tells a
    rerun whether a procedure still does what it did.
    """
    if not is_compiled():
        notice("Compiling the projection. That takes up to a minute, the first time only.")
    digest = hashlib.sha256()
    # A replicate with refits takes too long to be run twice.
    for procedure in (each for each in procedures if ASSESSMENT not in each.data):
        digest.update(
            run_chunk(_chunk(design, procedure, design.trials[0], range(1)))["series"].data
        )
    return digest.hexdigest()


def run_experiment(
    design: Design, procedures: Sequence[Procedure], executor: Executor, label: str = "Replicates"
) -> Iterator[tuple[Procedure, Trial, Iterator[ChunkResult]]]:
    """Yield each procedure and trial with its chunks' results, to be used up before the next."""
    cells = [(p, trial, _parts(design, p, trial)) for p in procedures for trial in design.trials]
    jobs = [(p, trial, numbers) for p, trial, parts in cells for numbers in parts]
    work = sum(len(trial) * _cost(p) for p, trial, _ in cells)
    if work < _WORTH_WORKERS and not executor.workers:
        executor = replace(executor, workers=1)
    # The built-in rules spend their time in compiled code, where threads need not wait in turn.
    executor = replace(
        executor, threads=all(_cost(x) < _REFIT_COST and x.built_in for x in procedures)
    )
    waves = [jobs[at : at + _WAVE] for at in range(0, len(jobs), _WAVE)]
    results = chain.from_iterable(
        executor.map(
            run_chunk,
            [_chunk(design, *job) for job in wave],
            f"{label}, in chunks" + (f" (part {number} of {len(waves)})" if len(waves) > 1 else ""),
        )
        for number, wave in enumerate(waves, 1)
    )
    for procedure, trial, parts in cells:
        yield procedure, trial, map(ChunkResult.from_arrays, islice(results, len(parts)))


def data_of_replicate(
    design: Design, procedure: Procedure, trial: Trial, number: int
) -> Monitoring:
    """All that has been observed in one replicate by the end of the projection."""
    return final_monitoring(_chunk(design, procedure, trial, range(number, number + 1)))[0]


def _cost(procedure: Procedure) -> int:
    """A rough time for one replicate, in replicates of the simple rules."""
    if ASSESSMENT in procedure.data:
        return _REFIT_COST
    if isinstance(procedure.rule, OutsideProgram):
        return 500
    return 1 if procedure.quick else 50


def _parts(design: Design, procedure: Procedure, trial: Trial) -> list[range]:
    size = _PROGRAM_CHUNK if isinstance(procedure.rule, OutsideProgram) else _CHUNK
    size = 1 if ASSESSMENT in procedure.data else min(size, _CHUNK_YEARS // design.settings.years)
    return [range(at, min(at + size, len(trial))) for at in range(0, len(trial), size)]


def _chunk(design: Design, procedure: Procedure, trial: Trial, numbers: range) -> Chunk:
    s = design.settings
    assessor = design.assessor if ASSESSMENT in procedure.data else None
    return Chunk(
        procedure,
        design.schedule(procedure),
        s.goals,
        s.seed,
        trial.batches(numbers),
        design.statistics,
        assessor,
        design.assess_at_end,
    )

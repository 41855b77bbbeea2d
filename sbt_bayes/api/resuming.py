"""Keeping a long run's finished tasks, so that the same command continues from them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sbt_bayes.api.config import PathLike
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice
from sbt_bayes.io.stored.checkpoints import CheckpointFolder


@contextmanager
def resumable(
    executor: Executor,
    out: PathLike | None,
    *identity: Any,
    final: tuple[type[Exception], ...] = (),
) -> Iterator[Executor]:
    """An executor whose finished tasks stay under ``out`` until the block has ended well.

    A rerun uses them only if its ``identity`` is the same. An error among ``final`` discards them.
    """
    if out is None:
        yield executor
        return
    checkpoints = CheckpointFolder(Path(out), identity)
    if checkpoints.folder.is_dir():
        notice(f"Continuing the unfinished run in {out}.")
    try:
        yield replace(executor, checkpoints=checkpoints)
    except final:
        checkpoints.clear()
        raise
    checkpoints.clear()

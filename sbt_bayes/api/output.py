"""The check of a command's output folder, which comes before any of its work."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from sbt_bayes.api.frames import takes_frames
from sbt_bayes.io.stored.results import check_output

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def writes(kind: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate a command, whose ``out`` is then refused if writing there could lose a file.

    The command also takes DataFrames in place of its input files.
    """

    def decorate(command: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        run = takes_frames(command)

        @wraps(command)
        def guarded(*given: Arguments.args, **named: Arguments.kwargs) -> Result:
            out: Any = named.get("out")
            if out is not None:
                values = [*given, *named.values()]
                inputs = [Path(x) for x in values if isinstance(x, str | os.PathLike)]
                check_output(Path(out), kind, inputs)
            return run(*given, **named)

        return guarded

    return decorate

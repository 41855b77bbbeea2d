"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Folder for the results.")]
ConfigFile = Annotated[
    Path | None, typer.Option("--config", metavar="FILE.toml", help="Settings file.")
]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="Seed of the random numbers.")]
Workers = Annotated[
    int | None, typer.Option("--workers", min=1, help="Local workers. Default: all cores.")
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]
CpueFile = Annotated[
    Path | None,
    typer.Option(
        "--cpue", metavar="FILE", help="A table of year and CPUE, or an index.csv, to use instead."
    ),
]

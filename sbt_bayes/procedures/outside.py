"""A procedure in any language, linked through text files (2002 report, paras 54-57)."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.processes import ending_with_this_process
from sbt_bayes.procedures.monitoring import INDEX, LENGTHS, Monitoring, ProcedureError, rows_of

MISSING = -11
_LOG = "output.log"
_SHOWN_BYTES = 600


def om_data_text(data: Monitoring) -> str:
    """The file ``sbtOMdata``. Its current year is two after the last year of CPUE."""
    first, last = data.first_year, data.last_year
    current = data.year - data._lags.cpue + 2

    def line(name: str, start: int, end: int) -> list[float]:
        by_year = dict(data._tables[name][:, :2].tolist()) if name in data._tables else {}
        return [by_year.get(year, MISSING) for year in range(start, end + 1)]

    tags = np.full((3, last - first + 1), float(MISSING))
    if "gene_tags" in data._tables:
        known = data.gene_tags.dropna()
        known = known[known.index >= first]
        tags[:, known.index - first] = known[["estimate", "cv", "matches"]].to_numpy().T
    return _text(
        [
            [first],
            [last],
            [data.tac_year],
            [current],
            line("tac", first - 1, data.tac_year - 1),
            line("cpue", first, current - 2),
            line("cpue_weight", first, current - 2),
            [MISSING] * (current - first),  # the aerial survey has ended
            *tags.tolist(),
        ]
    )


def input_files(data: Monitoring) -> dict[str, str]:
    """The text of each file that a program is given."""
    files = {"sbtOMdata": om_data_text(data), "CATCH.dat": _counted(rows_of(data, "catch"))}
    for name, stem in (("cpue", "CPUE"), ("gene_tags", "GT")):
        if name in data._tables:
            rows = rows_of(data, name)
            files[f"{stem}_hist.dat"] = _counted(rows[rows[:, 0] < data.first_year])
    for name, stem in (("parent_offspring", "POP"), ("half_siblings", "HSP")):
        if name in data._tables:
            real, simulated = np.split(rows_of(data, name), [data._real_rows[name]])
            files[f"{stem}_hist.dat"] = _counted(real)
            files[f"{stem}_proj.dat"] = _text(simulated.tolist())
            files[f"{stem}_nsim.dat"] = f"{len(simulated)}\n"
    if "ages" in data._tables:
        rows = rows_of(data, "ages").copy()
        rows[:, 1] += 1
        files["AGES.dat"] = _counted(rows)
    for table in (name for name in data._tables if name.startswith((INDEX, LENGTHS))):
        kind, _, name = table.partition(":")
        files[f"{kind.upper()}_{name}.dat"] = _counted(rows_of(data, table))
    return files


def read_tacfile(path: Path, data: Monitoring) -> float | dict[str, float]:
    """The TAC in ``tacfile``: year and TAC, then optionally each fishery's share."""
    if not path.is_file():
        raise ProcedureError("it wrote no 'tacfile'. Write that file in the working folder.")
    with path.open("rb") as file:
        raw = file.read(10_000)
    # PowerShell redirects its output as UTF-16.
    words = raw.decode("utf-16" if raw[:2] == b"\xff\xfe" else "utf-8-sig", "replace").split()
    try:
        year, tac, *shares = map(float, words)
    except ValueError:
        raise ProcedureError(
            f"'tacfile' holds {' '.join(words)[:80]!r}. Write the year and the TAC as two numbers."
        ) from None
    if year != data.tac_year:
        raise ProcedureError(
            f"'tacfile' is stale: it is for {year:g}, and the TAC for {data.tac_year} is due. "
            "Write the implementation year, the third number of 'sbtOMdata'."
        )
    if not shares:
        return tac
    if len(shares) != len(data.fleets) or not abs(sum(shares) - 1) < 1e-3:
        raise ProcedureError(
            f"'tacfile' has {len(words)} numbers. After the year and the TAC, write nothing, or "
            f"shares that add up to 1 for {', '.join(data.fleets)}."
        )
    return {name: tac * part / sum(shares) for name, part in zip(data.fleets, shares, strict=True)}


@dataclass(frozen=True)
class OutsideProgram:
    """Runs a program for each decision: with no shell, in a new folder, under a time limit."""

    command: tuple[str, ...]
    files: tuple[Path, ...]
    time_limit: float
    accepted_statuses: tuple[int, ...]

    def __call__(self, data: Monitoring, **parameters: object) -> float | dict[str, float]:
        folder = Path(tempfile.mkdtemp(prefix="sbt-bayes-procedure-"))
        keep = False
        try:
            for path in self.files:
                shutil.copy(path, folder)
            (folder / "tacfile").unlink(missing_ok=True)
            listed = "".join(f"{name} {value}\n" for name, value in parameters.items())
            for name, text in {**input_files(data), "parameters.dat": listed}.items():
                (folder / name).write_text(text, encoding="utf-8")
            self._run(folder)
            return read_tacfile(folder / "tacfile", data)
        except ProcedureError as error:
            keep = True
            raise ProcedureError(
                f"{error} Its files are kept in {folder}.{_said(folder)}"
            ) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _run(self, folder: Path) -> None:
        with (folder / _LOG).open("wb") as log:
            try:
                process = subprocess.Popen(
                    self.command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
            except OSError as error:
                raise ProcedureError(
                    f"it could not be started ({error}). Put a script's interpreter first in "
                    "'program'."
                ) from None
            try:
                with ending_with_this_process(process.pid):
                    status = process.wait(self.time_limit)
            except subprocess.TimeoutExpired:
                raise ProcedureError(
                    f"it was stopped after {self.time_limit:g} s. Raise 'time_limit' if it "
                    "needs longer."
                ) from None
            finally:
                if process.returncode is None:
                    _stop(process)
        if status not in self.accepted_statuses:
            raise ProcedureError(
                f"it exited with status {status}. Mend it, or add that status to "
                "'accepted_statuses' if it means success."
            )


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """End a program and whatever it started."""
    with suppress(OSError):
        if sys.platform == "win32":
            command = ["taskkill", "/F", "/T", "/PID", str(process.pid)]
            subprocess.run(command, capture_output=True, check=False)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def _said(folder: Path) -> str:
    with (folder / _LOG).open("rb") as log:
        log.seek(max(0, log.seek(0, os.SEEK_END) - _SHOWN_BYTES))
        text = log.read().decode("utf-8", "replace").strip()
    return f" Its last output:\n{text}" if text else ""


def _text(rows: Sequence[Sequence[float]]) -> str:
    # Seventeen digits give back the same double, and whole numbers stay whole.
    return "".join(" ".join([f"{value:.17g}" for value in row]) + "\n" for row in rows)


def _counted(rows: Floats) -> str:
    return f"{len(rows)}\n{_text(rows.tolist())}"

"""Studies: one settings file from logbooks to advice."""

import hashlib
import inspect
import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

import sbt_bayes
from sbt_bayes.api.config import Config, PathLike, config_path
from sbt_bayes.api.report import drawn_cpue, report_on
from sbt_bayes.api.second_process import second_process, start
from sbt_bayes.api.steps import STEPS, StudySettings
from sbt_bayes.api.study_checks import Checked, check_study
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.core.progress import notice, quietly
from sbt_bayes.io.example import copy_example
from sbt_bayes.io.stored.results import (
    LaterFormat,
    file_hash,
    input_hashes,
    open_result,
    write_result,
)

__all__ = ["StudySettings", "init", "run"]


def init(folder: PathLike, *, other_stock: bool = False) -> Path:
    """Start a study in a folder, with the simulated example's inputs.

    Args:
        folder: It is made if need be.
        other_stock: Give the example of a small fish, and not of southern bluefin tuna.

    Returns:
        The path of its ``study.toml``.

    Raises:
        InputError: If the folder already holds a file of the same name. Nothing is then written.
    """
    if other_stock:
        from sbt_bayes.api.assessment.other_stock import write_other_stock

        write_other_stock(Path(folder))
    else:
        copy_example(Path(folder))
    return Path(folder) / "study.toml"


def run(
    study: Config,
    *,
    out: PathLike | None = None,
    seed: int | None = None,
    steps: Sequence[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> pd.DataFrame:
    """Check all of a study's inputs, run the steps that are out of date, and write its report.

    Args:
        study: A study file, or a mapping of its tables.
        out: Folder for ``report.html`` and a folder for each step. By default, ``results``
            beside the study file.
        seed: Takes the place of every step's seed.
        steps: Only these of the study's steps, and those that they rest on.
        workers: Local workers. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on.

    Returns:
        A row for each step and for the report, with its ``folder`` and whether it ``ran``.

    Raises:
        InputError: If an input or a setting is at fault. No step has then been run.
    """
    folder = config_path(study, "results") if out is None else Path(out)
    checked = check_study(study, folder, steps)
    with checked.account.collecting():
        ledger = _Ledger(folder)
    checked.refuse()
    executor = Executor(workers, scheduler)
    with ExitStack() as helpers:

        @cache
        def begin() -> None:
            wanted = executor.local_workers() > 1
            helpers.enter_context(second_process(wanted, "sbt_bayes.report.page"))
            if "project" in checked.steps and "project" not in ledger.entries:
                start(_compile_ahead)

        ledger.before_work = begin
        return _run_steps(study, checked, ledger, seed, executor)


def _compile_ahead() -> None:
    """The sampler and the projection, while a new user's model is being compiled and fitted."""
    from sbt_bayes.api.advice.fixed_case import run_fixed_case
    from sbt_bayes.evaluation.closed_loop.experiment import is_compiled
    from sbt_bayes.inference.sampling.chains import compile_chains

    if not is_compiled():
        compile_chains()
        with quietly():
            run_fixed_case()


def _run_steps(
    study: Config, checked: Checked, ledger: "_Ledger", seed: int | None, executor: Executor
) -> pd.DataFrame:
    folder = ledger.out
    plan, chosen, files, warnings = checked.study, checked.steps, checked.files, checked.warnings
    assert plan is not None
    for warning in warnings:
        notice(f"Warning: {warning}")

    ran, drawing = {}, None
    for name in chosen:
        function = getattr(sbt_bayes, "standardise_cpue" if name == "cpue" else name)
        takes = inspect.signature(function).parameters
        given = {key: getattr(plan.settings, x) for key, x in STEPS[name].arguments.items()}
        given |= {"seed": seed} if "seed" in takes else {}
        identity = [given, *(plan.table(x).model_dump(mode="json") for x in STEPS[name].tables)]
        # Each path is hashed alone, so that moving or renaming the study's folder redoes nothing.
        identity += [_contents(path) for path in files[name]]
        options: dict[str, object] = {"workers": executor.workers, "scheduler": executor.scheduler}
        for earlier in plan.settings.before(name)[-1:]:
            made = folder / earlier / ("index.csv" if earlier == "cpue" else "posterior.nc")
            identity.append(file_hash(made))
            options["cpue"] = made if earlier == "cpue" else None
        if name == "review" and "cpue" in plan.settings.before(name):
            options["cpue"] = folder / "cpue" / "index.csv"
        if name == "project" and (runs := plan.settings.project_sensitivities):
            scenarios = plan.table("project").scenario or list(plan.table("project").scenarios)
            options["scenario"] = [*(scenarios or ["base"]), *runs]
            options["sensitivities"] = folder / "sensitivities"
            identity += [runs, ledger.entries["sensitivities"]]
        flags = given | {key: value for key, value in options.items() if key in takes}
        work = partial(function, *plan.inputs(name), out=folder / name, config=study, **flags)
        ran[name] = ledger.update(name, folder / name, identity, work), folder / name
        if name == "cpue" and ran[name][0] and len(chosen) > 1:
            drawing = start(drawn_cpue, (folder / name).absolute())

    title, results = plan.settings.title, [(name, folder / name) for name in chosen]
    identity = [title, warnings, [ledger.entries[name] for name in chosen]]
    work = partial(report_on, results, folder, title, warnings, drawing)
    ran["report"] = ledger.update("report", folder, identity, work), folder
    return pd.DataFrame(ran.values(), pd.Index(ran, name="step"), ["ran", "folder"])


class _Ledger:
    """What each step was last asked to do, and the result that it left."""

    def __init__(self, out: Path) -> None:
        self.out = out
        self.entries: dict[str, Any] = {}
        self.before_work: Callable[[], None] = lambda: None
        try:
            self.entries = open_result(out, "study")["settings"]
        except LaterFormat:
            raise
        except InputError:
            pass

    def update(self, name: str, folder: Path, identity: Any, work: Callable[[], Any]) -> bool:
        """Do the work unless its result is up to date. Returns whether it was done."""
        asked, entry = _digest([sbt_bayes.__version__, identity]), self.entries.get(name)
        why = "its inputs or settings have changed" if entry else "it has not been run"
        if entry and entry["asked"] == asked:
            try:
                if _digest(open_result(folder, name)) == entry["result"]:
                    notice(f"{name}: up to date.")
                    return False
                why = "another command has replaced its result"
            except InputError:
                why = "its result is missing or has been changed"
        notice(f"{name}: running, as {why}.")
        self.before_work()
        work()
        self.entries[name] = {"asked": asked, "result": _digest(open_result(folder, name))}
        with write_result(self.out, "study", settings=self.entries):
            return True


def _contents(path: Path | str) -> Any:
    if isinstance(path, str):
        return path
    hashes = {name.split("/")[-1]: value for name, value in input_hashes([path]).items()}
    return hashes, (path.parent / "SIMULATED.txt").exists() and path.is_file()


def _digest(values: Any) -> str:
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()

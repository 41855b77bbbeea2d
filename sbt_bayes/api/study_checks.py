"""Checking all of a study's settings and inputs before any step runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, reduce
from pathlib import Path
from typing import Any

from sbt_bayes.api.config import SECTIONS, Config, load_settings, read_config, section_model
from sbt_bayes.api.steps import STEPS, Study, StudySettings
from sbt_bayes.core.account import Account
from sbt_bayes.core.errors import InputError, suggestion
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.example import check_label, is_labelled
from sbt_bayes.io.stored.results import LaterFormat, check_output, open_result

# The example's settings that would change the answer on real data, by the input that they suit.
_OF_THE_EXAMPLE = {
    "logbooks": ("cpue.overcatch",),
    "data": (
        "condition.selectivity",
        "cape_town.rescale_cpue",
        "project.calendar",
        "project.unreported",
    ),
}


@dataclass
class Checked:
    """A study before it is run. Its account has every fault, so that all can be mended at once."""

    source: str
    account: Account = field(default_factory=Account)
    study: Study | None = None
    steps: list[str] = field(default_factory=list)
    files: dict[str, Sequence[Path | str]] = field(default_factory=dict)
    """The user's files that each step reads."""
    warnings: list[str] = field(default_factory=list)
    """Those that are of the study as a whole. Each step gives its own."""

    def refuse(self) -> None:
        """Raise one error that lists the faults, if there are any."""
        if count := len(self.account.faults):
            heading = f"{self.source}: {count} fault{'s' * (count > 1)}, so nothing was run."
            raise InputError("\n- ".join([heading, *self.account.faults]))


def check_study(config: Config, out: Path, only: Sequence[str] | None = None) -> Checked:
    """Check every table of the settings, and the inputs of the steps that would be run."""
    source, tables = read_config(config)
    checked = Checked(source)
    account = checked.account
    for name in (name for name in SECTIONS if name in tables and name != "study"):
        with account.collecting():
            load_settings(config, name, section_model(name))
    with account.collecting():
        checked.study = Study(load_settings(config, "study", StudySettings), config, out, account)
        checked.steps = _chosen(checked.study.settings, only)
        _check_steps(checked.study, checked)
    account.extend(Account(warnings=checked.warnings))
    return checked


def _chosen(settings: StudySettings, only: Sequence[str] | None) -> list[str]:
    names = [only] if isinstance(only, str) else only or settings.steps
    for name in names:
        if name not in settings.steps:
            raise InputError(f"'{name}' is not in study.steps. {suggestion(name, settings.steps)}")
    wanted = {step for name in names for step in (*settings.before(name), name)}
    return [name for name in STEPS if name in wanted]


def _check_steps(study: Study, checked: Checked) -> None:
    once, collecting = cache(lambda check: check(study)), checked.account.collecting
    for name in checked.steps:
        with collecting():
            checked.files[name] = once(STEPS[name].check)
        with collecting():
            check_output(study.out / name, name)
            _keep_later_format(study.out / name, name)
    with collecting():
        check_output(study.out, "report")
    needs = {need for name in checked.steps for need in STEPS[name].needs}
    for need in sorted(needs & {"logbooks", "data", "stock"}):
        with collecting():
            checked.warnings += check_label(study.path(need))
            if not is_labelled(study.path(need)):
                checked.warnings += _left_from_the_example(study, need)
    if "data" in needs and study.settings.before("condition"):
        study.account.assumptions.append(
            "The index from the logbooks will take the place of the data folder's CPUE "
            "(study.use_index)."
        )
        with collecting():
            _check_index(study)


def _keep_later_format(folder: Path, kind: str) -> None:
    """A result that is absent or damaged is made again. One of a later format is not replaced."""
    try:
        open_result(folder, kind)
    except LaterFormat:
        raise
    except InputError:
        return


def _check_index(study: Study) -> None:
    if is_labelled(study.path("logbooks")) and not is_labelled(study.path("data")):
        raise InputError(
            f"{study.path('logbooks')}: is labelled as simulated, and its index would be used "
            "with real data. Give real logbooks with no SIMULATED.txt beside them, or remove the "
            "step 'cpue'."
        )
    if study.table("condition").cpue_file:
        raise InputError(
            "condition.cpue_file and the step 'cpue' both give the CPUE. Remove one, or set "
            "study.use_index = false."
        )


def _left_from_the_example(study: Study, need: str) -> list[str]:
    tables_given, example = (
        read_config(study.config)[1],
        read_config(data_path("example", "study.toml"))[1],
    )

    def value(tables: dict[str, Any], name: str) -> Any:
        return reduce(lambda table, key: table.get(key, {}), name.split("."), tables)

    left = [x for x in _OF_THE_EXAMPLE.get(need, ()) if value(tables_given, x) == value(example, x)]
    if not left:
        return []
    return [
        f"study.{need} is not simulated, but these settings are still the simulated example's: "
        f"{', '.join(left)}. Remove them unless you mean them."
    ]

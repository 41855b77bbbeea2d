"""Checking all of a study's settings and inputs before any step runs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from pathlib import Path
from typing import Any

from sbt_bayes.api.config import read_config
from sbt_bayes.api.steps import STEPS, Study
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.resources import data_path
from sbt_bayes.io.example import check_label, is_labelled
from sbt_bayes.io.results import LaterFormat, check_writable, open_result

# The example's settings that would change the answer on real data, by the input that they suit.
_OF_THE_EXAMPLE = {
    "logbooks": ("cpue.overcatch",),
    "data": ("condition.sigma_tags", "condition.selectivity", "cape_town.rescale_cpue"),
}


class Faults:
    """Refusals, gathered so that the user can mend them all at once."""

    def __init__(self) -> None:
        self.lines: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Note a refusal in this block, and go on."""
        try:
            yield
        except InputError as error:
            self.lines += [line for line in str(error).splitlines() if line not in self.lines]

    def refuse(self, source: str) -> None:
        """Raise one error that lists them, if there are any."""
        if count := len(self.lines):
            heading = f"{source}: {count} fault{'s' * (count > 1)}, so nothing was run."
            raise InputError("\n- ".join([heading, *self.lines]))


def check_study(
    study: Study, steps: list[str], faults: Faults
) -> tuple[dict[str, Sequence[Path | str]], list[str]]:
    """The user's files that each step reads, and the warnings about them."""
    files, warnings = {}, []
    checked = cache(lambda check: check(study))
    for name in steps:
        with faults.noted():
            files[name] = checked(STEPS[name].check)
        with faults.noted():
            check_writable(study.out / name)
            _keep_later_format(study.out / name, name)
    needs = {need for name in steps for need in STEPS[name].needs}
    for need in sorted(needs & {"logbooks", "data", "stock"}):
        with faults.noted():
            warnings += check_label(study.path(need))
            if not is_labelled(study.path(need)):
                warnings += _left_from_the_example(study, need)
    if "data" in needs and study.settings.before("condition"):
        with faults.noted():
            _check_index(study)
    return files, warnings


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
    own, example = read_config(study.config)[1], read_config(data_path("example", "study.toml"))[1]

    def value(tables: dict[str, Any], name: str) -> Any:
        return reduce(lambda table, key: table.get(key, {}), name.split("."), tables)

    left = [x for x in _OF_THE_EXAMPLE.get(need, ()) if value(own, x) == value(example, x)]
    if not left:
        return []
    return [
        f"study.{need} is not simulated, but these settings are still the simulated example's: "
        f"{', '.join(left)}. Remove them unless you mean them."
    ]

"""The example of another stock: a study file, and data that are simulated from it."""

import shutil
from pathlib import Path

from sbt_bayes.api.assessment.simulate import simulate
from sbt_bayes.core.errors import InputError
from sbt_bayes.core.resources import data_path


def write_other_stock(folder: Path) -> None:
    """Write the study and its data. Nothing that is there is replaced."""
    if taken := [name for name in ("study.toml", "data") if (folder / name).exists()]:
        raise InputError(
            f"{folder}: already holds {', '.join(taken)}, so nothing was written. "
            "Give a new folder."
        )
    study = data_path("other_stock", "study.toml")
    simulate(out=folder / "data", config=study)
    # An installation can be read-only, so its permissions are not copied.
    shutil.copyfile(study, folder / "study.toml")

"""Write one small result of each kind, for later releases to be tested against.

    python tests/stored/make.py FOLDER         every kind, by FOLDER/study.toml
    python tests/stored/make.py FOLDER NAME    only the fit, as FOLDER/NAME

Never write a released format's folder again. A new format gets a new folder.
"""

import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

import sbt_bayes
from sbt_bayes.report.parts import Section

KEEP_ONE_ROW_IN = {"POPs": 25, "POPs_v1": 25, "HSPs": 3, "length_freq": 7, "age_freq": 5}


def student_t(stock):
    import pymc as pm

    cpue, nu = stock.replace("cpue"), pm.Gamma("nu", 2, 0.1)
    pm.StudentT("cpue", nu=nu, mu=cpue.log_median, sigma=cpue.sd, observed=np.log(cpue.observed))


def make(folder, fit_name=None):
    with tempfile.TemporaryDirectory() as scratch:
        study = sbt_bayes.init(scratch)
        data = study.parent / "data"
        shutil.copyfile(folder / "study.toml", study)
        (data / "SIMULATED.txt").write_text("The simulated example, thinned.", encoding="ascii")
        for stem, step in KEEP_ONE_ROW_IN.items():
            header, *rows = (data / f"{stem}.csv").read_bytes().splitlines(keepends=True)
            (data / f"{stem}.csv").write_bytes(b"".join([header, *rows[::step]]))
        if fit_name:
            sbt_bayes.condition(data, config=study, out=folder / fit_name, workers=1)
            return
        first = sbt_bayes.run(study, steps=["project"], workers=1)
        shutil.copytree(first.folder["project"], study.parent / "tested")
        for step, result in sbt_bayes.run(study, workers=1).folder.drop("report").items():
            shutil.copytree(result, folder / step)
        extended = folder / "condition-extended"
        sbt_bayes.condition(data, config=study, out=extended, extend=[student_t], mode_only=True)
        sbt_bayes.bridge(data, data, config=study, old_last_year=2022, out=folder / "bridge")
        sbt_bayes.reweight(data, config=study, out=folder / "reweight")
    sbt_bayes.compare([folder / "condition", extended], out=folder / "compare")
    sbt_bayes.fixed_case(out=folder / "fixed_case")


if __name__ == "__main__":
    # No release reads a PNG file back, and they would be most of the size.
    with patch.object(Section, "save_figures"), patch("sbt_bayes.report.page.png", lambda _: b""):
        make(Path(sys.argv[1]), *sys.argv[2:])

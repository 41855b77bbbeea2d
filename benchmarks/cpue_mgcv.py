"""The two-part GAM beside R's mgcv, with the same terms on CCSBT's public workbook.

Needs SBT_REFERENCE_DATA, and Rscript with mgcv on the path or as the one argument.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from measure import print_table
from threadpoolctl import threadpool_limits

from cpue import Method, standardise
from cpue.formulas.equations import GAM_CATCH_RATE, GAM_PRESENCE
from cpue.formulas.variables import with_variables
from cpue.models.model import CatchRateModel
from sbt_bayes.io.logbooks import read_logbooks


def in_r(formula: str) -> str:
    """A formula as mgcv writes it. Its tensor smooths have cubic splines by default."""
    text = " ".join(formula.split()).replace("C(", "factor(").replace("[", "c(").replace("]", ")")
    return re.sub(r"\bs\((\w+)", r's(\1, bs="cr"', text)


def main() -> None:
    """Print both fits' sizes and times, and stop if their indices differ."""
    data = Path(os.environ["SBT_REFERENCE_DATA"])
    method = Method(model="gam", fleet="JP")
    result = standardise(read_logbooks(data / "ccsbt-longline" / "CEData_Longline.xlsx"), method)
    cells = with_variables(result.tables["cells"])
    began = time.perf_counter(), time.process_time()
    with threadpool_limits(1):
        gam = CatchRateModel(cells, method)
    seconds = time.perf_counter() - began[0], time.process_time() - began[1]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cells.to_csv(folder / "cells.csv", index=False)
        with_variables(result.tables["predictions"]).to_csv(folder / "grid.csv", index=False)
        (folder / "terms.txt").write_text(
            f"{in_r(GAM_PRESENCE)}\n{in_r(GAM_CATCH_RATE)}\n", encoding="ascii"
        )
        line = [*(sys.argv[1:] or ["Rscript"]), str(Path(__file__).with_suffix(".R")), name]
        *figures, version = subprocess.check_output(line, text=True).split()
        peer = pd.read_csv(folder / "index.csv").set_index("year")["index"]
    edf = [part.fit.edf for part in gam.parts]
    rows = {
        "sbt-bayes": [*seconds, *map(len, edf), *map(sum, edf)],
        f"mgcv {version}, `bam(discrete = TRUE)`": list(map(float, figures)),
    }
    print_table(
        ["Fit of both parts", "Seconds", "CPU seconds", "Coefficients", "Effective degrees"],
        [
            [
                name,
                f"{x[0]:.1f}",
                f"{x[1]:.1f}",
                f"{x[2]:.0f}, {x[3]:.0f}",
                f"{x[4]:.1f}, {x[5]:.1f}",
            ]
            for name, x in rows.items()
        ],
    )
    ours = result.index.set_index("year")["index"]
    correlation, gap = ours.corr(peer), (ours / peer - 1).abs().max()
    official = pd.read_csv(data / "ccsbt-2026" / "cpue.csv").set_index("Year")["CPUE"]
    print(f"\nThe indices correlate at {correlation:.6f}, and differ by at most {gap:.2%}.")
    likeness = np.log(ours).corr(np.log(official))
    print(f"Our log index and the official one correlate at {likeness:.3f}.")
    if not (correlation >= 0.999 and gap <= 0.03):
        sys.exit("The two indices do not agree.")


if __name__ == "__main__":
    main()

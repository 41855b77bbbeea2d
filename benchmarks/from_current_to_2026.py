"""Relative TRO at the mode, as the model 'current' becomes '2026' one change at a time.

Then each of some differences from CCSBT's published fit is tried alone. It needs the real data.
"""

import shutil
import tempfile
from pathlib import Path

from measure import print_table, real_stock
from threadpoolctl import threadpool_limits

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density, parameters_at
from sbt_bayes.conditioning.model.presets import PRESETS
from sbt_bayes.conditioning.model.settings import overlaid
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.conditioning.results.status import status_of_draws
from sbt_bayes.conditioning.sensitivities import Changes
from sbt_bayes.inference.mode import find_mode

STEPS = {
    "`current`": [],
    "M is scaled by length, and `m30` may reach 0.7": ["mortality_curve", "parameters"],
    "Parent-offspring pairs are from `POPs.csv`": ["parent_offspring_file"],
    "Half-siblings have CCSBT's timing": ["half_sibling_timing"],
    "The last year classes are AR(1)": ["recruitment_prior"],
    "The rest, which makes `2026`": list(PRESETS["2026"]),
}
TRIALS: dict[str, Changes] = {
    "Steepness 0.675 and `psi` 1.75": {"parameters": {"steepness": 0.675, "psi": 1.75}},
    "Data to 2022": {"last_year": 2022},
    "The digitised aerial index": {"aerial": {"digitised": True}},
    "LL4 removed directly": {"direct_LL4": True},
}


def at_the_mode(data: Path, changes: Changes) -> list[str]:
    """Relative TRO in 2009 and 2023, and whether the mode was found."""
    settings, inputs, _ = read_inputs(data, {"condition": changes})
    problem = prepare(inputs, settings)
    mode = find_mode(log_density(problem, compiled=False), starting_vector(problem))
    depletion = status_of_draws((problem, parameters_at(problem, mode.x[None])))["depletion"][0]
    found = [f"{depletion[year - problem.years[0]]:.3f}" for year in (2009, 2023)]
    return [*found, "yes" if mode.found else "NO"]


def main() -> None:
    """Fit each model, and print the table."""
    if not (stock := real_stock()):
        raise SystemExit("Set SBT_REFERENCE_DATA.")
    rows, changes = [], {}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        data = Path(shutil.copytree(stock, Path(folder, "data"), copy_function=shutil.copyfile))
        data.chmod(0o700)
        shutil.copy(stock.with_name("ccsbt-2026-extra") / "aerial_digitised.csv", data)
        for step, names in STEPS.items():
            changes |= {name: PRESETS["2026"][name] for name in names}
            rows.append([step, *at_the_mode(data, changes)])
        for trial, trial_changes in TRIALS.items():
            rows.append([trial, *at_the_mode(data, overlaid(changes, trial_changes))])
    print_table(["Model", "2009", "2023", "Converged"], rows)


if __name__ == "__main__":
    main()

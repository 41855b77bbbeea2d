"""The current model beside the same model in TMB, on the same data, in one run.

Needs R with TMB, RcppEigen and jsonlite. Uses the real data when SBT_REFERENCE_DATA is set, and
the simulated example otherwise. The peer has no conventional tags, so they are left out.
"""

import argparse
import json
import shutil
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
from measure import PROGRAM, measured, print_table, real_stock
from threadpoolctl import threadpool_limits

from sbt_bayes import load_fit
from sbt_bayes.api.condition import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.start import starting_values, to_vector
from sbt_bayes.conditioning.observations import prepare
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.resources import data_path
from sbt_bayes.inference.mode import find_mode, hessian

PEER = Path(__file__).with_name("tmb")
SCALARS = "log_B0 logit_steepness m0 logit_m4_share log_m10 logit_m30 log_psi log_q"
ROUNDS = 5


def peer(folder: Path, task: str) -> dict[str, Any]:
    """Run one of the peer's tasks."""
    _, memory = measured("Rscript", PEER / "peer.R", folder, task)
    return {**json.loads((folder / "result.json").read_text(encoding="utf-8")), "memory": memory}


def export(folder: Path, problem: Problem, start: Floats, points: Floats) -> None:
    """Write the problem for R."""
    data = problem.arrays | {"tonnes": problem.arrays["catch"]}
    names = SCALARS.split()
    recruitment, selectivity = np.split(start[len(names) :], [len(problem.years)])
    first = dict(zip(names, start, strict=False))
    first |= {"log_recruitment": recruitment, "log_selectivity": selectivity}
    text = json.dumps({"data": data, "start": first, "points": points}, default=np.ndarray.tolist)
    (folder / "problem.json").write_text(text, encoding="ascii")


def compare(data: Path, folder: Path, gradient_only: bool) -> None:
    """Check that the two agree, and then print their costs."""
    config = folder / "settings.toml"
    config.write_text("[condition.data]\ntags = false\n", encoding="ascii")
    settings, inputs, _ = read_inputs(data, config)
    problem = prepare(inputs, settings)
    density, start = log_density(problem), to_vector(problem, starting_values(problem))
    points = start + np.random.default_rng(1).normal(0, 0.05, (2, len(start)))
    export(folder, problem, start, points)
    ours, theirs = [], []
    # The two take turns, so that a change in the machine's speed falls on both.
    for _ in range(ROUNDS):
        result = peer(folder, "gradient")
        theirs += result["seconds"]
        ours += [t / 400 for t in timeit.repeat(lambda: density(points[0]), number=400, repeat=5)]
    values, gradients = map(np.array, zip(*map(density, points), strict=True))
    np.testing.assert_allclose(values, result["log_density"], rtol=1e-9)
    np.testing.assert_allclose(gradients, result["gradient"], rtol=1e-7, atol=1e-7)
    print(
        f"{data.name}, {problem.size:,} parameters. The log densities differ by "
        f"{abs(values - result['log_density']).max():.1e}, and the gradients by "
        f"{abs(gradients - result['gradient']).max():.1e}.\n"
    )
    rows = [("Gradient (ms)", 1e3 * np.median(ours), 1e3 * np.median(theirs))]
    if not gradient_only:
        began = time.perf_counter()
        mode = find_mode(density, start)
        mode_seconds = time.perf_counter() - began
        hessian_seconds = timeit.timeit(lambda: hessian(density, mode.x), number=1)
        found = peer(folder, "mode")
        both = found["mode_seconds"] + found["hessian_seconds"]
        print(
            f"Modes: log density {mode.log_density:.4f} with gradient {mode.largest_gradient:.0e}; "
            f"TMB {found['log_density']:.4f} with gradient {found['largest_gradient']:.0e}.\n"
        )
        run = *PROGRAM, "condition", data, "--config", config, "--out", folder / "fit"
        cache = {"SBT_BAYES_CACHE": str(folder / "cache")}
        cold, _ = measured(*run, "--mode-only", env=cache)
        warm, memory = measured(*run, "--mode-only", env=cache)
        seconds, _ = measured(*run)
        fit = load_fit(folder / "fit")
        found_by_nuts = json.loads(fit.attrs["diagnostics"])
        # No sampler for TMB is packaged. This charges it only for our kept draws' gradients.
        their_seconds = fit["sample_stats/n_steps"].values.sum() * np.median(theirs) / 2
        least = found_by_nuts["min_ess_bulk"]
        rows += [
            ("Mode (s)", mode_seconds, found["mode_seconds"]),
            ("Hessian (s)", hessian_seconds, found["hessian_seconds"]),
            ("Mode and Hessian (s)", mode_seconds + hessian_seconds, both),
            (
                "Least ESS per second (TMB: a bound, not a run)",
                least / seconds,
                least / their_seconds,
            ),
            ("Compiling (s)", cold - warm, json.loads((folder / "compiled.json").read_bytes())),
            ("Peak memory for mode and Hessian (GB)", memory, found["memory"]),
        ]
    table = [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.3g}"] for name, a, b in rows]
    print_table(["", "sbt-bayes", "TMB", "TMB / sbt-bayes"], table)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gradient-only", action="store_true")
    parser.add_argument("--keep", type=Path, help="A folder that keeps the compiled peer.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        folder = given.keep or Path(temporary)
        if not (folder / "compiled.json").exists():
            folder.mkdir(exist_ok=True)
            shutil.copy(PEER / "sbt.cpp", folder)
            seconds = peer(folder, "compile")["seconds"]
            (folder / "compiled.json").write_text(str(seconds), encoding="ascii")
        compare(real_stock() or data_path("example", "data"), folder, given.gradient_only)


if __name__ == "__main__":
    main()

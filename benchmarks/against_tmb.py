"""The current model beside the same model in TMB, on the same data, in one run.

Needs R with TMB, rstan, BH, RcppEigen and jsonlite, and conda-forge's tbb-devel. Uses the real
data when SBT_REFERENCE_DATA is set, and the simulated example otherwise. The peer has no
conventional tags.
"""

import argparse
import json
import shutil
import subprocess
import tempfile
import time
import timeit
from pathlib import Path
from typing import Any

import numpy as np
from measure import PROGRAM, measured, print_table, real_stock
from threadpoolctl import threadpool_limits

from sbt_bayes.api.assessment.inputs import read_inputs
from sbt_bayes.conditioning.model.density import log_density
from sbt_bayes.conditioning.model.problem import Problem
from sbt_bayes.conditioning.model.starting_point import starting_vector
from sbt_bayes.conditioning.prepare import prepare
from sbt_bayes.core.arrays import Floats
from sbt_bayes.core.resources import data_path
from sbt_bayes.inference.mode import find_mode, hessian
from sbt_bayes.inference.sampling.mixing import mixing
from sbt_bayes.stock.kin import FALSE_NEGATIVE_FACTOR

PEER = Path(__file__).with_name("tmb")
SCALARS = "log_B0 logit_steepness m0 logit_m4_share log_m10 logit_m30 log_psi log_q"
ROUNDS, CHAINS = 3, 2


def peer(folder: Path, task: str) -> dict[str, Any]:
    """Run one of the peer's tasks."""
    _, memory = measured("Rscript", PEER / "peer.R", folder, task)
    return {**json.loads((folder / "result.json").read_text(encoding="utf-8")), "memory": memory}


def export(folder: Path, problem: Problem, start: Floats, points: Floats) -> None:
    """Write the problem for R."""
    data = {k.removeprefix("stock.").replace(".", "_"): v for k, v in problem.arrays.items()}
    data |= {"tonnes": data["catch"], "log_q_prior_mean": data["log_q_mean"]}
    data |= {"selectivity_cells": problem.blocks.cell}
    data["length_compositions_keys"] = data["length_compositions_keys_keys"]
    data["length_compositions_key"] = data["length_compositions_keys_key_of_row"]
    data["selectivity_constant"] = data["selectivity_free_log_constant"]
    data["false_negative_factor"] = np.array(FALSE_NEGATIVE_FACTOR)
    precision, series = problem.blocks.precision, problem.stock.phi_series[..., 1:]
    data |= {"precision_values": precision.data, "precision_columns": precision.indices}
    data |= {"precision_starts": precision.indptr, "phi_series": np.hstack(series)}
    names = SCALARS.split()
    recruitment, selectivity = np.split(start[len(names) :], [len(problem.years)])
    first = dict(zip(names, start, strict=False))
    first |= {"log_recruitment": recruitment, "log_selectivity": selectivity}
    text = json.dumps({"data": data, "start": first, "points": points}, default=np.ndarray.tolist)
    (folder / "problem.json").write_text(text, encoding="ascii")


def sampled_by_stan(folder: Path, draws: int, size: int) -> tuple[float, float]:
    """Seconds of warm-up and sampling, and the least bulk ESS, of a chain on each core."""
    command = ["Rscript", str(PEER / "nuts.R"), str(folder)]
    chains = [subprocess.Popen([*command, str(n + 1), str(draws)]) for n in range(CHAINS)]
    if [chain.wait() for chain in chains] != [0] * CHAINS:
        raise SystemExit("Stan's sampler failed.")
    about = [json.loads((folder / f"chain{n + 1}.json").read_bytes()) for n in range(CHAINS)]
    x = np.array([np.fromfile(folder / f"chain{n + 1}.bin") for n in range(CHAINS)])
    rhat, bulk, _ = mixing(x.reshape(CHAINS, draws, size))
    seconds = max(chain["seconds"] for chain in about)
    print(
        f"TMB: least bulk ESS {bulk.min():.0f} in {seconds:.0f} s, R-hat {rhat.max():.3f}, "
        f"{sum(chain['divergences'] for chain in about)} divergences in {CHAINS * draws:,} draws, "
        f"and {np.mean([chain['steps'] for chain in about]):.0f} steps a draw."
    )
    return seconds, bulk.min()


def compare(data: Path, folder: Path, draws: int) -> None:
    """Check that the two agree, and then print their costs."""
    config = folder / "settings.toml"
    config.write_text("[condition.data]\ntags = false\n", encoding="ascii")
    settings, inputs, _ = read_inputs(data, config)
    problem = prepare(inputs, settings)
    density, start = log_density(problem), starting_vector(problem)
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
        f"{data.name}, {len(start):,} parameters. The log densities differ by "
        f"{abs(values - result['log_density']).max():.1e}, and the gradients by "
        f"{abs(gradients - result['gradient']).max():.1e}.\n"
    )
    rows = [("Gradient (ms)", 1e3 * np.median(ours), 1e3 * np.median(theirs))]
    if draws:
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
        out = folder / "fit"
        seconds, _ = measured(*PROGRAM, "condition", data, "--config", config, "--out", out)
        sampled = json.loads((out / "diagnostics.json").read_bytes())
        sampling, least = sampled_by_stan(folder, draws, len(start))
        print(f"sbt-bayes: least bulk ESS {sampled['min_ess_bulk']:.0f} in {seconds:.0f} s.\n")
        rows += [
            ("Mode (s)", mode_seconds, found["mode_seconds"]),
            ("Hessian (s)", hessian_seconds, found["hessian_seconds"]),
            (
                "Seconds for each effective draw",
                seconds / sampled["min_ess_bulk"],
                (both + sampling) / least,
            ),
            (
                "The same, without TMB's mode and Hessian",
                seconds / sampled["min_ess_bulk"],
                sampling / least,
            ),
        ]
    table = [[name, f"{a:.3g}", f"{b:.3g}", f"{b / a:.3g}"] for name, a, b in rows]
    print_table(["", "sbt-bayes", "TMB", "TMB / sbt-bayes"], table)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=400, help="In each of TMB's chains. 0: none.")
    parser.add_argument("--keep", type=Path, help="A folder that keeps the compiled peer.")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary, threadpool_limits(1):
        folder = given.keep or Path(temporary)
        if not (folder / "compiled.json").exists():
            folder.mkdir(exist_ok=True)
            for name in ("sbt.cpp", "callback.hpp"):
                shutil.copy(PEER / name, folder)
            seconds = peer(folder, "compile")["seconds"]
            (folder / "compiled.json").write_text(str(seconds), encoding="ascii")
        compare(real_stock() or data_path("example", "data"), folder, given.draws)


if __name__ == "__main__":
    main()

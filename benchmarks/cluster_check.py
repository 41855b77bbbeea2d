"""The example's fit on a Dask scheduler with two workers on loopback, against a local run.

It is run three ways: undisturbed, with a worker killed, and killed itself and started again.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import distributed
import psutil
from measure import PROGRAM

import sbt_bayes
from sbt_bayes.core.resources import data_path

SHORT = "\n[condition.sampler]\ndraws = 150\ntune = 60\npilot = 40\n"
SELECTIVITY = "".join(
    f"selectivity.{fleet}.change_years = []\n"
    for fleet in ("LL1", "LL2", "LL3", "Indonesia", "Australia", "CPUE")
)


def start(folder: Path, name: str, *options: str) -> subprocess.Popen[bytes]:
    """Start a fit."""
    data, config = data_path("example", "data"), folder / "short.toml"
    command = *PROGRAM, "condition", data, "--config", config, "--out", folder / name, *options
    return subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)


def wait_for_first_chain(process: subprocess.Popen[bytes], out: Path) -> None:
    """Return once both pilots and a chain are checkpointed, while other chains still run."""
    while len(list(out.glob(".unfinished-*/*.npz"))) < 3:
        if process.poll() is not None:
            raise SystemExit("The run ended before it could be disturbed.")
        time.sleep(0.05)


def main() -> None:
    """Run the check."""
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, tempfile.TemporaryDirectory() as temporary:
        folder, remote = Path(temporary), ("--scheduler", cluster.scheduler_address)
        (folder / "short.toml").write_text(f"[condition]\n{SELECTIVITY}{SHORT}", encoding="ascii")
        start(folder, "local").wait()
        start(folder, "undisturbed", *remote).wait()
        process = start(folder, "worker killed", *remote)
        wait_for_first_chain(process, folder / "worker killed")
        psutil.Process(next(iter(cluster.workers.values())).pid).kill()
        process.wait()
        process = start(folder, "restarted", *remote)
        wait_for_first_chain(process, folder / "restarted")
        process.kill()
        start(folder, "restarted", *remote).wait()
        local = sbt_bayes.load_fit(folder / "local")
        for name in ("undisturbed", "worker killed", "restarted"):
            fit = sbt_bayes.load_fit(folder / name)
            for group in ("posterior", "sample_stats", "status", "cases"):
                if not local[group].to_dataset().equals(fit[group].to_dataset()):
                    raise SystemExit(f"{name}: {group} differs from the local run's.")
            print(f"{name}: every number equals the local run's.")


if __name__ == "__main__":
    main()

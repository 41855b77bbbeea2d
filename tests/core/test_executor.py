"""Tasks give the same results here, in local workers and on a cluster."""

import os
import time

import numpy as np
import pytest

from sbt_bayes import InputError
from sbt_bayes.core.executor import Executor
from sbt_bayes.io.stored.checkpoints import CheckpointFolder

SQUARES = [number**2 for number in range(6)]


def squares(executor, before=lambda number: None):
    def square(number):
        before(number)
        return {"square": np.array(number**2)}

    return [int(result["square"]) for result in executor.map(square, range(6), "Squares")]


def test_local_workers_return_results_in_order():
    assert squares(Executor(1)) == squares(Executor(2)) == SQUARES
    assert squares(Executor(2, threads=True)) == SQUARES


def test_a_rerun_does_only_what_is_left(tmp_path):
    executor, done = Executor(1, checkpoints=CheckpointFolder(tmp_path, "one run")), []

    def stop_at_4(number):
        if number == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        squares(executor, stop_at_4)
    assert squares(executor, done.append) == SQUARES and done == [4, 5]
    squares(Executor(1, checkpoints=CheckpointFolder(tmp_path, "other settings")), done.append)
    assert len(done) == 8


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_cluster_survives_the_death_of_a_worker(tmp_path):
    import distributed

    def die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        assert squares(Executor(scheduler=cluster.scheduler_address), die_once) == SQUARES
    assert (tmp_path / "died").exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_lost_workers_and_a_lost_scheduler_give_advice(tmp_path, monkeypatch):
    import dask
    import distributed

    monkeypatch.setattr("sbt_bayes.core.executor._SCHEDULER_SECONDS", 5)
    # Closing the cluster waits this long for the scheduler that has gone.
    monkeypatch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", "5s")

    def die(number):
        if number == 5:
            os._exit(1)

    def wait(number):
        time.sleep(0.2 * (number > 0))

    kept, done = CheckpointFolder(tmp_path, "one run"), []
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "allowed_failures": 0},
    ) as cluster:
        executor = Executor(scheduler=cluster.scheduler_address, checkpoints=kept)
        results = executor.stream(lambda x: {"x": np.array(wait(x) or x)}, range(6), "Squares")
        with pytest.raises(InputError, match=r"every worker .* died.* again, and it continues"):
            executor.map(die, [5], "Dying")
        first, _ = next(results)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(InputError, match=r"scheduler was lost.* again, and it continues"):
            list(results)
    Executor(1, checkpoints=kept).map(lambda x: done.append(x) or {}, range(6), "Squares")
    assert done and first not in done


def test_a_killed_local_worker_gives_advice():
    with pytest.raises(InputError, match=r"killed.* Run the same command again\."):
        Executor(2).map(os._exit, [1, 1], "Dying")


def test_no_workers_is_refused():
    with pytest.raises(InputError, match="--workers is 0"):
        Executor(0)

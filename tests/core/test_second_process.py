"""Work that is shared with a second process is all done, whatever becomes of that process."""

import os

from sbt_bayes.api.second_process import run_in_background, second_process, shared_map, start


def test_the_work_is_shared_and_is_done_here_once_the_process_is_lost(tmp_path):
    def where(item):
        return item, os.getpid()

    here = [(n, os.getpid()) for n in range(5)]
    assert shared_map(where, range(5)) == here
    with second_process(True, "json"), second_process(True, "json"):
        shared = shared_map(where, range(5))
        assert [n for n, _ in shared] == list(range(5)) and shared[::2] == here[::2]
        assert shared[1][1] == shared[3][1] != os.getpid()
        assert start(os._exit, 1).exception()
        assert shared_map(where, range(5)) == here
        with run_in_background((tmp_path / "made").touch):
            pass
    assert (tmp_path / "made").exists()

"""Threads as a place of work."""

from cpc.parallel.executors import Threads


def test_work_that_hands_out_more_work_does_not_wait_for_itself():
    with Threads(1) as threads:
        assert list(threads.map(lambda n: sum(threads.map(abs, range(-n, 0))), [2, 3])) == [3, 6]

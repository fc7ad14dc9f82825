import threading

import pytest

from diskgraph_engine.static.threads import run_all


def test_calls_overlap_and_results_keep_their_order():
    barrier = threading.Barrier(3, timeout=60)

    def meet(number):
        barrier.wait()
        return number

    assert run_all(3, meet, [(number,) for number in range(6)]) == list(range(6))


def test_an_error_is_raised_once_every_thread_has_ended():
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        run_all(4, divmod, [(1, divisor) for divisor in range(-20, 20)])
    assert set(threading.enumerate()) <= before


def test_the_caller_does_the_work_if_no_thread_starts(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert run_all(4, abs, [(-1,), (-2,)]) == [1, 2]

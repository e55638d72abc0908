import io
import os
import signal
import subprocess
import sys
import threading

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from cvlib import _chunks
from cvlib._chunks import run_chunks


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "config",
    [{}, {"n_jobs": 1}, {"n_jobs": 5}, {"backend": "sequential"}, {"backend": "loky", "n_jobs": 2}],
    ids=str,
)
def test_results_against_a_plain_loop(config):
    def chunk(seed):
        draws = np.random.default_rng(seed).normal(size=(3000, 120))
        return draws.T @ draws

    seeds = np.random.SeedSequence(1).spawn(7)
    with threadpool_limits(1):
        expected = [chunk(seed) for seed in seeds]
    with threadpool_limits(2), joblib.parallel_config(**config):
        np.testing.assert_array_equal(run_chunks(chunk, iter(seeds)), expected)


def test_chunks_run_at_the_same_time():
    both = threading.Barrier(2, timeout=60)
    with joblib.parallel_config(n_jobs=2):
        assert sorted(run_chunks(lambda _: both.wait(), range(2))) == [0, 1]


@pytest.mark.parametrize("config", [{"backend": "loky"}, {"prefer": "processes"}], ids=str)
def test_processes_are_used_if_asked_for(config):
    with joblib.parallel_config(n_jobs=2, **config):
        assert os.getpid() not in run_chunks(lambda _: os.getpid(), range(4))


def test_chunks_run_in_turn_where_no_thread_can_start(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert run_chunks(abs, range(-3, 0)) == [3, 2, 1]


@pytest.mark.parametrize("count", [0, 1, 4])
def test_blas_is_held_to_one_thread_and_then_released(count):
    run_chunks(abs, [])  # loads SciPy's BLAS
    with threadpool_limits(2):
        before = blas_threads()
        assert run_chunks(blas_threads, range(count)) == [before and {1}] * count
        assert blas_threads() == before


def test_nested_runs_start_no_more_threads():
    def outer(_):
        return set(run_chunks(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}

    assert all(run_chunks(outer, range(3)))


def test_the_callers_errstate_reaches_the_threads():
    with np.errstate(divide="ignore"):
        assert run_chunks(np.log, [0.0, 0.0]) == [-np.inf, -np.inf]


def test_a_failure_is_raised_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        run_chunks(lambda k: 1 / k, range(50))
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("terminal", "wait", "shown"),
    [(True, 0, True), (True, 1e9, False), (False, 0, False)],
    ids=["terminal", "short run", "log or notebook"],
)
def test_progress_bar(monkeypatch, terminal, wait, shown):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_chunks, "_SECONDS_BEFORE_BAR", wait)
    assert run_chunks(abs, range(-5, 0), progress="Working") == [5, 4, 3, 2, 1]
    assert ("Working" in stream.getvalue()) == shown


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_abandons_the_remaining_chunks():
    script = """
import signal, time
from cvlib._chunks import run_chunks
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
run_chunks(lambda k: (print(k, flush=True), time.sleep(0.1)), range(20_000))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            started, complaint = process.communicate(timeout=60)
        finally:
            process.kill()
    assert "KeyboardInterrupt" in complaint
    assert len(started.split()) < 2_000

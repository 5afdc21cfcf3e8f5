"""Fits that overlap in one process, and so share its imports, warning filters and BLAS."""

import os
import sys
import threading
import time
import types
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import cocoafuse as cf
from cocoafuse import _model
from cocoafuse._support import arviz_compat, blas
from cocoafuse._workflow import parallel, stacking

TRAIN = cf.datasets.switch(60)


def threads():
    return {pool["num_threads"] for pool in blas._pools().select(user_api="blas").info()}


def test_the_limit_lasts_until_the_last_of_two_overlapping_fits_ends():
    first, second = blas.one_blas_thread(), blas.one_blas_thread()
    with threadpool_limits(2, user_api="blas"):
        before = threads()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        during = threads()
        second.__exit__(None, None, None)
        assert during == {1} and threads() == before


class LazyJax(types.ModuleType):
    """Loads when it is first used, and has nothing to give to another thread meanwhile."""

    state = "waiting"

    @property
    def Array(self):
        if self.state == "loading":
            raise AttributeError("module 'jax' has no attribute 'Array'")
        if self.state == "waiting":
            self.state = "loading"
            time.sleep(0.2)
            self.state = "loaded"
        return LazyJax


def in_a_stack():
    with joblib.parallel_config(backend="threading"):
        cf.stack("y ~ x", TRAIN, experts=2, n_jobs=2)


def in_threads_of_ones_own():
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(cf.Model("y ~ x", experts=1).fit, [TRAIN, TRAIN]))


@pytest.mark.parametrize(
    "work, module, name",
    [(in_a_stack, stacking, "run_member"), (in_threads_of_ones_own, _model, "infer")],
)
def test_no_thread_starts_work_while_jax_is_half_loaded(monkeypatch, work, module, name):
    jax, run, seen = LazyJax("jax"), getattr(module, name), []

    def watched(*given):
        seen.append(jax.state)
        return run(*given)

    arviz_compat._arrays()
    monkeypatch.setitem(sys.modules, "jax", jax)
    monkeypatch.setattr(module, name, watched)
    work()
    assert len(seen) > 1 and set(seen) == {"loaded"}


def test_overlapping_smoothing_leaves_the_warning_filters_alone(monkeypatch):
    def psislw(values, r_eff):
        time.sleep(0.1 * len(values))  # the first to enter is the first to leave
        return values, np.zeros(len(values))

    monkeypatch.setattr(arviz_compat, "_arrays", lambda: types.SimpleNamespace(psislw=psislw))
    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(arviz_compat.smooth, [np.zeros((1, 5)), np.zeros((2, 5))]))
    assert warnings.filters == before


def test_threads_are_a_preference_that_a_chosen_backend_overrules():
    def processes():
        return {pid for _, pid in parallel.each(lambda _: os.getpid(), range(3), 2, threads=True)}

    assert processes() == {os.getpid()}
    with joblib.parallel_config(backend="loky"):
        assert os.getpid() not in processes()


def test_a_short_fast_stack_runs_in_threads_and_a_long_or_embedded_one_does_not(monkeypatch):
    pytest.importorskip("numba")
    run, used = stacking.run_member, set()

    def watched(*given):
        used.add(threading.current_thread())
        return run(*given)

    def threads_used(engine):
        used.clear()
        cf.stack("y ~ x", TRAIN, experts=2, engine=engine)
        return used

    monkeypatch.setenv("COCOAFUSE_CORES", "2")
    monkeypatch.setattr(stacking, "run_member", watched)
    assert len(threads_used("fast") - {threading.current_thread()}) == 2
    assert threads_used("embedded") == {threading.current_thread()}
    monkeypatch.setattr(stacking, "_THREADED_MOST", 100)
    assert threads_used("fast") == {threading.current_thread()}

"""The fast engine's own climbs, held to closed forms and to SciPy's on Stan's gradient."""

import functools
import os
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from engine_cases import output, python, random_problem, two_lines

import cocoafuse as cf
from cocoafuse._engines import Ascent, load
from cocoafuse._inference import modes
from cocoafuse._inference.landscape import Landscape
from cocoafuse._inference.starts import starts
from cocoafuse._posterior.problem import KINDS, ORDERS

pytest.importorskip("numba")
FAST, STAN = (functools.partial(load, engine=engine) for engine in ("fast", "embedded"))


@pytest.mark.parametrize("memory", [1, 3, 20])
def test_a_regression_under_flat_priors_ends_at_least_squares(memory):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, rows=200, experts=1, terms=(19, 0, 0))
    problem.x.expert[:, 2] += 3 * problem.x.expert[:, 1]  # a ridge, for the curvature to matter
    problem = replace(problem, scale=np.full(20, 1e9))
    coef, (squares,), *_ = np.linalg.lstsq(problem.x.expert, problem.y)
    ascent = Ascent(rng.normal(size=(3, 20)), np.full(20, 0.1), 2, memory=memory, tolerance=1e-5)
    expected = np.tile([*coef, np.log(squares / 200) / 2], (3, 1))
    np.testing.assert_allclose(FAST(problem).climb(ascent), expected, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("experts", [2, 3])
def test_a_climb_ends_where_stans_gradient_vanishes(kind, order, experts):
    rng = np.random.default_rng(1)
    problem = random_problem(rng, experts=experts, kind=kind, order=order, floor=0.1)
    size, landscape = problem.layout.size, Landscape(problem, STAN)
    basis = 0.3 * np.eye(size) + 0.03 * np.tril(rng.normal(size=(size, size)))
    ascent = Ascent(0.5 * rng.normal(size=(4, size)), basis, cores=2, tolerance=1e-4)
    for start, end in zip(ascent.starts, FAST(problem).climb(ascent), strict=True):
        height, slope = landscape(end)
        assert height > landscape(start)[0]
        assert np.abs(slope @ basis).max() < 1.01e-4


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_finds_the_mode_that_scipy_finds(kind):
    problem = cf.Model("y ~ x", kind=kind)._posterior(cf.datasets.transition(1500)).problem
    ours, scipys = (
        modes.find_modes(problem, engine, np.random.default_rng(0))[0] for engine in (FAST, STAN)
    )
    assert ours.height == pytest.approx(scipys.height, abs=0.01)
    assert modes.distances(problem, [scipys], ours.point[None]) < 0.01


def test_the_curvature_is_learnt_as_quickly_as_scipy_learns_it():
    """After 30 iterations, steepest ascent or a faulty update would be far lower."""
    problem, run = two_lines()
    landscape = Landscape(problem, STAN)
    ascent = Ascent(run.starts + 0.3, landscape._unit, cores=1, iterations=30)
    ours = FAST(problem).climb(ascent)
    scipys = [landscape._ascend(start, ascent) for start in ascent.starts]
    assert (
        np.mean([landscape(a)[0] - landscape(b)[0] for a, b in zip(ours, scipys, strict=True)])
        > -0.1
    )


def test_each_climb_is_the_same_alone_and_on_any_number_of_cores():
    rng = np.random.default_rng(2)
    problem = random_problem(rng, experts=3, terms=(4, 3, 2))
    points, target = np.array(starts(problem, 6, rng)), FAST(problem)
    ascent = Ascent(points, np.full(problem.layout.size, 0.2), cores=3)
    alone = [target.climb(replace(ascent, starts=point[None], cores=1))[0] for point in points]
    np.testing.assert_array_equal(target.climb(ascent), alone)


def test_a_start_without_a_density_stays_where_it_is_and_is_dropped():
    problem, run = two_lines()
    run.starts[1, 4] = 1e3
    peaks = Landscape(problem, FAST).climbs(run.starts)
    np.testing.assert_array_equal(peaks[1].point, run.starts[1])
    assert sum(peak.starts for peak in modes._distinct(peaks)) == 3


def test_steps_that_leave_the_defined_region_are_shortened():
    problem, run = two_lines()
    target, ascent = FAST(problem), Ascent(run.starts, np.full(9, 0.1), cores=1, tolerance=1e-4)
    vast = replace(ascent, basis=np.full(9, 1e5), tolerance=100.0)  # exp overflows at first
    np.testing.assert_allclose(target.climb(vast), target.climb(ascent), atol=1e-2)


@pytest.mark.parametrize("wrong", [{"starts": np.zeros((2, 8))}, {"basis": np.ones(8)}])
def test_arrays_of_the_wrong_size_are_refused(wrong):
    problem, run = two_lines()
    with pytest.raises(ValueError, match="shape"):
        FAST(problem).climb(replace(Ascent(run.starts, np.ones(9), cores=1), **wrong))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_ctrl_c_stops_a_climb():
    """Without memory to speak of, and on so ill-scaled a basis, it would go on for hours."""
    process = python("""
import signal, threading
import numpy as np
from engine_cases import two_lines
from cocoafuse._engines import Ascent, load
signal.signal(signal.SIGINT, signal.default_int_handler)
problem, run = two_lines(rows=500_000)
ascent = Ascent(run.starts, np.logspace(-7, 0, 9), 2, iterations=10**9, memory=1, tolerance=0.0)
target = load(problem, "fast")
target.climb(Ascent(run.starts, np.ones(9), 2, iterations=0))  # compiles it
try:
    print("climbing", flush=True)
    target.climb(ascent)
except KeyboardInterrupt:
    print("stopped with", threading.active_count(), "thread")
""")
    assert process.stdout.readline() == "climbing\n", process.stderr.read()
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    assert output(process).endswith("stopped with 1 thread\n")

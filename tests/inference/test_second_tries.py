"""What a fit does about rival modes, and the short cut that relabelling takes."""

from types import SimpleNamespace

import numpy as np
import pytest

import cocoafuse as cf
from cocoafuse import _engines
from cocoafuse._inference import modes, pipeline, relabel, sampling
from cocoafuse._inference.landscape import Landscape
from cocoafuse._inference.starts import starts

pytestmark = pytest.mark.filterwarnings("ignore::cocoafuse.CocoaFuseWarning")


class Script:
    """A sampler whose last chain is in another mode, at 10, until its ``escape``-th run."""

    def __init__(self, escape, diverges, rows):
        self.escape, self.diverges, self.runs = escape, diverges, []
        self.rng = np.random.default_rng(0)
        self.watch = SimpleNamespace(
            strays=lambda chains: chains.draws.mean(axis=(1, 2)) > 5,
            problem=SimpleNamespace(y=np.zeros(rows)),
        )

    def carry_on(self, run, chains, strays):
        return run

    def go(self, run, **changes):
        shape = len(changes.get("starts", run.starts)), changes.get("draws", run.draws)
        self.runs.append(shape)
        draws = self.rng.normal(size=(*shape, 1))
        stats = {"diverging": np.zeros(shape), "n_steps": np.full(shape, 10.0)}
        if len(self.runs) < self.escape:
            draws[-1] += 10
            if self.diverges:
                stats["diverging"][-1, :50], stats["n_steps"][-1] = 1, 200
        return _engines.Chains(draws, stats)


def follow(monkeypatch, patience=1.0, surplus=False, **script):
    def shortfall(chains):
        return np.inf if chains.draws.mean() > 1 else 0.5

    monkeypatch.setattr(sampling, "warm_up", lambda runner, run, *_: (run, False))
    runner, bar = Script(**script), SimpleNamespace(extend=lambda *given: None)
    run = _engines.Run(np.zeros((4, 1)), warmup=100, draws=200, seed=0, cores=1)
    judge = SimpleNamespace(shortfall=shortfall, surplus=lambda _: surplus, pursued=False)
    chains = sampling.sample(runner, run, True, bar, judge, 1e6, patience)
    assert chains.draws.shape == (4, 200, 1)
    return runner.runs, shortfall(chains) < 1


@pytest.mark.parametrize(("escape", "tries", "converges"), [(7, 6, True), (99, 8, False)])
def test_a_trapped_chain_is_run_again_alone(monkeypatch, escape, tries, converges):
    runs, converged = follow(monkeypatch, escape=escape, diverges=True, rows=100)
    assert (runs, converged) == ([(4, 200)] + [(1, 200)] * tries, converges)


def test_chains_that_keep_crossing_get_one_long_run(monkeypatch):
    runs, converged = follow(monkeypatch, escape=5, diverges=False, rows=100)
    assert converged and runs[4:] == [(4, 4000)]


@pytest.mark.parametrize("limit", [{"rows": 5000}, {"patience": 0}, {"surplus": True}])
def test_but_not_if_it_is_costly_forbidden_or_futile(monkeypatch, limit):
    runs, converged = follow(monkeypatch, escape=5, diverges=False, **{"rows": 100} | limit)
    assert not converged and len(runs) == 4


@pytest.mark.parametrize(
    ("experts", "steps", "apart", "surplus"),
    [(3, 80, 0, True), (2, 80, 0, False), (3, 20, 0, False), (3, 80, 1, False)],
)
def test_long_paths_to_the_same_predictions_mark_a_surplus_expert(experts, steps, apart, surplus):
    rng = np.random.default_rng(0)
    table = {"x": rng.normal(size=60), "y": rng.normal(size=60)}
    posterior = cf.Model("y ~ x", experts=experts)._posterior(table)
    draws = 0.05 * rng.normal(size=(4, 500, posterior.problem.layout.size))
    draws[-1] += apart
    watch = SimpleNamespace(modes=[SimpleNamespace(point=draws[0, 0])], home=0)
    reader = pipeline._Reader(posterior, watch, relabelled=False, numbered=False, pursued=False)
    assert reader.surplus(_engines.Chains(draws, {"n_steps": np.full((4, 500), steps)})) == surplus


def test_the_search_goes_on_when_its_first_climbs_agree_on_a_lesser_mode():
    switch = cf.paper.experiment("switch", seed=0)
    model = switch.models["blend"]
    fit = model.fit(switch.train, draws=200, engine="fast", progress=False)
    problem = fit._posterior.problem
    landscape = Landscape(problem, lambda p: _engines.load(p, "fast"))
    best = max(landscape.climb(at).height for at in starts(problem, 64, np.random.default_rng(1)))
    ours = landscape.climb(problem.unconstrain(fit.draws(prior_scale=True)[0, -1]))
    assert ours.height > best - 1


@pytest.mark.parametrize("experts", [2, 3, 4])
@pytest.mark.parametrize("noise", [0.02, 0.2, 1.0])
def test_a_glance_settles_only_what_all_the_rows_would(experts, noise):
    rng = np.random.default_rng(experts)
    x = rng.uniform(0, experts, 300)
    steps = {"x": x, "y": np.floor(x) + 0.1 * rng.normal(size=300)}
    problem = cf.Model("y ~ 1", gate="x", experts=experts)._posterior(steps).problem
    pivot = modes.find_modes(problem, lambda p: _engines.load(p, "fast"), rng, quick=True)[0].point
    orders = np.tile(np.arange(experts), (600, 1))
    orders[300:] = rng.permuted(orders[300:], axis=1)
    draws = problem.layout.permute(pivot + noise * rng.normal(size=(600, len(pivot))), orders)
    probe = relabel._probe(problem)
    target = relabel._responsibilities(probe, pivot)[:, :, 0]
    settled = ~relabel._in_doubt(probe, draws, target)
    assert (relabel._matches(probe, draws, target)[settled] == np.arange(experts)).all()
    assert noise > 0.1 or settled[:300].all()

"""The steps of a fit, in order."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cocoafuse import _engines
from cocoafuse._engines import Chains
from cocoafuse._errors import warn
from cocoafuse._inference import diagnose
from cocoafuse._inference.allowance import allowance
from cocoafuse._inference.modes import approximate, find_modes
from cocoafuse._inference.relabel import ranks, relabel
from cocoafuse._inference.sampling import sample
from cocoafuse._inference.strays import ModeWatch
from cocoafuse._inference.verdict import ESS_PER_CHAIN, RHAT_LIMIT, Diagnostics
from cocoafuse._inference.warmup import Runner, long_paths
from cocoafuse._posterior.build import Posterior
from cocoafuse._posterior.problem import Problem, exchangeable
from cocoafuse._support.arrays import Array
from cocoafuse._support.blas import one_blas_thread
from cocoafuse._support.progress import Progress

_SLOW_WORK = 2e8  # rows x experts x iterations: a few minutes on the embedded engine
_MOST_LACK = 8.0  # with fewer effective draws still, their number forecasts little


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a fit was asked for. A saved fit keeps them."""

    seed: int
    chains: int
    draws: int
    warmup: int
    engine: str
    method: str
    init: str
    relabel: bool
    target_accept: float | None
    patience: float = 1.0


class Result(NamedTuple):
    """All that a fit holds, as a plain record."""

    posterior: Posterior
    settings: Settings
    draws: Array  # (chains, draws, parameters), as the priors describe them
    stats: dict[str, Any]
    diagnostics: Diagnostics


def can_relabel(posterior: Posterior) -> bool:
    problem = posterior.problem
    return problem.experts > 1 and problem.order is None and exchangeable(problem)


def _suggest_fast_engine(problem: Problem, settings: Settings, iterations: int) -> None:
    slow = len(problem.y) * problem.experts * iterations > _SLOW_WORK and problem.experts > 1
    if slow and (settings.engine, settings.method) == ("embedded", "nuts"):
        warn(
            f"With {len(problem.y):,} rows this fit will be slow on the embedded engine. Try "
            'engine="fast" (the package\'s extra "fast"), or method="approx" to explore.'
        )


@dataclass
class _Reader:
    """Turns chains into labelled draws, and measures their convergence only once."""

    posterior: Posterior
    watch: ModeWatch
    relabelled: bool
    numbered: bool
    pursued: bool
    engine: str = "embedded"
    last: tuple[Chains, Array, dict[str, Any]] | None = None

    def read(self, chains: Chains) -> tuple[Array, dict[str, Any]]:
        if self.last is None or self.last[0] is not chains:
            problem, pivot = self.posterior.problem, self.watch.modes[self.watch.home].point
            draws = problem.constrain(chains.draws)
            draws = relabel(problem, draws, pivot, self.numbered) if self.relabelled else draws
            self.last = chains, draws, diagnose.convergence(self.posterior, draws, self.engine)
        return self.last[1:]

    def shortfall(self, chains: Chains) -> float:
        found = self.read(chains)[1]
        lack = ESS_PER_CHAIN * len(chains.draws) / max(min(found["ess_bulk"], found["ess_tail"]), 1)
        agree = max(found["rhat_parameters"], found["rhat_predictions"]) <= RHAT_LIMIT
        if agree and lack <= 1:
            return min(lack, 0.99)
        if chains.draws.shape[1] < 1.3 * ESS_PER_CHAIN:
            return np.inf  # too few draws are kept, however far apart
        if self.pursued:
            return min(max(lack, 1.0), _MOST_LACK)
        open_questions = diagnose.identification(self.posterior, self.read(chains)[0])
        futile = any(open_questions[name] for name in ("collapsed", "twins", "flat_gate"))
        return np.inf if futile else max(lack, 1.0)

    def surplus(self, chains: Chains) -> bool:
        """Tell whether chains of three or more experts wander far, and yet predict alike."""
        alike = self.read(chains)[1]["rhat_predictions"] <= RHAT_LIMIT
        return self.posterior.problem.experts > 2 and long_paths(chains) and alike


def _from_random(
    posterior: Posterior, settings: Settings, target: _engines.Target, run: _engines.Run
) -> Result:
    chains = target.sample(run)
    draws, stats = posterior.problem.constrain(chains.draws), _typed(chains.stats)
    if settings.relabel and can_relabel(posterior):
        draws = relabel(posterior.problem, draws, best_draw(draws, stats))
    checks = diagnose.diagnostics(posterior, draws, stats, random_starts=True)
    return Result(posterior, settings, draws, stats, checks)


def infer(
    posterior: Posterior, settings: Settings, known: Array | None, cores: int, progress: bool
) -> Result:
    """Search for modes, sample or approximate, relabel and diagnose."""
    problem, rng = posterior.problem, np.random.default_rng(settings.seed)
    load = functools.partial(_engines.load, engine=settings.engine)
    total, rough = settings.chains * (settings.warmup + settings.draws), settings.method == "approx"
    relabelled = settings.relabel and can_relabel(posterior)
    numbered = relabelled and problem.experts > 2
    _suggest_fast_engine(problem, settings, total)
    with one_blas_thread(), Progress(total, progress) as bar:
        target = load(problem)
        run = _engines.Run(
            starts=rng.uniform(-2, 2, (settings.chains, problem.layout.size)),  # Stan's own rule
            warmup=settings.warmup,
            draws=settings.draws,
            seed=_engines.new_seed(rng),
            cores=cores,
            target_accept=settings.target_accept or 0.8,
            advance=bar.advance,
        )
        if settings.init == "random":
            return _from_random(posterior, settings, target, run)
        modes = find_modes(problem, load, rng, known, rough, numbered, cores)
        watch, found = ModeWatch(problem, modes), dict[str, Any]()
        if rough:
            chains, k = approximate(target, modes[0], settings.chains, settings.draws, rng)
            draws, found = problem.constrain(chains.draws), {"pareto_k": k}
            if relabelled and not numbered:  # an approximation's labels cannot switch
                draws = problem.layout.permute(draws, ranks(problem, modes[0].point))
        else:
            kept = settings.chains * settings.draws
            budget, pursued = allowance(problem, settings.engine, kept, settings.patience)
            reader = _Reader(posterior, watch, relabelled, numbered, pursued, settings.engine)
            runner, adapt = Runner(target, watch, rng), settings.target_accept is None
            chains = sample(runner, run, adapt, bar, reader, budget, settings.patience)
            draws, found = reader.read(chains)
        found["rival_modes"] = diagnose.rivals(problem, modes, draws, watch.home, watch.strayed_to)
        if known is None and problem.experts > 1:
            found["mode_starts"] = max(modes[watch.home].starts, 1)
        stats = _typed(chains.stats)
        checks = diagnose.diagnostics(posterior, draws, stats, **found)
    return Result(posterior, settings, draws, stats, checks)


def best_draw(draws: Array, stats: dict[str, Any]) -> Array:
    """Return the draw of highest posterior density, or the mean of an approximation's."""
    flat = draws.reshape(-1, draws.shape[-1])
    return flat[np.argmax(stats["lp"])] if "lp" in stats else flat.mean(axis=0)


def _typed(stats: dict[str, Any]) -> dict[str, Any]:
    types = {"diverging": bool, "n_steps": np.int64, "tree_depth": np.int64}
    return {
        name: np.asarray(values).astype(types.get(name, float)) for name, values in stats.items()
    }

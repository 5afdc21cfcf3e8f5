"""Drawing after warm-up: second tries for chains that stray or diverge, then longer runs."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from cocoafuse._engines import Chains, Run
from cocoafuse._inference.strays import mixed
from cocoafuse._inference.warmup import Runner, long_paths, warm_up
from cocoafuse._support.progress import Progress

_ACCEPTANCE = (0.95, 0.99, 0.999)  # the targets tried in turn if transitions diverge
_RETRIES = 3
_RESCUES = 8  # the tries in all, if the only trouble is a mode that traps chains
_CROSSING_TIMES = (5, 20)  # the least and the most by which a run across modes is longer
_CROSSING_WORK = 40_000  # the rows times steps that it may spend for each kept draw
_MOST_DIVERGED = 0.02  # a greater share of the draws is seldom helped by shorter steps
_STEPS_PER_TARGET = 2.2  # paths grow about so many times from one target to the next
_CUT_SHORT = 0.8  # with more of the steps allowed, most paths end before they turn
_GROWTH = 2  # chains grow at most so many times before they are judged again
_MARGIN = 1.25  # they aim so far beyond the length that they seem to need
_LONG_SHOT = 0.5  # the share of the budget for chains that diverge often or are cut short
_LABEL = "Running longer (patience=0 skips this)"


class Judge(Protocol):
    """Says whether chains are worth continuing."""

    pursued: bool  # whether to go on, with the whole budget, however poor the first runs look

    def shortfall(self, chains: Chains) -> float:
        """Return how many times their length they need: under 1 if mixed, infinity if futile."""

    def surplus(self, chains: Chains) -> bool:
        """Tell whether they show an expert too many."""


def sample(
    runner: Runner,
    run: Run,
    adapt: bool,
    bar: Progress,
    judge: Judge,
    budget: float,
    patience: float,
) -> Chains:
    """Carry out ``run`` from the best mode.

    With ``adapt``, divergences shorten the steps, and up to ``patience * budget`` further
    gradients go to longer runs if that is likely to bring convergence. Chains that cross between
    modes get one long run first, unless they show a surplus expert.
    """
    higher = list(_ACCEPTANCE) if adapt else []
    usual = adapt and run.draws <= 1000 and patience <= 1
    run, given_up = warm_up(runner, run, higher, usual, judge.pursued)
    chains = runner.go(run)
    if given_up:
        return chains
    run, chains, strays = _try_again(runner, run, chains, higher, bar)
    if not adapt:
        return chains
    budget, times = patience * budget, _crossing_times(runner, chains, strays, patience)
    if times > 1 and judge.shortfall(chains) >= 1 and not judge.surplus(chains):
        run = runner.carry_on(run, chains, np.zeros_like(strays))
        run = replace(run, target_accept=max(run.target_accept, _ACCEPTANCE[0]))
        bar.extend(len(run.starts) * (run.warmup + times * run.draws), _LABEL)
        longer = runner.go(run, draws=times * run.draws)
        budget -= longer.stats["n_steps"].sum()
        return _draw_on(runner, run, _thinned(longer, run.draws), bar, judge, budget, times)
    return _draw_on(runner, run, chains, bar, judge, budget, 1)


def _try_again(
    runner: Runner, run: Run, chains: Chains, higher: list[float], bar: Progress
) -> tuple[Run, Chains, np.ndarray]:
    """Run strays again from home, and all chains with shorter steps if those at home diverged.

    The last value marks the chains that still stray.
    """
    tries = 0
    while True:
        strays = runner.watch.strays(chains)
        home = chains if strays.all() else _taken(chains, ~strays)
        diverged = len(higher) > 1 and chains.stats["diverging"][~strays].any()
        # A stray in a mode too narrow for it diverges or crawls, which says nothing of the rest.
        trapped = not strays.all() and chains.stats["diverging"][strays].any() and mixed(home)
        allowed = _RESCUES if trapped else 0 if long_paths(chains) else _RETRIES
        if tries >= allowed or long_paths(home) or not (diverged or strays.any()):
            return run, chains, strays
        if diverged:
            run = replace(run, target_accept=higher.pop(0))
        run, again, tries = runner.carry_on(run, chains, strays), strays | diverged, tries + 1
        bar.extend(int(again.sum()) * (run.warmup + run.draws))
        chains = _spliced(chains, again, runner.go(run, starts=run.starts[again]))


def _crossing_times(runner: Runner, chains: Chains, strays: np.ndarray, patience: float) -> int:
    """Return how much longer to run chains that keep crossing between modes, to weigh the modes.

    Short chains cannot tell how long is enough, so it is as much as is cheap, or else 1.
    """
    if not strays.any() or chains.stats["diverging"].mean() > _MOST_DIVERGED:
        return 1
    work = len(runner.watch.problem.y) * chains.stats["n_steps"].mean()
    times = min(int(patience * _CROSSING_WORK / work), _CROSSING_TIMES[1])
    return times if times >= _CROSSING_TIMES[0] else 1


def _shorter_steps(run: Run, chains: Chains, longer: bool) -> tuple[float, float]:
    """Return the next run's acceptance target, and the share of the allowed steps it will need.

    Divergences raise the target. So does a ``longer`` run, which meets more of the hard places,
    unless its paths would then be cut short.
    """
    raised = [target for target in _ACCEPTANCE if target > run.target_accept]
    target, share = run.target_accept, float(chains.stats["n_steps"].mean()) / 2**run.max_depth
    if raised and chains.stats["diverging"].any():
        target, share = raised.pop(0), share * _STEPS_PER_TARGET
    if raised and longer and run.target_accept < 0.99 and share * _STEPS_PER_TARGET < _CUT_SHORT:
        target, share = raised.pop(0), share * _STEPS_PER_TARGET
    return target, share


def _draw_on(
    runner: Runner,
    run: Run,
    chains: Chains,
    bar: Progress,
    judge: Judge,
    budget: float,
    times: int,
) -> Chains:
    """Continue with longer runs, thinned to the length asked for, while they are affordable.

    ``times`` is the number of iterations behind each draw of ``chains``. Short chains flatter
    their effective sample size, so they grow in stages, and stop once the goal is out of reach.
    A divergence costs all the draws so far, so new steps are tried on a shorter run first.
    """
    reserve = 0 if judge.pursued else (1 - _LONG_SHOT) * max(budget, 0)
    while True:
        lack, diverged = judge.shortfall(chains), chains.stats["diverging"]
        again = np.logical_or(diverged.any(axis=1), lack >= 1)
        target, share = _shorter_steps(run, chains, lack >= 1)
        if lack < 1 and target == run.target_accept:  # done, or the steps are at their shortest
            return chains
        long_shot = diverged.mean() > _MOST_DIVERGED or share > _CUT_SHORT
        cost = min(share, 1) * 2**run.max_depth * again.sum() * (run.draws + run.warmup)
        affordable = int(max(budget - reserve * long_shot, 0) / cost)
        kept = 0 if diverged.any() else times  # sound draws are added to, and others replaced
        if kept + affordable < max(times * max(lack, 1), kept + 1):
            return chains
        goal = math.ceil(times * (min(_MARGIN * lack, _GROWTH) if kept else 1 / _GROWTH))
        more = min(affordable, goal - kept) if lack >= 1 else times
        run = replace(runner.carry_on(run, chains, np.zeros_like(again)), target_accept=target)
        bar.extend(int(again.sum()) * (run.warmup + more * run.draws), _LABEL)
        longer = runner.go(run, starts=run.starts[again], draws=more * run.draws)
        budget, times = budget - longer.stats["n_steps"].sum(), kept + more
        if old := run.draws * kept // times:
            chains = _joined(_thinned(chains, old), _thinned(longer, run.draws - old))
        else:
            chains = _spliced(chains, again, _thinned(longer, run.draws))


def _taken(chains: Chains, rows: np.ndarray) -> Chains:
    return Chains(chains.draws[rows], {name: values[rows] for name, values in chains.stats.items()})


def _thinned(chains: Chains, count: int) -> Chains:
    """Keep evenly spaced draws. Each counts as divergent if one that it stands for was."""
    edges = np.linspace(0, chains.draws.shape[1], count + 1).astype(int)
    stats = {name: values[:, edges[1:] - 1] for name, values in chains.stats.items()}
    stats["diverging"] = np.maximum.reduceat(chains.stats["diverging"], edges[:-1], axis=1)
    return Chains(chains.draws[:, edges[1:] - 1], stats)


def _joined(first: Chains, second: Chains) -> Chains:
    stats = {name: np.hstack([values, second.stats[name]]) for name, values in first.stats.items()}
    return Chains(np.hstack([first.draws, second.draws]), stats)


def _spliced(old: Chains, rows: np.ndarray, new: Chains) -> Chains:
    def merged(kept: np.ndarray, fresh: np.ndarray) -> np.ndarray:
        result = np.array(kept)
        result[rows] = fresh
        return result

    stats = {name: merged(values, new.stats[name]) for name, values in old.stats.items()}
    return Chains(merged(old.draws, new.draws), stats)

"""Stacking: many short chains from many modes, weighed by how well they predict together."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from cocoafuse import _engines
from cocoafuse._errors import listing, warn, whole_number
from cocoafuse._inference.members import Effort, Stacked, run_member
from cocoafuse._model import Model
from cocoafuse._posterior.build import build_posterior, check_rows_suffice, design_of
from cocoafuse._posterior.experts import Experts
from cocoafuse._posterior.problem import Problem
from cocoafuse._posterior.relevance import varying
from cocoafuse._posterior.restraint import FIRM, MILD, Restraint, restrained
from cocoafuse._posterior.single_index import NARROW, WIDE, Leeway, SingleIndex
from cocoafuse._predictive.experts import Predictive
from cocoafuse._predictive.loo import rough_scores
from cocoafuse._stack import Stack
from cocoafuse._support import arviz_compat, limits
from cocoafuse._support.arrays import Array, spaced
from cocoafuse._support.blas import one_blas_thread
from cocoafuse._support.progress import Progress
from cocoafuse._support.resources import default_cores
from cocoafuse._workflow import parallel
from cocoafuse._workflow.trials import describe

_CHAINS = {1: 1, 2: 3, 3: 3, 5: 3, 8: 3, 12: 4, 20: 5}  # by number of experts
_SLOW_ENGINE_MOST = 8  # experts, by default, without the fast engine
_USUAL_ROWS = 500  # longer tables pin a mode down, and get fewer and shorter chains
_WEIGHING_ROWS = 500  # a sample of this many sets the weights
_RESTRAINED_MOST = 8  # experts; larger members are there for the tables that need freedom
_INDEXED = {3: NARROW, 5: WIDE}  # members on a single index, by the size that suits them
_HANDICAP, _HEAD_START = 16.0, 4.0  # nats for each slope of an expert, up to five slopes
_KEPT_DRAWS = 1500
# Products in a gradient. Up to here a member takes seconds, as does starting a process. Longer
# members get processes, which Ctrl-C stops at once and whose death spares the rest.
_THREADED_MOST = 1_000_000


class _Member(NamedTuple):
    experts: int
    number: int  # among those with as many experts
    restraint: Restraint | Leeway | None


class _Outcome(NamedTuple):
    draws: Array | None = None
    scores: Array | None = None  # leave-one-out log densities of the rows that set the weights
    divergences: int = 0
    error: str = ""


def _chain(
    problem: Problem, member: _Member, engine: str, effort: Effort, seed: int
) -> tuple[Array, int]:
    """Return draws of all the problem's parameters, and how many diverged."""
    _, number, restraint = member
    if isinstance(restraint, Leeway):
        small = SingleIndex(problem, restraint)
        draws, divergences = run_member(small.problem, engine, effort, seed, number)
        return small.widened(draws, seed + number), divergences
    problem = restrained(problem, restraint) if restraint else problem
    return run_member(problem, engine, effort, seed, number)


def _member(engine: str, effort: Effort, seed: int, task: tuple[Problem, _Member]) -> _Outcome:
    problem, member = task
    try:
        arviz_compat.prepare_thread()
        with one_blas_thread():
            draws, divergences = _chain(problem, member, engine, effort, seed)
            rows = np.random.default_rng(seed).permutation(len(problem.y))[:_WEIGHING_ROWS]
            scores = rough_scores(Predictive(Experts(problem, draws), problem.x), problem.y, rows)
    except Exception as error:
        return _Outcome(error=describe(error))
    if not (np.isfinite(scores).all() and np.isfinite(draws).all()):
        return _Outcome(error="Its predictions are not finite.")
    return _Outcome(draws, scores, divergences)


def stacking_weights(scores: Array, prior_rows: float | Array) -> Array:
    """Maximise ``sum(log(w @ exp(scores))) + sum(prior_rows * log(w))`` for (members, rows).

    The function is concave, and each step of this expectation-maximisation climbs it.
    """
    densities, weights = np.exp(scores - scores.max(axis=0)), np.full(len(scores), 1 / len(scores))
    for _ in range(5000):
        before, weights = weights, weights * (densities @ (1 / (weights @ densities))) + prior_rows
        weights /= weights.sum()
        if np.abs(weights - before).max() < 1e-8:
            break
    return weights


def _sizes(experts: Any, engine: str, rows: int, terms: int, parameters: int) -> list[int]:
    """Return the numbers of experts to try, given each one's terms and parameters."""
    room = limits.MAX_PARAMETERS // (parameters + 1)
    if experts is None:
        most = min(
            rows / (1.5 * terms + 1), room, np.inf if engine == "fast" else _SLOW_ENGINE_MOST
        )
        return [size for size in _CHAINS if size <= max(most, 1)]
    given = experts if isinstance(experts, Iterable) and not isinstance(experts, str) else [experts]
    sizes = sorted({whole_number("experts", size, 1, limits.MAX_EXPERTS) for size in given})
    if not sizes:
        raise ValueError("experts is empty; give some numbers of experts, such as (1, 2, 3).")
    beyond = [size for size in sizes[1:] if size > min(rows // (terms + 1), room)]
    if beyond:
        warn(f"Left out {listing(beyond)} experts, too many for {rows:,} rows of {terms} terms.")
    return [size for size in sizes if size not in beyond]


def _plan(sizes: list[int], rows: int, slopes: int) -> tuple[list[_Member], Effort]:
    """Return the members, and the effort for each."""
    scale = min(1.2, (_USUAL_ROWS / rows) ** 0.35)
    could_overfit = rows <= _USUAL_ROWS and slopes > 1  # along one column, restraint hides bends
    held = [size for size in sizes if could_overfit and 1 < size <= _RESTRAINED_MOST]
    members = []
    for size in sizes:
        usual = _CHAINS[max(known for known in _CHAINS if known <= size)]
        least = min(usual, 3) if size == sizes[-1] else 1
        tight: dict[int, Restraint | Leeway] = {0: MILD, 1: FIRM} if size in held else {}
        count = max(round(usual * scale), least)
        for suited, leeway in _INDEXED.items():
            if size == min(held, key=lambda other: abs(other - suited), default=None):
                tight[count], count = leeway, count + 1
        members += [_Member(size, number, tight.get(number)) for number in range(count)]
    length = max(min(scale, scale**2), 0.4)
    return members, Effort(round(3.5 * length), round(120 * length), round(170 * length))


def _in_proportion(weights: Array) -> np.ndarray:
    """Share out the kept draws, giving every member at least one."""
    edges = np.round(np.cumsum(weights) * (_KEPT_DRAWS - len(weights))).astype(int)
    return np.diff(edges, prepend=0) + 1


def _handicapped(scores: Array, members: list[_Member], slopes: int) -> Array:
    """Make the scores, (members, rows), comparable between kinds of member.

    A leave-one-out score keeps the mode that the row helped to choose. So it flatters a free
    member far more than a restrained one, which would otherwise get too little weight. It is
    hard on a member on a single index, whose draws of the index ignore its other parameters.
    """
    if not any(member.restraint for member in members):
        return scores
    nats = {type(None): -_HANDICAP, Restraint: 0.0, Leeway: _HEAD_START}
    shifts = np.array([nats[type(member.restraint)] for member in members])
    return scores + np.clip(shifts * min(slopes, 5) / scores.shape[1], -1.0, 1.0)[:, None]


def _combined(
    planned: list[_Member], outcomes: list[_Outcome], slopes: int
) -> tuple[dict[int, Array], dict[str, list]]:
    """Return the draws by number of experts, and the table of members."""
    sizes = [member.experts for member in planned]
    tight = np.array([member.restraint is not None for member in planned])
    errors = [outcome.error for outcome in outcomes]
    sound, counts = [i for i, error in enumerate(errors) if not error], np.zeros(len(sizes), int)
    if not sound:
        raise ValueError(f"Every member of the stack failed. {errors[0]}")
    if len(sound) < len(sizes):
        warn(
            f"{len(sizes) - len(sound)} of {len(sizes)} members failed, and the stack is made of "
            f"the rest. {next(filter(None, errors))}"
        )
    scores = np.array([outcomes[i].scores for i in sound])
    scores = _handicapped(scores, [planned[i] for i in sound], slopes)
    with one_blas_thread():
        counts[sound] = _in_proportion(stacking_weights(scores, np.where(tight, 0.5, 1.0)[sound]))
    kept: dict[int, list[Array]] = {}
    for size, count, (draws, *_) in zip(sizes, counts, outcomes, strict=True):
        if draws is not None:
            whole, rest = divmod(count, len(draws))
            kept.setdefault(size, []).extend([*[draws] * whole, draws[spaced(len(draws), rest)]])
    members = {"experts": sizes, "weight": (counts / counts.sum()).tolist()}
    members |= {"restrained": tight.tolist()}
    members |= {"divergences": [outcome.divergences for outcome in outcomes], "error": errors}
    return {size: np.concatenate(parts) for size, parts in kept.items()}, members


def stack(
    formula: str,
    train: Any,
    *,
    seed: int = 0,
    gate: str | None = None,
    behavior: str | None = None,
    kind: str = "fusion",
    experts: Iterable[int] | int | None = None,
    transform: str | None = None,
    engine: str | None = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    progress: bool = True,
) -> Stack:
    """Fit many short chains with several numbers of experts, and average their predictions.

    Each chain starts at a mode of its own and need not converge. The weights maximise the
    leave-one-out log score of the average (Yao, Vehtari and Gelman, 2022). On up to 500 rows with
    several predictors, some chains get tighter priors, and the weights lean towards those. There is
    nothing to tune, and no coefficient to read: for that, fit one small :class:`Model`.

    Parameters
    ----------
    formula, gate, behavior, kind, transform
        As for :class:`Model`. ``"y ~ ."`` uses every other column that varies.
    train : DataFrame
    seed : int
        The same seed gives the same stack, whatever ``n_jobs`` and the backend.
    experts : iterable of int, optional
        The numbers of experts to try. By default 1, 2, 3, 5, 8, 12 and 20, as far as the rows can
        bear them; without the fast engine, up to 8.
    engine : {"fast", "embedded", "cmdstan"}, optional
        By default the environment's ``COCOAFUSE_ENGINE``, or else the fast one if it is installed.
    missing : {"raise", "drop"}
        Refuse incomplete rows, or leave them out and say how many.
    n_jobs : int, optional
        Chains run at once; -1 is one for each core. On the fast engine and a small table (about
        10,000 rows with one predictor, or 2,000 with eight) they run in threads, by default one
        for each core. Otherwise as for :func:`select`.
    progress : bool
        Show a progress bar if the work is long.

    Examples
    --------
    >>> import cocoafuse as cf
    >>> stack = cf.stack("y ~ x", cf.datasets.switch(100), experts=(1, 2))
    >>> stack.predict({"x": [-1.5, 1.5]}).quantile(0.5).round()
    array([-3.,  3.])
    """
    model = Model(formula, gate=gate, behavior=behavior, kind=kind, experts=1, transform=transform)
    seed, engine = whole_number("seed", seed, 0), _engines.choose(engine, _engines.quickest())
    design = design_of(model, train, missing=missing)
    rows, terms = len(design.data), [len(block.names) for block in design.blocks.values()]
    sizes = _sizes(experts, engine, rows, terms[0], terms[0] + terms[1])
    posteriors = {size: build_posterior(model.replace(experts=size), design) for size in sizes}
    check_rows_suffice(posteriors[sizes[0]])
    _engines.load(posteriors[sizes[0]].problem, engine)  # a missing engine is not a failed member

    slopes = int(varying(posteriors[sizes[0]].problem.x.expert).sum())
    members, effort = _plan(sizes, rows, slopes)
    work = sum(member.experts for member in members) * (rows + 200) * (1 if engine == "fast" else 8)
    widest = posteriors[sizes[-1]].problem.layout.size
    threads = engine == "fast" and (rows + widest) * widest <= _THREADED_MOST
    workers = parallel.plan(n_jobs, default_cores(), len(members), threads or work > 60_000)[0]
    tasks = [(posteriors[member.experts].problem, member) for member in members[::-1]]  # slow first
    outcomes = [_Outcome(error="Its worker process died, perhaps for want of memory.")] * len(tasks)
    with Progress(sum(member.experts + 1 for member in members), progress) as bar:
        for at, outcome in parallel.each(
            functools.partial(_member, engine, effort, seed), tasks, workers, threads
        ):
            outcomes[-1 - at] = outcome or outcomes[-1 - at]
            if bar.advance:
                bar.advance(tasks[at][0].experts + 1)
    draws, table = _combined(members, outcomes, slopes)
    return Stack(Stacked(model, design, posteriors[sizes[0]].problem.floor, draws, table))

"""How much work a fit may spend on longer runs. It is counted in gradients, so it repeats."""

from typing import NamedTuple

from cocoafuse._posterior.problem import Problem

_SECONDS = 50  # of one core, roughly, on the fast engine
_USUAL_DRAWS = 4000  # of all the chains together
_PURSUIT = 1000  # gradients for each kept draw: about four runs of the longest paths


class Allowance(NamedTuple):
    """What a fit is allowed."""

    budget: float  # the gradients for longer runs, before patience multiplies them
    pursued: bool  # whether to run on even if an expert looks surplus or the gate flat


def allowance(problem: Problem, engine: str, kept: int, patience: float) -> Allowance:
    """Return the allowance of a fit that keeps ``kept`` draws in all.

    Two experts that look hopeless still converge more often than not, but only after several runs
    of long paths. They are pursued, with the same gradients on every engine, if the table is short
    enough for such runs and the user has not asked for less than the usual effort.
    """
    each = 1e-6 * (1 + len(problem.y) * (10 + problem.layout.size) / 4000)  # on the fast engine
    budget = _SECONDS / each
    wanted = problem.experts == 2 and kept >= _USUAL_DRAWS and patience >= 1
    if wanted and patience * budget >= _PURSUIT * kept:
        return Allowance(budget, True)
    seconds, slowness = (_SECONDS, 1) if engine == "fast" else (80, 8)
    seconds //= 1 if problem.experts < 3 else 8  # more draws seldom settle a third expert
    return Allowance(seconds / (slowness * each) * min(1.0, kept / _USUAL_DRAWS) ** 2, False)

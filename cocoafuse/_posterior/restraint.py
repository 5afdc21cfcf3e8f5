"""Tighter priors for many experts on few rows, scaled by one regression on the same rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cocoafuse._posterior.problem import Problem
from cocoafuse._posterior.relevance import relevance, varying

_LEAST_SLOPE = 0.1  # one line can be flat where the experts are not, as through two crossing lines


class Restraint(NamedTuple):
    """The scales of the priors, for standardised columns."""

    slope: float  # as a multiple of the regression's mean absolute slope
    intercept: float
    gate: float
    log_sigma: float
    quieter: float  # how far the log of an expert's noise is expected below the regression's


MILD = Restraint(slope=1.2, intercept=0.7, gate=2.5, log_sigma=0.8, quieter=0.3)
FIRM = Restraint(slope=0.8, intercept=0.5, gate=1.2, log_sigma=0.8, quieter=0.3)


def restrained(problem: Problem, restraint: Restraint) -> Problem:
    """Return the problem with slopes and noise held to the size of a ridge regression's.

    Columns that matter more get more room. The slopes' priors stay centred on zero: centred on
    the regression's own slopes, they would know every row, and flatter a leave-one-out score.
    """
    x, y, layout = problem.x.expert, problem.y, problem.layout
    rows, terms = x.shape
    coef = np.linalg.solve(x.T @ x + np.eye(terms), x.T @ y)
    noise = np.sqrt(np.sum((y - x @ coef) ** 2) / max(rows - terms, 1))
    varies = varying(x)
    slope = max(np.abs(coef[varies]).mean(), _LEAST_SLOPE)

    loc, scale = layout.split(problem.loc.copy()), layout.split(problem.scale.copy())
    scale["coef"][:] = np.where(varies, restraint.slope * slope, restraint.intercept)
    scale["coef"] *= relevance(x, y)
    scale["gate"][:] = restraint.gate * relevance(problem.x.gate, y)
    scale["log_sigma"][:] = restraint.log_sigma
    loc["log_sigma"][:] = np.log(noise) - restraint.quieter
    return replace(problem, loc=layout.join(loc), scale=layout.join(scale))

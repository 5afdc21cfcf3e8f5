"""Applying a model to a table, which gives the problem for an engine."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cocoafuse._design.design import Design
from cocoafuse._design.formula import split
from cocoafuse._errors import listing, warn
from cocoafuse._posterior.priors import Priors, given_columns, resolve
from cocoafuse._posterior.problem import Matrices, Problem
from cocoafuse._posterior.specification import Specification
from cocoafuse._support import limits
from cocoafuse._support.arrays import Array


@dataclass(frozen=True)
class Posterior:
    """A model applied to a table. The design leads back from the problem to the user's units."""

    model: Specification
    design: Design
    problem: Problem


def design_of(model: Specification, data: Any, **options: Any) -> Design:
    """Build all three blocks, used or not, so that every kind of model sees the same rows."""
    gate = f"{split(model.formula)[1]} + 1" if model.gate is None else model.gate
    texts = {"gate": gate, "behavior": gate if model.behavior is None else model.behavior}
    others = {name: text.strip().removeprefix("~") for name, text in texts.items()}
    given = functools.partial(given_columns, model.priors or Priors())
    options |= {"standardize": model.standardize, "given": given, "transform": model.transform}
    return Design(model.formula, data, others=others, **options)


def matrices(model: Specification, design: Design, data: Any = None) -> Matrices:
    """Return the matrices of new rows, by default the training rows; unused ones have no terms."""
    table = None if data is None else design.new_rows(data)
    built = {name: design.blocks[name].matrix(table) for name in model._blocks}
    empty = np.empty((len(built["expert"]), 0))
    return Matrices(built["expert"], built.get("gate", empty), built.get("behavior", empty))


def sigma_floor(x: Array, y: Array) -> float:
    """Return a least noise level that keeps an expert from becoming a spike on tied values.

    Without ties it is negligible: a thousandth of one regression's residual spread. With many
    it is a hundredth, or more if the response is rounded to steps of h: at h / sqrt(2 pi), no
    step is given a probability above one.
    """
    residuals = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    spread = max(float(residuals.std()), 1e-3 * float(y.std()))
    values, counts = np.unique(y, return_counts=True)
    middle = float(np.subtract(*np.quantile(values, [0.75, 0.25])))
    spread = min(spread, 10 * middle)  # or one wild value, such as a code for missing, would set it
    if len(values) > 0.9 * len(y) and counts.max() < 5:
        return 1e-3 * spread
    return max(1e-2 * spread, float(np.quantile(np.diff(values), 0.25) / np.sqrt(2 * np.pi)))


def _simplify(design: Design, blocks: Sequence[str], experts: int) -> str:
    """Say how to make a model smaller, beginning with any column whose labels fill it."""
    widest = max((design.blocks[name] for name in blocks), key=lambda block: len(block.names))
    fewer = "experts or terms" if experts > 1 else "terms"
    return f"{widest.crowding(len(widest.names))}Use fewer {fewer}"


def build_posterior(model: Specification, design: Design) -> Posterior:
    priors, blocks, count = model.priors or Priors(), design.blocks, model.experts
    if model.order == "bias" and not blocks["expert"].intercept:
        raise ValueError('order="bias" needs an intercept; add one, or use order="sigma".')
    tables = {
        "expert": resolve(priors, "experts", count, blocks["expert"], model.standardize),
        "sigma": resolve(priors, "sigma", count, None, model.standardize),
        "gate": resolve(priors, "gate", count - 1, blocks["gate"], model.standardize),
        "behavior": resolve(priors, "behavior", 1, blocks["behavior"], model.standardize),
    }
    used = [name for name in tables if name == "sigma" or name in model._blocks]
    loc, scale = np.concatenate([tables[name].reshape(2, -1) for name in used], axis=1)
    remedy = f"{_simplify(design, model._blocks, count)}."
    limits.within("The number of parameters", len(loc), limits.MAX_PARAMETERS, remedy)
    x, y = matrices(model, design), design.y()
    if priors.sigma_floor is None:
        floor = sigma_floor(x.expert, y)
    else:
        floor = priors.sigma_floor / design.y_scale
    return Posterior(
        model, design, Problem(x, y, count, model.kind, model.order, loc, scale, floor)
    )


def check_rows_suffice(posterior: Posterior) -> None:
    """Refuse or warn of a model that these rows cannot identify."""
    layout, rows = posterior.problem.layout, len(posterior.problem.y)
    design, blocks = posterior.design, posterior.model._blocks
    if rows < (needed := layout.experts * (layout.expert_terms + 1)):
        raise ValueError(
            f"{rows} rows cannot bear {layout.experts} expert(s) of {layout.expert_terms} "
            f"term(s) and a noise level each, which take at least {needed}. "
            f"{_simplify(design, ['expert'], layout.experts)}, or more rows."
        )
    if rows < 2 * layout.size:
        warn(
            f"There are only {rows} rows for {layout.size} parameters in {layout.experts} "
            "expert(s), so the priors will decide much of the fit. "
            f"{_simplify(design, blocks, layout.experts)}."
        )
    warn_of_weak_terms(design, blocks)


def warn_of_weak_terms(design: Design, blocks: Sequence[str]) -> None:
    """Warn of terms that the data cannot tell apart, or that the user's priors all but erase."""
    used = [design.blocks[name] for name in blocks]
    erased = list(dict.fromkeys(name for block in used for name in block.erased))
    if erased:
        warn(
            f"A predictor in {listing(erased)} is far from zero, so the term is nearly a copy of "
            "simpler ones, and the priors that you gave all but erase it. Wrap that predictor in "
            "center(), or pass Priors(..., adjusted=True)."
        )
    for names in filter(None, dict.fromkeys(tuple(b.collinear()) for b in used if not b.erased)):
        remedy = "Leave one out."
        if any(re.match(r"c[rc]\(", name) and "constraints" not in name for name in names):
            remedy = 'The pieces of cr() and cc() add up to one: pass constraints="center" to them.'
        elif any("**" in name or ":" in name for name in names):
            remedy = (
                "Leave one out, wrap a predictor that is far from zero in center(), or check that "
                "every combination of categories has rows."
            )
        warn(
            f"The terms {listing(names)} are collinear, so their separate coefficients are not "
            f"identified. {remedy}"
        )

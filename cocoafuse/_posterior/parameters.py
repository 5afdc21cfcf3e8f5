"""The parameters as the user sees them: their names, and their values in the data's units."""

import numpy as np
import pandas as pd

from cocoafuse._posterior.build import Posterior
from cocoafuse._support.arrays import Array

_CLASH = ("experts", "sigma")  # a predictor called sigma must not take the noise's label


def terms(posterior: Posterior, block: str) -> list[str]:
    return posterior.design.blocks[block].names if block in posterior.model._blocks else []


def _places(posterior: Posterior) -> list[tuple[str, int, str]]:
    """Return each parameter's block, expert and term."""
    experts = range(1, posterior.model.experts + 1)
    rows = [("experts", m, term) for m in experts for term in terms(posterior, "expert")]
    rows += [("sigma", m, "sigma") for m in experts]
    rows += [("gate", m, term) for m in experts[:-1] for term in terms(posterior, "gate")]
    return rows + [("behavior", 0, term) for term in terms(posterior, "behavior")]


def labels(posterior: Posterior) -> list[str]:
    forms = {"experts": "expert {0}: {1}", "sigma": "expert {0}: sigma", "gate": "gate {0}: {1}"}
    return [
        forms.get(block, "behavior: {1}").format(m, "`sigma`" if (block, term) == _CLASH else term)
        for block, m, term in _places(posterior)
    ]


def parameter_table(posterior: Posterior) -> pd.DataFrame:
    """Describe the flat parameter vector, with its priors. Experts count from 1."""
    rows, index = _places(posterior), pd.Index(labels(posterior), name="parameter")
    table = pd.DataFrame(rows, index, ["block", "expert", "term"])
    table = table.assign(loc=posterior.problem.loc, scale=posterior.problem.scale)
    blocks = {name: posterior.design.blocks[name] for name in posterior.model._blocks}
    if not any(block.is_adjusted for block in blocks.values()):
        return table
    pinned = {(name, block.names[j]) for name, block in blocks.items() for j in block.pinned}
    keys = [(block.replace("experts", "expert"), term) for block, _, term in rows]
    return table.assign(adjusted=[key[0] != "sigma" and key not in pinned for key in keys])


def to_own_units(posterior: Posterior, draws: Array) -> Array:
    """Convert (..., parameters) to coefficients of the raw columns, and sigma for log_sigma."""
    layout, design = posterior.problem.layout, posterior.design
    blocks = layout.split(draws)
    blocks["coef"] = design.blocks["expert"].scaling.to_own_units(blocks["coef"]) * design.y_scale
    blocks["coef"][..., 0] += design.y_center
    sigma = np.hypot(posterior.problem.floor, np.exp(blocks["log_sigma"]))
    blocks["log_sigma"] = sigma * design.y_scale
    for name in posterior.model._blocks[1:]:
        blocks[name] = design.blocks[name].scaling.to_own_units(blocks[name])
    return layout.join(blocks)


def from_own_units(posterior: Posterior, point: Array) -> Array:
    """Undo :func:`to_own_units` for one point. A sigma near or under the floor is lifted."""
    layout, design, floor = posterior.problem.layout, posterior.design, posterior.problem.floor
    blocks = layout.split(point.copy())
    blocks["coef"][..., 0] -= design.y_center
    blocks["coef"] = design.blocks["expert"].scaling.from_own_units(blocks["coef"] / design.y_scale)
    variance = (blocks["log_sigma"] / design.y_scale) ** 2 - floor**2
    blocks["log_sigma"] = 0.5 * np.log(np.maximum(variance, 0.01 * floor**2))
    for name in posterior.model._blocks[1:]:
        blocks[name] = design.blocks[name].scaling.from_own_units(blocks[name])
    return layout.join(blocks)

"""What an engine is given: matrices, priors, and the layout of the parameter vector."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cocoafuse._support.arrays import Array

KINDS = ("mixture", "blend", "fusion")
ORDERS = (None, "bias", "sigma")
BLOCKS = ("coef", "log_sigma", "gate", "behavior")


@dataclass(frozen=True)
class Layout:
    """Where each block sits in the flat parameter vector.

    The order is Stan's: ``coef`` (experts, terms), ``log_sigma`` (experts), ``gate``
    (experts - 1, terms) and ``behavior`` (terms), the last axis running fastest. A block
    that the model does not use has no terms.
    """

    experts: int
    expert_terms: int
    gate_terms: int
    behavior_terms: int

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "coef": (self.experts, self.expert_terms),
            "log_sigma": (self.experts,),
            "gate": (self.experts - 1, self.gate_terms),
            "behavior": (self.behavior_terms,),
        }

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = [0, *accumulate(math.prod(shape) for shape in self.shapes.values())]
        return {name: slice(ends[i], ends[i + 1]) for i, name in enumerate(BLOCKS)}

    @property
    def size(self) -> int:
        return self.slices["behavior"].stop

    def split(self, flat: Array) -> dict[str, Array]:
        """Cut ``(..., size)`` into its blocks."""
        lead, shapes = flat.shape[:-1], self.shapes
        return {
            name: flat[..., at].reshape(lead + shapes[name]) for name, at in self.slices.items()
        }

    def join(self, blocks: dict[str, Array]) -> Array:
        """Undo :meth:`split`."""
        lead = blocks["log_sigma"].shape[:-1]
        parts = [
            blocks[name].reshape(*lead, at.stop - at.start) for name, at in self.slices.items()
        ]
        return np.concatenate(parts, axis=-1)

    def ordered(self, order: str | None) -> NDArray[np.intp]:
        """Return the positions of the values that ``order`` keeps increasing."""
        experts = np.arange(self.experts)
        if order == "bias":
            return experts * self.expert_terms
        return experts + self.slices["log_sigma"].start if order == "sigma" else experts[:0]

    def permute(self, flat: Array, sources: NDArray[np.intp]) -> Array:
        """Put expert ``sources[..., m]`` in place ``m``, leaving the likelihood unchanged."""
        blocks = self.split(flat)
        sources = np.broadcast_to(sources, blocks["log_sigma"].shape)
        reference = np.zeros((*flat.shape[:-1], 1, self.gate_terms))
        gate = np.concatenate([blocks["gate"], reference], axis=-2)
        gate = np.take_along_axis(gate, sources[..., None], axis=-2)
        blocks["gate"] = gate[..., :-1, :] - gate[..., -1:, :]
        blocks["coef"] = np.take_along_axis(blocks["coef"], sources[..., None], axis=-2)
        blocks["log_sigma"] = np.take_along_axis(blocks["log_sigma"], sources, axis=-1)
        return self.join(blocks)


@dataclass(frozen=True)
class Matrices:
    """The three design matrices, each (rows, terms). An intercept is always column 0."""

    expert: Array
    gate: Array
    behavior: Array

    def __len__(self) -> int:
        return len(self.expert)

    def take(self, rows: Any) -> Matrices:
        return Matrices(self.expert[rows], self.gate[rows], self.behavior[rows])


@dataclass(frozen=True)
class Program:
    """A Stan program in ``stan/`` with its data. All its parameters are unconstrained.

    ``shapes`` gives them in order of declaration, with Stan's own dimensions.
    """

    name: str
    data: dict[str, Any]
    shapes: dict[str, tuple[int, ...]]

    @property
    def size(self) -> int:
        return int(sum(np.prod(shape) for shape in self.shapes.values()))


@dataclass(frozen=True)
class Problem:
    """One posterior, on the scale on which it is sampled.

    ``loc`` and ``scale`` are flat like the parameters. They describe normal priors on
    ``log_sigma`` and Laplace priors on the rest. An expert's variance is
    ``floor**2 + exp(2 * log_sigma)``.
    """

    x: Matrices
    y: Array
    experts: int
    kind: str
    order: str | None
    loc: Array
    scale: Array
    floor: float

    @cached_property
    def layout(self) -> Layout:
        x = self.x
        return Layout(self.experts, x.expert.shape[1], x.gate.shape[1], x.behavior.shape[1])

    def take(self, rows: Any) -> Problem:
        return replace(self, x=self.x.take(rows), y=self.y[rows])

    def constrain(self, free: Array) -> Array:
        """Map the sampler's coordinates to parameters: ordered values are log steps there."""
        values, at = np.array(free, dtype=float), self.layout.ordered(self.order)
        values[..., at[1:]] = np.exp(values[..., at[1:]])
        values[..., at] = np.cumsum(values[..., at], axis=-1)
        return values

    def unconstrain(self, values: Array) -> Array:
        """Undo :meth:`constrain`. A value out of order is put just above its neighbour."""
        free, at = np.array(values, dtype=float), self.layout.ordered(self.order)
        steps = np.diff(free[..., at], axis=-1)
        free[..., at[1:]] = np.log(np.where(steps > 0, steps, 1e-2))
        return free

    def program(self, name: str = "experts") -> Program:
        """Return this problem as data for ``experts.stan`` or ``experts_rowwise.stan``."""
        layout = self.layout
        m, p, q, r = layout.experts, layout.expert_terms, layout.gate_terms, layout.behavior_terms
        data: dict[str, Any] = {"N": len(self.y), "M": m, "P": p, "Q": q, "R": r}
        data |= {"kind": KINDS.index(self.kind) + 1, "ordering": ORDERS.index(self.order)}
        data |= {"y": self.y, "sigma_floor": self.floor}
        data |= {"X_expert": self.x.expert, "X_gate": self.x.gate, "X_behavior": self.x.behavior}
        for block, at in layout.slices.items():
            data |= {f"{block}_loc": self.loc[at], f"{block}_scale": self.scale[at]}
        shapes = {"coef_free": (p, m), "log_sigma_free": (m,), "gate": (q, m - 1), "behavior": (r,)}
        return Program(name, data, dict(shapes))


def exchangeable(problem: Problem) -> bool:
    """Tell whether the priors say the same of every expert."""
    loc, scale = problem.layout.split(problem.loc), problem.layout.split(problem.scale)
    same = [loc["coef"], loc["log_sigma"], scale["coef"], scale["log_sigma"], scale["gate"]]
    return all((block == block[:1]).all() for block in same) and not loc["gate"].any()

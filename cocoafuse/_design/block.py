"""The matrix of one formula, with the training transforms kept for new rows."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cocoafuse._design import frames, scaling
from cocoafuse._design.evaluation import Evaluator
from cocoafuse._design.formula import Terms, backticked
from cocoafuse._design.scaling import Scaling
from cocoafuse._errors import listing, warn
from cocoafuse._support import limits
from cocoafuse._support.arrays import Array

_ERASED = 0.1  # the share of a column's spread, beyond its relatives, below which a prior erases it
_FEW_LABELS = 5  # a column with no more is never blamed for the number of terms


class Block:
    """One formula's columns: ``training`` as written, :meth:`matrix` as an engine sees them."""

    def __init__(self, terms: Terms, train: pd.DataFrame) -> None:
        self.terms, self._train = terms, train
        self._labels, dummies = self._count_labels(train)
        self._refuse_size(len(train), dummies)  # before making them: identifiers have one a row
        self._raw = self._evaluator = Evaluator(terms, train)
        self.names = self._raw.names
        self.groups = {terms.restore(str(term)): at for term, at in self._raw.positions.items()}
        self.intercept = "1" in self.groups
        if not self.names or len(set(self.names)) < len(self.names):
            raise ValueError(
                f"The formula {terms.text!r} must give at least one term, each with a name of "
                f"its own; it gives {listing(self.names) or 'none'}. For a constant, write '1'."
            )
        self._refuse_size(len(train), len(self.names))
        self.training = self._finite(self._raw.training, train)
        self._check_rows_stand_alone(train)
        self.scaling = Scaling(np.zeros(len(self.names)), np.ones(len(self.names)))
        self.pinned: Collection[int] = ()  # columns whose priors the user gave
        self.erased: list[str] = []  # columns that those priors keep from being adjusted

    def _finite(self, matrix: Array, table: pd.DataFrame) -> Array:
        for name, finite in zip(self.names, np.isfinite(matrix).T, strict=True):
            if not finite.all():
                raise ValueError(
                    f"The term {name!r} is NaN or infinite in "
                    f"{frames.describe_rows(table, ~finite)}, as the log of zero or less would "
                    "be. Change the term, or leave those rows out."
                )
        return matrix

    def _refuse_size(self, rows: int, terms: int) -> None:
        what = f"terms in {self.terms.text!r}"
        remedy = f"{self.crowding(terms)}Use fewer terms, or merge rare categories."
        limits.within(f"The number of {what}", terms, limits.MAX_TERMS, remedy)
        limits.within(f"The number of rows times {what}", rows * terms, limits.MAX_CELLS, remedy)

    def _count_labels(self, train: pd.DataFrame) -> tuple[dict[str, int], int]:
        """Return how many labels each column of categories brings, and how many terms result."""
        labels = [n for n in self.terms.columns if frames.kind_of(train[n]) == "categories"]
        aliases = {self.terms.alias(name): name for name in labels}
        counts, dummies = dict[str, int](), 0
        for term in self.terms.formula:
            plain = [factor.expr.removeprefix("C(").removesuffix(")") for factor in term.factors]
            names = [aliases[alias] for alias in plain if alias in aliases]
            counts |= {name: len(train[name].cat.categories) for name in names}
            dummies += math.prod(counts[name] - 1 for name in names)
        return counts, dummies

    def crowding(self, terms: int) -> str:
        """Begin a remedy with the columns, if any, whose labels make up much of ``terms``."""
        many = {name: n for name, n in self._labels.items() if n > max(_FEW_LABELS, terms / 5)}
        if not many:
            return ""
        held = " and ".join(f"{name!r} holds {n:,}" for name, n in many.items())
        less = "".join(f" - {backticked(name)}" for name in many)
        how = "" if self.terms.named & many.keys() else f" (end the formula with{less})"
        return (
            f"Each label of a column takes a term, and {held}. Leave out a column that only names "
            f"the rows{how}. "
        )

    def _first_to_change(self, train: pd.DataFrame, subsets: Iterable[Any]) -> str | None:
        """Name a column whose values differ when only some of the rows are given."""
        tolerance = 1e-8 * np.abs(self.training).max(axis=0)
        for rows in subsets:
            same = np.abs(self._raw(train.iloc[rows]) - self.training[rows]) <= tolerance
            if not same.all():
                return self.names[int(np.argmin(same.all(axis=0)))]
        return None

    def _check_rows_stand_alone(self, train: pd.DataFrame) -> None:
        """A term such as a running sum or a rank would mean something else on new rows."""
        if all(f.eval_method.value != "python" for f in self.terms.factors.values()):
            return
        count, remedy = len(train), "Add it to the table as a column."
        if name := self._first_to_change(train, ([0], [count - 1, count // 2])):
            raise ValueError(
                f"The term {name!r} depends on other rows, so it cannot be worked out for new "
                f"ones. {remedy}"
            )
        if not self.terms.unlisted():
            return
        # A term that is nearly always zero can pass on three rows, so try each one's extremes.
        extremes = {*self.training.argmin(axis=0), *self.training.argmax(axis=0)}
        subsets = [*([row] for row in sorted(extremes)), np.arange(count)[::-2]]
        if name := self._first_to_change(train, subsets):
            warn(
                f"The term {name!r} depends on other rows, so a prediction will change with the "
                f"rows that are predicted beside it. {remedy}"
            )

    def standardize(self, pinned: Collection[int]) -> None:
        """Scale each column, and adjust products and powers as far as ``pinned`` ones allow."""
        train, free = self._train, all(j == 0 and self.intercept for j in pinned)
        moved = scaling.recentred(self._raw, train) if free else None
        self.pinned, (self._evaluator, to_raw) = pinned, moved or (self._raw, None)
        plain = scaling.standardized(self._evaluator.training, self.intercept, self.intercept)
        plain = replace(plain, to_raw=to_raw)
        self.scaling, left = scaling.adjusted(self._evaluator, plain, train, pinned)
        if not free:
            needed = scaling.adjusted(self._evaluator, plain, train)[1]
            left[list(pinned)] = 1.0
            self.erased = [self.names[j] for j in np.flatnonzero(needed < _ERASED * left)]

    @property
    def origin(self) -> dict[str, float]:
        """The values about which some predictors are evaluated."""
        return self._evaluator.origin

    @property
    def is_adjusted(self) -> bool:
        """Whether an engine sees any column as more than centred and scaled."""
        return self.scaling.mix is not None or bool(self.origin)

    def restore(self, saved: Scaling, origin: dict[str, float]) -> None:
        """Take the scaling that a saved fit had, whatever the rules have since become."""
        self.scaling = saved
        self._evaluator = Evaluator(self.terms, self._train, origin) if origin else self._raw

    def raw(self, table: pd.DataFrame | None = None) -> Array:
        """Return the matrix of conformed rows, by default the training rows, in their own units."""
        return self.training if table is None else self._finite(self._raw(table), table)

    def matrix(self, table: pd.DataFrame | None = None) -> Array:
        """Return the matrix as an engine sees it."""
        if table is None:
            return self.scaling.apply(self._evaluator.training)
        return self.scaling.apply(self._finite(self._evaluator(table), table))

    def refuse_constant(self, role: str) -> None:
        size = np.abs(self.training).max(axis=0)
        flat = np.ptp(self.training, axis=0) <= 1e-13 * size
        flat[: int(self.intercept)] = False
        if not flat.any():
            return
        j = int(np.argmax(flat))
        term = next(term for term, at in self._raw.positions.items() if j in at)
        if len(term.factors) > 1 and size[j] == 0:
            raise ValueError(
                f"No row has the combination {self.names[j]!r}, so the interaction "
                f"{self.terms.restore(str(term))!r} cannot be estimated there. Use + in place of "
                "*, merge rare levels, or make one column of the combinations that do occur."
            )
        raise constant_error(role, self.names[j])

    def collinear(self) -> list[str]:
        """Name the terms that are, all but exactly, combinations of one another."""
        start = int(self.intercept)
        columns = self.matrix()[:, start:]
        if columns.shape[1] < 2:
            return []
        columns = columns - start * columns.mean(axis=0)
        columns /= scaling.spread(columns) * np.sqrt(len(columns))
        sizes, directions = np.linalg.eigh(columns.T @ columns)
        involved = (np.abs(directions[:, sizes < 1e-5]) > 1e-2).any(axis=1)
        return [name for name, hit in zip(self.names[start:], involved, strict=True) if hit]


def constant_error(role: str, name: str) -> ValueError:
    remedy = "there is nothing to fit" if role == "response" else "leave it out of the formula"
    return ValueError(f"The {role} {name!r} is constant, the same in every row; {remedy}.")

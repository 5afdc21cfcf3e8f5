"""A response and several blocks of terms, built on the same complete rows of a table."""

import copy
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cocoafuse._design import frames
from cocoafuse._design.block import Block, constant_error
from cocoafuse._design.formula import Terms, split
from cocoafuse._design.scaling import standardized
from cocoafuse._errors import listing, one_of, warn
from cocoafuse._support import limits
from cocoafuse._support.arrays import Array


class Saved(NamedTuple):
    """What a saved fit remembers of its table, beyond the columns that it used."""

    names: list[str]
    left_out: list[str]  # constant columns that a dot took in
    zones_known: bool  # format 1 kept times in UTC, without their zone


class Design:
    """A response and named blocks of terms, all built on the same complete rows.

    Parameters
    ----------
    formula : str
        ``response ~ terms``; the terms become the block ``"expert"``.
    others : dict
        Further blocks' terms, by name.
    given : callable, optional
        Takes a block's name and the block, and returns the columns that have a prior from the
        user. Scaling keeps the meaning of their coefficients.
    transform : {None, "log"}
        What is done to the response before it is standardised.
    saved : Saved, optional
        Given when a saved fit is reopened. The formulas then come from a file, and are vetted
        before they are evaluated.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        others: dict[str, str] | None = None,
        standardize: bool = True,
        missing: str = "raise",
        given: Callable[[str, Block], Collection[int]] = lambda name, block: (),
        transform: str | None = None,
        saved: Saved | None = None,
    ) -> None:
        one_of("missing", missing, ("raise", "drop"))
        table = frames.as_frame(data)
        limits.within("The number of rows", len(table), limits.MAX_ROWS, "Fit a random sample.")
        self.names, self.left_out, self.zones_known = saved or Saved(list(table.columns), [], True)
        self.transform = transform
        left, right = split(formula)
        response, texts = Terms(left, self.names), {"expert": right, **(others or {})}
        parsed = self._parse(response, texts)
        if saved:
            self.vet()
        self.data = self._training_rows(table, response, parsed.values(), missing)
        self.dropped = len(table) - len(self.data)
        self._response = self._response_block(response)
        self.response = self._response.names[0]
        if constant := [name for name in self.predictors if self.data[name].nunique() == 1]:
            for name in constant:
                if any(name in terms.named for terms in parsed.values()):
                    raise constant_error("predictor", name)
            warn(f"Left out the column(s) {listing(constant)}, constant in these rows.")
            self.left_out, self.data = constant, self.data.drop(columns=constant)
            parsed = self._parse(response, texts)
        if not saved:
            self._warn_of_slips()
        built = {terms: Block(terms, self.data) for terms in dict.fromkeys(parsed.values())}
        self.blocks = {name: copy.copy(built[terms]) for name, terms in parsed.items()}
        for name, block in self.blocks.items():
            block.refuse_constant("term")
            if standardize and not saved:
                block.standardize(given(name, block))
        y = self._transformed()[:, None]
        if standardize:
            self._response.scaling = standardized(y, False, self.blocks["expert"].intercept)

    def _parse(self, response: Terms, texts: dict[str, str]) -> dict[str, Terms]:
        distinct = dict.fromkeys(texts.values())  # the two gates mostly have the same terms
        read = {text: Terms(text, self.names, response.columns, self.left_out) for text in distinct}
        parsed = {name: read[text] for name, text in texts.items()}
        self._terms = [response, *parsed.values()]
        self.predictors = list(dict.fromkeys(c for terms in parsed.values() for c in terms.columns))
        return parsed

    def _warn_of_slips(self) -> None:
        labels = {name for name in self.data if frames.kind_of(self.data[name]) == "categories"}
        slips = [
            terms.restore(slip, quoted=True)
            for terms in self._terms
            for slip in terms.slips
            if labels.isdisjoint(terms.columns_in(slip))
        ]
        for slip in dict.fromkeys(slips):
            warn(f"In a formula, {slip}")

    def _transformed(self) -> Array:
        return np.log(self.observed()) if self.transform else self.observed()

    def y(self) -> Array:
        """Return the training response as an engine sees it."""
        return (self._transformed() - self.y_center) / self.y_scale

    def _training_rows(
        self, table: pd.DataFrame, response: Terms, others: Collection[Terms], missing: str
    ) -> pd.DataFrame:
        if both := [name for name in response.columns if name in self.predictors]:
            if len(both) == len(response.columns):
                raise ValueError(
                    f"{both[0]!r} is the response and also a predictor; take it off the right side."
                )
        labels = [
            name
            for name in self.predictors
            if all(name in terms.labels for terms in others if name in terms.columns)
        ]
        columns = list(dict.fromkeys([*response.columns, *self.predictors]))
        selected = frames.select(table, columns, labels)
        frames.refuse_numbers_as_text(table, [name for name in columns if name not in labels])
        remedy = 'Fill them in, or pass missing="drop" to leave those rows out.'
        rows = frames.complete(selected, remedy if missing == "raise" else None)
        if dropped := len(table) - len(rows):
            warn(
                f"Dropped {dropped:,} of {len(table):,} rows, which had missing values. "
                f"Missing are {frames.count_gaps(selected)}."
            )
        return rows

    def _response_block(self, response: Terms) -> Block:
        for name in response.columns:
            if (kind := frames.kind_of(self.data[name])) not in ("numbers", "durations"):
                raise ValueError(
                    f"The response {name!r} must be numeric, but holds {kind} such as "
                    f"{str(self.data[name].iloc[0])!r}. Convert it with pd.to_numeric, or choose "
                    "another column."
                )
        if len(response.formula) == 2 and len(response.factors) == 2:  # the intercept, and itself
            block = Block(Terms(f"0 + {response.text}", self.names), self.data)
            if len(block.names) == 1:
                block.refuse_constant("response")
                return block
        raise ValueError(
            f"The left side {response.text!r} must be one column of numbers. Wrap arithmetic in "
            "I(), as in 'I(y / 1000) ~ x'."
        )

    def vet(self) -> None:
        """Refuse formulas that a saved fit may not hold."""
        for terms in self._terms:
            terms.vet()

    @property
    def y_center(self) -> float:
        return float(self._response.scaling.center[0])

    @property
    def y_scale(self) -> float:
        return float(self._response.scaling.scale[0])

    @property
    def all_blocks(self) -> dict[str, Block]:
        return {"response": self._response, **self.blocks}

    def new_rows(self, data: Any) -> pd.DataFrame:
        """Return the predictors of new rows, checked, for :meth:`Block.matrix`."""
        return frames.conform(frames.as_frame(data), self.data, self.predictors, self.zones_known)

    def observed(self, data: Any = None) -> Array:
        """Return the response of these rows, by default the training rows, in its own units."""
        if data is not None:
            data = frames.conform(frames.as_frame(data), self.data, self._response.terms.columns)
        y = self._response.raw(data)[:, 0]
        if self.transform and (rows := y <= 0).any():
            raise ValueError(
                f'transform="log" needs a positive response, but {self.response!r} is zero or less '
                f"in {frames.describe_rows(self.data if data is None else data, rows)}. Fit "
                "without the transform, leave those rows out, or add a constant to the response."
            )
        return y

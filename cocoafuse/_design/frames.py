"""From whatever table the user has to complete columns of four plain types."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from cocoafuse._design import times
from cocoafuse._design.formula import backticked
from cocoafuse._errors import listing, suggestion, warn

FILE_ROW = "row of the file"  # as an index's name, it makes messages count as a spreadsheet does
_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty"}


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas or Polars frame, or a mapping of columns, as a DataFrame with text names."""
    if isinstance(data, str | os.PathLike):
        raise ValueError(f"The data is the path {str(data)!r}; read it with cf.read_table first.")
    if type(data).__module__.startswith("polars"):
        data = data.collect() if hasattr(data, "collect") else data
        if hasattr(data, "get_columns"):  # to_pandas would need pyarrow
            data = {column.name: _from_polars(column) for column in data.get_columns()}
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        data = data.to_pandas()
    if isinstance(data, Mapping):
        data = _from_mapping(dict(data))
    if not isinstance(data, pd.DataFrame):
        raise ValueError(
            f"The data is a {type(data).__name__}; give a pandas or Polars DataFrame, or a "
            "dictionary of columns. For one row of a DataFrame, use table.iloc[[row]]."
        )
    if len(data) == 0:
        raise ValueError("The table is empty: it has no rows. Check the step that made it.")
    return data.set_axis([str(name) for name in data.columns], axis=1)


def _from_mapping(columns: dict[Any, Any]) -> pd.DataFrame:
    """Pair the columns' values by position, where pandas would pair Series by index."""
    if columns and all(np.ndim(value) == 0 for value in columns.values()):
        return pd.DataFrame([columns])
    series = {name: value for name, value in columns.items() if isinstance(value, pd.Series)}
    first = next(iter(series), None)
    if odd := [name for name in series if not series[name].index.equals(series[first].index)]:
        alike = len({len(column) for column in series.values()}) == 1
        how = "in the order given" if alike else "by index, as their lengths differ too"
        warn(
            f"The columns {first!r} and {odd[0]!r} have different indexes, and were paired {how}. "
            "Give a DataFrame, or plain arrays, to leave no doubt."
        )
        if alike:
            columns |= {name: column.reset_index(drop=True) for name, column in series.items()}
    return pd.DataFrame(columns)


def _from_polars(column: Any) -> Any:
    if column.dtype.is_integer() or column.dtype.is_float():
        return column.to_numpy()
    values = pd.Series(column.to_list(), dtype=object)
    return values.astype("category") if str(column.dtype).startswith(("Cat", "Enum")) else values


def kind_of(column: pd.Series) -> str:
    """Name the type of a column that :func:`select` returned."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories"
    return {"M": "dates", "m": "durations"}.get(column.dtype.kind, "numbers")


def _plain(column: pd.Series, labels: bool) -> pd.Series:
    """Convert to floats, dates, durations or categories."""
    if str(column.dtype).startswith("dictionary<"):  # Arrow's categories
        column = column.array.__arrow_array__().to_pandas().set_axis(column.index)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _categories(column.cat.remove_unused_categories())
    found = types.infer_dtype(column, skipna=True)
    if labels:
        return _categories(column.astype("category"))
    if found in _NUMBERS:
        return pd.Series(column.to_numpy(dtype=float, na_value=np.nan), column.index)
    if found in ("datetime64", "datetime", "date"):
        return times.dates(column)
    if found == "period":
        return column.dt.to_timestamp().astype("datetime64[us]")
    if found in ("timedelta64", "timedelta", "time"):
        return times.durations(column)
    if found != "string":
        odd = column.dropna()
        odd = odd[pd.to_numeric(odd.astype(str), errors="coerce").isna()]
        raise ValueError(
            f"The column {column.name!r} is not plain numbers, dates or text: it holds "
            f"{listing(odd.astype(str).unique(), 3)}. Convert it with pd.to_numeric, or with "
            '.astype("category") if its values are labels.'
        )
    return _categories(column.astype("category"))


def _categories(column: pd.Series) -> pd.Series:
    """Keep levels that are text or numbers, and spell out the others, so that they can be saved."""
    levels = [
        level.item() if isinstance(level, np.generic) else level for level in column.cat.categories
    ]
    levels = [level if isinstance(level, str | int | float) else str(level) for level in levels]
    return pd.Series(with_levels(column.cat.codes.to_numpy(), levels), column.index)


def with_levels(codes: np.ndarray, levels: Sequence[Any]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list(levels), dtype=object))


def select(table: pd.DataFrame, names: Sequence[str], labels: Collection[str] = ()) -> pd.DataFrame:
    """Return these columns in plain types. Those in ``labels`` always become categories."""
    for name in names:
        count = list(table.columns).count(name)
        if count == 0:
            raise ValueError(
                f"The table has no column {name!r}, which the model needs."
                f"{suggestion(name, table.columns)} Its columns are {listing(table.columns, 20)}."
            )
        if count > 1:
            raise ValueError(f"The table has {count} columns named {name!r}; rename all but one.")
    columns = {name: _plain(table[name], name in labels).array for name in names}
    return pd.DataFrame(columns, index=table.index)


def refuse_numbers_as_text(table: pd.DataFrame, names: Sequence[str]) -> None:
    """Refuse a text column that is evidently numbers or dates, and would become many categories."""
    for name in names:
        column = table[name]
        if types.infer_dtype(column, skipna=True) != "string":
            continue
        values = pd.Series(column.dropna().unique()[:1000], dtype=object)
        numeric = values.str.fullmatch(r"\s*[-+]?\d[\d\s.,:/TeE+-]*")
        if len(values) > 12 and numeric.mean() > 0.8:
            odd = f" beside {listing(values[~numeric], 3)}" if not numeric.all() else ""
            written = backticked(name)
            raise ValueError(
                f"The column {name!r} holds numbers or dates written as text, such as "
                f"{values[numeric].iloc[0]!r}{odd}. Convert it with pd.to_numeric or "
                f"pd.to_datetime, or write C({written}) if its values are labels. If it only "
                f"names the rows, leave it out, as in y ~ . - {written}."
            )


def describe_rows(table: pd.DataFrame, rows: np.ndarray) -> str:
    """Count and name the rows where ``rows`` is true, for a message."""
    positions = np.flatnonzero(rows)
    labels = table.index[positions]
    where = f"index {listing(labels, 5)}"
    if table.index.name == FILE_ROW:
        where = f"row{'s' * (len(labels) > 1)} {listing(labels, 10)} of the file"
    elif list(labels[:5]) != list(positions[:5]):
        where += f"; position {listing(positions, 5)}"
    return f"{len(positions):,} row{'s' * (len(positions) != 1)} ({where})"


def count_gaps(table: pd.DataFrame) -> str:
    """Say how many values each incomplete column lacks."""
    return ", ".join(
        f"{count:,} in {name!r}" for name, count in table.isna().sum().items() if count
    )


def complete(table: pd.DataFrame, remedy: str | None) -> pd.DataFrame:
    """Refuse infinity. Refuse incomplete rows too, with this remedy; without one, drop them."""
    for name in table:
        if kind_of(table[name]) == "numbers" and (rows := np.isinf(table[name].to_numpy())).any():
            raise ValueError(
                f"The column {name!r} is infinite in {describe_rows(table, rows)}. "
                "Correct or remove those values."
            )
    rows = table.isna().any(axis=1).to_numpy(dtype=bool)
    if not rows.any():
        return table
    counts = count_gaps(table)
    if remedy is not None:
        raise ValueError(
            f"Values are missing (NaN): {counts}, over {describe_rows(table, rows)}. {remedy}"
        )
    if rows.all():
        raise ValueError(
            f"No row is complete: missing are {counts}. Leave out the emptiest column."
        )
    return select(table[~rows], list(table.columns))


def conform(
    table: pd.DataFrame, like: pd.DataFrame, names: Sequence[str], zones_known: bool = True
) -> pd.DataFrame:
    """Return new rows' columns, complete and with the types, zones and categories of ``like``."""
    labels = [name for name in names if kind_of(like[name]) == "categories"]
    new = complete(select(table, names, labels), "Fill them in, or leave those rows out.")
    for name in names:
        if (found := kind_of(new[name])) != (expected := kind_of(like[name])):
            raise ValueError(
                f"The column {name!r} holds {'text' if found == 'categories' else found}, such as "
                f"{str(new[name].iloc[0])!r}, but the model was fitted to {expected}. Convert it."
            )
        if found == "dates":
            new[name] = times.in_zone(new[name], times.zone_of(like[name]), not zones_known).array
    for name in labels:
        known = list(like[name].cat.categories)
        position = {level: i for i, level in enumerate(known)}
        codes = np.array([position.get(level, -1) for level in new[name].cat.categories])
        codes = codes[new[name].cat.codes.to_numpy()]
        if (rows := codes < 0).any():
            raise ValueError(
                f"The column {name!r} holds {listing(new[name][rows].unique())}, unseen in "
                f"training, in {describe_rows(new, rows)}. The fit knows {listing(known)}. "
                "Recode or leave out those rows, or refit with them."
            )
        new[name] = with_levels(codes, known)
    return new


def as_numbers(column: pd.Series) -> Any:
    """Return dates as days since 1970 and durations as days; other columns as they are."""
    if kind_of(column) in times.KINDS:
        return times.days(column)
    return column.array if kind_of(column) == "categories" else column.to_numpy()

"""A Polars or pandas frame to a `Frame`, without importing pandas or needing PyArrow."""

import io
import sys
from collections import Counter
from datetime import date, datetime
from numbers import Integral
from typing import Any

import numpy as np
import polars as pl

from cpc.errors import Key, SpecError
from cpc.spec.frames import Frame, frame_of


def is_dataframe(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return isinstance(value, pl.DataFrame | pl.LazyFrame) or (
        pandas is not None and isinstance(value, pandas.DataFrame)
    )


def copy_of(table: Any, key: Key) -> Frame:
    """Return the table as it is now. A clone would not do, as Polars shares memory with the arrays that it is given."""
    try:
        table = table.collect() if isinstance(table, pl.LazyFrame) else table
        columns = list(map(_from_polars, table)) if isinstance(table, pl.DataFrame) else _pandas_columns(table, key)
        if not columns or columns[0].is_empty():
            raise SpecError(key, "the frame has no rows of data. Check the steps that made it.")
        pl.DataFrame(columns).rechunk().write_parquet(parquet := io.BytesIO(), statistics=False)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError, UnicodeError) as error:
        problem = (str(error).splitlines() or [""])[0].rstrip(".")
        raise SpecError(key, f"the frame cannot be read: {problem}. Check the steps that made it.") from None
    return frame_of(parquet.getvalue())


def _from_polars(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Object:
        return _from_objects(column.to_list()).alias(column.name)
    # The codes of categories depend on what else the process has read, and would change the hash.
    return column.cast(pl.String) if column.dtype in (pl.Categorical, pl.Enum) else column


def _pandas_columns(table: Any, key: Key) -> list[pl.Series]:
    """Return the columns under their names as text, after each named level of the index that is not also a column."""
    if table.columns.nlevels > 1:
        raise SpecError(key, "the frame has several levels of column names. Give each column a single name.")
    columns = [(str(name), column) for name, column in table.items()]
    for level, name in reversed(list(enumerate(table.index.names))):
        if name is not None and str(name) not in map(str, table.columns):
            columns.insert(0, (str(name), table.index.get_level_values(level).to_series()))
    for name, count in Counter(name for name, _ in columns).items():
        if count > 1:
            raise SpecError(key, f"the frame has the column '{name}' twice. Rename one of them.")
    return [_from_pandas(column).alias(name) for name, column in columns]


def _from_pandas(column: Any) -> pl.Series:
    """Return a column with NaN, NaT, None and NA as null. Gaps are set aside first, so whole numbers stay whole."""
    filled = column.notna().to_numpy(dtype=bool)
    column = column[filled]
    if getattr(column.dtype, "tz", None):
        column = column.dt.tz_localize(None)
    values = column.to_numpy()
    if values.dtype.kind in "mM":
        found = pl.Series(values.astype(f"{values.dtype.kind}8[us]"))
    elif values.dtype.kind in "biuf" and values.itemsize <= 8:
        found = pl.Series(values.astype(values.dtype.newbyteorder("=")))
    else:
        found = _from_objects(values.tolist())
    return found if filled.all() else found.gather(pl.Series(filled.cumsum() - 1).set(pl.Series(~filled), None))


def _from_objects(values: list[Any]) -> pl.Series:
    """Return Python values in their own type if all share one, and otherwise as the text that a CSV file would hold."""
    kinds = set(map(type, values)) - {type(None)}

    def all_are(*wanted: Any) -> bool:
        return bool(kinds) and all(issubclass(kind, wanted) for kind in kinds)

    def each(convert: Any) -> list[Any]:
        return [None if value is None else convert(value) for value in values]

    if all_are(datetime):
        return pl.Series(each(lambda moment: moment.replace(tzinfo=None)), dtype=pl.Datetime("us"))
    if kinds in ({date}, {bytes}, {str}):
        return pl.Series(values)
    if all_are(bool, np.bool_):
        return pl.Series(each(bool))
    if all_are(Integral, float, np.longdouble) and all(abs(value) < 2**53 for value in values if value is not None):
        return pl.Series(each(int if all_are(Integral) else float))
    return pl.Series(each(str), dtype=pl.String)

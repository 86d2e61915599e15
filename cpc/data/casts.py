"""One way to read a column as labels, numbers or flags, and one way to sort labels."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl

from cpc.arrays import sum_by

_MANY = 1_000_000
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def as_labels(column: pl.Series) -> pl.Series:
    """Text, in which 2 and 2.0 are the same label."""
    text = column.cast(pl.String)
    return text.str.replace(r"\.0$", "") if column.dtype.is_float() else text


def as_numbers(column: pl.Series) -> pl.Series:
    """Floats, with null for whatever is not a finite number."""
    numbers = column.cast(pl.Float64, strict=False)
    if (
        np.isfinite(numbers.to_numpy()).sum() == len(numbers) - numbers.null_count()
    ):  # Each step in Polars has a fixed cost.
        return numbers
    return numbers.set(~numbers.is_finite().fill_null(True), None)


def as_flags(column: pl.Series) -> pl.Series:
    """Truth values, with null for whatever is not one."""
    return as_labels(column).str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)


def are_year_weeks(times: pl.Series) -> bool:
    """Such as 202352 and then 202401. Codes that never pass 12 could be months."""
    if not times.dtype.is_integer() or not times.is_between(190_001, 210_053).all():
        return False
    return bool((times % 100).is_between(1, 53).all() and (times % 100 > 12).any())


def as_weeks(times: pl.Series) -> pl.Series:
    """Numbers whose differences are the weeks that have passed. A year-week code counts as that ISO week."""
    if times.dtype.is_temporal():
        return (times.cast(pl.Date).cast(pl.Float64) + 3) / 7  # whole on Mondays
    if not are_year_weeks(times):
        return times.cast(pl.Float64)
    return (as_weeks(pl.select(pl.date(pl.lit(times) // 100, 1, 4)).to_series()).floor() + times % 100 - 1).alias(
        times.name
    )


def week_starts(times: pl.Series, weekday: int) -> pl.Series:
    """The first day of each date's week, where weeks begin on this day. Monday is 0."""
    return times.cast(pl.Date).dt.offset_by(f"-{weekday}d").dt.truncate("1w").dt.offset_by(f"{weekday}d")


def in_natural_order(labels: Iterable[str]) -> list[str]:
    """Sorted as people do, with 'h2' before 'h10', so that ids order alike as numbers and as text."""

    def key(label: str) -> tuple[list[str | tuple[int, str]], str]:
        parts = re.split(r"([0-9]+)", label)
        return [(len(p.lstrip("0")), p.lstrip("0")) if i % 2 else p for i, p in enumerate(parts)], label

    return sorted(labels, key=key)


def ranks(column: pl.Series) -> pl.Series:
    """0, 1, 2, ... for the distinct values in natural order."""
    if column.dtype.is_integer() and len(column) > _MANY:  # Ranking would take several times the column's memory.
        distinct = column.unique().drop_nulls().sort()
        pieces = (column[first : first + _MANY] for first in range(0, len(column), _MANY))
        return (
            pl.concat((distinct.search_sorted(own).set(own.is_null(), None) for own in pieces), rechunk=True)
            .cast(pl.Int64)
            .alias(column.name)
        )
    if column.dtype != pl.String:
        return column.rank("dense").cast(pl.Int64) - 1
    return codes(column, in_natural_order(column.unique().drop_nulls()))


def codes(labels: pl.Series, levels: Iterable[str]) -> pl.Series:
    """Each label's position among the levels, or null."""
    return labels.cast(pl.Enum(levels), strict=False).to_physical().cast(pl.Int64)


def sums_within(frame: pl.DataFrame, groups: Sequence[str], columns: Sequence[str]) -> pl.DataFrame:
    """Each group's first row, with its sums in these columns. Polars' own grouped sums vary from run to run."""
    first = frame.with_row_index("#first").select(pl.col("#first").min().over(groups)).to_series().to_numpy()
    leaders = np.flatnonzero(first == np.arange(len(first)))
    return frame[leaders].with_columns(
        pl.Series(name, sum_by(first, frame[name].to_numpy(), len(first))[leaders]) for name in columns
    )


def whole(units: float) -> int | float:
    """A count of units as an integer, unless some units are fractions."""
    return int(units) if float(units).is_integer() else units

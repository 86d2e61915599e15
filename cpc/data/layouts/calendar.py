"""Which dates share a shelf or a promotion: those of one day, or those of one week."""

from collections.abc import Callable
from typing import get_args

import polars as pl

from cpc.data.sources import Sources
from cpc.data.tables import Table
from cpc.data.values import as_weeks
from cpc.errors import InputError
from cpc.spec.datasets import Weekday

_WEEKDAYS = get_args(Weekday)


def week_of(sources: Sources, times: pl.Series) -> pl.Series:
    if not times.dtype.is_temporal():
        return as_weeks(times)
    return as_weeks(
        times.cast(pl.Date).dt.offset_by(f"-{_WEEKDAYS.index(sources.spec.week_starts or 'monday')}d")
    ).floor()


def matching(sources: Sources, listed: Table, wanted: pl.Series) -> Callable[[pl.Series], pl.Series]:
    """What a time in a shelf or promotions file has in common with those of the `wanted` that it covers."""
    times = listed.moments("time")
    if times.dtype.is_temporal() and wanted.dtype.is_temporal():
        if times.dtype != pl.Date:
            return lambda moments: moments.cast(pl.Datetime("us"))
        weekdays = set(times.dt.weekday().unique())
        if len(weekdays) > 1 or (weekdays == set(wanted.dt.weekday().unique()) and not sources.spec.week_starts):
            return lambda moments: moments.cast(pl.Date)
        _settle_week(sources, listed, weekdays.pop() - 1)
    return lambda moments: week_of(sources, moments)


def _settle_week(sources: Sources, listed: Table, weekday: int) -> None:
    day, following = _WEEKDAYS[weekday], _WEEKDAYS[(weekday + 1) % 7]
    if weekday and not sources.spec.week_starts:
        raise InputError(
            f"{listed.origin.path}: every date is a {day.title()}, so each stands for a week. If weeks begin then, "
            f"add `week_starts: {day}` to the dataset. If they end then, add `week_starts: {following}`."
        )
    start = (sources.spec.week_starts or "monday").title()
    listed.reading.note(f"every date is a {day.title()}, and stands for its week, from {start}.")

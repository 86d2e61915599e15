"""How long a row of a shelf or promotions file holds: for its moment, day, week or month."""

from typing import Literal, get_args

import polars as pl

from cpc.data.casts import as_weeks, week_starts
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import InputError
from cpc.spec.datasets import Weekday

Span = Literal["moment", "day", "week", "month"]

_WEEKDAYS = get_args(Weekday)
_MOSTLY = 0.8
"""Of a weekly file's dates fall on one weekday. Holidays move the others."""


def span_of(sources: Sources, listed: Table, visited: pl.Series) -> Span:
    """Judged by the file's dates, beside those on which people shopped."""
    times = listed.moments("time").unique()
    if not (times.dtype.is_temporal() and visited.dtype.is_temporal()):
        return "week"
    if times.dtype != pl.Date:
        return "moment"
    days, weekdays = visited.cast(pl.Date).unique(), times.dt.weekday()
    if days.is_in(times.implode()).all():
        return "day"
    if len(times) > 1 and (times.dt.day() == 1).all() and (days.dt.day() > 1).any():
        listed.reading.note("every date is the first of a month, and stands for that month.")
        return "month"
    usual = weekdays.mode().sort()[0]
    if (weekdays == usual).sum() < _MOSTLY * len(times) or week_starts(times, usual - 1).is_duplicated().any():
        listed.reading.note("its dates are not weekly, so each row holds for one day.")
        return "day"
    if (days.dt.weekday() == usual).all() and not sources.spec.week_starts:
        return "day"
    _settle_week(sources, listed, usual - 1)
    return "week"


def key_of(sources: Sources, span: Span, times: pl.Series) -> pl.Series:
    """What the times within one span have in common. A number counts weeks."""
    if not times.dtype.is_temporal():
        return as_weeks(times)
    if span == "week":
        return as_weeks(week_starts(times, sources.spec.first_weekday)).floor()
    moments = times.cast(pl.Datetime("us"))
    return moments if span == "moment" else moments.dt.truncate("1d" if span == "day" else "1mo")


def _settle_week(sources: Sources, listed: Table, weekday: int) -> None:
    day, with_followers = _WEEKDAYS[weekday], _WEEKDAYS[(weekday + 1) % 7]
    if weekday and not sources.spec.week_starts:
        raise InputError(
            f"{listed.origin.path}: its dates are {day.title()}s, so each stands for a week. If weeks begin then, "
            f"add `week_starts: {day}` to the dataset. If they end then, add `week_starts: {with_followers}`."
        )
    start = _WEEKDAYS[sources.spec.first_weekday].title()
    listed.reading.note(f"its dates are {day.title()}s, and each stands for its week, from {start}.")

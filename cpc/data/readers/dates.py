"""Dates as they are written: ISO, day first, month first, with the month's name, or as Excel counts them."""

import re
from datetime import date, datetime, timedelta

import polars as pl

from cpc.data.casts import as_labels, as_numbers
from cpc.data.readers.context import Reading

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(?:[t ,]+(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d(?:\.\d+)?))?"
_CLOCK += r"\s*(?<half>[ap]m)?\s*(?:z|utc|[-+]\d\d:?\d\d)?)?$"
_WEEKDAY = r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?<year>\d{4}|\d\d)"
_FORMS = {
    "iso": r"^(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)",
    "month": r"^(?<year>\d{4})-(?<month>\d\d)(?<day>)",
    "compact": r"^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)",
    "named": rf"{_WEEKDAY}(?<day>\d\d?)[-/. ]*(?<month>[a-z]{{3}})[a-z]*[-/., ]*{_YEAR}",
    "named first": rf"{_WEEKDAY}(?<month>[a-z]{{3}})[a-z]*[-/. ]+(?<day>\d\d?)[-/., ]+{_YEAR}",
    "day_first": rf"^(?<day>\d\d?)[-/.](?<month>\d\d?)[-/.]{_YEAR}",
    "month_first": rf"^(?<month>\d\d?)[-/.](?<day>\d\d?)[-/.]{_YEAR}",
}
_EXCEL_START = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 73_000)
"""From 1954 to 2099."""


def as_moments(column: pl.Series, reading: Reading, *, is_date: bool) -> pl.Series:
    """Numbers or dates, with null for a value that is neither. Only a date's number can be Excel's count unasked."""
    if column.dtype.is_temporal():
        return column if column.dtype == pl.Date else _plain(column)
    if column.dtype == pl.String and (weeks := named_weeks(column, reading)) is not None:
        return weeks
    numbers, setting = as_numbers(column), reading.options.dates
    is_date = is_date or is_named_as_date(column.name)
    if numbers.count() > column.count() / 2:
        if numbers.is_between(*_EXCEL_DAYS).all() and (setting == "excel" or (is_date and setting is None)):
            reading.note(f"'{column.name}' is read as Excel's count of days.")
            seconds = (numbers * 86_400).round().cast(pl.Int64)
            return _plain((seconds * 1_000_000).cast(pl.Duration("us")) + _EXCEL_START)
        if not (numbers.is_between(19_000_101, 21_001_231).all() and (is_date or _are_compact_dates(column))):
            return numbers if column.dtype == pl.String else column
    text = as_labels(column)
    distinct = text.drop_nulls().unique(maintain_order=True)
    read = {name: _parsed(distinct, form) for name, form in _FORMS.items()}
    day_first, month_first = read.pop("day_first"), read.pop("month_first")
    if setting not in ("day_first", "month_first") and day_first.count() + month_first.count():
        if day_first.count() == month_first.count() and not day_first.equals(month_first):
            example = distinct.filter(day_first.ne_missing(month_first))[0]
            raise reading.error(
                f"in '{column.name}', day and month cannot be told apart, as in {example}. "
                f"Set {reading.setting('dates', 'day_first')}, or month_first."
            )
        setting = "day_first" if day_first.count() > month_first.count() else "month_first"
        reading.note(f"'{column.name}' is read with the {setting.replace('_', ' ')}.")
    slashed = day_first if setting == "day_first" else month_first
    _refuse_half_converted(read["iso"].drop_nulls(), slashed.drop_nulls(), column.name, reading)
    moments = pl.select(pl.coalesce(*read.values(), slashed)).to_series()
    return _plain(text.replace_strict(distinct, moments, default=None, return_dtype=moments.dtype))


def is_named_as_date(name: str) -> bool:
    return bool(re.search("dat[eu]|day", name, re.IGNORECASE))


def as_day(text: str) -> date:
    """A date in a spec: 2024-01-31, or as the file may have it, 20240131 or Excel's count. Else a ValueError."""
    if text.isdecimal() and _EXCEL_DAYS[0] <= int(text) <= _EXCEL_DAYS[1]:
        return _EXCEL_START.date() + timedelta(int(text))
    if "W" in text:
        raise ValueError("a week is not a day")
    return date.fromisoformat(text)


def named_weeks(text: pl.Series, reading: Reading | None = None) -> pl.Series | None:
    """`Week 7` is 7. `2024-W07` is 202407, and so is `2024-07` beside a `2024-13`."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    lower = distinct.str.to_lowercase()
    weeks = lower.str.extract(r"^(?:week|wk|w|period|p)[ _.-]?(\d{1,9})$").cast(pl.Int64)
    if lower.str.contains(r"^\d{4}(?:[ -]?w\d\d?|-(?:1[3-9]|[2-5]\d))$").any():
        parts = lower.str.extract_groups(r"^(\d{4})(?:[ -]?w|-)(\d\d?)$").struct.unnest().cast(pl.Int64)
        weeks = parts["1"] * 100 + parts["2"]
    if weeks.is_empty() or weeks.has_nulls():
        return None
    if reading:
        reading.note(f"'{text.name}' is read as numbers: {distinct[0]} is {weeks[0]}.")
    return text.replace_strict(distinct, weeks, default=None, return_dtype=pl.Int64)


def _are_compact_dates(column: pl.Series) -> bool:
    return not _parsed(as_labels(column.drop_nulls().unique()), _FORMS["compact"]).has_nulls()


def _refuse_half_converted(iso: pl.Series, slashed: pl.Series, name: str, reading: Reading) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the other dates as text."""
    could_be_swapped = (iso.dt.day() <= 12).all() and (iso.dt.day() != iso.dt.month()).any()
    if could_be_swapped and len(slashed) and (slashed.dt.day() > 12).all():
        raise reading.error(
            f"in '{name}', only the days after the 12th are written with day or month first. A spreadsheet has "
            "probably swapped day and month in the others. Import the original again with this column as text."
        )


def _parsed(text: pl.Series, form: str) -> pl.Series:
    parts = text.str.to_lowercase().str.extract_groups(form + _CLOCK).struct.unnest()
    if not parts["year"].count():
        return pl.repeat(None, len(text), dtype=pl.Datetime("us"), eager=True)
    year, hour = pl.col("year").cast(pl.Int64, strict=False), pl.col("hour").cast(pl.Int64, strict=False).fill_null(0)
    year = pl.when(year < 100).then(year + pl.when(year < 69).then(2000).otherwise(1900)).otherwise(year)
    month = pl.col("month").replace({name: str(number) for number, name in enumerate(_MONTHS, 1)})
    hour = pl.when(pl.col("half").is_null()).then(hour).otherwise(hour % 12 + 12 * (pl.col("half") == "pm"))
    stamp = pl.format(
        "{}-{}-{} {}:{}:{}",
        year,
        month,
        pl.col("day").replace("", "1"),
        hour,
        *(pl.col(n).fill_null("00") for n in ("minute", "second")),
    )
    return parts.select(stamp.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", strict=False, time_unit="us")).to_series()


def _plain(moments: pl.Series) -> pl.Series:
    """Dates, if none has a time of day."""
    return moments.cast(pl.Date) if (moments == moments.dt.truncate("1d")).all() else moments

"""Columns that the spec compares in time. As text, 31/01/2024 would come after 2024-03-01, and Week 9 after Week 12."""

from collections.abc import Mapping

import polars as pl

from cpc.data.readers.cells import MISSING
from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.dates import as_moments, named_weeks
from cpc.spec.mentions import Mentions


def with_comparable_times(
    frame: pl.DataFrame, reading: Reading, roles: Mapping[str, str | None], mentions: Mentions
) -> pl.DataFrame:
    """One that is compared with a date must hold dates. Others are converted where they do."""
    dated, ordered = ({roles.get(name) or name for name in names} for names in (mentions.dated, mentions.ordered))
    for column in [column for column in frame if column.name in {*dated, *ordered, roles["time"]}]:
        is_text = column.dtype == pl.String
        if is_text and column.name == roles["time"] and (weeks := named_weeks(column, reading)) is not None:
            frame = frame.with_columns(weeks)
        elif column.name in dated or (is_text and column.name in ordered):
            filled = column.set(column.str.to_lowercase().is_in(MISSING).fill_null(False), None) if is_text else column
            dates = as_moments(filled, reading, is_date=True)
            unread = filled.is_not_null() & (dates.is_null() | (not dates.dtype.is_temporal()))
            if not unread.any():
                frame = frame.with_columns(dates.alias(column.name))
            elif column.name in dated:
                value, row = filled.filter(unread)[0], frame[ROW].filter(unread)[0]
                raise reading.error(
                    f"'{column.name}' is '{value}', but the spec compares it with a date. Correct one.", row
                )
    return frame

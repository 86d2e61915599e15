"""Columns of text to numbers, truth values or ids, where every filled cell is one."""

from dataclasses import replace

import polars as pl

from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.numbers import Numbers, decimal_mark
from cpc.io.atomic_write import ESCAPED

_NEVER_A_LEVEL = ["null", "nan", "#n/a", "<na>", "\\n", "#null!", "#value!", "#div/0!", "#ref!", "#num!", "#name?"]
_NEVER_A_LEVEL += ["#spill!", "#calc!"]
MISSING = [*_NEVER_A_LEVEL, "na", "n/a", "n.a.", "none", "nil", "missing", ".", "-", "--", "\u2013", "\u2014", "?"]
_MANY = 100_000
_TRUTHS = {"true": True, "false": False}
_ANSWERS = _TRUTHS | {"yes": True, "no": False, "y": True, "n": False}


def typed_columns(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    rows, columns = frame[ROW], [_plain(column, reading) for column in frame if column.name != ROW]
    numbers = {
        c.name: Numbers(_filled(c, reading)) for c in columns if c.dtype == pl.String and not _is_kept(c.name, reading)
    }
    mark, typed = decimal_mark(numbers.values(), reading), []
    for column in columns:
        if reading.is_id(column.name):
            typed.append(_id(column, rows, reading))
        else:
            typed.append(
                _typed(column, numbers[column.name], mark, rows, reading) if column.name in numbers else column
            )
    return pl.DataFrame([rows, *typed])


def decimal_commas(frame: pl.DataFrame, reading: Reading) -> bool:
    """Tell whether the cells' numbers are written with decimal commas."""
    texts = (c for c in frame if c.dtype == pl.String and not _is_kept(c.name, reading))
    return (
        decimal_mark([Numbers(_filled(text, reading)) for text in texts], replace(reading, form=[*reading.form])) == ","
    )


def _is_kept(name: str, reading: Reading) -> bool:
    return reading.is_id(name) or name in (reading.options.text or ())


def _plain(column: pl.Series, reading: Reading) -> pl.Series:
    """In one of the few types that the rest of cpc knows, without the values that the spec calls missing."""
    missing = reading.options.missing or ()
    if column.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null, pl.Time) or column.name in (
        reading.options.text or ()
    ):
        text = column.cast(pl.String)
        if len(text) > _MANY and len(distinct := text.unique()) < _MANY and distinct.equals(_plain(distinct, reading)):
            return text  # without a copy of every cell
        text = text.str.strip_chars()
        text = text.str.replace(ESCAPED, "$1") if text.str.starts_with("'").any() else text
        return text.replace(["", *missing], None)
    if column.dtype.is_integer():
        signed = column.cast(pl.Int64, strict=False)
        column = signed if signed.null_count() == column.null_count() else column.cast(pl.String)
    elif column.dtype.is_float() or column.dtype.is_decimal():
        # Through text, so that 0.99 in single precision stays 0.99.
        column = (column if column.dtype == pl.Float64 else column.cast(pl.String).cast(pl.Float64)).fill_nan(None)
    elif isinstance(column.dtype, pl.Datetime):
        return column.dt.replace_time_zone(None).dt.cast_time_unit("us")
    codes = pl.Series(missing, dtype=pl.String).cast(pl.Float64, strict=False).drop_nulls()
    if column.dtype.is_numeric() and len(codes):
        return column.set(column.cast(pl.Float64).is_in(codes.implode()).fill_null(False), None)
    return column


def _filled(text: pl.Series, reading: Reading) -> pl.Series:
    """The distinct values that are not a spelling of missing. Among levels, "None" and "NA" are none."""
    distinct = text.drop_nulls().unique(maintain_order=True)
    return distinct.filter(
        ~distinct.str.to_lowercase().is_in(_NEVER_A_LEVEL if text.name in reading.levelled else MISSING)
    )


def _id(column: pl.Series, rows: pl.Series, reading: Reading) -> pl.Series:
    if column.dtype.is_integer():
        return column
    if column.dtype.is_float():
        rounded = (column.abs() >= 1e15).fill_null(False)
    else:
        rounded = column.cast(pl.String).str.contains(r"^\d([.,]\d+)?[eE]\+\d\d$").fill_null(False)
    if rounded.any() and column.name in reading.mentioned:
        raise reading.error(
            f"the id {column.filter(rounded)[0]} in '{column.name}' has lost its last digits, as long numbers do in a "
            "spreadsheet. Export the column as text.",
            rows.filter(rounded)[0],
        )
    if column.dtype.is_float():
        return column.cast(pl.Int64, strict=False) if (column == column.round()).all() else column
    if column.dtype != pl.String:
        return column
    column = column.str.replace(r'^="(.*)"$', "$1") if column.str.starts_with('="').any() else column
    distinct = column.drop_nulls().unique()
    words = distinct.filter(~distinct.str.contains(r"\d")) if column.name in reading.numbered else distinct.clear()
    if 0 < len(words) < len(distinct) and words.str.to_lowercase().is_in(MISSING).all():
        reading.worded.add(column.name)
        return _id(column.replace(words.to_list(), None), rows, reading)
    if distinct.str.contains(r"^-?(0|[1-9]\d{0,17})([.,]0{1,2})?$").all():
        return column.str.replace(r"[.,]0+$", "").cast(pl.Int64)
    return _without(column, _NEVER_A_LEVEL)


def _typed(text: pl.Series, numbers: Numbers, mark: str | None, rows: pl.Series, reading: Reading) -> pl.Series:
    if numbers.values.is_empty() and text.count() and "none" not in text.unique().str.to_lowercase():
        reading.worded.add(text.name)
        return text.clear(len(text))
    words = set(numbers.values.head(20).str.to_lowercase())
    truths = _TRUTHS if text.name in reading.levelled else _ANSWERS
    if 0 < len(numbers.values) < 20 and words <= truths.keys():
        reading.worded.add(text.name)
        return text.str.to_lowercase().replace_strict(truths, default=None, return_dtype=pl.Boolean)
    values = numbers.parsed(mark, reading, lambda value: rows.filter(text == value)[0])
    if values is None:
        return _without(text, _NEVER_A_LEVEL)
    typed = text.replace_strict(numbers.values, values, default=None, return_dtype=values.dtype)
    if typed.null_count() > text.null_count():
        reading.worded.add(text.name)
    return typed


def _without(text: pl.Series, spellings: list[str]) -> pl.Series:
    distinct = text.drop_nulls().unique()
    missing = distinct.filter(distinct.str.to_lowercase().is_in(spellings))
    return text.replace(missing.to_list(), None) if len(missing) else text

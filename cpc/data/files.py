"""A CSV or Parquet file to a typed frame. Every guess about a file's form is made here."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path

import polars as pl

from cpc.errors import InputError, suggest

ROW = "#row"

_SEPARATORS = ",;\t|"
_MISSING = ["na", "n/a", "#n/a", "nan", "null", "."]
_TRUTH = {"true": True, "false": False}


def read_frame(path: Path, ids: Collection[str]) -> pl.DataFrame:
    """The file's columns, and in `ROW` each row's number as a spreadsheet or viewer shows it.

    Columns named in `ids` become whole numbers or stay text, so that no two ids merge.
    """
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        siblings = [file.name for file in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = f" {suggest(path.name, siblings)}" if siblings else ""
        raise InputError(f"{path}: no such file. Paths are relative to the spec.{hint}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a CSV or Parquet file.") from None
    try:
        frame = _parquet(raw, ids) if raw.startswith(b"PAR1") else _csv(_decode(raw, path), path, ids)
    except (pl.exceptions.PolarsError, csv.Error) as error:
        raise InputError(
            f"{path}: cannot be read: {str(error).splitlines()[0]}. Check for unclosed quotes, or export it again."
        ) from None
    if frame.is_empty():
        raise InputError(f"{path}: has no rows of data. Export it again with its rows.")
    return frame


def _parquet(raw: bytes, ids: Collection[str]) -> pl.DataFrame:
    frame = pl.read_parquet(raw)
    return pl.DataFrame([_plain_type(column, column.name in ids) for column in frame]).with_row_index(ROW, 1)


def _plain_type(column: pl.Series, is_id: bool) -> pl.Series:
    if column.dtype.is_float() or column.dtype.is_decimal():
        column = column.cast(pl.Float64).fill_nan(None)
        whole = is_id and (column == column.round()).all() and (column.abs() < 2**53).all()
        return column.cast(pl.Int64) if whole else column
    if column.dtype.is_integer():
        signed = column.cast(pl.Int64, strict=False)
        return signed if signed.null_count() == column.null_count() else column.cast(pl.String)
    if column.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Null):
        return _typed(column.cast(pl.String).str.strip_chars().replace("", None), is_id)
    return column


def _decode(raw: bytes, path: Path) -> str:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: is a workbook or an archive. Save the table as CSV or Parquet.")
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, row {line}: the text is not UTF-8. Save the file as 'CSV UTF-8'.") from None
    if "\0" in text:
        raise InputError(f"{path}: is not UTF-8 text or Parquet. Save the table as 'CSV UTF-8'.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _csv(text: str, path: Path, ids: Collection[str]) -> pl.DataFrame:
    preamble = re.match(r"(?:sep=(.)\n)?(?:[\s,;]*\n)?", text)
    assert preamble is not None
    body, header_row = text[preamble.end() :], preamble[0].count("\n") + 1
    first_line = body.partition("\n")[0]
    if not first_line.strip():
        raise InputError(f"{path}: is empty. It needs a header and rows of data.")
    separator = preamble[1] or max(_SEPARATORS, key=re.sub(r'"[^"]*"', "", first_line).count)
    try:
        cells = pl.read_csv(body.encode(), separator=separator, has_header=False, infer_schema=False)
    except pl.exceptions.PolarsError:
        _refuse_long_rows(body, separator, path, header_row)
        raise
    cells = cells.select(pl.all().str.strip_chars().replace("", None))
    frame = _named(cells, path)
    filled = pl.any_horizontal(pl.exclude(ROW).is_not_null())
    frame = frame.with_row_index(ROW, header_row + 1).filter(filled)
    return frame.with_columns(
        _typed(column, column.name in ids, decimal_comma=separator == ";") for column in frame.drop(ROW)
    )


def _refuse_long_rows(body: str, separator: str, path: Path, header_row: int) -> None:
    rows = csv.reader(body.split("\n"), delimiter=separator)
    width = len(next(rows))
    for number, row in enumerate(rows, header_row + 1):
        if len(row) > width:
            raise InputError(
                f"{path}, row {number}: has {len(row)} values, but the header has {width}. Start the file "
                f"with its header, and put quotes round values that hold {separator!r}."
            )


def _named(cells: pl.DataFrame, path: Path) -> pl.DataFrame:
    """The first row as names. A column with no name, such as an exported index, cannot be referred to."""
    header = {column: name for column, name in zip(cells.columns, cells.row(0), strict=True) if name}
    for name, count in Counter([*header.values(), ROW]).items():
        if count > 1:
            raise InputError(f"{path}: the header has the column '{name}' twice. Rename one of them.")
    return cells.slice(1).select(pl.nth(cells.columns.index(old)).alias(new) for old, new in header.items())


def _typed(text: pl.Series, is_id: bool, *, decimal_comma: bool = False) -> pl.Series:
    """Numbers or truth values if every filled cell is one; otherwise the text as it is."""
    distinct = text.drop_nulls().unique()
    if is_id:
        whole = distinct.str.contains(r"^-?(0|[1-9]\d{0,17})(\.0+)?$").all()
        return text.str.replace(r"\.0+$", "").cast(pl.Int64) if whole else text
    filled = distinct.filter(~distinct.str.to_lowercase().is_in(_MISSING))
    if filled.is_empty() or filled.str.contains(r"^0\d+$").any():
        return text
    if filled.str.to_lowercase().is_in(list(_TRUTH)).all():
        return text.str.to_lowercase().replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
    if decimal_comma and filled.str.contains(r"^[-+]?\d*,?\d+([eE][-+]?\d+)?$").all():
        text, filled = text.str.replace(",", "."), filled.str.replace(",", ".")
    if not filled.cast(pl.Int64, strict=False).has_nulls():
        return text.cast(pl.Int64, strict=False)
    if not filled.cast(pl.Float64, strict=False).has_nulls():
        return text.cast(pl.Float64, strict=False).fill_nan(None)
    return text

"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from cpc.data.readers import packed
from cpc.data.readers.context import ROW, Reading, folded
from cpc.data.readers.header import SAMPLE, find_header, named
from cpc.errors import listing, suggest

_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_FORMATTED_NUMBER = re.compile(
    rb'(<(?:\w+:)?c\b[^<>]*?) s="\d+"([^<>/]*>\s*'  # a cell, around its format
    rb"(?:<(?:\w+:)?f\b[^<]*(?:</(?:\w+:)?f>)?\s*)?"  # any formula
    rb"<(?:\w+:)?v>(-?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)<)"
)


def is_workbook(raw: bytes) -> bool:
    return raw.startswith(_OLD_FORMAT) or (raw.startswith(packed.ZIP) and b"xl/workbook." in raw)


def read_workbook(raw: bytes, reading: Reading) -> pl.DataFrame:
    _refuse_too_large(raw, reading)
    with _refusing_failure(reading):
        book = _opened(raw)
        sheet = _sheet_name(book, reading)
        try:
            rows = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        except OverflowError:
            if not raw.startswith(packed.ZIP):
                raise
            rows = _opened(_without_endless_durations(raw)).get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    reading.form.append(f"workbook, sheet '{sheet}'")
    header = find_header(rows[: SAMPLE + (reading.options.header_row or 0)], reading)
    columns = list(zip(*rows[header:], strict=True))
    cells = pl.DataFrame({str(k): pl.Series(map(_text, own), dtype=pl.String) for k, own in enumerate(columns)})
    frame = named(cells.with_row_index(ROW, header + 1), reading)
    # A cell that holds a number has no decimal mark to guess.
    numeric = [" ".join(str(own[0]).split()) for own in columns if _are_numbers(own[1:])]
    return frame.with_columns(_number(frame[name]) for name in numeric if name in frame.columns)


def largest_sheet(path: Path) -> str | None:
    """Of a workbook that has several."""
    with suppress(OSError, ValueError):
        if not (path.is_file() and is_workbook(raw := path.read_bytes())):
            return None
        _refuse_too_large(raw, Reading(path))
        with _refusing_failure(Reading(path)):
            book = _opened(raw)
            if len(book.sheet_names) > 1:
                return max(book.sheet_names, key=lambda name: book.get_sheet_by_name(name).height)
    return None


def _opened(raw: bytes) -> Any:
    from python_calamine import CalamineWorkbook

    return CalamineWorkbook.from_filelike(io.BytesIO(raw))


@contextmanager
def _refusing_failure(reading: Reading) -> Iterator[None]:
    """Turn whatever the library raises into a message that names the file."""
    from python_calamine import CalamineError

    try:
        yield
    except CalamineError as error:
        raise reading.error(f"cannot be read as a workbook ({error}). Save it again, without a password.") from None
    except BaseException as error:
        # A panic in Rust has no class that can be imported.
        if not isinstance(error, OverflowError | ValueError) and type(error).__name__ != "PanicException":
            raise
        raise reading.error(
            f"cannot be read as a workbook ({error}). A large number may be formatted as a date or a time: "
            "give it the format General, or save the sheet as CSV."
        ) from None


def _without_endless_durations(raw: bytes) -> bytes:
    """Return the workbook without the formats of numbers too large for a duration, so that they are read as numbers."""

    def plain(cell: re.Match[bytes]) -> bytes:
        return cell[0] if abs(float(cell[3])) < timedelta.max.days else cell[1] + cell[2]

    with zipfile.ZipFile(io.BytesIO(raw)) as book, zipfile.ZipFile(mended := io.BytesIO(), "w") as copy:
        for member in book.namelist():
            content = book.read(member)
            copy.writestr(member, _FORMATTED_NUMBER.sub(plain, content) if "worksheets/" in member else content)
    return mended.getvalue()


def _sheet_name(book: Any, reading: Reading) -> str:
    names = {folded(name): name for name in book.sheet_names}
    if (wanted := reading.options.sheet) is not None:
        if folded(wanted) not in names:
            raise reading.error(f"has no sheet '{wanted}'. {suggest(wanted, names.values())}")
        return names[folded(wanted)]
    filled = [name for name in names.values() if len(names) == 1 or book.get_sheet_by_name(name).height]
    if reading.kind not in names and len(filled) != 1:
        raise reading.error(f"has the sheets {listing(names.values())}. Name one: {reading.setting('sheet', 'NAME')}.")
    return names.get(reading.kind) or filled[0]


def _refuse_too_large(raw: bytes, reading: Reading) -> None:
    """A sheet is held as a full rectangle, so one far cell can ask for any amount of memory."""
    if not raw.startswith(packed.ZIP):
        return
    with packed.refusing_damage(reading), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for member in archive.namelist():
            height, width = 0, 26
            for chunk in packed.chunks(archive.open(member), len(raw), reading):
                height = max([height, *map(int, re.findall(rb'<(?:\w+:)?row r="(\d{1,9})"', chunk))])
                for letters in set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', chunk)):
                    width = max(width, sum((letter - 64) * 26**k for k, letter in enumerate(letters[::-1])))
            packed.refuse_too_many_cells(height * width, len(raw), reading)


def _text(cell: Any) -> str | None:
    if isinstance(cell, date | datetime):
        return cell.isoformat()
    return (repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()) or None


def _are_numbers(cells: Sequence[Any]) -> bool:
    return {type(cell) for cell in cells if cell != ""} <= {int, float}


def _number(text: pl.Series) -> pl.Series:
    whole = text.cast(pl.Int64, strict=False)
    exact = whole.null_count() == text.null_count() and (whole.abs() < 10**15).all()
    return whole if exact else text.cast(pl.Float64)

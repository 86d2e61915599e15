"""An odd cell in a Parquet file or a workbook is harmless in an unused column, and is named in a used one."""

from datetime import date

import polars as pl
import pytest
import xlsxwriter

from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.files import read_frame
from tests.support.messages import mentions, refusal

BYTES = pl.Series([b"a", b"\xff\xfe"])
FOREVER = pl.Series([0, 2**63 - 1])


@pytest.mark.parametrize(
    ("column", "words"),
    [
        (BYTES, "'row id' holds bytes"),
        (BYTES.ext.to(pl.Extension("arrow.uuid", pl.Binary)), "'row id' holds bytes"),
        (pl.Series([0, 2**31 - 1], dtype=pl.Int32).cast(pl.Date), "row 2: 'row id' holds a date outside"),
        (FOREVER.cast(pl.Datetime("ms")), "row 2: 'row id' holds a date outside"),
        (FOREVER.cast(pl.Datetime("us", "Europe/Paris")), "row 2: 'row id' holds a date outside"),
        (pl.Series([[1], [2]]), "'row id' has the type List"),
    ],
)
def test_a_parquet_column_that_no_model_can_read(tmp_path, column, words):
    usable = {"brand": [b"A", b"B"], "until": [date.max, None]}
    pl.DataFrame(usable | {"row id": column}).write_parquet(path := tmp_path / "trips.parquet")
    assert read_frame(Reading(path)).drop(ROW).rows() == [("A", date.max), ("B", None)]
    assert mentions(refusal(read_frame, Reading(path, mentioned=["Row_ID"])), words)


def test_a_cut_parquet_file_is_not_blamed_on_quotes(tmp_path):
    pl.DataFrame({"a": [1], "b": [2]}).write_parquet(path := tmp_path / "trips.parquet")
    path.write_bytes(path.read_bytes()[:-20])
    assert refusal(read_frame, Reading(path)).endswith(". Export it again.")


@pytest.mark.parametrize("form", ["[h]:mm", "yyyy-mm-dd", "hh:mm"])
def test_a_barcode_formatted_as_a_time_is_read_as_the_number(tmp_path, form):
    with xlsxwriter.Workbook(path := tmp_path / "trips.xlsx") as book:
        sheet, odd, day = book.add_worksheet(), *(book.add_format({"num_format": f}) for f in (form, "yyyy-mm-dd"))
        sheet.write_row(0, 0, ["day", "barcode"])
        sheet.write_column(1, 0, [date(2024, 1, 31)] * 2, day)
        sheet.write(1, 1, 5012345678900, odd)
        sheet.write_formula(2, 1, "=B2+1", odd, 5012345678901)
    assert read_frame(Reading(path)).drop(ROW).rows() == [("2024-01-31", 5012345678900), ("2024-01-31", 5012345678901)]


def test_a_panic_of_the_workbook_library_is_a_message(tmp_path, monkeypatch):
    def panic(_):
        raise type("PanicException", (BaseException,), {})("out of range")

    pl.DataFrame({"a": [1], "b": [2]}).write_excel(path := tmp_path / "trips.xlsx")
    monkeypatch.setattr("cpc.data.readers.workbook._opened", panic)
    assert mentions(refusal(read_frame, Reading(path)), "trips.xlsx", "save the sheet as CSV")

"""Single files in their many forms."""

import gzip
import io
import zipfile
from datetime import date, datetime

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

import cpc
from cpc.data.casts import in_natural_order
from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.dates import as_moments
from cpc.data.readers.files import read_frame
from cpc.io.atomic_write import write_files
from cpc.spec.reading import ReadOptions
from tests.support.messages import mentions, refusal

CLEAN = "id,brand,price\n1,Café,1.5\n2,NA,\n"
ROWS = [(1, "Café", 1.5), (2, "NA", None)]


def workbook(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def zipped(text):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", text)
    return content.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, levelled=(), **options):
        (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        names = {"ids": {"id"}, "levelled": levelled, "mentioned": ("id", "brand", "price")}
        read.last = Reading(path, "choices", ReadOptions(**options), **names)
        return read_frame(read.last)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", ",,,\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", "|", " , ")),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n" + CLEAN + "\n,,\n",
        "Sales report\n\n" + CLEAN,
        "Report, week 3,\nMade by: me,,\n" + CLEAN,
        "Sales; all stores\n" + CLEAN,
        ",id,brand,price\n0,1,Café,1.5\n1,2,NA,\n",
        CLEAN.replace("1.5", "1.5,,"),
        CLEAN.replace("id,brand,price", " ID ,Brand,PRICE"),
        *(CLEAN.replace("NA,", f"NA,{word}") for word in ("N/A", "NULL", "-", "#N/A", "None")),
        *(CLEAN.replace("1.5", price) for price in ("$1.50", '"1,50 €"', "EUR 1.5", "+1.5", "15e-1")),
        CLEAN.replace("1,Café", '"1.0", "Café"'),
        gzip.compress(CLEAN.encode()),
        zipped(CLEAN),
        workbook(data=[["Sales"], [], ["id", "Brand", "price"], *ROWS], empty=[]),
        workbook(notes=[["Read me"]], choices=[["id", "brand", "price"], ["1", "Café", "1.5"], [2, "NA", "n/a"]]),
    ],
    ids=lambda content: repr(content[:30]) if isinstance(content, str) else "bytes",  # Archives hold the time.
)
def test_ordinary_forms_give_the_same_table(read, content):
    frame = read(content).drop(ROW)
    assert (frame.columns, frame.rows()) == (["id", "brand", "price"], ROWS)


@pytest.mark.parametrize(
    ("cells", "separator", "expected"),
    [
        (['"1,234.50"', "7"], ",", [1234.5, 7]),
        (['"1,234"', "7"], ",", [1234, 7]),
        (["1.234", "7"], ",", [1.234, 7]),
        (["1.234,5", "2.000"], ";", [1234.5, 2000]),
        (["1 234,5", "0,125"], ";", [1234.5, 0.125]),
        (["1'234.5", "1.250"], ";", [1234.5, 1.25]),
        (["($3.00)", "2-", "\u22121"], ",", [-3, -2, -1]),
        (["$ -", "$0.50"], ",", [0, 0.5]),
        (["5,- Kč", "1,59 Kč"], ";", [5, 1.59]),
        (["Yes", "NO", "n/a"], ",", [True, False, None]),
        (["TRUE", "false"], ",", [True, False]),
        (["2%", "0%"], ",", ["2%", "0%"]),
        (["$1", "€1"], ",", ["$1", "€1"]),
        (["007", "8"], ",", ["007", "8"]),
        (["None", "NA", "big", "NULL"], ",", ["None", "NA", "big", None]),
        (['12" pizza', "small"], ",", ['12" pizza', "small"]),
    ],
)
def test_cells(read, cells, separator, expected):
    content = f"id{separator}price\n" + "".join(f"{k}{separator}{cell}\n" for k, cell in enumerate(cells))
    assert read(content)["price"].to_list() == expected


def test_another_column_settles_an_ambiguous_number(read):
    assert read("price;other\n1.234;0,5\n")["price"][0] == 1234
    assert read("price;other\n1.234;0.5\n")["price"][0] == 1.234
    assert mentions(refusal(read, "id;price\n1;7\n2;1.234\n"), "row 3", "1.234", "decimal")
    assert read("id;price\n1;1.234\n", decimal=",")["price"][0] == 1234
    assert read("id;unused\n1;1.234\n")["unused"][0] == "1.234"


def test_every_guess_can_be_overridden(read):
    assert read("id,brand\n1,Łódź\n".encode("cp1250"), encoding="cp1250")["brand"][0] == "Łódź"
    assert read("id:brand\n1:a,b\n", separator=":")["brand"][0] == "a,b"
    assert read("x,y\nid,z\n1,2\n", header_row=2).columns == [ROW, "id", "z"]
    assert read("id,price\n1,-99\n2,3\n", missing=["-99"])["price"].to_list() == [None, 3]
    assert read("id,brand\n1,1.10\n", text=["brand"])["brand"][0] == "1.10"
    assert read(workbook(a=[["id"], [1]], b=[["id"], [2]]), sheet="B")["id"][0] == 2
    assert read("id,brand\n1,None\n2,10\n", levelled={"brand"})["brand"].to_list() == ["None", "10"]


def test_guesses_are_told(read):
    read("Report\nID;price;;\n1;1,5;x\n2;2;y\nCafé;3;z\n".encode("cp1252"))
    assert mentions(read.last.described(), "Windows-1252, semicolons, decimal commas")
    assert mentions(read.last.notes, "as in 'Café'", "header is in row 2", "'ID' as 'id'", "column 3 has values")


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    assert read("id\n1\n\n2\n")[ROW].to_list() == [2, 4]
    assert read(workbook(a={2: ["id", "price"], 4: [1, 0.1 + 0.2]})).rows() == [(5, 1, pytest.approx(0.3, abs=1e-15))]


@pytest.mark.parametrize("ids", [["007", "7"], ["1.10", "1.1"], ["9" * 19, "9" * 18 + "8"], ["1e3", "1000"]])
def test_distinct_ids_never_merge(read, ids):
    assert read("id\n" + "\n".join(ids))["id"].to_list() == ids


@pytest.mark.parametrize("footer", ["Total,,1.5\n", "\nSource: a panel\n", "\n(2 rows affected)\n"])
def test_a_footer_is_left_out_with_a_note(read, footer):
    assert read(CLEAN + footer).drop(ROW).rows() == ROWS
    assert mentions(read.last.notes, "the footer from row")


def test_a_last_row_that_only_looks_like_a_footer_stays(read):
    assert read("brand,price,note\nArden,1,\nTotal,2,\n").height == 2


def test_a_cell_may_span_lines(read):
    assert read('id,brand,price\n1,"a,\nb",2\n')["brand"].to_list() == ["a,\nb"]


def test_columns_that_cannot_be_used_are_left_out_unless_named(read):
    assert read("id,*,^a$\n1,2,3\n").columns == [ROW, "id"]
    for name, content in (("unused", io.BytesIO()), ("price", io.BytesIO())):
        pl.DataFrame({"id": [1], "brand": [b"A"], name: [[1.0]]}).write_parquet(content)
        if name == "price":
            assert mentions(refusal(read, content.getvalue()), "'price' has the type List")
        else:
            assert read(content.getvalue()).drop(ROW).rows() == [(1, "A")]


def test_dates_that_a_spreadsheet_half_converted_are_refused(tmp_path):
    days = pl.Series("day", ["2024-05-01", "2024-12-01", "13/01/2024"])
    assert mentions(refusal(as_moments, days, Reading(tmp_path), is_date=True), "swapped day and month")


def test_a_late_decimal_is_not_cut_off(read):
    assert read("price\n" + "1\n" * 5000 + "1.5\n")["price"][-1] == 1.5


def test_parquet_types_become_plain_ones(read):
    frame, content = (
        pl.DataFrame({"id": [1.0, 2.0], "brand": ["Café", "NA"], "price": [0.99, float("nan")]}),
        io.BytesIO(),
    )
    frame.cast({"brand": pl.Categorical, "price": pl.Float32}).write_parquet(content)
    table = read(content.getvalue()).drop(ROW)
    assert (table.rows(), table.dtypes) == ([(1, "Café", 0.99), ROWS[1]], [pl.Int64, pl.String, pl.Float64])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_spss_and_stata_files_give_their_labels(read, tmp_path, write):
    frame = pl.DataFrame({"id": [1.0, 2.0], "brand": [1.0, 2.0], "price": [1.5, None]})
    write(frame, tmp_path / "file", variable_value_labels={"brand": {1: "Café", 2: "NA"}, "id": {1: "a", 2: "b"}})
    assert read((tmp_path / "file").read_bytes()).drop(ROW).rows() == ROWS
    assert read((tmp_path / "file").read_bytes(), labels=False)["brand"].to_list() == [1, 2]


@pytest.mark.parametrize(
    "values",
    [
        *(["2024-01-31", "2024-2-3"], ["2024/01/31", "2024/02/03"], [20240131, 20240203], [45322, 45325]),
        *(["31/01/2024", "03/02/2024"], ["1/31/24", "2/3/24"], ["31.01.2024", "3.2.2024"]),
        *(["31-Jan-24", "3 February 2024"], ["Jan 31, 2024", "Sat, Feb 3, 2024"]),
        *(["2024-01-31T00:00:00Z", "2024-02-03 00:00"], ["1/31/2024 12:00 AM", "2/3/2024"]),
    ],
)
def test_dates(tmp_path, values):
    found = as_moments(pl.Series(values), Reading(tmp_path), is_date=True)
    assert found.to_list() == [date(2024, 1, 31), date(2024, 2, 3)]


def test_day_and_month_are_not_guessed(tmp_path):
    def read(**options):
        reading = Reading(tmp_path, "trips", ReadOptions(**options))
        return as_moments(pl.Series("day", ["01/02/2024 1:30 pm", "02/02/2024"]), reading, is_date=True)[0]

    assert mentions(refusal(read), "01/02/2024", "`read: {trips: {dates: day_first}}`")
    assert (read(dates="day_first"), read(dates="month_first").month) == (datetime(2024, 2, 1, 13, 30), 1)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", ["is empty"]),
        ("id,price\n", ["no rows"]),
        ("id,id\n1,2\n", ["'id' twice"]),
        ("id,price\n1,2\n3,1,5\n", ["row 3", "3 values"]),
        ('id,price\n1,"2\n3,4\n5,6\n', ["row 2", "not closed"]),
        ('id,price,note\n1,2,"big\n3,4,x\n5,6,9"\n7,8,y\n', ["row 2", "quote is opened"]),
        ('id,price,note\n1,2,"big\n3,4,x\n5\n6\n7\n8\n', ["row 2", "quote is opened"]),
        ("id\tprice\n1\t950\n2\t1.113\n", ["row 3", "decimals or thousands"]),
        ("id\n1.23457E+18\n", ["row 2", "lost its last digits"]),
        (workbook(a=[["id"], [1.2345678901234567e18]]), ["row 2", "lost its last digits"]),
        (CLEAN.encode() + "3,Café,1\n".encode("cp1252"), ["row 4", "not UTF-8"]),
        (workbook(a=[["id"], [1]], b=[["id"], [2]]), ["sheets a, b", "sheet: NAME"]),
        (workbook(a={0: ["id"], 1_000_000: [None] * 16_000 + [1]}), ["far more than its size"]),
        (gzip.compress(CLEAN.encode())[:-9], ["damaged"]),
        (b"PK\x03\x04", ["damaged"]),
        (b"PAR1 and no more", ["cannot be read"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "file",
)
def test_unreadable_files_are_explained(read, content, expected):
    assert mentions(refusal(read, content), "table.csv", *expected)


def test_text_that_starts_like_a_formula_stays_text_and_reads_back(read, tmp_path):
    table = pl.DataFrame({"=brand": ["=1+1", "@x", "-5", "-a", "+b", "plain"], "price": [-1.0] * 6})
    [path] = write_files(tmp_path, {"out.csv": table.cast({"=brand": pl.Categorical})})
    assert [line.partition(",")[0] for line in path.read_text().split()] == [
        "'=brand",
        "'=1+1",
        "'@x",
        "-5",
        "'-a",
        "'+b",
        "plain",
    ]
    assert read(path.read_bytes()).drop(ROW).equals(table)


STARTS = [b"", b"\xff\xfe", b"PAR1", b"PK\x03\x04", b"\x1f\x8b", b"$FL2", b"\xd0\xcf\x11\xe0", b"sep=", b"id,price\n"]


@settings(max_examples=600)
@given(st.sampled_from(STARTS), st.binary(max_size=40) | st.text("a1,;.\"'\n\r\t -$(e^*", max_size=40).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(read, start, content):
    try:
        assert read(start + content).height > 0
    except cpc.InputError as error:
        assert "table.csv" in str(error)


@given(
    st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 2)), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,"]),
)
def test_formatted_amounts_read_back(read, values, marks):
    cells = (f"{value:,.2f} €".translate(str.maketrans(",.", marks)) for value in values)
    assert read("price\tid\n" + "".join(f"{cell}\t1\n" for cell in cells))["price"].to_list() == values


@given(st.lists(st.text("0123456789/-.: TZapmJan", max_size=14), min_size=1, max_size=4))
def test_any_text_gives_dates_or_nulls_or_a_message(tmp_path, values):
    try:
        assert len(as_moments(pl.Series(values), Reading(tmp_path), is_date=True)) == len(values)
    except cpc.InputError as error:
        assert "day_first" in str(error)


@given(st.lists(st.integers(0, 10**20), unique=True))
def test_ids_sort_alike_as_numbers_and_as_text(numbers):
    assert in_natural_order(f"h{n}" for n in numbers) == [f"h{n}" for n in sorted(numbers)]

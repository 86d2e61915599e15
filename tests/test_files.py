import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.data.reading.context import ROW
from cpc.data.reading.files import read_frame
from cpc.data.values import in_natural_order
from tests.conftest import mentions, refusal

CLEAN = "id,brand,price\n1,Café,1.5\n2,NA,\n"
ROWS = [(1, "Café", 1.5), (2, "NA", None)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_frame(Reading(tmp_path / "table.csv", ids={"id"}))

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        "\n" + CLEAN + "\n,,\n",
        CLEAN.replace("NA,", "NA,N/A"),
        CLEAN.replace("1,Café", '"1.0","Café"'),
    ],
)
def test_ordinary_forms_give_the_same_table(read, content):
    assert read(content).drop(ROW).rows() == ROWS


def test_rows_are_numbered_as_in_a_spreadsheet(read):
    assert read("id\n1\n\n2\n")[ROW].to_list() == [2, 4]


@pytest.mark.parametrize("ids", [["007", "7"], ["1.10", "1.1"], ["9" * 19, "9" * 18 + "8"], ["1e3", "1000"]])
def test_distinct_ids_never_merge(read, ids):
    assert read("id\n" + "\n".join(ids))["id"].to_list() == ids


def test_a_late_decimal_is_not_cut_off(read):
    assert read("price\n" + "1\n" * 5000 + "1.5\n")["price"][-1] == 1.5


def test_parquet_types_become_plain_ones(tmp_path):
    frame = pl.DataFrame({"id": [1.0, 2.0], "brand": ["Café", "NA"], "price": [1.5, float("nan")]})
    frame.cast({"brand": pl.Categorical, "price": pl.Float32}).write_parquet(tmp_path / "table.parquet")
    table = read_frame(Reading(tmp_path / "table.parquet", ids={"id"})).drop(ROW)
    assert (table.rows(), table.dtypes) == (ROWS, [pl.Int64, pl.String, pl.Float64])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("", ["is empty"]),
        ("id,price\n", ["no rows"]),
        ("id,id\n1,2\n", ["'id' twice"]),
        ("id,price\n1,2\n3,1,5\n", ["row 3", "3 values"]),
        (CLEAN.encode("cp1252"), ["row 2", "not UTF-8"]),
        (b"PK\x03\x04", ["workbook"]),
        (b"PAR1 and no more", ["cannot be read"]),
    ],
)
def test_unreadable_files_are_explained(read, content, expected):
    assert mentions(refusal(read, content), "table.csv", *expected)


@given(st.binary(max_size=40) | st.text('a1,;."\n\r\t -', max_size=40))
def test_any_bytes_give_a_table_or_a_message(read, content):
    try:
        assert read(content).height > 0
    except cpc.InputError as error:
        assert "table.csv" in str(error)


@given(st.lists(st.integers(0, 10**20), unique=True))
def test_ids_sort_alike_as_numbers_and_as_text(numbers):
    assert in_natural_order(f"h{n}" for n in numbers) == [f"h{n}" for n in sorted(numbers)]

"""Willingness to pay is the same whether an interaction is a term or a column of the file."""

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support.messages import mentions
from tests.support.shop import LOGIT, Shop, rows, warned

pytestmark = pytest.mark.slow

ORGANIC, SIZE = pl.col("organic"), pl.col("size")


def answer(tmp_path, x, terms, at, **keys):
    table, rng = rows(people=12), np.random.default_rng(2)
    table = table.with_columns(
        organic=rng.integers(0, 2, table.height),
        size=rng.choice([1, 2, 4, 5], table.height),
        income=1 + pl.col("person") % 4,
        region=pl.format("r{}", pl.col("person") % 2),
    ).with_columns(x=x)
    result = cpc.elasticities(Shop(tmp_path, table).fit(LOGIT | at, utility=["product", "price", *terms], **keys))
    return result, dict(result.wtp.select("name", "wtp").rows()), table


@pytest.mark.parametrize(
    ("name", "x", "slope"),
    [
        ("organic", ORGANIC * pl.col("income"), pl.col("income")),
        ("organic", ORGANIC * (pl.col("region") == "r1"), pl.col("region") == "r1"),
        ("size", SIZE**2, 2 * SIZE),
        ("size", SIZE.log(), 1 / SIZE),
    ],
)
def test_a_product_or_power_in_the_file_follows_its_column(tmp_path, name, x, slope):
    result, wtp, table = answer(tmp_path, x, [name, "x"], {name: 0.5, "x": 0.2})
    assert wtp[name] == pytest.approx((0.5 + 0.2 * table.select(slope.mean()).item()) / 2, rel=1e-5)
    assert mentions(result.notes, "'x' is ", "willingness to pay")


def test_a_centred_square_is_named_until_the_spec_says_that_it_stays(tmp_path):
    model = ((SIZE - 2.5) ** 2, ["size", "x"], {"size": 0.5, "x": 0.2})
    assert warned(answer(tmp_path, *model)[0], "'x' seems to be made from 'size'", "`variables`")
    result, wtp, _ = answer(tmp_path, *model, variables={"x": "x"})
    assert not warned(result, "'x'")
    assert wtp["size"] == pytest.approx(0.25)


def test_a_squared_term_counts_in_its_column_and_has_no_row(tmp_path):
    _, wtp, table = answer(tmp_path, pl.lit(0), ["size", "size:size"], {"size": 0.5, "size:size": -0.05})
    assert "size:size" not in wtp
    assert wtp["size"] == pytest.approx((0.5 - 0.1 * table["size"].mean()) / 2)

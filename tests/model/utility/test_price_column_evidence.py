"""Which of several related columns is made from the price, judged by their values."""

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support.shop import LOGIT, Shop, noise, rows, warned

pytestmark = pytest.mark.slow

PRICE, X, OCCASION = pl.col("price"), pl.col("x"), ("person", "occasion")
PRICING = {"products": "product = 'Own'", "cost": 0.8, "prices": {"from": 1.0, "to": 2.0, "step": 0.5}}
KEYS = {"utility": ["product", "price", "x"], "pricing": PRICING}
TABLE = rows(people=40)


def drawn(values, seed=3):
    return pl.Series(np.random.default_rng(seed).choice(values, TABLE.height))


def priced(tmp_path, table, **keys):
    shop = Shop(tmp_path, table)
    return shop, cpc.optimize_price(shop.fit(LOGIT | {"x": 0.1}, **KEYS, **keys))


def assert_profits(shop, result, x):
    expected = [shop.profit({"Own": 0.8}, -2 * PRICE + 0.1 * x, Own=p) for p in (1.0, 1.5, 2.0)]
    assert result.curve["profit"].to_list() == pytest.approx(expected)


SOURCES = {
    "ounces": (drawn([6, 8, 12]), (PRICE / X).round(3)),
    "litres": (drawn([0.5, 0.75, 1.0]), (PRICE / X).round(2)),
    "a size for each product": (pl.col("product").replace_strict({"Own": 0.3, "Brand": 0.75, "Third": 1.5}), PRICE / X),
    "shipping": (drawn([0, 0.25, 0.5, 0.75]), (PRICE + X).round(2)),
    "a coupon": (drawn([0, 0, 0.2, 0.4]), (PRICE - X).round(2)),
    "a reference": (drawn(np.arange(100, 200) / 100), (PRICE - X).round(2)),
    "a flag": (drawn([0, 1]), X * (1 + pl.col("person") % 5)),
}


@pytest.mark.parametrize(("x", "unused"), SOURCES.values(), ids=SOURCES)
def test_a_column_stays_without_a_word_when_an_unused_one_is_made_from_it(tmp_path, x, unused):
    shop, result = priced(tmp_path, TABLE.with_columns(x=x).with_columns(unused=unused))
    assert_profits(shop, result, X)
    assert "'x'" not in str([result.warnings, result.notes])


def test_a_column_stays_and_is_named_when_either_of_two_may_be_the_one_made(tmp_path):
    table = TABLE.with_columns(x=(PRICE / 2 + 0.1 * noise(TABLE)).round(2)).with_columns(rest=(PRICE - X).round(2))
    shop, result = priced(tmp_path, table)
    assert_profits(shop, result, X)
    assert warned(result, "'x' is price - rest", "either it or 'rest'", "`variables`")


FOLLOWING = {
    "a gap to a reference": (drawn(np.arange(100, 200) / 100), PRICE - pl.col("z")),
    "a region's price": (pl.format("r{}", pl.col("person") % 2), PRICE * (pl.col("z") == "r1")),
    "the price on display": ((PRICE + 0.2 * noise(TABLE) < 1.6).cast(int), PRICE * pl.col("z")),
    "a rival's price for one product": (
        pl.lit(0),
        PRICE.filter(pl.col("product") == "Own").max().over(OCCASION) * (pl.col("product") == "Brand"),
    ),
}


@pytest.mark.parametrize(("z", "x"), FOLLOWING.values(), ids=FOLLOWING)
def test_a_column_follows_when_the_direction_is_clear(tmp_path, z, x):
    shop, result = priced(tmp_path, TABLE.with_columns(z=z).with_columns(x=x))
    assert_profits(shop, result, x)
    assert not warned(result, "'x'")


NAMED = {
    "a threshold": (PRICE < 1.7).cast(int),
    "an ending": ((PRICE * 100).round() % 10 == 9).cast(int),
    "a rank": PRICE.rank("min").over(OCCASION),
    "a net unit price": ((PRICE - pl.col("coupon")) / pl.col("size")).round(3),
    "a close correlate": PRICE + 0.15 * noise(TABLE),
}


@pytest.mark.parametrize("x", NAMED.values(), ids=NAMED)
def test_a_function_of_the_price_is_named_whatever_it_is_called(tmp_path, x):
    table = TABLE.with_columns(size=drawn([0.5, 0.75, 1.0]), coupon=drawn([0, 0.2, 0.4], 4)).with_columns(x=x)
    assert warned(priced(tmp_path, table)[1], "'x'", "stays as it was", "`variables`")


def test_a_ratio_to_a_column_of_the_people_is_named(tmp_path):
    income = 0.5 + pl.col("person") / 10
    TABLE.select("person", income=income).unique().write_csv(tmp_path / "people.csv")
    _, result = priced(tmp_path, TABLE.with_columns(x=(PRICE / income).round(4)), dataset={"people": "people.csv"})
    assert warned(result, "'x' is price / income", "`variables`")


def test_a_display_is_not_named_because_many_people_saw_the_same_week(tmp_path):
    weeks = rows(people=1, weeks=12).select("time", "product", "price")
    weeks = weeks.with_columns(x=(noise(weeks) > 0.5).cast(int))
    table = rows(people=20, weeks=12).drop("price").join(weeks, on=["time", "product"])
    assert not warned(priced(tmp_path, table)[1], "'x'")

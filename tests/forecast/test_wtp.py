"""Two ways of writing one model give one willingness to pay."""

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support.shop import CONSTANTS, Shop, noise, rows

pytestmark = pytest.mark.slow

PRICE, ORGANIC, SIZE = pl.col("price"), pl.col("organic"), pl.col("size")


@pytest.fixture
def shop(tmp_path):
    table = rows(people=60)
    table = table.with_columns(
        organic=(noise(table) > 0.3).cast(pl.Int64), size=2 + noise(table, 2), income=pl.col("person") % 7
    )
    table = table.with_columns(
        pack=pl.when(ORGANIC == 1).then(pl.lit("eco")).otherwise(pl.lit("plain")), filed=PRICE * ORGANIC
    )
    return Shop(tmp_path, table.filter(pl.col("time") <= 2 + pl.col("income")))


def wtp(fit):
    return dict(cpc.elasticities(fit).wtp.select("name", "wtp").iter_rows())


def test_an_attribute_is_worth_what_it_adds_at_the_prices_that_are_there(shop):
    values = CONSTANTS | {"price": -2.0, "organic": -0.5, "price:organic": 0.7}
    found = wtp(shop.fit(values, utility=["product", "price", "organic", "price:organic"]))
    slope = -2 + 0.7 * shop.table["organic"].mean()
    assert found["organic"] == pytest.approx(-(-0.5 + 0.7 * shop.table["price"].mean()) / slope)
    assert found["product[Own]"] == pytest.approx(-2.0 / slope)


@pytest.mark.parametrize(
    "ways",
    [
        [
            {"utility": ["product", "price", "organic", "price:organic"]},
            {"utility": ["product", "p2", "organic", "p2:organic"], "variables": {"p2": "price - 2"}},
            {"utility": ["product", "price", "organic", "both"], "variables": {"both": "price * organic"}},
            {"utility": ["product", "price", "organic", "filed"]},
            {"utility": ["product", "price", "pack", "pack:price"], "base": {"pack": "plain"}},
        ],
        [
            {"utility": ["product", "price", "organic", "organic:income", "price:income"]},
            {"utility": ["product", "price", "organic"], "covariates": {"organic": ["income"], "price": ["income"]}},
        ],
        [
            {"utility": ["product", "organic", "product:price"]},
            {"utility": ["product", "organic", "product:p2"], "variables": {"p2": "price - 2"}},
        ],
    ],
    ids=["an interaction with the price", "a covariate", "each product's own slope"],
)
def test_every_way_of_writing_a_model_gives_the_same(shop, ways):
    first, *others = (
        {k.replace("pack[eco]", "organic"): v for k, v in wtp(cpc.estimate(shop.spec(**way))).items()} for way in ways
    )
    for other in others:
        names = ["organic", *CONSTANTS]
        assert [other[name] for name in names] == pytest.approx([first[name] for name in names], rel=1e-4)


def test_a_curved_term_is_worth_its_mean_slope_however_it_is_centred(shop):
    plain = {"utility": ["product", "price", "size", "square"], "variables": {"square": "size * size"}}
    centred = {
        "utility": ["product", "price", "s", "square"],
        "variables": {"s": "size - 2", "square": "pow(size - 2, 2)"},
    }
    fit = cpc.estimate(shop.spec(**plain))
    values = fit.estimates
    expected = -(values["size"] + 2 * values["square"] * shop.table["size"].mean()) / values["price"]
    assert wtp(fit)["size"] == pytest.approx(expected)
    assert wtp(cpc.estimate(shop.spec(**centred)))["s"] == pytest.approx(expected, rel=1e-4)


def test_a_lognormal_price_is_averaged_over_the_peoples_covariates(shop):
    keys = {"utility": ["product", "price", "organic"], "random": {"price": "negative_lognormal"}}
    values = CONSTANTS | {"price": 0.5, "sd(price)": 0.4, "price:income": 0.3, "organic": 1.0}
    fit = shop.fit(values, **keys, covariates={"price": ["income"]})
    people = shop.table.unique("person")["income"].to_numpy()
    by_person, by_row = (
        np.exp(0.58 + 0.3 * (own - people.mean())) for own in (people, shop.table["income"].to_numpy())
    )
    assert wtp(fit)["organic"] == pytest.approx(1 / by_row.mean())
    draws = -np.outer(by_person, np.exp(0.4 * np.random.default_rng(0).normal(size=100_000) - 0.08))
    derived = [fit.summary.derived[f"{name}(price)"].estimate for name in ("mean", "median", "deviation")]
    assert derived == pytest.approx([-by_person.mean(), np.median(draws), draws.std()], rel=0.01)

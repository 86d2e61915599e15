"""A best price is questioned by what the data hold, whatever the columns are called."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.decide.grid import candidate_prices
from tests.support.messages import mentions, refusal
from tests.support.scenarios import edited_shelves
from tests.support.shop import CONSTANTS, LOGIT, PRICES, Shop, noise, rows, warned

pytestmark = pytest.mark.slow

PRICE, PRODUCT, PERSON = pl.col("price"), pl.col("product"), pl.col("person")
OWN = {"products": "product = 'Own'", "cost": 0.8}


def only(price):
    return {"prices": {"from": price, "to": price + 0.001, "step": 0.01}}


@pytest.mark.parametrize(("high", "expected"), [(249, [199]), (349, [199, 299]), (449, [199, 299, 399])])
def test_an_ending_means_the_same_however_many_prices_have_it(high, expected):
    assert candidate_prices(None, ("99",), np.array([199.0, high]), print).tolist() == expected


@pytest.mark.parametrize(("seen", "words"), [([200.0, 260.0], "no price"), ([1.5, 3000.0], "too many")])
def test_an_ending_is_not_read_another_way_to_find_prices(seen, words):
    assert mentions(refusal(candidate_prices, None, ("99",), np.array(seen), print), words, "Give `prices")


def test_each_product_of_a_line_has_its_own_range(tmp_path):
    shop = Shop(tmp_path, rows(PRICES | {"Own": (0.9, 1.1), "Brand": (2.8, 3.2)}))
    result = cpc.optimize_price(shop.fit(pricing=OWN | {"products": "product <> 'Third'"} | only(2)))
    assert warned(result, "outside the prices seen", "Own (0.9 to 1.1)", "Brand (2.8 to 3.2)")


def test_a_stores_price_is_compared_with_its_own(tmp_path):
    table = rows().with_columns(store=pl.when(PERSON > 15).then(pl.lit("rural")).otherwise(pl.lit("town")))
    table = table.with_columns(price=pl.when(store="rural").then((PRICE / 2).round(2)).otherwise(PRICE))
    fit = Shop(tmp_path, table).fit(pricing=OWN | only(1.5))
    assert warned(cpc.optimize_price(fit, by="store"), "same stores", "1 of 2 groups (rural)")
    assert not warned(cpc.optimize_price(fit), "same stores")


@pytest.fixture
def deals():
    """One store in six has a higher list price."""
    table = rows().with_columns(store=PERSON % 6, msrp=pl.when(PERSON % 6 == 0).then(2.3).otherwise(2.0))
    cut = (pl.col("msrp") * (0.5 + PRICE / 10)).round(2)
    return table.with_columns(price=pl.when(noise(table) > 0.7).then(cut).otherwise("msrp"))


@pytest.mark.parametrize("in_the_file", [False, True])
def test_a_cent_under_one_stores_list_price_is_a_deal_that_never_ends(tmp_path, deals, in_the_file):
    rule, keys = {"on_deal": "price < msrp"}, {"utility": ["product", "price", "on_deal"]}
    shop = Shop(tmp_path, deals.with_columns(on_deal=(pl.col("msrp") > PRICE).cast(int)) if in_the_file else deals)
    keys |= {} if in_the_file else {"variables": rule}

    def at(price):
        pricing = OWN | only(price) | ({"set": rule} if in_the_file else {})
        return cpc.optimize_price(shop.fit(LOGIT | {"on_deal": 0.8}, **keys, pricing=pricing))

    result = at(2.29)
    assert warned(result, "never ends", "msrp: price")
    assert warned(result, "sits on a jump")
    assert not warned(at(2.3), "never ends")


def test_an_outside_good_that_nobody_chose_is_none(tmp_path):
    result = cpc.optimize_price(Shop(tmp_path, rows(outside=False)).fit(pricing=OWN))
    assert warned(result, "no outside good that anybody chose", "too high")


@pytest.mark.parametrize(
    ("labels", "columns", "utility", "is_design"),
    [
        (["alt1", "alt2", "alt3"], ["time"], ["inside", "brand"], True),
        (["1", "2", "3"], ["store"], ["inside", "brand"], True),
        (["left", "middle", "right"], [], ["inside", "own"], True),
        (["1", "2", "3"], [], ["product", "brand"], True),
        (["Heinz", "Hunts", "Store"], [], ["product", "promo"], False),
        (["A", "B", "C"], [], ["product", "own"], False),
    ],
)
def test_positions_are_told_from_products(tmp_path, labels, columns, utility, is_design):
    position = (pl.int_range(pl.len()) + pl.col("occasion")) % 3
    table = rows().with_columns(
        product=position.replace_strict(dict(enumerate(labels))),
        brand=PRODUCT,
        promo=PRODUCT.replace_strict({"Own": "feature"}, default="no"),
        own=(PRODUCT == "Own").cast(int),
        store=PERSON % 2,
    )
    spec = Shop(tmp_path, table.drop({"time", "store"} - set(columns))).spec(utility=[*utility, "price"])
    assert warned(edited_shelves(spec, None), "survey's tasks") == is_design


def test_a_cost_that_moves_with_the_price_is_named(tmp_path):
    section = OWN | {"cost": "0.5 * price"}
    fit = Shop(tmp_path, rows()).fit(pricing=section, promotions=section | {"cut": 0.1})
    assert warned(cpc.optimize_price(fit), "pricing.cost", "falls when the price does")
    assert warned(cpc.plan_promotions(fit), "promotions.cost", "falls when the price does")


@pytest.mark.parametrize(("lag", "is_loyalty"), [(1, True), (-1, False)])
def test_loyalty_in_the_file_is_held_too(tmp_path, lag, is_loyalty):
    table = rows().with_columns(flag=pl.col("choice").shift(lag, fill_value=0).over("person", "product"))
    fit = Shop(tmp_path, table).fit(LOGIT | {"flag": 1.0}, utility=["product", "price", "flag"], pricing=OWN)
    assert warned(cpc.optimize_price(fit), "short-run", "'flag'", "last: product") == is_loyalty


def test_a_price_in_levels_is_chosen_among_them(tmp_path):
    shop = Shop(tmp_path, rows().with_columns(price=(PRICE * 2).round().clip(2, 4) / 2))
    pricing = OWN | {"prices": {"from": 1, "to": 2, "step": 0.5}}
    fit = shop.fit(CONSTANTS | {"price[1.5]": -1.0, "price[2]": -4.0}, base={"price": 1}, pricing=pricing)
    result, utility = cpc.optimize_price(fit), PRICE.replace_strict({1.0: 0.0, 1.5: -1.0, 2.0: -4.0})
    assert result.prices["price"].to_list() == [1.5]
    assert result.profit == pytest.approx(shop.profit({"Own": 0.8}, utility, Own=1.5))

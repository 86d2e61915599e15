"""An answer says when it leaves the evidence, or answers another question."""

import polars as pl
import pytest

import cpc
from tests.support.messages import mentions, refusal
from tests.support.shop import CONSTANTS, LOGIT, PRICES, Shop, noise, rows, warned

pytestmark = pytest.mark.slow

PRICE = pl.col("price")
OWN = {"products": "product = 'Own'", "cost": 0.8}


def test_a_plain_market_gets_no_warning_and_says_what_it_covers(tmp_path):
    shop = Shop(tmp_path, rows(people=100))
    result = cpc.optimize_price(cpc.estimate(shop.spec(pricing=OWN)))
    assert result.warnings == []
    assert result.to_dict()["scope"] == {
        **{"period": "estimation", "n_people": 100, "n_occasions": 600, "n_weeks": 6, "weighted": False},
        "products": {"line": ["Own"]},
    }


def test_a_name_that_matches_nothing_is_reported_in_each_decision(tmp_path):
    products = {"products": "product IN ('Own', 'Thrid')"}
    keys = {"pricing": OWN | products, "promotions": OWN | products | {"cut": 0.1}}
    keys |= {"line": {"assortment": products | {"limit": 1}}, "scenarios": {"gone": {"drop": products["products"]}}}
    fit = Shop(tmp_path, rows()).fit(**keys)
    results = [
        cpc.optimize_price(fit),
        cpc.optimize_line(fit),
        cpc.plan_promotions(fit),
        cpc.predict(fit, scenario="gone"),
    ]
    assert all(warned(result, "Thrid", "Third") for result in results)


def test_prices_are_compared_with_those_seen_for_the_same_product(tmp_path):
    scenarios = {name: {"set": [{"where": "product = 'Own'", "price": p}]} for name, p in (("far", 1.6), ("near", 1.0))}
    keys = {"pricing": OWN, "scenarios": scenarios, "promotions": OWN | {"cut": 0.5}}
    fit = Shop(tmp_path, rows(PRICES | {"Own": (0.9, 1.1)})).fit(**keys)
    results = [cpc.optimize_price(fit), cpc.predict(fit, scenario="far"), cpc.plan_promotions(fit)]
    results += [cpc.elasticities(fit, scenario="far"), cpc.simulate(fit, scenario="far", replications=2)]
    assert all(warned(result, "outside the prices seen", "(0.9 to 1.1)") for result in results)
    assert not warned(cpc.predict(fit, scenario="near"), "outside")


def test_an_amount_beyond_those_seen_is_an_extrapolation(tmp_path):
    shop = Shop(tmp_path, rows().with_columns(size=1 + (pl.col("time") + pl.col("product").str.len_chars()) % 3))
    keys = {"utility": ["product", "price", "size"], "pricing": OWN, "line": {"attributes": {"size": {"8": 0}}}}
    fit = shop.fit(LOGIT | {"size": 0.2}, **keys, scenarios={"huge": {"set": [{"size": 8}]}})
    for result in (cpc.optimize_line(fit), cpc.predict(fit, scenario="huge")):
        assert warned(result, "'size' is set to 8", "(1 to 3)")


@pytest.fixture
def deals(tmp_path):
    table = rows().with_columns(regular_price=2.0)
    table = table.with_columns(price=pl.when(noise(table) > 0.7).then((PRICE * 0.3 + 0.95).round(2)).otherwise(2.0))
    pricing = OWN | {"cost": 1.45, "prices": {"from": 1.5, "to": 2.5, "step": 0.01}}

    def fit(**more):
        keys = {"variables": {"on_deal": "price < regular_price"}, "utility": ["product", "price", "on_deal"]}
        keys |= {"pricing": pricing | more, "promotions": OWN}
        return Shop(tmp_path, table).fit(LOGIT | {"on_deal": 0.8}, **keys)

    return fit


def test_one_cent_off_for_ever_is_no_deal_that_was_seen(deals):
    result = cpc.optimize_price(deals())
    assert result.prices["price"][0] == 1.99
    assert warned(result, "sits on a jump", "'on_deal'")
    assert warned(result, "a deal that never ends", "regular_price: price")
    assert warned(cpc.plan_promotions(deals(), cut=0.01), "sits on a jump")
    assert not warned(cpc.plan_promotions(deals(), cut=0.25), "jump")


def test_a_regular_price_can_follow_a_lasting_price(tmp_path, deals):
    fit = deals(set={"regular_price": "price"})
    result, shop = cpc.optimize_price(fit), Shop(tmp_path, pl.read_csv(tmp_path / "spec.csv"))
    utility = -2 * PRICE + 0.8 * ((PRICE < 2) & (pl.col("product") != "Own"))
    assert result.profit == pytest.approx(shop.profit({"Own": 1.45}, utility, Own=result.prices["price"][0]))
    assert not warned(result, "jump")
    assert not warned(result, "never ends")
    assert mentions(refusal(cpc.optimize_price, deals(set={"price": "1"})), "pricing.set.price", "being chosen")


def test_without_an_outside_good_nobody_can_leave(tmp_path):
    shop = Shop(tmp_path, rows(outside=False))
    some = cpc.optimize_price(cpc.estimate(shop.spec({"outside": False}, pricing=OWN)))
    assert some.trustworthy
    assert warned(some, "no outside good", "too high")
    every = cpc.optimize_price(cpc.estimate(shop.spec({"outside": False}, pricing=OWN | {"products": "price > 0"})))
    assert not every.trustworthy
    assert warned(every, "no best price")
    assert not warned(every, "Widen")


def test_a_surveys_tasks_are_no_market_until_a_scenario_gives_a_shelf(tmp_path):
    table = rows().drop("time").rename({"product": "brand"})
    position = (pl.int_range(pl.len()) + pl.col("occasion")) % 3 + 1
    shelf = [{"product": name, "brand": name, "price": 1.7} for name in PRICES]
    keys = {
        "utility": ["inside", "brand", "price"],
        "scenarios": {"today": {"add": shelf, "drop": "product IN (1, 2, 3)"}},
    }
    shop, pricing = Shop(tmp_path, table.with_columns(product=position)), OWN | {"products": "brand = 'Own'"}
    fit = cpc.estimate(shop.spec(**keys, pricing=pricing))
    assert warned(cpc.optimize_price(fit), "survey's tasks", "Give a shelf")
    assert warned(cpc.elasticities(fit), "survey's tasks")
    assert not warned(cpc.optimize_price(fit, shop.spec(**keys, pricing=pricing | {"scenario": "today"})), "tasks")


@pytest.mark.parametrize("state", [{"last": "product"}, {"loyalty": "product", "smoothing": 0.7}])
def test_loyalty_that_is_held_is_named_unless_only_first_occasions_count(tmp_path, state):
    keys = {"variables": {"habit": state}, "utility": ["product", "price", "habit"], "promotions": OWN | {"cut": 0.1}}
    shop = Shop(tmp_path, rows())
    fit = shop.fit(LOGIT | {"habit": 1.0}, **keys, pricing=OWN)
    assert warned(cpc.optimize_price(fit), "short-run", "'habit'", "history: simulated")
    assert warned(cpc.plan_promotions(fit), "short-run")
    assert not warned(cpc.optimize_price(fit, shop.spec(**keys, pricing=OWN | {"occasions": "first"})), "short-run")


def test_a_promotion_reports_the_categorys_gain_and_takes_an_objective(tmp_path):
    shop, costs = Shop(tmp_path, rows()), dict.fromkeys(PRICES, 0.3)
    section = {"products": "product = 'Own'", "cost": 0.3, "cut": 0.2, "regular_price": "1.5"}
    fit = shop.fit({name: value + 2 * (name in CONSTANTS) for name, value in LOGIT.items()}, promotions=section)
    line, category = (
        shop.profit(own, 2 - 2 * PRICE, Own=1.2) - shop.profit(own, 2 - 2 * PRICE, Own=1.5)
        for own in ({"Own": 0.3}, costs)
    )
    result = cpc.plan_promotions(fit)
    assert result.combinations.select("gain", "line_gain", "category_gain").row(1) == pytest.approx(
        (line, line, category)
    )
    assert line > 0 > category
    assert warned(result, "the category loses", "`promotions.objective: category`")
    result = cpc.plan_promotions(fit, shop.spec(promotions=section | {"objective": "category"}))
    assert result.combinations["gain"][1] == pytest.approx(category)
    assert not warned(result, "category")
    unknown = cpc.plan_promotions(
        fit, shop.spec(promotions=section | {"cost": "CASE WHEN product = 'Own' THEN 0.3 END"})
    )
    assert unknown.combinations.select("gain", "category_gain").row(1) == (pytest.approx(line), None)
    assert warned(unknown, "category's is null")


def test_dropping_products_whose_profit_is_not_counted_is_questioned(tmp_path):
    shop, line = Shop(tmp_path, rows()), {"assortment": {"products": "price > 0", "limit": 3}}
    assert warned(cpc.optimize_line(shop.fit(pricing=OWN, line=line)), "Brand, Third", "`pricing.objective: category`")
    assert not warned(cpc.optimize_line(shop.fit(pricing=OWN | {"objective": "category"}, line=line)), "objective")


@pytest.mark.parametrize("keys", [{}, {"variables": {"x": "ln(price)"}, "utility": ["product", "x"]}])
def test_a_price_that_attracts_is_questioned(tmp_path, keys):
    table = rows(people=60)
    assert not warned(cpc.estimate(Shop(tmp_path, table).spec(**keys)), "wrong sign")
    assert warned(cpc.estimate(Shop(tmp_path, table.with_columns(price=4 - PRICE)).spec(**keys)), "wrong sign")

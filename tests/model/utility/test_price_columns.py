"""Whatever is made from the price follows a trial price, or is named."""

import polars as pl
import pytest

import cpc
from tests.support.messages import mentions
from tests.support.shop import LOGIT, Shop, noise, rows, warned

pytestmark = pytest.mark.slow

PRICE, OCCASION = pl.col("price"), ("person", "occasion")
SIZE = pl.col("product").replace_strict({"Own": 2.0, "Brand": 1.5, "Third": 4.0})
PRICING = {"products": "product = 'Own'", "cost": 0.8, "prices": {"from": 1.0, "to": 2.0, "step": 0.5}}
KEYS = {"utility": ["product", "price", "x"], "pricing": PRICING}
CUT = {"scenarios": {"cut": {"set": [{"where": "product = 'Own'", "price": 1.1}]}}}
MADE = {
    "a ratio to a column": PRICE / pl.col("size"),
    "a ratio to a size that is not in the file": PRICE / SIZE,
    "a logarithm": PRICE.log(),
    "another unit": 100 * PRICE,
    "an interaction": PRICE * pl.col("size"),
    "a gap to the mean": PRICE - PRICE.mean().over(OCCASION),
    "a ratio to a rival": PRICE / PRICE.filter(pl.col("product") == "Brand").max().over(OCCASION),
    "a ratio to the product priced": PRICE / PRICE.filter(pl.col("product") == "Own").max().over(OCCASION),
}


def shop_with(tmp_path, column):
    table = rows(people=12).with_columns(size=1.0 + pl.col("time") % 3)
    return Shop(tmp_path, table.with_columns(x=column))


@pytest.mark.parametrize("made", MADE.values(), ids=MADE)
def test_a_column_follows_in_prices_scenarios_elasticities_and_promotions(tmp_path, made):
    shop, slope = shop_with(tmp_path, made), -0.005 if made is MADE["another unit"] else -0.5
    promotions = {"products": "product = 'Own'", "cost": 0.8, "cut": 0.1, "regular_price": "1.5"}
    fit, utility = shop.fit(LOGIT | {"x": slope}, **KEYS, **CUT, promotions=promotions), -2 * PRICE + slope * made

    def units(price):
        return shop.sales(utility, Own=price).filter(product="Own")["probability"].sum()

    result = cpc.optimize_price(fit)
    assert result.curve["profit"].to_list() == pytest.approx([(p - 0.8) * units(p) for p in (1.0, 1.5, 2.0)])
    assert mentions(result.notes, "'x' is ", "moves when the price does")
    assert not warned(result, "'x'")
    assert cpc.predict(fit, scenario="cut").shares.filter(product="Own")["predicted_units"][0] == pytest.approx(
        units(1.1)
    )
    assert cpc.plan_promotions(fit).combinations["units"].to_list() == pytest.approx([units(1.5), units(1.35)])

    dearer = Shop(tmp_path, shop.table.with_columns(PRICE * (1 + 1e-6 * (pl.col("product") == "Own"))))
    before, after = (own.sales(utility).filter(product="Own")["probability"].sum() for own in (shop, dearer))
    own = cpc.elasticities(fit).elasticities.filter(product="Own", price_of="Own")["elasticity"][0]
    assert own == pytest.approx((after / before - 1) / 1e-6, rel=1e-4)


def test_a_rounded_column_keeps_its_values_and_follows(tmp_path):
    shop = shop_with(tmp_path, (PRICE / pl.col("size")).round(2))
    result = cpc.optimize_price(shop.fit(LOGIT | {"x": -0.5}, **KEYS))
    exact = [shop.profit({"Own": 0.8}, -2 * PRICE - 0.5 * PRICE / pl.col("size"), Own=p) for p in (1.0, 1.5, 2.0)]
    assert result.curve["profit"].to_list() == pytest.approx(exact, rel=1e-3)


def test_a_wide_files_own_price_columns_follow(tmp_path):
    shop = Shop(tmp_path, rows(people=12))
    chosen = shop.table.group_by(OCCASION).agg(choice=pl.col("product").filter(pl.col("choice") == 1).first())
    wide = shop.table.pivot("product", index=OCCASION, values="price").join(chosen, on=OCCASION)
    dataset = {"layout": "wide", "products": ["Own", "Brand", "Third"], "varying": {"price": "{product}"}}
    variables = {"x": "CASE WHEN product = 'Brand' THEN Own ELSE 0 END"}
    fit = Shop(tmp_path, wide).fit(LOGIT | {"x": 0.4}, dataset=dataset, variables=variables, **KEYS)
    of_own = PRICE.filter(pl.col("product") == "Own").max().over(OCCASION) * (pl.col("product") == "Brand")
    expected = [shop.profit({"Own": 0.8}, -2 * PRICE + 0.4 * of_own, Own=p) for p in (1.0, 1.5, 2.0)]
    assert cpc.optimize_price(fit).curve["profit"].to_list() == pytest.approx(expected)


def test_a_value_that_a_scenario_gives_is_kept_and_a_new_size_is_followed(tmp_path):
    shop, own = shop_with(tmp_path, PRICE / pl.col("size")), pl.col("product") == "Own"
    edits = {"given": {"price": 1.1, "x": 3}, "larger": {"size": 3}}
    scenarios = {name: {"set": [{"where": "product = 'Own'"} | edit]} for name, edit in edits.items()}
    fit = shop.fit(LOGIT | {"x": -0.5}, **KEYS, scenarios=scenarios)
    for name, x, prices in (("given", 3.0, {"Own": 1.1}), ("larger", PRICE / 3, {})):
        expected = shop.sales(-2 * PRICE - 0.5 * pl.when(own).then(x).otherwise("x"), **prices).filter(own)
        found = cpc.predict(fit, scenario=name).shares.filter(own)["predicted_units"][0]
        assert found == pytest.approx(expected["probability"].sum())


@pytest.mark.parametrize(
    ("name", "made"),
    [
        ("x", PRICE**1.7 + 0.05 * pl.col("noise")),
        ("x", PRICE.min().over(OCCASION) >= PRICE),
        ("cheap", PRICE < 1.7),
        ("tier", pl.when(PRICE < 1.7).then(pl.lit("low")).otherwise(pl.lit("high"))),
        ("last_price", PRICE.shift(3).fill_null(1.5)),
    ],
)
def test_a_column_with_no_known_formula_is_named(tmp_path, name, made):
    table = rows(people=12)
    shop = Shop(tmp_path, table.with_columns(noise=noise(table)).with_columns(made.alias(name)).drop("noise"))
    keys = KEYS | CUT | {"utility": ["product", "price", name]}
    fit = cpc.estimate(shop.spec(**keys))
    for result in (cpc.optimize_price(fit), cpc.elasticities(fit), cpc.predict(fit, scenario="cut")):
        assert warned(result, f"'{name}'", "stays as it was", "`variables`")
    assert not warned(cpc.optimize_price(fit, shop.spec(**keys, variables={name: name})), "stays as it was")


def test_a_column_that_is_not_made_from_the_price_stays_without_a_word(tmp_path):
    shop = shop_with(tmp_path, 0.3 * PRICE + noise(rows(people=12)))
    result = cpc.optimize_price(shop.fit(LOGIT | {"x": 0.5}, **KEYS))
    held = [shop.profit({"Own": 0.8}, -2 * PRICE + 0.5 * pl.col("x"), Own=p) for p in (1.0, 1.5, 2.0)]
    assert result.curve["profit"].to_list() == pytest.approx(held)
    assert "'x'" not in str([result.warnings, result.notes])

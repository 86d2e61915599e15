"""Prices to which people's history adapts, against a list of every sequence of choices."""

from itertools import product

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support import futures
from tests.support.messages import mentions, refusal
from tests.support.shop import LOGIT, Shop, rows, warned

pytestmark = pytest.mark.slow

HABIT = LOGIT | {"habit": 1.5}
OWN = {"products": "product = 'Own'", "cost": 0.5, "prices": {"from": 0.8, "to": 2.0, "step": 0.1}}
LASTING = OWN | {"history": "simulated"}
LAST = {"variables": {"habit": {"last": "product"}}, "utility": ["product", "price", "habit"]}
LOYALTY = LAST | {"variables": {"habit": {"loyalty": "product", "smoothing": 0.6}}}
LATER = {"periods": {"estimation": [1, 2], "later": [3, 6]}}


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path, rows(people=8))


def matches(result, table, rel=1e-9, **options):
    return result.curve["profit"].to_list() == pytest.approx(
        [futures.profit(table, price, **options) for price in result.curve["price"]], rel=rel
    )


def test_the_last_purchase_is_an_exact_chain_that_starts_from_what_people_really_bought(shop):
    result = cpc.optimize_price(shop.fit(HABIT, **LAST, dataset=LATER, pricing=LASTING))
    assert matches(result, shop.table, first=3)
    assert result.history == "simulated"
    assert result.lasting_profit is None
    assert not warned(result, "short-run")


def test_the_chain_follows_the_nested_rule(shop):
    keys = LAST | {"choice": {"nested": {"cheap": ["Own", "Third"]}}}
    result = cpc.optimize_price(shop.fit(HABIT | {"nest(cheap)": 0.5}, **keys, pricing=LASTING))
    assert matches(result, shop.table, rule=futures.nested)


def test_each_segment_has_its_own_chain(shop):
    tastes = {1: (0.7, -2.0, 1.5), 2: (0.3, -3.0, 0.5)}
    at = {f"share({s})": share for s, (share, _, _) in tastes.items()}
    for s, (_, on_price, on_habit) in tastes.items():
        at |= {f"segment({s}, {name})": v for name, v in (LOGIT | {"price": on_price, "habit": on_habit}).items()}
    result = cpc.optimize_price(shop.fit(at, **LAST, segments=2, pricing=LASTING | {"tastes": "population"}))
    price = result.prices["price"].item()
    expected = sum(w * futures.profit(shop.table, price, on_price=b, on_habit=h) for w, b, h in tastes.values())
    assert result.profit == pytest.approx(expected, rel=1e-9)


def test_random_tastes_stay_with_a_person_through_the_chain(shop):
    pricing = LASTING | {"tastes": "population"}
    result = cpc.optimize_price(shop.fit(HABIT | {"sd(price)": 0.4}, **LAST, random=["price"], pricing=pricing))
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    profits = [futures.profit(shop.table, result.prices["price"].item(), on_price=-2 + 0.4 * z) for z in nodes]
    assert result.profit == pytest.approx(profits @ weights / weights.sum(), rel=3e-3)


def test_loyalty_is_within_a_step_and_a_percent_of_the_exact_answer(shop):
    result = cpc.optimize_price(shop.fit(HABIT, **LOYALTY, dataset=LATER, pricing=LASTING))
    exact = [futures.profit(shop.table, p, habit=futures.loyalty, first=3) for p in result.curve["price"]]
    assert result.curve["profit"].to_list() == pytest.approx(exact, rel=0.01)
    assert result.prices["price"].item() == result.curve["price"][int(np.argmax(exact))]


def test_a_short_run_price_says_what_it_would_earn_if_it_lasted(shop):
    result = cpc.optimize_price(shop.fit(HABIT, **LAST, pricing=OWN))
    assert result.history == "observed"
    assert result.lasting_profit == pytest.approx(futures.profit(shop.table, result.prices["price"].item()))
    assert warned(result, "short-run", f"{result.lasting_profit:,.2f}", "pricing.history: simulated")


@pytest.mark.parametrize(("on_habit", "is_doubted"), [(0.2, False), (3.0, True)])
def test_a_short_run_price_is_doubted_only_if_a_lasting_one_would_do_notably_better(shop, on_habit, is_doubted):
    result = cpc.optimize_price(shop.fit(HABIT | {"habit": on_habit}, **LAST, pricing=OWN))
    assert any("later ones" in reason for reason in result.reasons_not_to_act) == is_doubted


def test_without_memory_the_two_histories_are_one(shop):
    observed, simulated = (cpc.optimize_price(shop.fit(pricing=pricing)) for pricing in (OWN, LASTING))
    assert simulated.to_dict() == observed.to_dict()


@pytest.mark.parametrize("store", [pl.col("person") % 2, pl.col("time") > 3], ids=["apart", "one after the other"])
def test_a_store_is_credited_with_the_habit_that_it_starts_in_another(tmp_path, store):
    shop = Shop(tmp_path, rows(people=8).with_columns(store=pl.format("s{}", store.cast(pl.Int64))))
    result = cpc.optimize_price(shop.fit(HABIT, **LAST, pricing=LASTING | {"by": "store"}))
    grid = result.curve["price"].unique().sort().to_list()
    exact = {
        pair: futures.profit(shop.table, dict(zip(("s0", "s1"), pair, strict=True))) for pair in product(grid, grid)
    }
    assert tuple(result.prices["price"]) == max(exact, key=exact.get)
    assert result.profit == pytest.approx(max(exact.values()))
    assert result.prices["profit"].sum() == pytest.approx(result.profit)


def test_a_lasting_price_keeps_under_its_ceiling(shop):
    below = {"products": "product = 'Third'", "by": 0.7}
    result = cpc.optimize_price(shop.fit(HABIT, **LAST, pricing=LASTING | {"below": below}))
    row = result.prices.row(0, named=True)
    assert row["binding"] == "below"
    assert row["ceiling"] - 0.1 < row["price"] <= row["ceiling"]
    assert result.profit == pytest.approx(futures.profit(shop.table, row["price"]))


def test_a_range_is_judged_by_its_lasting_profit(shop):
    line = {"assortment": {"products": "product = 'Third'", "limit": 0}}
    result = cpc.optimize_line(shop.fit(HABIT, **LAST, pricing=LASTING, line=line)).to_dict()
    assert result["baseline"]["profit"] == pytest.approx(futures.profit(shop.table, result["baseline"]["price"]))
    best, without = result["assortment"], shop.table.filter(pl.col("product") != "Third")
    assert best["profit"] == pytest.approx(futures.profit(without, best["price"]))


@pytest.mark.parametrize(("keys", "habit", "within"), [(LAST, futures.last, 1e-4), (LOYALTY, futures.loyalty, 0.03)])
def test_elasticities_to_a_lasting_change(shop, keys, habit, within):
    fit = shop.fit(HABIT, **keys, dataset=LATER, pricing=LASTING)
    before, after = (
        futures.units(shop.table, lambda row, k=k: row["price"] * k ** (row["product"] == "Own"), habit=habit, first=3)
        for k in (1, 1 + 1e-6)
    )
    found = dict(cpc.elasticities(fit).elasticities.filter(price_of="Own").select("product", "elasticity").rows())
    for key in before:
        assert found[key[0]] == pytest.approx((after[key] / before[key] - 1) * 1e6, abs=within)
    short = cpc.elasticities(fit, history="observed").elasticities.filter(price_of="Own", product="Own")
    assert abs(short["elasticity"].item() - found["Own"]) > 2 * within


def test_a_deal_flag_does_not_jump_within_the_step_of_a_simulated_elasticity(shop):
    keys = {"variables": LOYALTY["variables"] | {"cheap": "price < 1.5"}, "utility": [*LOYALTY["utility"], "cheap"]}
    fit = shop.fit(HABIT | {"habit": 0.0, "cheap": 2.0}, **keys, pricing=LASTING)
    lasting, short = (cpc.elasticities(fit, history=name).elasticities for name in ("simulated", "observed"))
    assert lasting["elasticity"].to_list() == pytest.approx(short["elasticity"].to_list(), abs=0.01)


def test_a_memory_of_the_price_is_refused(shop):
    keys = LAST | {"variables": {"cheap": "price < 1.5", "habit": {"last": "cheap"}}}
    fit = shop.fit(HABIT, **keys, pricing=LASTING)
    assert mentions(refusal(cpc.optimize_price, fit), "pricing.history", "'cheap'", "depends on the price")
    assert warned(cpc.optimize_price(fit, shop.spec(**keys, pricing=OWN)), "short-run", "is not known")


def test_a_market_size_scales_the_profit_and_leaves_the_price(shop):
    panel, market = (
        cpc.optimize_price(shop.fit(HABIT, **LAST, pricing=LASTING | k)) for k in ({}, {"market_size": 800})
    )
    assert (market.profit, market.units) == pytest.approx((100 * panel.profit, 100 * panel.units))
    assert market.prices["price"].equals(panel.prices["price"])
    assert (market.scope["n_people"], market.scope["market_size"], market.scope["weighted"]) == (8, 800, False)


def test_the_interval_of_a_lasting_profit_is_the_delta_methods(tmp_path):
    shop = Shop(tmp_path, rows(people=150))
    fit = cpc.estimate(shop.spec(**LAST, pricing=LASTING | {"prices": {"from": 1.2, "to": 1.2, "step": 1}}))
    result, names = cpc.optimize_price(fit), fit.covariance.names
    moved = (cpc.estimate(fit.spec, at=fit.estimates | {name: fit.estimates[name] + 1e-5}) for name in names)
    slope = (np.array([cpc.optimize_price(own).profit for own in moved]) - result.profit) / 1e-5
    assert np.ptp(result.profit_interval) == pytest.approx(
        3.92 * np.sqrt(slope @ fit.covariance.array @ slope), rel=0.05
    )

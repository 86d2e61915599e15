"""The rivals' reply, against best responses that are worked out plainly."""

import numpy as np
import polars as pl
import pytest
from scipy.optimize import minimize

import cpc
from tests.support import futures
from tests.support.messages import mentions, refusal
from tests.support.shop import LOGIT, Shop, rows, warned

pytestmark = pytest.mark.slow

FIRMS, COSTS = {"Own": "us", "Brand": "big", "Third": "small"}, {"Own": 0.5, "Brand": 0.9, "Third": 0.7}
OWN = {"products": "product = 'Own'", "cost": 0.5, "prices": {"from": 0.8, "to": 2.0, "step": 0.01}}
RIVALS = OWN | {"rivals": {"owner": "firm", "cost": "unit_cost"}}
IMPLIED = OWN | {"rivals": {"owner": "firm"}}
LATER = {"periods": {"estimation": [1, 5], "later": [6, 6]}}
BY_BRAND = {
    "utility": ["inside", "brand", "price"],
    "base": {"brand": "Own"},
    "at": {"inside": 2.0, "brand[Brand]": 1.2, "brand[Third]": 0.2, "price": -2.0},
}
PRESENT = {"Own": 1.9, "Brand": 1.8, "Third": 1.5}


def market(tmp_path, firms=FIRMS, present=PRESENT, **options):
    """Ten people, who all see the present prices in the last week."""
    of = pl.col("product").replace_strict
    table = rows(people=10, **options).with_columns(
        brand="product", firm=of(firms, return_dtype=pl.String), unit_cost=of(COSTS)
    )
    return Shop(tmp_path, table.with_columns(price=pl.when(time=6).then(of(present)).otherwise("price")))


def shares(prices, rule=futures.logit):
    return rule({name: LOGIT[f"product[{name}]"] - 2 * price for name, price in prices.items()})


def replies(prices, firms=FIRMS, costs=COSTS, demand=shares):
    """Each rival's best response in turn, until they settle."""
    for firm in [*sorted({*firms.values()} - {"us"})] * 12:
        names = [name for name in prices if firms[name] == firm]

        def loss(own, names=names, prices=prices):
            sold = demand(prices | dict(zip(names, own, strict=True)))
            return -sum((price - costs[name]) * sold[name] for name, price in zip(names, own, strict=True))

        best = minimize(loss, [prices[name] for name in names], options={"gtol": 1e-7}).x
        prices = prices | dict(zip(names, best, strict=True))
    return prices


def prices_of(result):
    return {"Own": result.prices["price"].item()} | dict(result.rivals.select("product", "price").rows())


def surplus(prices):
    return -10 * np.log(1 - sum(shares(prices).values())) / 2


@pytest.mark.parametrize("firms", [FIRMS, FIRMS | {"Third": "big"}], ids=["two rivals", "one with two products"])
def test_nobody_gains_by_moving(tmp_path, firms):
    result = cpc.optimize_price(market(tmp_path, firms).fit(dataset=LATER, pricing=RIVALS))
    found = prices_of(result)
    assert found == pytest.approx(replies(found, firms), abs=1e-4)
    profit = {p: 10 * (p - 0.5) * shares(found | {"Own": p})["Own"] for p in result.curve["price"]}
    assert (found["Own"], result.profit) == pytest.approx(max(profit.items(), key=lambda pair: pair[1]))
    for row in result.rivals.to_dicts():
        name, units = row["product"], 10 * shares(found)[row["product"]]
        assert (row["owner"], row["price_before"]) == (firms[name], pytest.approx(PRESENT[name]))
        assert (row["units"], row["profit"]) == pytest.approx((units, units * (row["price"] - COSTS[name])))


def test_what_the_reply_changes(tmp_path):
    shop = market(tmp_path)
    result, still = (cpc.optimize_price(shop.fit(dataset=LATER, pricing=pricing)) for pricing in (RIVALS, OWN))
    naive, found = still.prices["price"].item(), prices_of(result)
    answered = replies(PRESENT | {"Own": naive})
    assert result.without_reply == {
        "prices": [{"line": "line", "group": "chain", "price": naive}],
        "profit": pytest.approx(still.profit),
        "profit_after_reply": pytest.approx(10 * (naive - 0.5) * shares(answered)["Own"], rel=1e-4),
    }
    assert result.consumer_surplus_change == pytest.approx(surplus(found) - surplus(PRESENT))
    sold = shares(found) | {"none": 1 - sum(shares(found).values())}
    for name, taker, ratio in result.diversion.rows():
        assert ratio == pytest.approx(sold[taker] / (1 - sold[name]), rel=1e-4)
    assert result.diversion.height == 9


def test_present_prices_that_are_best_imply_the_true_costs_also_when_a_product_enters(tmp_path):
    present = replies(PRESENT)
    entry = {"launch": {"add": [{"product": "Own 2", "like": "Own", "price": 1.0}]}}
    pricing = {"scenario": "launch", "products": "firm = 'us'"}
    shop = market(tmp_path, present=present)
    implied, known = (
        cpc.optimize_price(shop.fit(**BY_BRAND, dataset=LATER, scenarios=entry, pricing=own | pricing))
        for own in (IMPLIED, RIVALS)
    )
    assert implied.rivals["cost"].to_list() == pytest.approx([0.9, 0.7], abs=1e-4)
    assert implied.rivals["price"].to_list() == pytest.approx(known.rivals["price"].to_list(), abs=1e-4)
    found = prices_of(known)
    twice = found | {"Own": found["Own"] - np.log(2) / 2}
    assert known.consumer_surplus_change == pytest.approx(surplus(twice) - surplus(present), rel=1e-5)


def test_rivals_with_implied_costs_keep_their_weekly_prices_if_nothing_changes(tmp_path):
    shop = market(tmp_path)
    shop.table = shop.table.with_columns(price=pl.when(product="Own").then(1.5).otherwise("price"))
    result = cpc.optimize_price(shop.fit(pricing=IMPLIED | {"prices": {"from": 1.5, "to": 1.5, "step": 1}}))
    assert result.rivals["price"].to_list() == pytest.approx(result.rivals["price_before"].to_list(), abs=1e-6)
    assert result.profit == pytest.approx(shop.profit({"Own": 0.5}))
    assert result.consumer_surplus_change == pytest.approx(0, abs=1e-4)


def test_an_impossible_cost_is_flagged(tmp_path):
    result = cpc.optimize_price(market(tmp_path, present=PRESENT | {"Third": 0.4}).fit(dataset=LATER, pricing=IMPLIED))
    assert warned(result, "impossible", "Third", "pricing.rivals.cost")
    assert result.rivals["profit"].is_null().to_list() == [False, True]
    assert mentions(result.reasons_not_to_act, "impossible")


def test_each_store_has_its_own_equilibrium(tmp_path):
    shop = market(tmp_path)
    store = pl.col("person") % 2
    shop.table = shop.table.with_columns(store=store, unit_cost=pl.col("unit_cost") + 0.3 * store)
    result = cpc.optimize_price(shop.fit(dataset=LATER, pricing=RIVALS | {"by": "store"}))
    for group, own in result.prices.select("group", "price").rows():
        found = {"Own": own} | dict(result.rivals.filter(group=group).select("product", "price").rows())
        costs = {name: cost + 0.3 * int(group) for name, cost in COSTS.items()}
        assert found == pytest.approx(replies(found, costs=costs), abs=1e-4)


def test_a_ceiling_follows_the_rival_down(tmp_path):
    pricing = RIVALS | {"below": {"products": "product = 'Third'", "by": 0.3}}
    result = cpc.optimize_price(market(tmp_path).fit(dataset=LATER, pricing=pricing))
    found = prices_of(result)
    assert found["Third"] < PRESENT["Third"] - 0.05
    assert found["Third"] - 0.31 < found["Own"] <= found["Third"] - 0.3


@pytest.mark.parametrize(
    ("state", "habit", "within"),
    [({"last": "product"}, futures.last, 1e-4), ({"loyalty": "product", "smoothing": 0.6}, futures.loyalty, 0.03)],
)
def test_rivals_also_set_lasting_prices(tmp_path, state, habit, within):
    shop = market(tmp_path, weeks=4)
    keys = {"variables": {"habit": state}, "utility": ["product", "price", "habit"]}
    pricing = RIVALS | {"history": "simulated", "prices": {"from": 1.0, "to": 1.6, "step": 0.1}}
    found = prices_of(cpc.optimize_price(shop.fit(LOGIT | {"habit": 1.5}, **keys, pricing=pricing)))

    def demand(prices):
        sold = futures.units(shop.table.filter(person=1), lambda row: prices[row["product"]], habit=habit)
        return {name: count for (name, _), count in sold.items()}

    assert found == pytest.approx(replies(found, demand=demand), abs=within)


def test_a_rivals_deal_flag_stays_as_it_was(tmp_path):
    keys = {"variables": {"deal": "price < 1.75 AND product = 'Brand'"}, "utility": ["product", "price", "deal"]}
    found = prices_of(
        cpc.optimize_price(market(tmp_path).fit(LOGIT | {"deal": 1.0}, **keys, dataset=LATER, pricing=RIVALS))
    )
    assert found["Brand"] < 1.75
    assert found == pytest.approx(replies(found), abs=1e-4)


@pytest.mark.parametrize("cut", ["regular - price", "price < regular"])
def test_a_rivals_regular_price_follows_its_reply(tmp_path, cut):
    shop, keys = market(tmp_path), {"variables": {"cut": cut}, "utility": ["product", "price", "cut"]}
    shop.table = shop.table.with_columns(regular=pl.col("price") + 0.3 * (pl.col("time") < pl.col("person") % 4))
    pricing = RIVALS | {"set": {"regular": "price"}}
    result = cpc.optimize_price(shop.fit(LOGIT | {"cut": 1.0}, **keys, dataset=LATER, pricing=pricing))
    assert prices_of(result) == pytest.approx(replies(prices_of(result)), abs=1e-4)
    assert not warned(result, "never ends")


def test_no_equilibrium_exits_3(tmp_path, cli):
    shop = market(tmp_path)
    fit = shop.fit(
        LOGIT | {"sd(price)": 2.0}, random=["price"], dataset=LATER, pricing=RIVALS | {"tastes": "population"}
    )
    fit.save(tmp_path / "run")
    result = cli("optimize-price", "--run", tmp_path / "run", "--json", code=3)
    assert (result["profit"], result["prices"], result["rivals"]) == (None, [], None)
    assert mentions(result["warnings"][0], "No equilibrium was found")
    assert "No equilibrium" in cli("optimize-price", "--run", tmp_path / "run", code=3).stdout


def test_the_terminal_and_the_report_give_the_reply(tmp_path, cli):
    market(tmp_path).fit(dataset=LATER, pricing=RIVALS).save(run := tmp_path / "run")
    assert mentions(cli("optimize-price", "--run", run).stdout, "The rivals' reply", "big", "consumer surplus")
    assert pl.read_csv(run / "rivals.csv")["product"].to_list() == ["Brand", "Third"]
    assert mentions(cli("report", "--run", run, "--json")["findings"], "Rivals reply by", "If they stood still")
    cli("optimize-price", "--run", run, "--set", "pricing.rivals=null")
    assert not (run / "rivals.csv").exists()


@pytest.mark.parametrize(
    ("firms", "words"),
    [({"Third": None}, ["is empty for Third"]), ({"Third": "us"}, ["also has Third", "not counted"])],
)
def test_products_that_do_not_reply_are_named(tmp_path, firms, words):
    result = cpc.optimize_price(market(tmp_path, FIRMS | firms).fit(dataset=LATER, pricing=RIVALS))
    assert warned(result, *words)
    assert result.rivals["product"].to_list() == ["Brand"]


@pytest.mark.parametrize(
    ("pricing", "words"),
    [
        ({"rivals": {"owner": "frim"}}, ["pricing.rivals.owner", "Did you mean 'firm'"]),
        ({"rivals": {"owner": "price > 1.8"}, "period": "estimation"}, ["has several owners"]),
        ({"rivals": {"owner": "firm"}, "objective": "category"}, ["counts every product as yours"]),
        ({"rivals": {"owner": "firm"}, "scenario": "entry"}, ["no cost is implied for New", "pricing.rivals.cost"]),
    ],
)
def test_bad_rivals(tmp_path, pricing, words):
    shop, entry = market(tmp_path), {"entry": {"add": [{"product": "New", "like": "Brand"}]}}
    assert mentions(
        refusal(
            lambda: cpc.optimize_price(shop.fit(**BY_BRAND, dataset=LATER, scenarios=entry, pricing=OWN | pricing))
        ),
        *words,
    )

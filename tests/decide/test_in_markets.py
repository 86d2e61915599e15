"""Elasticities, prices, rivals and product lines in a market, against plain loops."""

import numpy as np
import pytest

import cpc
from tests.support import plain, toy
from tests.support.markets import TODAY, plain_shares, shoppers, survey, with_market
from tests.support.messages import mentions

SIZE = 2_000
GRID = np.arange(0.6, 1.601, 0.02)
PRICING = {"market": "today", "products": "product = 'Gamma'", "cost": "cost"}
PRICING |= {"prices": {"from": 0.6, "to": 1.6, "step": 0.02}}


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth(*toy.SEGMENTS, values=toy.IN_SEGMENTS)


def asking(fit, **keys):
    return with_market(fit, keys={"pricing": PRICING} | keys, calibrate="share", size=SIZE)


@pytest.fixture(scope="module")
def units(untouched, fit):
    """Each product's units after changes to some of them."""
    model, people = plain.Segmented(untouched.tables, toy.IN_SEGMENTS), shoppers(untouched.tables)
    constants = dict(cpc.predict(fit, asking(fit), market="today").constants.select("product", "constant").iter_rows())

    def sold(**changes):
        shelf = [row | changes.get(row["product"], {}) for row in TODAY]
        return {name: SIZE * share for name, share in plain_shares(model, people, shelf, constants).items()}

    return sold


def test_elasticities(fit, units):
    found = cpc.elasticities(fit, asking(fit), market="today").elasticities.filter(price_of="Beta")
    before, after = units(), units(Beta={"price": 1.5 * (1 + 1e-6)})
    expected = {name: (after[name] / before[name] - 1) / 1e-6 for name in before}
    assert dict(found.select("product", "elasticity").iter_rows()) == pytest.approx(expected, rel=1e-4)


def test_the_best_price_and_the_best_product(fit, units):
    def best(added=0.0, **changes):
        profits = [(p - 0.4 - added) * units(Gamma={"price": p} | changes)["Gamma"] for p in GRID]
        return pytest.approx((GRID[np.argmax(profits)], max(profits)))

    spec = asking(fit, line={"attributes": {"large": {0: 0, 1: 0.1}}})
    found = cpc.optimize_price(fit, spec)
    assert (found.prices["price"][0], found.profit) == best()
    assert (found.scope["market"], found.scope["n_people"], spec.pricing.tastes) == ("today", SIZE, "population")
    changed = cpc.optimize_line(fit, spec).options.filter(kind="change")
    assert changed.select("price", "profit").row(0) == best(0.1, large=1)


def test_rivals_reply_with_their_best_prices(fit, units):
    found = cpc.optimize_price(fit, asking(fit, pricing=PRICING | {"rivals": {"owner": "brand", "cost": "cost"}}))
    prices = dict(found.rivals.select("product", "price").iter_rows()) | {"Gamma": found.prices["price"][0]}
    for row in TODAY[:2]:
        name, trials = row["product"], prices[row["product"]] + np.array([-0.005, 0, 0.005])
        sold = [units(**{k: {"price": v} for k, v in (prices | {name: p}).items()})[name] for p in trials]
        assert np.argmax((trials - row["cost"]) * sold) == 1


@pytest.mark.parametrize("cost", [0.2, 0.7, 1.3])
def test_a_price_in_levels_is_priced_between_them_and_rivals_settle_on_a_kink(cost):
    fit = survey(["inside", "price"], {"inside": 1.0, "price[1.5]": -0.4, "price[2]": -2.0}, base={"price": 1})
    products = [{"product": name, "price": 1.2} for name in ("Own", "Rival")]
    pricing = {
        "market": "today",
        "products": "product = 'Own'",
        "cost": 1.3,
        "rivals": {"owner": "product", "cost": cost},
    }
    found = cpc.optimize_price(fit, with_market(fit, products, {"pricing": pricing}))
    own, rival, grid = found.prices["price"][0], found.rivals["price"][0], np.arange(1, 2.0001, 0.0005)

    def reply(other, cost):
        odds, theirs = (np.exp(1 + np.interp(p, [1, 1.5, 2], [0, -0.4, -2])) for p in (grid, other))
        return grid[np.argmax((grid - cost) * odds / (1 + odds + theirs))]

    assert (own, rival) == (pytest.approx(reply(rival, 1.3), abs=0.006), pytest.approx(reply(own, cost), abs=0.001))


def test_a_surveys_tasks_point_to_a_market_and_a_market_needs_no_data(project, cli):
    project.spec("datasets.shop=null", "shifters=null")
    keys = ["datasets.shop=null", "shifters=null", "random=null", "markets.today={products: today.csv}"]
    cli("estimate", *(word for key in keys for word in ("--set", key)))
    assert mentions(cli("optimize-price", "--json")["warnings"], "survey's tasks", "`markets`")
    for path in project.folder.glob("*.*"):
        path.unlink()
    (project.folder / "today.csv").write_text("product,brand,large,price\nOwn,C,0,1\nRival,A,1,1.4\n")
    priced = cli("optimize-price", "--market", "today", "--json")
    assert priced["reasons_not_to_act"] == []
    assert mentions(cli("predict", "--market", "today", "--by", "prior").stdout, "market today", "Shares by prior")
    assert mentions(
        cli("report", "--market", "today", "--json")["findings"],
        "In the market today",
        f"{priced['prices'][0]['price']:.2f}",
    )
    page = (project.folder / "runs/config/report.html").read_text()
    assert mentions(page, "Shares: market today")
    assert "only ranks prices" not in page

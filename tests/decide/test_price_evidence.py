"""What is said of how far the evidence carries a price."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.estimation.results.records import Covariance
from tests.support import toy
from tests.support.messages import mentions
from tests.support.shop import LOGIT, Shop, rows, warned

OWN = {"products": "product = 'Own'", "cost": 0.9, "prices": {"from": 0.8, "to": 3.5, "step": 0.02}}


@pytest.fixture
def shop(tmp_path):
    return Shop(tmp_path, rows())


def test_the_best_price_within_those_seen_comes_first(shop, tmp_path, cli):
    shop.fit(pricing=OWN | {"cost": 1.8}).save(run := tmp_path / "run")
    result, seen = cli("optimize-price", "--run", run, "--json"), shop.table.filter(product="Own")["price"]
    within, top = result["within_seen"], np.floor(seen.max() * 50) / 50
    assert within["seen"] == [{"line": "line", "low": seen.min(), "high": seen.max()}]
    assert within["prices"][0]["price"] == top < result["prices"][0]["price"]
    assert within["profit"] == pytest.approx(shop.profit({"Own": 1.8}, Own=top))
    assert (within["reasons_not_to_act"], result["reasons_not_to_act"]) == ([], ["it lies outside the prices seen"])
    shown = cli("optimize-price", "--run", run).stdout
    assert shown.index("within the prices seen") < shown.index("beyond the prices seen") < shown.index("Do not act")
    first, second, *_ = cli("report", "--run", run, "--json")["findings"]
    assert first["headline"] == f"Charge {top:.2f} for Own."
    assert mentions(second, f"{result['prices'][0]['price']:.2f}", "beyond the prices seen")


def test_a_loss_at_every_price_seen_is_not_advised(shop, tmp_path):
    fit = shop.fit(pricing=OWN | {"cost": 2.2})
    assert cpc.optimize_price(fit).within_seen["reasons_not_to_act"] == ["it makes no profit"]
    assert cpc.write_report(fit, tmp_path / "run").findings[0][0] == "No price that was seen makes a profit."


def test_the_prices_near_the_best_keep_the_limits_on_cross_shopping(shop):
    shop.table = shop.table.with_columns(store=pl.col("time") % 2)
    pricing = OWN | {"by": "store", "cross_shopping": [{"gap": 0.02, "share": 0}]}
    one, other = cpc.optimize_price(shop.fit(pricing=pricing)).prices.to_dicts()
    assert (one["near_best_from"], one["near_best_to"]) == pytest.approx((other["price"] - 0.02, other["price"] + 0.02))


def test_a_price_that_was_seen_has_no_second_answer_and_no_doubt(shop):
    result = cpc.optimize_price(shop.fit(pricing=OWN))
    assert (result.within_seen, result.reasons_not_to_act) == (None, [])


def test_a_profit_with_a_very_wide_interval_is_doubted(shop):
    fit = shop.fit(pricing=OWN)

    def reasons(error):
        covariance = Covariance(names=list(fit.estimates), matrix=(error**2 * np.eye(len(fit.estimates))).tolist())
        return cpc.optimize_price(replace(fit, covariance=covariance)).reasons_not_to_act

    assert (reasons(0.02), reasons(0.5)) == ([], ["its profit is hardly known"])


@pytest.mark.parametrize(("shelf", "is_doubted"), [("infer", True), ("shelf.csv", False)])
def test_a_shelf_that_is_inferred_from_few_receipts_is_doubted(project, shelf, is_doubted):
    tables = project.tables
    if shelf == "infer":
        project.write(purchases=tables["purchases"].join(tables["shelf"], ["store", "week", "product"], "left"))
    keys = [*toy.FIXED_TASTES, f"datasets.shop.shelf={shelf}"]
    reasons = cpc.optimize_price(project.at_truth(*keys, values=toy.MEANS | toy.SLOPE | toy.LINK)).reasons_not_to_act
    assert ("the shelf is inferred from too few receipts" in reasons) == is_doubted


def test_a_grid_that_misses_the_prices_seen_is_said_to(shop):
    result = cpc.optimize_price(shop.fit(pricing=OWN | {"prices": {"from": 2.5, "to": 3.0, "step": 0.1}}))
    assert result.within_seen is None
    assert warned(result, "no best price within those seen")


def test_the_prices_within_a_percent_of_the_best_profit(shop):
    result = cpc.optimize_price(shop.fit(pricing=OWN))
    near = [p for p in result.curve["price"] if shop.profit({"Own": 0.9}, Own=p) >= 0.99 * result.profit]
    assert result.prices.select("near_best_from", "near_best_to").row(0) == (min(near), max(near))


@pytest.mark.parametrize("on_deal", [0.0, 0.4])
def test_the_loss_under_another_price_coefficient_with_the_same_sales_at_the_usual_price(shop, on_deal):
    keys = {"variables": {"deal": "price < 1.25"}, "utility": ["product", "price", "deal"]}
    result = cpc.optimize_price(shop.fit(LOGIT | {"deal": on_deal}, **keys, pricing=OWN | {"cost": 1.1}))
    price, usual = pl.col("price"), shop.table.filter(product="Own")["price"].mean()
    for case, multiple in zip(result.sensitivity, (0.75, 1.25), strict=True):
        utility = -2 * pl.when(product="Own").then(usual + multiple * (price - usual)).otherwise(price)
        profit = {
            p: shop.profit({"Own": 1.1}, utility + on_deal * (price < 1.25), Own=p) for p in result.curve["price"]
        }
        best, chosen = max(profit, key=profit.get), profit[result.prices["price"].item()]
        assert case == {
            "multiple": multiple,
            "profit": pytest.approx(chosen),
            "best_prices": {"line": best},
            "best_profit": pytest.approx(profit[best]),
            "on_edge": False,
            "loss": pytest.approx(profit[best] - chosen),
        }


def test_a_doubt_about_every_price_also_falls_on_the_one_within_those_seen(tmp_path):
    shop = Shop(tmp_path, rows(outside=False))
    at = {"product[Own]": -1.2, "product[Third]": -1.0, "price": -2.0}
    result = cpc.optimize_price(shop.fit(at, dataset={"outside": False}, pricing=OWN | {"cost": 1.8}))
    assert result.within_seen["reasons_not_to_act"] == ["nobody in the model can leave the category"]

from itertools import product

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.decide.grid import candidate_prices
from cpc.spec.decisions import Grid
from tests.support.messages import mentions, refusal
from tests.support.shop import Shop, rows, warned

pytestmark = pytest.mark.slow

CENTS, YEN = np.array([4.12, 10.95]), np.array([400.0, 1100.0])


@pytest.mark.parametrize(
    ("grid", "endings", "seen", "expected", "warning"),
    [
        (None, ("49", "99"), CENTS, np.arange(4.49, 10.6, 0.5), None),
        (None, ("9",), CENTS, np.arange(4.19, 10.9, 0.1), None),
        (None, ("9",), np.array([0.91, 1.1]), [0.99, 1.09], None),
        (None, ("99",), np.array([4.0, 7.0]), [4.99, 5.99, 6.99], None),
        (None, ("80",), YEN, range(480, 1100, 100), None),
        ((4, 6, 0.5), ("50",), CENTS, [4.5, 5.5], None),
        ((4, 6, 0.5), ("00",), CENTS, [4, 5, 6], None),
        ((4, 6, 0.1), ("9",), CENTS, [4.9, 5.9], "read as in 4.90"),
        ((4, 6, 0.05), ("95", "99"), CENTS, [4.95, 5.95], "ends in 99"),
        ((10, 30, 1), ("9",), CENTS, [19, 29], None),
    ],
)
def test_an_ending_is_the_last_digits_of_the_price_as_it_is_written(grid, endings, seen, expected, warning):
    warnings = []
    grid = grid and Grid.model_validate(dict(zip(("from", "to", "step"), grid, strict=True)))
    assert candidate_prices(grid, endings, seen, warnings.append) == pytest.approx(list(expected))
    assert mentions(warnings, warning) if warning else not warnings


def test_a_grid_without_the_ending_is_refused():
    grid = Grid.model_validate({"from": 4, "to": 11, "step": 0.1})
    assert mentions(refusal(candidate_prices, grid, ("49",), CENTS, print), "no price on the grid")


COSTS = {"Own": 1.2, "Brand": 0.7}
GRID = np.arange(1.2, 2.65, 0.1).round(1)


def two_lines(by=0.2, **more):
    own = {"products": "product = 'Own'", "cost": 1.2, "below": {"products": "product = 'Brand'", "by": by}}
    lines = {"own": own, "brand": {"products": "product = 'Brand'", "cost": 0.7}}
    return {"products": lines, "prices": {"from": 1.2, "to": 2.6, "step": 0.1}} | more


@pytest.mark.parametrize("exhaustive", [True, False])
@pytest.mark.parametrize("by", ["chain", "store"])
def test_a_ceiling_follows_the_new_price_of_another_line(tmp_path, monkeypatch, exhaustive, by):
    if not exhaustive:
        monkeypatch.setattr("cpc.decide.pricing.search._MOST_COMBINATIONS", 0)
    shop = Shop(tmp_path, rows(people=6).with_columns(store=pl.col("person") % 2))
    result = cpc.optimize_price(shop.fit(pricing=two_lines()), by=by)
    stores = [Shop(tmp_path, part) for part in shop.table.partition_by("store")] if by == "store" else [shop]
    pairs = [(own, brand) for own, brand in product(GRID, GRID) if own <= brand - 0.2 + 1e-9]
    best = sum(max(store.profit(COSTS, Own=own, Brand=brand) for own, brand in pairs) for store in stores)
    assert result.profit == pytest.approx(best)
    own, brand = (result.prices.filter(line=name) for name in ("own", "brand"))
    assert own["ceiling"].to_list() == pytest.approx((brand["price"] - 0.2).to_list())
    assert set(own["binding"]) == {"below"}


def test_a_product_that_is_repriced_keeps_its_distance_from_the_other_line(tmp_path):
    shop = Shop(tmp_path, rows(people=6).with_columns(large=pl.col("person") % 2))
    keys = {
        "utility": ["product", "price", "large"],
        "line": {"name": "brand", "attributes": {"large": {"0": 0, "1": 0}}},
    }
    fit = shop.fit(
        {**cpc.estimate(shop.spec(**keys | {"pricing": two_lines()})).estimates}, pricing=two_lines(), **keys
    )
    own = cpc.optimize_price(fit).prices.filter(line="own")["price"][0]
    assert cpc.optimize_line(fit).options["price"].min() >= own + 0.2 - 1e-9


def test_ceilings_that_no_pair_of_prices_meets_are_a_conflict(tmp_path):
    result = cpc.optimize_price(Shop(tmp_path, rows(people=6)).fit(pricing=two_lines(by=1.5)))
    assert (result.trustworthy, result.profit) == (False, None)
    assert warned(result, "'own' cannot all hold")


def test_a_ceiling_on_a_lines_own_products_is_questioned(tmp_path):
    pricing = {"products": "product = 'Own'", "cost": 0.5, "below": {"products": "price > 0"}}
    assert warned(cpc.optimize_price(Shop(tmp_path, rows(people=6)).fit(pricing=pricing)), "that same line (Own)")

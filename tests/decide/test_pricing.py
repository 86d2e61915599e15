from itertools import product

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support import plain, toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

GRID = np.round(np.arange(0.6, 1.65, 0.1), 1)
FIXED = toy.MEANS | toy.SLOPE | toy.LINK


@pytest.fixture(scope="module")
def model(untouched):
    model = plain.Model(untouched.tables, FIXED)
    model.nodes, model.prior = np.zeros((1, 2)), np.ones(1)
    return model


@pytest.fixture(scope="module")
def solve(untouched):
    fit = untouched.at_truth(*toy.FIXED_TASTES, values=FIXED)

    def solve(*overrides, function=cpc.optimize_price, **options):
        return function(fit, untouched.spec(*toy.FIXED_TASTES, *overrides), **options)

    return solve


def repriced(model, **prices):
    return model.later(lambda row: row | {"price": prices.get(row["brand"], row["price"])})


def own_margin(row):
    return (row["price"] - 0.4) * (row["brand"] == "C")


def test_the_profit_curve_under_posterior_tastes(untouched):
    mixed, result = plain.Model(untouched.tables, toy.TRUTH), cpc.optimize_price(untouched.at_truth())
    expected = [mixed.profit(repriced(mixed, C=price), own_margin) for price in GRID]
    assert result.curve["profit"].to_list() == pytest.approx(expected, rel=2e-3)
    assert result.prices.select("line", "group", "price", "binding").rows() == [
        ("line", "chain", GRID[np.argmax(expected)], None)
    ]
    assert result.profit == pytest.approx(result.units * (result.prices["price"][0] - 0.4))
    assert (result.profit_interval, result.optimality_gap) == (None, 0)
    assert mentions(result.warnings, "no intervals")


def test_first_occasions_only(solve, model):
    result = solve("pricing.occasions=first")
    firsts = [own[0] for own in plain.by_person(repriced(model, C=result.prices["price"][0])).values()]
    assert result.profit == pytest.approx(model.profit(firsts, own_margin))


def test_a_group_obeys_its_lowest_ceiling(untouched, solve):
    shelf = untouched.tables["shelf"].filter(pl.col("week") > 8, pl.col("product").str.starts_with("A"))
    ceilings = shelf.group_by("store").agg(pl.col("price").mean() - 0.6).sort("store")["price"]
    prices = solve("pricing.below={products: brand = 'A', by: 0.6}", by="zone").prices
    assert prices["group"].to_list() == ["north", "south"]
    assert prices["ceiling"].to_list() == pytest.approx([ceilings[:2].min(), ceilings[2:].min()])
    assert prices.row(0, named=True)["binding"] == "below"
    assert prices["price"][0] == GRID[ceilings[:2].min() + 1e-9 >= GRID].max()


def test_store_prices_are_the_best_that_keep_the_limits(untouched, solve, model):
    grid = GRID[:6]
    table = {
        (store, price): model.profit(
            [o for o in repriced(model, C=price) if o["store"] == store],
            lambda row: own_margin(row) - 0.15 * (row["store"] - 1) * (row["brand"] == "C"),
        )
        for store in range(1, 5)
        for price in (grid + 0.3).round(1)
    }
    visits = [(o["person"], o["store"]) for o in model.later()]
    plans = [dict(enumerate(prices, 1)) for prices in product((grid + 0.3).round(1), repeat=4)]
    best = max(sum(map(table.get, plan.items())) for plan in plans if plain.obeys(plan, visits, [(0.1, 0.4)]))
    common = ["pricing.prices={from: 0.9, to: 1.4, step: 0.1}", "pricing.cost=0.25 + 0.15 * store"]
    limited, free = (
        solve(*common, "pricing.cross_shopping=[{gap: 0.1, share: 0.4}]", by="store"),
        solve(*common, by="store"),
    )
    assert limited.profit == pytest.approx(best)
    assert free.profit > limited.profit > limited.chain_profit == pytest.approx(solve(*common).profit)
    assert limited.gain_over_chain == pytest.approx(limited.profit - limited.chain_profit)
    assert "cross_shopping(gap 0.1)" in limited.prices["binding"]


def test_limits_in_conflict_are_named(solve):
    result = solve("pricing.below={products: brand = 'A', by: 1}", by="store")
    assert (result.trustworthy, result.profit, result.prices.height) == (False, None, 0)
    assert mentions(result.warnings, "cannot all hold", "`below`", "`prices`", "of 4 stores")


def test_the_category_counts_what_the_line_takes_from_other_brands(solve, model):
    result = solve("pricing.objective=category", "pricing.cost=cost")

    def margin(row):
        return row["price"] - row["cost"]

    assert result.curve["profit"].to_list() == pytest.approx([model.profit(repriced(model, C=p), margin) for p in GRID])
    without = model.profit(model.later(lambda row: row if row["brand"] != "C" else None), margin)
    assert result.profit == pytest.approx(without + result.line_profit - result.taken_from_others)
    assert result.prices["price"][0] > solve().prices["price"][0]


def test_a_cost_may_follow_the_price(solve, model):
    expected = [
        model.profit(repriced(model, C=p), lambda row: (0.9 * row["price"] - 0.4) * (row["brand"] == "C")) for p in GRID
    ]
    assert solve("pricing.cost=0.4 + 0.1 * price").curve["profit"].to_list() == pytest.approx(expected)


TWO_LINES = "pricing.products={own: brand = 'C', premium: {products: brand = 'B', cost: 0.7}}"


def test_several_lines_are_priced_together(solve, model, monkeypatch):
    def profit(own, premium):
        return model.profit(
            repriced(model, C=own, B=premium),
            lambda row: own_margin(row) + (row["price"] - 0.7) * (row["brand"] == "B"),
        )

    best = max(product(GRID[3:], repeat=2), key=lambda prices: profit(*prices))
    exact = solve(TWO_LINES)
    assert (tuple(exact.prices["price"]), exact.profit, exact.optimality_gap) == (best, pytest.approx(profit(*best)), 0)
    monkeypatch.setattr("cpc.decide.pricing.search._MOST_COMBINATIONS", 0)
    local = solve(TWO_LINES, by="store")
    assert local.optimality_gap is None
    assert local.profit >= local.chain_profit == pytest.approx(exact.profit)
    assert mentions(local.warnings, "local optimum")


def test_a_variable_that_compares_alternatives_follows_the_price(untouched):
    overrides = [
        *toy.FIXED_TASTES,
        "covariates=null",
        "variables.gap=price - avg(price) OVER (PARTITION BY occasion)",
        "utility=[inside, gap]",
    ]
    fit = untouched.at_truth(*overrides, values={"inside": 1.0, "gap": -2.0} | toy.LINK)
    model = plain.Model(untouched.tables, dict.fromkeys(plain.NAMES, 0.0) | {"inside": 1.0, "price": -2.0} | toy.LINK)
    occasions = repriced(model, C=1.6)
    for o in occasions:
        mean = np.mean([row["price"] for row in o["rows"]])
        o["rows"] = [row | {"price": row["price"] - mean} for row in o["rows"]]
    assert cpc.optimize_price(fit).curve["profit"][-1] == pytest.approx(
        model.profit(occasions, lambda row: 1.2 * (row["brand"] == "C"))
    )


def test_endings_and_the_default_grid(untouched, solve):
    grid = solve("pricing.prices=null", "pricing.endings=[9, 25]").curve["price"]
    seen = untouched.tables["shelf"].filter(pl.col("week") > 1)["price"]
    cents = [c for c in range(round(100 * seen.min()), round(100 * seen.max()) + 1) if c % 10 == 9 or c % 100 == 25]
    assert (grid * 100).round().to_list() == cents


def test_warnings_about_the_edge_and_unseen_prices(solve):
    assert mentions(
        solve("pricing.prices={from: 0.41, to: 0.45, step: 0.01}").warnings,
        "edge of the grid",
        "highest",
        "outside the prices seen",
    )
    assert [warning for warning in solve().warnings if "interval" not in warning and "short-run" not in warning] == []


def test_profit_from_people_who_like_high_prices(untouched):
    values = toy.TRUTH | {"price": -0.5, "sd(price)": 1.0, "price:income": 0.0}
    result = cpc.optimize_price(untouched.at_truth(values=values), tastes="population")
    model, nodes = plain.Model(untouched.tables, values), np.random.default_rng(0).normal(size=(40_000, 2))
    beta, occasions = model.coefficients("shop", 0.0, nodes), repriced(model, C=result.prices["price"][0])
    units = sum(sum(o["units"].values()) * np.exp(model.log_probabilities(o, beta)[:, -2]) for o in occasions)
    assert result.positive_price_share == pytest.approx(
        units[beta[:, plain.NAMES.index("price")] > 0].sum() / units.sum(), abs=0.01
    )
    assert mentions(result.warnings, "positive price coefficient")


def test_the_interval_is_that_of_redrawn_parameters_with_fresh_posteriors(untouched, mixed_fit):
    result, model = cpc.optimize_price(mixed_fit), plain.Model(untouched.tables, mixed_fit.estimates)
    occasions, logs = repriced(model, C=result.prices["price"][0]), []
    # A step of one standard deviation each way along every axis of the covariance gives the variance without noise.
    for step in np.linalg.cholesky(mixed_fit.covariance.array).T:
        for sign in (1, -1):
            model.values = dict(zip(mixed_fit.estimates, list(mixed_fit.estimates.values()) + sign * step, strict=True))
            logs.append(np.log(model.profit(occasions, own_margin)))
    lower, upper = result.profit_interval
    assert lower < result.profit < upper
    assert np.log(upper / lower) / (2 * 1.96) == pytest.approx(np.linalg.norm(np.diff(logs)[::2] / 2), rel=0.05)


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("pricing=null", "no `pricing` section"),
        ("pricing.products=brand = 'Z'", "no product on the shelves"),
        ("pricing.products={a: large = 1, b: brand = 'B'}", "also in the line 'a'"),
        ("pricing.by=zones", "Did you mean 'zone'?"),
        ("pricing.by=brand", "no single value"),
        ("pricing.cost=costs", "Did you mean 'cost'?"),
        ("pricing.cost=nullif(cost, 0.4)", "no number for 'C1'"),
        ("pricing.endings=77", "no price on the grid"),
    ],
)
def test_mistakes(solve, override, expected):
    assert mentions(refusal(solve, override), expected)


LINE = "line.attributes={large: {0: 0, 1: 0.1}, brand: {C: 0, A: 0.05, B: 0.3}}"


def best_profit(model, added=0.0, **levels):
    def occasions(price):
        changed = model.later(lambda row: row | levels | {"price": price} if row["product"] == "C1" else row)
        return [o | {"rows": [row | {"loyal": row["brand"] in o["last"]} for row in o["rows"]]} for o in changed]

    return max(
        model.profit(occasions(price), lambda row: (row["price"] - 0.4 - added) * (row["product"] == "C1"))
        for price in GRID
    )


def test_each_product_is_tried_at_its_own_best_price(solve, model):
    result = solve(LINE, function=cpc.optimize_line).to_dict()
    costs = {
        (large, brand): 0.1 * large + cost for large in (0, 1) for brand, cost in (("C", 0), ("A", 0.05), ("B", 0.3))
    }
    expected = {design: best_profit(model, cost, large=design[0], brand=design[1]) for design, cost in costs.items()}
    assert {(int(o["levels"]["large"]), o["levels"]["brand"]): o["profit"] for o in result["best"]} == pytest.approx(
        expected
    )
    assert result["best"][0]["profit"] == pytest.approx(max(expected.values()))
    assert result["baseline"]["profit"] == pytest.approx(expected[0, "C"])
    assert {option["description"] for option in result["changes"]} == {"large = 1", "brand = A", "brand = B"}


def test_at_its_break_even_cost_a_product_earns_what_the_baseline_does(solve, model):
    [change] = solve("line.attributes={large: {1: 0.02}}", function=cpc.optimize_line).to_dict()["changes"]
    assert change["added_cost"] == pytest.approx(0.02)
    assert best_profit(model, change["break_even_cost"], large=1) == pytest.approx(best_profit(model))


@pytest.mark.parametrize("exhaustive", [True, False])
def test_the_best_range_under_a_limit(solve, model, monkeypatch, exhaustive):
    if not exhaustive:
        monkeypatch.setattr("cpc.decide.product_line.assortment._MOST_RANGES", 0)
        monkeypatch.setattr("cpc.decide.product_line.attributes._MOST_COMBINATIONS", 0)
    overrides = [
        "pricing.objective=category",
        "pricing.cost=cost",
        LINE,
        "line.assortment={products: brand <> 'C', limit: 2}",
    ]
    result = solve(*overrides, function=cpc.optimize_line)

    def profit(carried):
        shelves = (
            model.later(
                lambda r, p=p: r | {"price": p} if r["brand"] == "C" else r if r["product"] in carried else None
            )
            for p in GRID[4:]
        )
        return max(model.profit(occasions, lambda row: row["price"] - row["cost"]) for occasions in shelves)

    best = max(([a, b] for a, b in product(["A1", "A2", "B1", "B2"], repeat=2) if a < b), key=profit)
    found = result.to_dict()["assortment"]
    assert (found["carry"], found["profit"], result.exhaustive) == (best, pytest.approx(profit(best)), exhaustive)
    assert any("local optimum" in warning for warning in result.warnings) != exhaustive


def test_line_options_have_intervals_for_profit_and_gain(untouched, mixed_fit):
    options = cpc.optimize_line(mixed_fit, untouched.spec(LINE)).options.filter(kind="change")
    for name in ("profit", "gain"):
        assert (options[f"{name}_lower"] < options[name]).all()
        assert (options[name] < options[f"{name}_upper"]).all()


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("line=null", "no `line` section"),
        ("line.attributes={lage: {1: 0}}", "Did you mean 'large'?"),
        ("line.attributes={cost: {1: 0}}", "no term of `utility` depends"),
        ("line.attributes={brand: {Z: 0}}", "never saw brand[Z]"),
        ("line.attributes={large: {huge: 0}}", "holds numbers"),
    ],
)
def test_mistakes_in_the_line(solve, override, expected):
    assert mentions(refusal(solve, override, function=cpc.optimize_line), expected)

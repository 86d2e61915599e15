"""Loyalty variables, whose smoothing is estimated with the rest."""

import polars as pl
import pytest

import cpc
from cpc.check import check
from cpc.model.protocols import Draws
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

SMOOTHING = {"smoothing(loyal)": 0.6}
FIXED = toy.MEANS | toy.SLOPE | toy.LINK
THROUGH_PRICE = "datasets.shop.variables={share: {loyalty: brand}, loyal: sqrt(share) / price}"


@pytest.mark.parametrize("start", ["equal", "first"])
@pytest.mark.parametrize("smoothing", [0.0, 0.6])
def test_estimated_and_set_smoothing_match_the_plain_version(untouched, start, smoothing):
    expected = plain.Segmented(untouched.tables, FIXED).remembering(smoothing, start).total()
    overrides = [*toy.FIXED_TASTES, toy.LOYALTY, f"datasets.shop.variables.loyal.start={start}"]
    estimated = untouched.at_truth(*overrides, values=FIXED | {"smoothing(loyal)": smoothing})
    given = untouched.at_truth(*overrides, f"datasets.shop.variables.loyal.smoothing={smoothing}", values=FIXED)
    assert (estimated.log_likelihood, given.log_likelihood) == pytest.approx((expected, expected), abs=1e-9)
    assert estimated.summary.n_parameters == given.summary.n_parameters + 1


def test_with_random_tastes(untouched):
    fit = untouched.at_truth(toy.LOYALTY, values=toy.TRUTH | SMOOTHING)
    model = plain.Model(untouched.tables, toy.TRUTH).remembering(0.6)
    assert fit.log_likelihood == pytest.approx(model.total(), abs=4 * fit.summary.simulation_error)
    for tastes, tolerance in (("posterior", 1e-3), ("map", 0.05)):
        shares = cpc.predict(fit, tastes=tastes).shares.filter(period="later")
        units = dict(shares.group_by("product").agg(pl.col("predicted_units").sum()).iter_rows())
        assert units == pytest.approx(model.units(model.later()), rel=tolerance)


@pytest.mark.parametrize(
    ("overrides", "values", "draws"),
    [
        ([*toy.FIXED_TASTES, toy.LOYALTY], FIXED | SMOOTHING, None),
        ([*toy.FIXED_TASTES, toy.LOYALTY, "datasets.shop.variables.loyal.start=first"], FIXED | SMOOTHING, None),
        ([toy.LOYALTY, "random=all"], toy.TRUTH | SMOOTHING, Draws(64)),
        ([THROUGH_PRICE], toy.TRUTH | {"smoothing(share)": 0.6}, Draws(64)),
        (
            [
                toy.LOYALTY,
                "datasets.shop.variables.big={loyalty: large}",
                "utility=[inside, brand, large, price, 'brand:loyal', 'loyal:big', big]",
            ],
            {"smoothing(big)": 0.3, "big": 0.4, "loyal:big": 0.7, "brand[B]:loyal": 0.5, "brand[C]:loyal": -0.5},
            Draws(64),
        ),
    ],
)
def test_derivatives(untouched, overrides, values, draws):
    assert derivatives_match(untouched.spec(*overrides), values, draws)


def test_an_expression_of_loyalty_reacts_to_price(untouched):
    fit = untouched.at_truth(*toy.FIXED_TASTES, THROUGH_PRICE, values=FIXED | {"smoothing(share)": 0.6})
    model = plain.Segmented(untouched.tables, FIXED).remembering(0.6, then=lambda x, row: x**0.5 / row["price"])
    assert fit.log_likelihood == pytest.approx(model.total(), abs=1e-9)

    def dearer(row):
        factor = 1 + 1e-6 * (row["product"] == "B1")
        return row | {"price": row["price"] * factor, "loyal": row["loyal"] / factor}

    before, after = model.units(model.later()), model.units(model.later(dearer))
    found = dict(cpc.elasticities(fit).elasticities.filter(price_of="B1").select("product", "elasticity").iter_rows())
    assert found == pytest.approx({name: (after[name] / before[name] - 1) / 1e-6 for name in before}, rel=1e-4)


def test_a_smoothing_of_zero_is_on_the_boundary(project):
    """These shoppers buy each brand five times and move on, so only the last purchase attracts."""
    rows = [
        {"person": person, "occasion": trip, "product": brand, "choice": int(brand == "ABC"[(trip + person) // 5 % 3])}
        for person in range(30)
        for trip in range(12)
        for brand in "ABC"
    ]
    document = {
        "datasets": {"panel": {"layout": "long", "choices": "cycles.csv"}},
        "variables": {"loyal": {"loyalty": "product"}},
        "utility": ["loyal"],
    }
    fit = cpc.estimate(project.write(cycles=pl.DataFrame(rows)).spec(document=document))
    smoothing, held = (
        fit.summary.parameters["smoothing(loyal)"],
        cpc.estimate(project.spec("fixed.smoothing(loyal)=0", document=document)),
    )
    assert (fit.converged, smoothing.boundary, smoothing.std_error) == (True, True, None)
    assert smoothing.estimate == pytest.approx(0, abs=1e-8)
    assert fit.summary.parameters["loyal"].std_error == pytest.approx(
        held.summary.parameters["loyal"].std_error, rel=1e-4
    )
    assert mentions(fit.warnings, "at a limit", "smoothing(loyal)")


def test_later_data_leave_the_fit_valid(project):
    fit = project.at_truth(*toy.FIXED_TASTES, toy.LOYALTY, values=FIXED | SMOOTHING)
    new = {"product": "D1", "brand": "D", "large": 0, "cost": 0.5}
    project.write(
        products=pl.concat([project.tables["products"], pl.DataFrame([new])]),
        shelf=pl.concat(
            [project.tables["shelf"], pl.DataFrame([{"store": 1, "week": 12, "product": "D1", "price": 1.0}])]
        ),
    )
    assert mentions(cpc.validate(fit).warnings, "never saw brand[D]")


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("datasets.shop.variables.loyal={loyalty: brnd}", ["loyal.loyalty", "Did you mean 'brand'"]),
        ("datasets.shop.variables.loyal={loyalty: brand, smoothing: 1}", ["smoothing", "less than 1"]),
        ("datasets.shop.variables.loyal={loyalty: brand, smothing: 0.5}", ["Did you mean 'smoothing'"]),
        ("datasets.shop.variables={one: 1, loyal: {loyalty: one}}", ["only one level"]),
        ("datasets.shop.variables={x: {loyalty: brand}, loyal: x > 0.5}", ["'loyal' moves in jumps"]),
        ("datasets.shop.variables={x: {loyalty: brand}, loyal: {last: x}}", ["made from earlier choices"]),
        ("start={smoothing(loyal): 1.2}", ["start.smoothing(loyal)", "between 0 and 1"]),
    ],
)
def test_mistakes(untouched, override, expected):
    assert mentions(refusal(lambda: cpc.estimate(untouched.spec(toy.LOYALTY, override))), *expected)


@pytest.mark.parametrize(("first", "tastes", "warned"), [(4, [], True), (1, [], False), (4, toy.FIXED_TASTES, False)])
def test_weeks_that_only_start_a_loyalty_are_warned_of_where_tastes_differ(untouched, first, tastes, warned):
    spec = untouched.spec(toy.LOYALTY, f"datasets.shop.periods.estimation=[{first}, 8]", *tastes)
    assert any("start 'loyal' without being fitted" in text for text in check(spec).warnings) == warned

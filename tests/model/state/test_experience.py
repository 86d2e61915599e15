"""The experience model."""

import math

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.examples.example import write_example
from cpc.examples.experience import experience_truth
from tests.support import toy
from tests.support.derivatives import derivatives_match
from tests.support.experience import EXPERIENCE, OWN, Experienced
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

OVERRIDES = [*toy.SEGMENTS, EXPERIENCE]
VALUES = toy.IN_SEGMENTS | {f"segment({s}, {name})": v * k for s, k in ((1, 1.0), (2, 0.4)) for name, v in OWN.items()}


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth(*OVERRIDES, values=VALUES)


@pytest.fixture(scope="module")
def model(untouched):
    model = Experienced(untouched.tables, VALUES)
    model.remember(model.shop)
    return model


@pytest.fixture(scope="module")
def ice_cream(tmp_path_factory):
    write_example(folder := tmp_path_factory.mktemp("ice"), "experience")
    return cpc.estimate(cpc.load_spec(folder / "config.yaml"))


def test_it_matches_the_plain_version(fit, model):
    assert fit.log_likelihood == pytest.approx(model.total(), abs=1e-8)


@pytest.mark.parametrize("more", [[], ["choice={nested: {a: [A1, A2]}}", toy.LOYALTY]], ids=["logit", "nested"])
def test_derivatives(untouched, more):
    assert derivatives_match(untouched.spec(*OVERRIDES, *more), VALUES)


def test_a_new_level_is_forecast_and_builds_up_on_the_shelf(untouched, model):
    overrides = [*OVERRIDES, "variables.maker=brand", "utility=[inside, large, price]", "base=null"]
    values = {name: value for name, value in VALUES.items() if "brand[" not in name and "loyal" not in name}
    model = Experienced(untouched.tables, dict.fromkeys(VALUES, 0.0) | values)
    model.remember(model.shop)
    new = "scenarios.new={add: [{product: New, like: C1, brand: Z}], drop: product = 'B1'}"
    shares = cpc.predict(untouched.at_truth(*overrides, new, values=values), scenario="new").shares

    def edit(rows):
        return [r for r in rows if r["product"] != "B1"] + [
            r | {"product": "New", "brand": "Z"} for r in rows if r["product"] == "C1"
        ]

    assert shares.filter(product="New")["predicted_units"].sum() == pytest.approx(
        model.units(model.edited(edit))["New"]
    )


def test_prices_and_ranges_follow_the_attractions(untouched, fit, model):
    def profit(price, dropped=()):
        def edit(rows):
            return [r | {"price": price} if r["brand"] == "A" else r for r in rows if r["product"] not in dropped]

        return model.profit(model.edited(edit), lambda row: (row["price"] - 0.4) * (row["brand"] == "A"))

    line = "line.assortment={products: brand = 'A', limit: 1}"
    spec = untouched.spec(*OVERRIDES, "pricing.products=brand = 'A'", line)
    best = cpc.optimize_price(fit, spec)
    assert best.profit == pytest.approx(profit(best.prices["price"][0]))
    narrow = cpc.optimize_line(fit, spec).options.filter(kind="assortment").row(0, named=True)
    assert narrow["profit"] == pytest.approx(max(profit(narrow["price"], [name]) for name in ("A1", "A2")))


def test_an_early_occasion_borrows_its_stores_earliest_shelf(project):
    shelf = project.tables["shelf"]
    late = shelf.filter(pl.col("week") > 1)
    found = project.write(shelf=late).at_truth(*OVERRIDES, values=VALUES)
    project.write(shelf=pl.concat([late.filter(week=2).with_columns(week=pl.lit(1, pl.Int64)), late]))
    assert found.log_likelihood == pytest.approx(project.at_truth(*OVERRIDES, values=VALUES).log_likelihood)
    assert mentions(found.summary.notes, "the earliest stands in")


def test_a_scenario_leaves_the_borrowed_shelves_of_the_past_alone(project):
    def forecast():
        new = "scenarios.new={period: estimation, add: [{product: New, like: C1}]}"
        return cpc.predict(project.at_truth(*OVERRIDES, new, values=VALUES), scenario="new").shares["predicted"]

    late = project.tables["shelf"].filter(pl.col("week") > 1)
    project.write(shelf=pl.concat([late.filter(week=2).with_columns(week=pl.lit(1, pl.Int64)), late]))
    expected = forecast()
    project.write(shelf=late)
    assert forecast().to_list() == pytest.approx(expected.to_list())


def test_an_attribute_that_acts_only_through_experience(untouched):
    values = {name: value for name, value in VALUES.items() if not name.endswith(", large)")}
    overrides = [*OVERRIDES, "utility=[inside, brand, price, loyal]", "pricing.products=product = 'C1'"]
    fit = untouched.at_truth(*overrides, "line.attributes={large: {0: 0, 1: 0}}", values=values)
    change = cpc.optimize_line(fit).options.filter(kind="change").row(0, named=True)
    edit = f"{{where: product = 'C1', {change['description'].replace(' =', ':')}, price: {change['price']}}}"
    spec = untouched.spec(*overrides, f"scenarios.edit.set=[{edit}]", "scenarios.new.add=[{product: New, like: C1}]")
    units = cpc.predict(fit, spec, scenario="edit").shares.filter(product="C1")["predicted_units"].sum()
    assert change["units"] == pytest.approx(units)
    assert "large" in cpc.predict(fit, spec, scenario="new").cannibalisation["attribute"]


def test_experience_of_a_price_tier_cannot_be_priced(untouched):
    tier = "datasets.shop.variables.large=CASE WHEN price > 1.2 THEN 1 ELSE 0 END"
    fit = untouched.at_truth(*OVERRIDES, tier, values=VALUES)
    assert mentions(refusal(cpc.optimize_price, fit), "'large' depends on the price", "`scenarios`")


def test_a_changed_early_purchase_makes_the_fit_stale(project):
    fit = project.at_truth(*OVERRIDES, "datasets.shop.variables.loyal=large * price", values=VALUES)
    project.write(purchases=project.tables["purchases"].filter(pl.col("week") > 1))
    assert mentions(refusal(cpc.predict, fit), "stale", "experience")


@pytest.mark.parametrize(
    ("override", "parts"),
    [
        ("experience.attributes=[brnd]", ["experience.attributes.0", "Did you mean 'brand'?"]),
        ("experience.attributes=[loyal]", ["depends on the shopper"]),
        ("fixed={familiarity(product): 500}", ["between 0.01 and 100"]),
    ],
)
def test_refusals(untouched, override, parts):
    assert mentions(refusal(lambda: cpc.estimate(untouched.spec(*toy.FIXED_TASTES, EXPERIENCE, override))), *parts)


def test_the_parameters_are_recovered(ice_cream):
    fit, truth = ice_cream, experience_truth()
    z = np.array([(p.estimate - truth[name]) / p.std_error for name, p in fit.summary.parameters.items()])
    assert (fit.converged, len(z)) == (True, 21)
    assert np.abs(z).max() < 3.3


def test_the_examples_new_flavour_is_forecast(ice_cream):
    matcha = cpc.predict(ice_cream, holdout=True).shares.filter(pl.col("product").str.contains("matcha"))
    predicted, actual = matcha.select("predicted_units", "actual_units").row(0)
    assert 0 < predicted == pytest.approx(actual, abs=3 * math.sqrt(predicted) + 1)


def test_the_premises_are_tested_by_compare(tmp_path):
    write_example(tmp_path, "experience", size=0.3)
    fit = cpc.estimate(cpc.load_spec(tmp_path / "config.yaml"))
    cases = {path.stem: cpc.estimate(cpc.load_spec(path)) for path in sorted((tmp_path / "premises").iterdir())}
    result = cpc.compare({"all": fit, **cases})
    tests = result.tests.filter(general="all")
    assert (sorted(tests["restricted"]), len(cases)) == (sorted(cases), 5)
    assert tests["p_value"].max() < 0.01
    cell = result.cells.filter(run="all", period="estimation").row(0, named=True)
    naive = cell["log_likelihood"] / (1 - cell["u2"])
    assert cell["adjusted_rho2"] == pytest.approx(1 - (fit.log_likelihood - 21) / naive)

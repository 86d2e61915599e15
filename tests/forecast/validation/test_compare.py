import pytest
from scipy.stats import chi2

import cpc
from tests.support import toy
from tests.support.messages import mentions

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def fits(untouched, mixed_fit):
    variants = {
        "fixed": toy.FIXED_TASTES,
        "bench": [*toy.FIXED_TASTES, "shifters=null", "covariates=null"],
        "other price": [*toy.FIXED_TASTES, "shifters=null", "covariates=null", "variables.price=ln(price)"],
        "shop": toy.ONLY_SHOP,
    }
    return {"full": mixed_fit} | {
        name: cpc.estimate(untouched.spec(*overrides)) for name, overrides in variants.items()
    }


@pytest.fixture(scope="module")
def comparison(fits):
    return cpc.compare(fits)


def test_only_nested_models_on_the_same_data_are_tested(fits, comparison):
    tests = {(row["restricted"], row["general"]): row for row in comparison.tests.to_dicts()}
    assert {pair: row["df"] for pair, row in tests.items()} == {
        ("fixed", "full"): 2,
        ("bench", "full"): 4,
        ("bench", "fixed"): 2,
    }
    statistic = 2 * (fits["fixed"].log_likelihood - fits["bench"].log_likelihood)
    assert tests["bench", "fixed"]["p_value"] == pytest.approx(chi2.sf(statistic, 2))
    assert comparison.runs["sample"].to_list() == [1, 1, 1, 1, 2]
    assert mentions(comparison.warnings, "conservative", "same sample")


def test_estimates_are_on_the_targets_scale(fits, comparison):
    values, found = (
        fits["full"].estimates,
        dict(comparison.estimates.filter(run="full").select("name", "estimate").iter_rows()),
    )
    assert found["inside"] == pytest.approx(values["scale(shop)"] * (values["inside"] + values["shift(shop, inside)"]))
    assert found["sd(price)"] == pytest.approx(values["scale(shop)"] * values["sd(price)"])
    alone = comparison.estimates.filter(run="shop", name="price")
    assert alone["std_error"][0] == pytest.approx(fits["shop"].summary.parameters["price"].std_error)


def test_estimates_per_unit_of_a_coefficient(fits):
    estimates = cpc.compare({name: fits[name] for name in ("bench", "fixed")}, per="price").estimates
    values = fits["bench"].estimates
    assert estimates.filter(run="bench", name="large")["estimate"][0] == pytest.approx(
        -values["large"] / values["price"]
    )


def test_forecast_figures_are_those_of_validate(fits, comparison):
    assert comparison.cells.filter(run="shop").drop("run").equals(cpc.validate(fits["shop"]).cells)

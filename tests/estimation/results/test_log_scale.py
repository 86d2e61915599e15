"""A parameter on the log scale is shown as one, and tests and intervals keep to what a quantity can be."""

import math
from dataclasses import replace

import pytest

import cpc
from cpc.check import check
from cpc.estimation.results.records import Quantity
from cpc.report.html.blocks import as_blocks
from cpc.report.terminal.estimates import show_fit

pytestmark = pytest.mark.slow

KEYS = ["random={price: negative_lognormal, large: normal}", "covariates={price: [income], large: [income]}"]
LOGS = {"price", "price:income", "sd(price)", "shift(shop, price)", "corr(price, large)", "corr(large, price)"}


@pytest.fixture(scope="module")
def fit(untouched):
    """At given values, each with an error of 0.5."""
    spec = untouched.spec(*KEYS, "correlated=true", "shifters={shop: [price, large]}")
    fit = cpc.estimate(spec, at=dict.fromkeys(check(spec).parameters, 0.4))
    parameters = {name: p.model_copy(update={"std_error": 0.5}) for name, p in fit.summary.parameters.items()}
    derived = {name: Quantity(estimate=q.estimate, std_error=5.0) for name, q in fit.summary.derived.items()}
    return replace(fit, summary=fit.summary.model_copy(update={"parameters": parameters, "derived": derived}))


def shown(fit):
    return {row[0]: row[1:] for block in as_blocks(show_fit(fit)) for row in block.rows}


def test_every_output_marks_the_log_scale(fit, tmp_path):
    expected = LOGS & fit.estimates.keys()
    fit.save(tmp_path)
    assert len(expected) == 5
    assert set(cpc.load_fit(tmp_path).parameters.filter("log_scale")["name"]) == expected
    assert {name for name, p in fit.to_dict()["parameters"].items() if p["log_scale"]} == expected
    assert {label for label in shown(fit) if "log scale" in label} == {f"{name} (log scale)" for name in expected}


def test_there_is_no_test_against_a_zero_that_means_nothing(fit):
    for column in ("z", "p_value"):
        assert set(fit.parameters.filter(fit.parameters[column].is_null())["name"]) == {"price", "scale(shop)"}
    assert (shown(fit)["price (log scale)"][2], shown(fit)["price:income (log scale)"][2]) == ("-", "0.424")


def test_intervals_stop_at_zero_where_the_sign_is_known(fit):
    rows = shown(fit)
    assert rows["deviation(price)"][-1].startswith("0.000 to ")
    assert rows["sd(price) (log scale)"][-1] == "0.000 to 1.380"
    median = fit.summary.derived["median(price)"].estimate
    assert median == pytest.approx(-math.exp(0.4), rel=0.01)  # Nearly, as it is over people of several incomes.
    assert rows["median(price)"][-1] == f"{median - 1.959964 * 5:.3f} to 0.000"
    assert rows["mean(price)"][-1].endswith(" to 0.000")
    assert rows["price (log scale)"][-1] == "-0.580 to 1.380"

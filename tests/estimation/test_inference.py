"""Inference is valid or withheld."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

import cpc
from tests.support.messages import mentions
from tests.support.shop import Shop, noise, rows, warned

pytestmark = pytest.mark.slow

COPIES = 1 + pl.col("person") % 3 * 8


def errors(fit):
    return fit.parameters["std_error"].to_list()


@pytest.fixture
def weighted(tmp_path):
    table = rows(people=40, weeks=4)
    return Shop(tmp_path, table.with_columns(weight=COPIES, x=noise(table)))


@pytest.fixture
def expanded(tmp_path, weighted):
    table = weighted.table.with_columns(copy=pl.int_ranges("weight")).explode("copy", empty_as_null=False)
    return Shop(tmp_path, table.with_columns(pl.col("person") * 100 + pl.col("copy")).drop("weight", "copy"))


@pytest.mark.parametrize(("method", "tolerance"), [("hessian", 1e-5), ("robust", 1e-5), ("bootstrap", 0.2)])
def test_frequency_weights_are_copies_of_people(weighted, expanded, method, tolerance):
    fit = cpc.estimate(weighted.spec(estimation={"errors": method, "weights": "frequency", "replicates": 100}))
    copies = cpc.estimate(expanded.spec(name="copies", estimation={"errors": method.replace("bootstrap", "robust")}))
    assert errors(fit) == pytest.approx(errors(copies), rel=tolerance)
    assert (fit.summary.aic, fit.summary.bic) == pytest.approx((copies.summary.aic, copies.summary.bic))
    assert fit.warnings == []


def test_a_simulation_of_frequencies_varies_as_the_copies_do(weighted, expanded):
    specs = weighted.spec(estimation={"weights": "frequency"}), expanded.spec(name="copies")
    weeks = [cpc.simulate(cpc.estimate(spec), replications=300).weeks.filter(kind="category") for spec in specs]
    widths = [(own["units_upper_90"] - own["units_lower_90"]).mean() for own in weeks]
    assert widths[0] == pytest.approx(widths[1], rel=0.12)
    assert weeks[0]["units"].sum() == pytest.approx(weeks[1]["units"].sum(), rel=0.02)
    assert warned(cpc.simulate(cpc.estimate(weighted.spec()), replications=2), "`estimation.weights`")


def test_sampling_weights_mean_the_same_at_any_scale(tmp_path, weighted):
    scaled = Shop(tmp_path, weighted.table.with_columns(pl.col("weight") * 1000))
    small, large = (cpc.estimate(shop.spec(estimation={"weights": "sampling"})) for shop in (weighted, scaled))
    assert small.summary.method.errors == "robust"
    assert [*errors(large), large.summary.aic] == pytest.approx([*errors(small), small.summary.aic], rel=1e-5)


@pytest.mark.parametrize(("method", "kind"), [("hessian", "frequencies"), ("robust", "sampling weights")])
def test_weights_of_no_stated_kind_get_a_warning(weighted, method, kind):
    assert warned(cpc.estimate(weighted.spec(estimation={"errors": method})), f"count as {kind}", "`estimation.weights")


def test_under_sampling_weights_the_test_is_walds(weighted):
    utilities = {"small": ["product", "price"], "large": ["product", "price", "x"]}
    fits = {
        n: cpc.estimate(weighted.spec(name=n, utility=u, estimation={"errors": "robust"})) for n, u in utilities.items()
    }
    result = cpc.compare(fits)
    assert result.tests.select("test", "p_value").row(0) == (
        "Wald",
        pytest.approx(fits["large"].parameters["p_value"][-1]),
    )
    assert warned(result, "AIC", "scale of the weights")


def test_special_cases_are_found_however_they_are_written(tmp_path):
    table = rows(people=80)
    shop = Shop(tmp_path, table.with_columns(x=noise(table)))
    models = {
        "inside": {"utility": ["inside", "price"]},
        "logit": {},
        "nested": {"choice": {"nested": {"ab": ["Own", "Brand"]}}},
        "slopes": {"utility": ["product", "product:price"]},
        "other": {"utility": ["inside", "price", "x"]},
    }
    fits = {name: cpc.estimate(shop.spec(name=name, **keys)) for name, keys in models.items()}
    result = cpc.compare(fits)
    found = {(row["restricted"], row["general"]): row for row in result.tests.to_dicts()}
    assert {pair: row["df"] for pair, row in found.items()} == {
        **{("inside", "logit"): 2, ("inside", "nested"): 3, ("inside", "slopes"): 4, ("inside", "other"): 1},
        **{("logit", "nested"): 1, ("logit", "slopes"): 2},
    }
    statistic = 2 * (fits["nested"].log_likelihood - fits["logit"].log_likelihood)
    assert found["logit", "nested"]["p_value"] == pytest.approx(chi2.sf(statistic, 1))
    assert mentions(result.notes, "no test of 'other' against 'logit'", "no test of 'nested' against 'slopes'")


def test_walds_test_of_a_span_is_that_of_the_same_model_by_name(weighted):
    settings = {"weights": "sampling"}
    ways = {"small": ["inside", "price"], "span": ["product", "price"], "name": ["inside", "product", "price"]}
    fits = {n: cpc.estimate(weighted.spec(name=n, utility=u, estimation=settings)) for n, u in ways.items()}
    span, name = cpc.compare(fits).tests["statistic"]
    assert span == pytest.approx(name, rel=1e-4)


def test_errors_that_are_edited_after_the_fit_are_called_stale(weighted):
    fit = cpc.estimate(weighted.spec())
    assert not warned(cpc.elasticities(fit), "stale")
    for key, value in (("errors", "robust"), ("weights", "sampling")):
        assert warned(cpc.elasticities(fit, weighted.spec(estimation={key: value})), "stale", f"`estimation.{key}`")


@pytest.mark.parametrize("method", ["robust", "bootstrap"])
def test_a_deviation_at_zero_is_not_exactly_known(tmp_path, method):
    table = rows(people=40)
    shop = Shop(tmp_path, table.with_columns(**{f"x{k}": noise(table, k) for k in range(3)}))
    keys = {"utility": ["product", "price", "x0", "x1", "x2"], "random": ["x0", "x1", "x2"]}
    usual, other = (
        cpc.estimate(shop.spec(**keys, estimation={"errors": m, "replicates": 8})) for m in ("hessian", method)
    )
    at_zero = [name for name, value in usual.estimates.items() if name.startswith("sd(") and value < 0.01]
    assert at_zero
    ratios = [other.summary.parameters[n].std_error / usual.summary.parameters[n].std_error for n in at_zero]
    assert np.min(ratios) >= 0.999

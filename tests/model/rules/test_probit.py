"""The probit with autoregressive errors."""

import itertools

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_ndtr, ndtr, ndtri
from scipy.stats import multivariate_normal

import cpc
from cpc.kernels.compiling import kernel
from cpc.kernels.simd import singles
from cpc.kernels.simd.lanes import SINGLES, load_singles, store_singles
from cpc.kernels.simd.normal import cumulative, density, quantile, stratified
from cpc.model.protocols import Draws
from cpc.model.rules.probit.ar1 import as_lasting
from tests.support import toy
from tests.support.derivatives import single_precision_derivatives_match
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

PRODUCTS = {"A1": ("A", "s"), "A2": ("A", "l"), "B1": ("B", "s"), "B2": ("B", "l"), "C1": ("C", "s")}
TRUTH = {"inside": 1.5, "price": -1.0, "rho(product)": 0.5, "rho(brand)": 0.7, "rho(size)": -0.4}
TRUTH |= {"sigma(brand)": 0.9, "sigma(size)": 0.6}
DOCUMENT = {
    "datasets": {
        "panel": {"layout": "long", "choices": "choices.csv", "outside": True, "columns": {"time": "occasion"}}
    },
    "utility": ["inside", "price"],
    "choice": {"probit": {"attributes": ["brand", "size"]}},
}


def panel(people, occasions, most_bought=1):
    """With choices made at random."""
    rng, rows = np.random.default_rng(0), []
    for person, occasion in itertools.product(range(people), range(occasions)):
        names = rng.choice(list(PRODUCTS), rng.integers(2, 5), replace=False)
        bought = rng.choice([*names, "none"], rng.integers(1, most_bought + 1))
        for name in names:
            brand, size = PRODUCTS[name]
            own = {"product": str(name), "brand": brand, "size": size, "price": round(rng.uniform(0.5, 2.5), 2)}
            rows.append({"person": person, "occasion": occasion, **own, "units": int((bought == name).sum())})
    return pl.DataFrame(rows)


def dense_probability(occasions, values):
    """That on each occasion every product bought beats all others, from the whole covariance."""
    rows = [(t, row) for t, own in enumerate(occasions) for row in own]
    mean = np.array([values["inside"] + values["price"] * row["price"] if row["brand"] else 0 for _, row in rows])
    covariance = np.zeros((len(rows), len(rows)))
    for (a, (t, first)), (b, (s, second)), part in itertools.product(
        enumerate(rows), enumerate(rows), ("product", "brand", "size")
    ):
        if first[part] and first[part] == second[part]:
            rho = values[f"rho({part})"]
            covariance[a, b] += values.get(f"sigma({part})", 1) ** 2 * rho ** abs(t - s) / (1 - rho**2)
    unit = np.eye(len(rows))
    gaps = np.array(
        [
            unit[b] - unit[a]
            for (a, (t, first)), (b, (s, second)) in itertools.product(enumerate(rows), repeat=2)
            if t == s and first["units"] and not second["units"]
        ]
    )
    normal = multivariate_normal(
        gaps @ mean, gaps @ covariance @ gaps.T, allow_singular=True, seed=0, abseps=1e-7, maxpts=300_000
    )
    return normal.cdf(np.zeros(len(gaps)))


def with_outside(occasion):
    rows = occasion.to_dicts()
    return [*rows, {"product": "none", "brand": None, "size": None, "units": not any(row["units"] for row in rows)}]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    return toy.Project(tmp_path_factory.mktemp("probit"), {"choices": panel(6, 3, most_bought=2)}).write()


def test_it_matches_the_dense_normal(small):
    people = small.tables["choices"].partition_by("person")
    expected = sum(np.log(dense_probability([*map(with_outside, p.partition_by("occasion"))], TRUTH)) for p in people)
    summary = cpc.estimate(small.spec("estimation.draws=20000", document=DOCUMENT), at=TRUTH).summary
    assert summary.log_likelihood == pytest.approx(expected, abs=0.04)
    assert 0 < summary.simulation_error < 0.02


def test_the_stated_simulation_error_is_the_real_one(tmp_path):
    project = toy.Project(tmp_path, {"choices": panel(12, 25)}).write()
    fits = [cpc.estimate(project.spec(f"estimation.seed={seed}", document=DOCUMENT), at=TRUTH) for seed in range(12)]
    stated = np.sqrt(np.mean([fit.summary.simulation_error**2 for fit in fits]))
    assert 0.5 < np.std([fit.log_likelihood for fit in fits], ddof=1) / stated < 1.7
    assert stated < 0.3


def filtered_log_likelihood(rho, sigma, people=15, occasions=30):
    """Choices among six products of three brands, drawn under a lasting brand error, and a plain particle filter."""
    rng, brand, rows, total = np.random.default_rng(0), np.arange(6) % 3, [], 0.0
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    for person in range(people):
        errors = rng.normal(size=(2_001, 3)) * sigma / np.sqrt(1 - rho**2)  # The first is the true one.
        for occasion in range(occasions):
            errors, price = rho * errors + sigma * rng.normal(size=errors.shape), rng.uniform(1, 3, 6)
            utility = errors[:, brand] - price
            chosen = (utility[0] + rng.normal(size=6)).argmax()
            leads = utility[1:, [chosen]] - np.delete(utility[1:], chosen, axis=1)
            chances = ndtr(leads[:, :, None] + nodes).prod(axis=1) @ weights / weights.sum()
            total += np.log(chances.mean())
            errors[1:] = rng.choice(errors[1:], len(chances), p=chances / chances.sum())
            rows += [(person, occasion, f"P{j}", "ABC"[brand[j]], price[j], int(j == chosen)) for j in range(6)]
    return pl.DataFrame(rows, ["person", "occasion", "product", "brand", "price", "choice"], orient="row"), total


@pytest.mark.parametrize(("rho", "sigma"), [(0.98, 0.3), (0.95, 1.0)])
def test_lasting_errors_over_long_histories(tmp_path, rho, sigma):
    choices, expected = filtered_log_likelihood(rho, sigma)
    document = {"datasets": {"panel": {"layout": "long", "choices": "choices.csv"}}, "utility": ["price"]}
    spec = (
        toy.Project(tmp_path, {"choices": choices})
        .write()
        .spec("choice={probit: {attributes: [brand]}}", document=document)
    )
    truth = {"price": -1.0, "rho(product)": 0.0, "rho(brand)": rho, "sigma(brand)": sigma}
    summary = cpc.estimate(spec, at=truth).summary
    assert summary.log_likelihood == pytest.approx(expected, abs=2.5)
    assert summary.simulation_error < 0.3


@pytest.mark.parametrize("gap", [8, 20, 40])
def test_a_very_unlikely_choice_has_its_true_probability(tmp_path, gap):
    rows = {"person": 0, "occasion": 0, "product": ["A", "B"], "price": [float(gap), 0.0], "units": [1, 0]}
    project = toy.Project(tmp_path, {"choices": pl.DataFrame(rows)}).write()
    plain = "datasets.panel.outside=false", "utility=[price]", "choice.probit.attributes=[]"
    spec, values = project.spec(*plain, document=DOCUMENT), {"price": -1.0, "rho(product)": 0.0}
    assert cpc.estimate(spec, at=values).log_likelihood == pytest.approx(log_ndtr(-gap / np.sqrt(2)), rel=0.005)
    assert single_precision_derivatives_match(spec, values, Draws(512))


def test_derivatives(tmp_path):
    project = toy.Project(tmp_path, {"choices": panel(4, 12)}).write()
    assert single_precision_derivatives_match(project.spec(document=DOCUMENT), TRUTH, Draws(512))


def test_a_fixed_sigma_stays_while_its_rho_moves(tmp_path):
    project = toy.Project(tmp_path, {"choices": panel(30, 8)}).write()
    fixed = "fixed={sigma(brand): 0.9, rho(size): -0.4, sigma(size): 0.6}"
    fit = cpc.estimate(project.spec(fixed, "estimation.draws=256", document=DOCUMENT))
    again = cpc.estimate(project.spec("estimation.draws=256", document=DOCUMENT), at=fit.estimates)
    assert fit.estimates["rho(brand)"] != pytest.approx(0.2, abs=0.05)
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-6)


def test_derivatives_with_segments_experience_and_a_link(untouched):
    overrides = [
        *toy.SEGMENTS,
        "choice={probit: {attributes: [brand]}}",
        "experience={attributes: [], datasets: [shop]}",
    ]
    spec = untouched.spec(*overrides, "datasets.shop.where=household < 6", "datasets.survey.where=respondent < 5004")
    assert single_precision_derivatives_match(spec, toy.IN_SEGMENTS, Draws(32), kinked=True)


def test_predictions_are_under_the_stationary_law(small):
    predicted = cpc.predict(cpc.estimate(small.spec(document=DOCUMENT), at=TRUTH)).predictions
    for (person, occasion), own in small.tables["choices"].head(10).group_by("person", "occasion"):
        rows = with_outside(small.tables["choices"].filter(person=person, occasion=occasion))
        found = dict(
            predicted.filter(person=str(person), occasion=str(occasion)).select("product", "probability").iter_rows()
        )
        for name in own["product"]:
            expected = dense_probability([[row | {"units": row["product"] == name} for row in rows]], TRUTH)
            assert found[name] == pytest.approx(expected, abs=0.015)
        assert sum(found.values()) == pytest.approx(1)


def test_rho_and_sigma_are_recovered(tmp_path):
    project = toy.Project(tmp_path, {"choices": panel(1_000, 10)}).write()
    cpc.simulate(cpc.estimate(project.spec(document=DOCUMENT), at=TRUTH), replications=1).save(tmp_path)
    fit = cpc.estimate(cpc.load_spec(tmp_path / "simulated" / "config.yaml", ["estimation.draws=256"]))
    assert fit.converged
    for name, parameter in fit.summary.parameters.items():
        assert parameter.estimate == pytest.approx(TRUTH[name], abs=3.3 * parameter.std_error), name
        assert parameter.std_error < 0.25
    pricing = "pricing={products: brand = 'C', cost: 0.5, prices: {from: 1, to: 4, step: 0.25}}"
    best = cpc.optimize_price(fit, cpc.load_spec(fit.spec.source.path, [pricing, "pricing.occasions=first"]))
    assert best.profit_interval[0] < best.profit < best.profit_interval[1]
    assert 1 < best.prices["price"][0] < 4


def test_an_error_that_is_made_to_last_keeps_its_size():
    lasting = as_lasting("brand", {"rho(brand)": -0.6, "sigma(brand)": 1.6})
    assert lasting["rho(brand)"] > 0.9
    assert lasting["sigma(brand)"] / np.sqrt(1 - lasting["rho(brand)"] ** 2) == pytest.approx(2.0)
    assert as_lasting("brand", lasting) == {}


def test_several_units_are_one_event(tmp_path):
    def fitted(units):
        choices = panel(20, 6).filter(pl.col("units").sum().over("person", "occasion") > 0)
        project = toy.Project(tmp_path, {"choices": choices.with_columns(pl.col("units") * units)}).write()
        probit = cpc.estimate(project.spec(document=DOCUMENT), at=TRUTH)
        logit = cpc.estimate(project.spec("choice=null", document=DOCUMENT), at={"inside": 1.5, "price": -1.0})
        return cpc.compare({"probit": probit, "logit": logit})

    one, three = fitted(1), fitted(3)
    assert (one.runs["sample"].to_list(), three.runs["sample"].to_list()) == ([1, 1], [1, 2])
    assert three.cells["u2"].to_list() == pytest.approx(one.cells["u2"].to_list(), abs=0.02)
    assert mentions(three.warnings, "several units as one event")


def test_refusals(small):
    def message(*overrides):
        return refusal(lambda: cpc.estimate(small.spec(*overrides, document=DOCUMENT)))

    assert mentions(message("choice.probit.attributes=[sise]"), "Did you mean 'size'?")
    assert mentions(message("estimation.integration=plain"), "cannot integrate the probit")
    assert mentions(message("start={rho(size): 1}"), "between -0.99 and 0.99")
    assert mentions(message("random=all"), "`probit` and `random` tastes do not combine")


@kernel
def normal_functions(x, p):
    return cumulative(x, density(x)), quantile(p)


@kernel
def uniforms(key, count):
    values = np.empty(count)
    stratified(key, values)
    return values


@given(st.floats(-11, 8), st.floats(-40, -1e-6))
def test_the_normal_functions(x, log_p):
    assert normal_functions(x, 10**log_p) == pytest.approx((ndtr(x), ndtri(10**log_p)), rel=1e-8, abs=1e-30)


@given(st.integers(0, 2**64 - 1), st.sampled_from([2, 32, 256, 2048]))
def test_there_is_one_uniform_in_each_slice(key, count):
    assert sorted((uniforms(np.uint64(key), count) * count).astype(int)) == list(range(count))


@kernel
def in_single_precision(values):
    x = load_singles(values, 0)
    below, above = singles.below_and_above(x, singles.density(x))
    store_singles(values, 1, below)
    store_singles(values, 2, above)
    store_singles(values, 3, singles.quantile(below, above))
    store_singles(values, 4, singles.log_positive(below))


@given(st.floats(0, 0.25))
def test_the_normal_functions_in_single_precision(shift):
    values = np.zeros((5, SINGLES), np.float32)
    values[0] = np.linspace(-11, 7.25, SINGLES) + shift
    in_single_precision(values)
    x, below, above, back, logs = values.astype(float)
    assert below == pytest.approx(ndtr(x), rel=1e-5, abs=0)
    assert above == pytest.approx(ndtr(-x), rel=1e-5, abs=0)
    assert back == pytest.approx(x, abs=1e-5)
    assert logs == pytest.approx(np.log(below), rel=1e-6, abs=1e-7)

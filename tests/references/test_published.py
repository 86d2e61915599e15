"""Published data sets and independent reference values, which are kept outside the project."""

import json
import re

import numpy as np
import polars as pl
import pytest
from scipy.special import expit

import cpc
from cpc.check import check
from tests.support import plain
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow


def reference(shared, data):
    return json.loads((shared / "data" / data / "reference.json").read_text())


def their_name(name):
    special = {
        "duration": "time",
        "hours": "time",
        "scale(stated)": "scale_sp",
        "shift(stated, product[rail])": "shift_sp_asc_rail",
    }
    return special.get(name) or re.sub(r"[\])]", "", name.lower().replace("product[", "asc_").replace("sd(", "sd_"))


@pytest.mark.parametrize("errors", ["hessian", "robust"])
@pytest.mark.parametrize(
    ("spec", "overrides", "data", "model"),
    [
        ("yogurt", ["random=null"], "yogurt", "mnl"),
        ("camera", [], "camera", "mnl"),
        ("swissmetro", ["choice=null"], "swissmetro", "mnl"),
        ("electricity", ["random=null"], "electricity", "mnl"),
        ("netherlands", [], "netherlands_rpsp", "joint_scale_shifter"),
    ],
)
def test_closed_forms(shared, spec, overrides, data, model, errors):
    expected = reference(shared, data)["models"][model]
    summary = cpc.estimate(
        cpc.load_spec(shared / "specs" / f"{spec}.yaml", [*overrides, f"estimation.errors={errors}"])
    ).summary
    assert (summary.converged, summary.n_people, summary.n_choices) == (
        True,
        expected["n_people"],
        expected["n_choices"],
    )
    assert summary.log_likelihood == pytest.approx(expected["loglik"], abs=1e-3)
    found = {their_name(name): parameter for name, parameter in summary.parameters.items()}
    assert {name: p.estimate for name, p in found.items()} == pytest.approx(expected["coef"], rel=2e-4)
    assert {name: p.std_error for name, p in found.items()} == pytest.approx(
        expected["se_hessian" if errors == "hessian" else "se_cluster"], rel=2e-4
    )


@pytest.mark.parametrize("data", ["yogurt", "electricity"])
def test_mixed_logits(shared, data):
    expected = reference(shared, data)["models"]["mixed_independent"]["accurate"]
    fit = cpc.estimate(cpc.load_spec(shared / "specs" / f"{data}.yaml"))
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=0.4)
    for name, parameter in fit.summary.parameters.items():
        error = expected["se_hessian"][their_name(name)]
        assert parameter.estimate == pytest.approx(expected["coef"][their_name(name)], abs=0.2 * error)
        assert parameter.std_error == pytest.approx(error, rel=0.12)


def test_correlated_yogurt(shared):
    expected = reference(shared, "yogurt")["models"]["mixed_correlated"]["accurate"]
    fit = cpc.estimate(cpc.load_spec(shared / "specs" / "yogurt.yaml", ["correlated=true"]))
    covariance = expected["covariance"]
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=0.5)
    assert fit.estimates["corr(product[weight], product[yoplait])"] == pytest.approx(
        covariance[2][3] / (covariance[2][2] * covariance[3][3]) ** 0.5, abs=0.02
    )


def softener(shared, *overrides):
    return cpc.estimate(cpc.load_spec(shared / "specs" / "softener.yaml", overrides))


def test_the_fabric_softener_paper(shared):
    fit, expected = softener(shared), reference(shared, "fabric_softener")["models"]["attribute_1"]
    assert (fit.log_likelihood, fit.summary.caic) == pytest.approx((expected["loglik"], expected["caic"]), abs=0.01)
    for attribute, value in expected["lambda"].items():
        found = fit.summary.parameters[f"smoothing({attribute}_loyalty)"]
        assert (found.estimate, found.std_error) == pytest.approx((value, expected["lambda_se"][attribute]), abs=1e-4)
    forecast = cpc.validate(fit, holdout=True).cells["log_likelihood"][0]
    assert forecast == pytest.approx(expected["forecast_loglik"]["with_new_skus"], abs=0.01)
    units = dict(cpc.predict(fit, holdout=True).shares.select("product", "predicted_units").iter_rows())
    assert {sku: units[sku] for sku in ("89", "126")} == pytest.approx(
        expected["expected_forecast_purchases"], abs=0.01
    )
    ranked = sorted((row for row in fit.summary.importance if row.low is None), key=lambda row: row.importance)
    assert (ranked[0].attribute, ranked[-1].attribute) == ("formula", "brand")


@pytest.mark.parametrize(
    ("model", "overrides"),
    [
        ("intercepts_only", ["utility=[brand, form, formula, size]"]),
        (
            "standard_gl",
            [
                "utility=[paper_sku, regular, cut, display, feature, brand_loyalty, form_loyalty, formula_loyalty, "
                "size_loyalty]",
                "base={paper_sku: 39}",
            ],
        ),
        ("variant_startup_gl", [f"variables.{a}_loyalty.start=first" for a in ("brand", "form", "formula", "size")]),
    ],
)
def test_its_benchmarks(shared, model, overrides):
    summary, expected = softener(shared, *overrides).summary, reference(shared, "fabric_softener")["models"][model]
    assert (summary.converged, summary.n_parameters) == (True, expected["parameters"])
    assert summary.log_likelihood == pytest.approx(expected["loglik"], abs=0.01)


def test_its_segments(shared):
    """The one hard test of the default search, so it keeps all its starts: one random start in ten gets this far."""
    summary, expected = softener(shared, "segments=[1, 2, 3]").summary, reference(shared, "fabric_softener")["models"]
    assert (summary.converged, summary.segments.count) == (True, 3)
    for fit in summary.segments.fits:
        assert fit.log_likelihood > expected[f"attribute_{fit.count}"]["loglik"] - 0.01
        assert fit.n_parameters == expected[f"attribute_{fit.count}"]["parameters"]


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("data", ["cracker", "electricity"])
def test_latent_classes(shared, data, count):
    cracker = {
        "layout": "wide",
        "choices": "../data/cracker/cracker.csv",
        "columns": {"person": "id"},
        "products": ["sunshine", "keebler", "nabisco", "private"],
        "varying": {name: name + ".{product}" for name in ("price", "disp", "feat")},
    }
    overrides = [f"datasets={json.dumps({'panel': cracker})}", "utility=[product, price, disp, feat]"]
    overrides = [*overrides, "base.product=private"] if data == "cracker" else []
    spec = cpc.load_spec(shared / "specs" / "electricity.yaml", [*overrides, "random=null", f"segments={count}"])
    summary, expected = cpc.estimate(spec).summary, reference(shared, data)["models"][f"latent_class_{count}"]
    assert summary.log_likelihood == pytest.approx(expected["loglik"], abs=1e-3)
    for segment, theirs in enumerate(expected["classes"], 1):
        prefix = f"segment({segment}, "
        found = {their_name(n.removeprefix(prefix)): p for n, p in summary.parameters.items() if n.startswith(prefix)}
        assert summary.parameters[f"share({segment})"].estimate == pytest.approx(theirs["share"], abs=1e-5)
        assert {name: p.estimate for name, p in found.items()} == pytest.approx(theirs["coef"], abs=2e-4)
        assert {name: p.std_error for name, p in found.items()} == pytest.approx(theirs["se_hessian"], rel=1e-3)


@pytest.fixture(scope="module")
def launch(shared):
    return cpc.load_spec(shared / "specs" / "launch.yaml"), reference(shared, "launch")


@pytest.fixture(scope="module")
def at_truth(shared, launch):
    return cpc.estimate(launch[0], at=json.loads((shared / "data" / "launch" / "at.json").read_text()))


def test_the_launch_fit_finds_the_true_shifters(shared, launch):
    fit, expected = (cpc.estimate(cpc.load_spec(launch[0].source.path, ["shifters=auto"])), launch[1]["maximum"])
    assert fit.converged
    assert fit.estimates.keys() == expected["parameters"].keys()
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=1)
    for name, parameter in expected["parameters"].items():
        assert fit.estimates[name] == pytest.approx(parameter["estimate"], abs=0.3 * parameter["std_error"])


def test_the_launch_classes(launch):
    classes = check(launch[0]).classes
    names = ("brand[Fage]", "brand[Brown Cow]", "brand[Private Label]", "milk[organic]")
    assert [classes[name] for name in names] == ["common", "market only", "new", "hidden"]


def test_the_launch_holdout(launch, at_truth):
    assert at_truth.log_likelihood == pytest.approx(launch[1]["loglik_at_truth"], abs=1)
    spec = cpc.load_spec(
        launch[0].source.path, ["datasets.market.periods.after_exit=null", "scenarios=null", "pricing=null"]
    )
    cell = (
        cpc.validate(at_truth, spec, holdout=True)
        .cells.filter(people="holdout", period="after_launch")
        .row(0, named=True)
    )
    for name, expected in launch[1]["holdout_after_launch_at_truth"].items():
        assert cell[name] == pytest.approx(expected, abs=3 if name == "log_likelihood" else 0.002)


@pytest.mark.parametrize(
    ("name", "by", "overrides"),
    [
        ("chain", "chain", []),
        ("chain_without_below", "chain", ["pricing.below=null"]),
        ("store", "store", []),
        ("store_without_cross_shopping", "store", ["pricing.cross_shopping=null"]),
        ("zone_without_cross_shopping", "zone", ["pricing.cross_shopping=null"]),
    ],
)
def test_the_launch_prices(shared, launch, at_truth, name, by, overrides):
    expected = launch[1]["pricing_at_truth"][name]
    result = cpc.optimize_price(at_truth, cpc.load_spec(launch[0].source.path, overrides), by=by)
    assert (result.profit, result.optimality_gap) == (pytest.approx(expected["profit"], rel=0.015), 0)
    if "price" in expected:
        assert result.prices["price"][0] == expected["price"]
    if name == "store":
        prices = {int(store): price for store, price in result.prices.select("group", "price").iter_rows()}
        visits, shelf = (
            pl.read_csv(shared / "data" / "launch" / f"{n}.csv").filter(pl.col("week").is_between(25, 30))
            for n in ("purchases", "shelf")
        )
        assert plain.obeys(prices, visits.select("household", "store").rows(), [(0.05, 0.10), (0.20, 0.05)])
        means = shelf.filter(pl.col("product").str.starts_with("Chobani")).group_by("store").agg(pl.col("price").mean())
        assert all(prices[store] <= mean - 0.10 + 1e-9 for store, mean in means.iter_rows())


def published(shared, name, *overrides, at=None):
    values = at and json.loads((shared / "data" / at / "truth.json").read_text())
    return cpc.estimate(cpc.load_spec(shared / "specs" / f"{name}.yaml", overrides), at=values)


def agrees(fit, expected, *, within=1e-3):
    """In the log-likelihood, and to a part of each standard error in the estimates and errors."""
    assert (fit.converged, fit.log_likelihood) == (True, pytest.approx(expected["loglik"], abs=1e-3))
    for name, error in expected["std_errors"].items():
        found = fit.summary.parameters[name]
        assert found.estimate == pytest.approx(expected["estimates"][name], abs=within * (error or 1e-3)), name
        assert found.std_error == (error and pytest.approx(error, rel=within)), name
    return True


def test_the_nested_swissmetro(shared):
    fit, expected = published(shared, "swissmetro"), reference(shared, "swissmetro")["models"]["nested"]
    nest = fit.summary.parameters["nest(existing)"]
    assert (fit.log_likelihood, nest.estimate, nest.std_error) == pytest.approx(
        (expected["loglik"], expected["coef"]["lambda_existing"], expected["se_hessian"]["lambda_existing"]), abs=1e-4
    )


def test_cheese(shared):
    expected = reference(shared, "cheese")
    assert published(shared, "cheese", at="cheese").log_likelihood == pytest.approx(expected["loglik_at_truth"])
    assert agrees(published(shared, "cheese", "segments=null"), expected["fits"]["promotion_1"])
    specs = {"promotion_3": "cheese", "logit_3": "cheese_logit"}
    fits = {run: published(shared, name, "estimation.starts=3") for run, name in specs.items()}
    for cell in cpc.compare(fits).cells.filter(period="forecast").to_dicts():
        theirs = expected["fits"][cell["run"]]
        assert fits[cell["run"]].log_likelihood == pytest.approx(theirs["loglik"], abs=1e-3)
        assert {name: cell[name] for name in theirs["forecast"]} == pytest.approx(theirs["forecast"], abs=0.01)


def test_promotions_on_the_fabric_softener_panel(shared):
    summary = published(shared, "softener_promotion").summary
    # These reference values are given only in the comment that opens the spec.
    stated = " ".join((shared / "specs" / "softener_promotion.yaml").read_text().replace("#", "").split())
    maximum = re.search(r"maximum is (\S+) with (\d+) parameters", stated).groups()
    assert (summary.log_likelihood, summary.n_parameters) == pytest.approx([*map(float, maximum)], abs=0.005)
    expected = {name: float(value) for name, value in re.findall(r"(\w+\(\w+\)) (\d(?:\.\d+)?)", stated)}
    assert len(expected) == 4
    assert {name: summary.derived[name].estimate for name in expected} == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("rate", ["", "_computed_rate"])
@pytest.mark.parametrize("method", ["joint", "sequential"])
def test_coffee(shared, method, rate):
    fit = published(shared, "coffee", f"incidence.method={method}", *["incidence.rate=null"] * bool(rate))
    expected = reference(shared, "coffee")["fits"][method + rate]
    assert agrees(fit, expected)
    assert fit.summary.incidence.log_likelihood == pytest.approx(expected["incidence"], abs=1e-3)


def test_coffee_at_the_truth(shared):
    expected = reference(shared, "coffee")["at_truth"]
    cells = cpc.validate(published(shared, "coffee", at="coffee")).cells.to_dicts()
    names = ("estimation", "forecast_period", "holdout_people", "holdout_people_forecast_period")
    for cell, name in zip(cells, names, strict=True):
        found = cell["log_likelihood"], cell["log_likelihood_given_history"], cell["incidence"]["log_likelihood"]
        assert found == pytest.approx([*expected[name].values()], abs=1e-3)


def test_experience_on_the_fabric_softener_panel(shared):
    expected = json.loads((shared / "data" / "fabric_softener" / "experience.json").read_text())
    given = cpc.estimate(cpc.load_spec(shared / "specs" / "softener_experience.yaml"), at=expected["at"])
    assert given.log_likelihood == pytest.approx(expected["loglik_at"], abs=1e-3)
    fit, best = published(shared, "softener_experience"), expected["fits"]["experience_1"]
    assert agrees(fit, best, within=5e-3)
    assert cpc.validate(fit, holdout=True).cells["log_likelihood"][0] == pytest.approx(
        best["forecast_loglik"], abs=0.01
    )


@pytest.mark.parametrize("overrides", [[], ["estimation.draws=50000"]])
def test_the_small_probit(shared, overrides):
    at = json.loads((shared / "data" / "probit_small" / "at.json").read_text())
    summary = cpc.estimate(cpc.load_spec(shared / "specs" / "probit_small.yaml", overrides), at=at).summary
    expected = reference(shared, "probit_small")["loglik_at_truth"]
    assert summary.log_likelihood == pytest.approx(expected, abs=0.03 if overrides else 3 * summary.simulation_error)


def test_receipts_alone_reach_a_price(shared, tmp_path):
    manual = (ROOT / "docs" / "how-to" / "receipts.md").read_text()
    text = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)[-1]
    (tmp_path / "spec.yaml").write_text(text.replace(" data/", f" {shared}/data/journey_yogurt/"))
    fit = cpc.estimate(cpc.load_spec(tmp_path / "spec.yaml"))
    assert (fit.converged, cpc.validate(fit, holdout=True).cells["u2"].min() > 0.1) == (True, True)
    assert f"{fit.log_likelihood:.1f}" in manual
    assert f"| {cpc.optimize_price(fit).prices['price'][0]:.2f}" in manual


def test_a_mixed_nested_logit(shared):
    expected = reference(shared, "swissmetro_mixtures")["models"]["panel_mixed_nested"]
    fit = cpc.estimate(cpc.load_spec(shared / "specs" / "swissmetro.yaml", ["random=[duration]"]))
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=0.5)
    ours = [fit.estimates[name] for name in ("duration", "sd(duration)", "cost")] + [
        1 / fit.estimates["nest(existing)"]
    ]
    assert ours == pytest.approx([expected["coef"][k] for k in ("time", "sd_time", "cost", "mu_existing")], rel=0.03)


def test_segments_with_random_tastes(shared, tmp_path):
    expected = reference(shared, "swiss_route")["models"]["classes_with_random_time"]
    routes = {
        "layout": "wide",
        "choices": str(shared / "data" / "swiss_route" / "swiss_route.csv"),
        "columns": {"person": "ID"},
        "products": [1, 2],
        "varying": {name: name + "{product}" for name in ("tt", "tc", "hw", "ch")},
        "variables": {"first": "product = '1'"},
    }
    document = {
        "datasets": {"routes": routes},
        "utility": ["first", "tt", "tc", "hw", "ch"],
        "random": {"tt": "negative_lognormal"},
        "segments": {"count": 2, "membership": ["commute", "car_availability"]},
        "fixed": {"first": expected["coef"]["asc1"]},  # their segments share it
    }
    (tmp_path / "routes.yaml").write_text(json.dumps(document))
    spec, theirs = cpc.load_spec(tmp_path / "routes.yaml"), expected["coef"]
    table = pl.read_csv(routes["choices"])
    origin = table.select("commute", "car_availability").mean().row(0)
    slopes = [-theirs["gamma_commute_a"], -theirs["gamma_car_av_a"]]
    share = expit(-theirs["delta_a"] + np.dot(slopes, origin))
    published = {"share(1)": 1 - share, "share(2)": share}
    published |= {"membership(2, commute)": slopes[0], "membership(2, car_availability)": slopes[1]}
    for s, own in enumerate("ab", 1):
        names = {"tt": f"log_tt_{own}_mu", "sd(tt)": f"log_tt_{own}_sig"} | {
            k: f"{k}_{own}" for k in ("tc", "hw", "ch")
        }
        published |= {f"segment({s}, {name})": theirs[other] for name, other in names.items()}
    assert cpc.estimate(spec, at=published).log_likelihood == pytest.approx(-1497.854, abs=0.1)

    def by_quadrature(values):
        nodes, weights = np.polynomial.hermite_e.hermegauss(101)
        gaps = {k: (table[f"{k}1"] - table[f"{k}2"]).to_numpy()[:, None] for k in ("tt", "tc", "hw", "ch")}
        people = table.select("commute", "car_availability").to_numpy()[::9] - origin
        odds = people @ [values[f"membership(2, {name})"] for name in ("commute", "car_availability")]
        second, likelihoods = expit(np.log(values["share(2)"] / values["share(1)"]) + odds), []
        for s in (1, 2):
            own = {name: values[f"segment({s}, {name})"] for name in ("first", "tt", "sd(tt)", "tc", "hw", "ch")}
            utility = own["first"] - np.exp(own["tt"] + own["sd(tt)"] * nodes) * gaps["tt"]
            utility += sum(own[k] * gaps[k] for k in ("tc", "hw", "ch"))
            chances = expit(utility * (3 - 2 * table["choice"].to_numpy()[:, None]))
            likelihoods.append(chances.reshape(-1, 9, len(nodes)).prod(axis=1) @ weights / weights.sum())
        return np.log((1 - second) * likelihoods[0] + second * likelihoods[1]).sum()

    # The published estimates are a local maximum, and the search finds a higher one.
    fit = cpc.estimate(spec)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(by_quadrature(fit.estimates), abs=0.2)
    assert fit.log_likelihood > -1497.9

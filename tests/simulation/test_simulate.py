"""Choices drawn forward, and the tables that they make."""

import numpy as np
import polars as pl
import pytest
from scipy.stats import chi2

import cpc
from cpc.examples.example import write_example
from cpc.examples.promotion import promotion_truth
from cpc.simulation import replications
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

FIXED = toy.MEANS | toy.SLOPE | toy.LINK
DEAL = "scenarios.deal.set=[{where: product = 'C1' AND week = 10, price: 0.2}]"


def refitted(fit, folder, *overrides, **options):
    cpc.simulate(fit, replications=1, **options).save(folder)
    return cpc.estimate(cpc.load_spec(folder / "simulated" / "config.yaml", overrides))


def errors_in_errors(fit, truth, on_boundary=()):
    """Each estimate's distance from the truth in standard errors. Only those `on_boundary` may lack one."""
    parameters = fit.summary.parameters.items()
    assert {name for name, p in parameters if not p.std_error and not p.fixed} == set(on_boundary)
    return np.array([(p.estimate - truth[name]) / p.std_error for name, p in parameters if p.std_error])


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    return toy.Project(tmp_path_factory.mktemp("crowd"), toy.tables(people=700)).write()


@pytest.mark.parametrize(
    ("overrides", "truth"),
    [
        ([], toy.TRUTH),
        (
            [*toy.FIXED_TASTES, toy.LOYALTY, "datasets.shop.variables.loyal.start=first"],
            FIXED | {"smoothing(loyal)": 0.4},
        ),
        ([*toy.SEGMENTS, "estimation.starts=3"], toy.IN_SEGMENTS),
        ([*toy.FIXED_TASTES, "choice={nested: {a: [A1, A2]}}"], FIXED | {"nest(a)": 0.4}),
    ],
    ids=["mixed", "loyalty", "segments", "nested"],
)
def test_a_fit_to_the_simulated_tables_recovers_the_parameters(crowd, tmp_path, overrides, truth):
    truth = {name: value + 1.2 * ("loyal" in name and "smoothing" not in name) for name, value in truth.items()}
    original = crowd.at_truth(*overrides, values=truth)
    fit = refitted(original, tmp_path)
    assert (fit.converged, fit.summary.n_choices) == (True, original.summary.n_choices)
    assert np.abs(errors_in_errors(fit, truth)).max() < 3.3


def test_the_promotion_examples_parameters_are_recovered(tmp_path):
    write_example(tmp_path, "promotion")
    fit, logit = (
        cpc.estimate(cpc.load_spec(tmp_path / f"{n}.yaml", ["estimation.starts=2"])) for n in ("config", "logit")
    )
    truth = promotion_truth()
    # A rare process may be estimated at zero, where it has no error. The likelihood ratio covers those too.
    at_zero = [name for name, value in fit.estimates.items() if "process(" in name and value == 0]
    assert np.abs(errors_in_errors(fit, truth, on_boundary=at_zero)).max() < 3.3
    assert all(truth[name] <= 0.1 for name in at_zero)
    gain = fit.log_likelihood - cpc.estimate(fit.spec, at=truth).log_likelihood
    assert 0 < 2 * gain < chi2.ppf(0.999, fit.summary.n_parameters)
    consider = fit.summary.derived["segment(1, consider(display))"]
    assert consider.estimate == pytest.approx(0.5, abs=3 * consider.std_error)
    forecasts = cpc.compare({"rule": fit, "logit": logit}).cells.filter(period="forecast")["log_likelihood"]
    assert forecasts[0] > forecasts[1]


def test_without_memory_the_mean_is_the_prediction(untouched):
    fit = untouched.at_truth(DEAL, values=toy.TRUTH | {"loyal": 0.0})
    effects = cpc.simulate(fit, scenario="deal", replications=2_000).effects.filter(kind="edited")
    during, after, net = effects.to_dicts()
    assert during["change"] == pytest.approx(
        cpc.predict(fit, scenario="deal").lift["units"], abs=3 * during["simulation_error"]
    )
    assert (after["change_lower_90"], after["change_upper_90"], net["change"]) == (0, 0, during["change"])


def test_loyalty_carries_a_deal_into_later_weeks(untouched):
    result = cpc.simulate(untouched.at_truth(DEAL, values=toy.TRUTH), scenario="deal", replications=400)
    after = result.effects.filter(kind="edited", stage="after").row(0, named=True)
    assert after["change"] > 4 * after["simulation_error"]
    assert result.weeks.filter(time=9)["change"].abs().sum() == 0


def test_the_numbers_follow_the_seed_and_not_the_threads_or_batches(mixed_fit, monkeypatch):
    first = cpc.simulate(mixed_fit, replications=20, threads=1)
    assert not first.weeks.equals(cpc.simulate(mixed_fit, replications=20, seed=2).weeks)
    assert first.tables["shop_choices.csv"].equals(cpc.simulate(mixed_fit, replications=1).tables["shop_choices.csv"])
    monkeypatch.setattr(replications, "_ROWS", (2_000, 2_000))
    assert first.weeks.equals(cpc.simulate(mixed_fit, replications=20, threads=3).weeks)


def test_earlier_choices_stay_and_a_scenarios_shelf_is_written(untouched, tmp_path):
    new = "scenarios.new={add: [{product: New, like: C1, large: 1}], drop: product = 'A1'}"
    fit = untouched.at_truth(*toy.FIXED_TASTES, new, values=FIXED)
    again = refitted(fit, tmp_path, f"fixed={FIXED}", scenario="new")
    assert again.log_likelihood == pytest.approx(fit.log_likelihood)
    later = set(pl.read_csv(tmp_path / "simulated" / "shop_choices.csv").filter(pl.col("week") > 8)["product"])
    assert later & {"New", "A1"} == {"New"}
    assert cpc.validate(again).trustworthy


def test_a_wide_file_becomes_a_long_one(tmp_path):
    rng = np.random.default_rng(0)
    table = pl.DataFrame({"pick": rng.integers(1, 4, 3_000), **{f"p{k}": rng.random(3_000) for k in (1, 2, 3)}})
    table = table.with_columns(has=pl.Series(rng.random(3_000) < 0.5) | (pl.col("pick") == 3))
    dataset = {"layout": "wide", "choices": "wide.csv", "products": {1: "a", 2: "b", 3: "c"}}
    dataset |= {
        "varying": {"fare": "p{product}", "av": {"c": "has"}},
        "columns": {"choice": "pick", "price": "fare", "available": "av"},
    }
    document, truth = (
        {"datasets": {"d": dataset}, "utility": ["product", "price"], "base": {"product": "a"}},
        {"product[b]": 0.5, "product[c]": 1.0, "price": -2.0},
    )
    fit = cpc.estimate(
        toy.Project(tmp_path, {"wide": table.cast({"has": pl.Int8})}).write().spec(document=document), at=truth
    )
    assert np.abs(errors_in_errors(refitted(fit, tmp_path), truth)).max() < 3.3


def test_it_stops_before_a_level_that_the_fit_never_saw(project):
    shelf = project.tables["shelf"]
    project.write(
        products=pl.concat(
            [project.tables["products"], pl.DataFrame([toy.PRODUCTS[0] | {"product": "D1", "brand": "D"}])]
        ),
        shelf=pl.concat([shelf, shelf.filter(week=12, product="C1").with_columns(product=pl.lit("D1"))]),
    )
    fit = project.at_truth()
    result = cpc.simulate(fit, replications=1)
    assert (result.weeks["time"].max(), result.weeks["units_lower_90"].null_count()) == (8, result.weeks.height)
    assert mentions(result.warnings, "not simulated from the period 'later' on", "brand[D]", "no bands")
    assert mentions(refusal(cpc.simulate, fit, period="later"), "nothing to simulate", "brand[D]")


def test_refusals(project):
    assert mentions(refusal(cpc.simulate, project.at_truth(), period="latr"), "Did you mean 'later'?")
    assert mentions(refusal(cpc.simulate, project.edit("purchases", 4, units=0.5).at_truth()), "whole units")


def test_the_written_spec_follows_a_scenarios_nests_and_bases(untouched, tmp_path):
    edits = "scenarios.new={period: estimation, add: [{product: New, like: B1}], drop: brand = 'A'}"
    overrides = [*toy.FIXED_TASTES, *toy.ONLY_SHOP, edits, "choice={nested: {b: [B1, B2]}}"]
    fit = untouched.at_truth(*overrides, values=toy.MEANS | toy.SLOPE | {"nest(b)": 0.5})
    again = refitted(fit, tmp_path, scenario="new")
    assert (again.spec.rule.nested, again.spec.base) == ({"b": ("B1", "B2", "New")}, {})


def test_dropped_products_are_the_edited_ones(untouched):
    fit = untouched.at_truth("scenarios.out.drop=brand = 'A'")
    net = cpc.simulate(fit, scenario="out", replications=5).effects.filter(kind="edited", stage="net")
    assert net["change"][0] == -net["baseline"][0] < 0
    assert cpc.predict(fit, scenario="out").lift["products"] == ["A1", "A2"]

"""Segments: the likelihood, the search, what is reported, and the commands that use such a fit."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.examples.example import write_example
from cpc.examples.sku import sku_truth
from cpc.model.parameters.bounds import Simplex
from cpc.model.parameters.groups import Parameters
from cpc.model.parameters.labels import Kind, Label
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

OVERRIDES = [*toy.SEGMENTS, toy.LOYALTY]
VALUES = toy.IN_SEGMENTS | {"smoothing(loyal)": 0.6}
SIMPLE = [*toy.FIXED_TASTES, "covariates=null", "estimation.starts=6"]


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth(*OVERRIDES, values=VALUES)


@pytest.fixture
def model(untouched):
    return plain.Segmented(untouched.tables, VALUES).remembering(0.6)


@pytest.fixture(scope="module")
def tea(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tea")
    write_example(folder, "sku")
    return cpc.estimate(cpc.load_spec(folder / "config.yaml", ["estimation.starts=2"]))


def test_it_matches_the_plain_version(fit, model):
    assert fit.log_likelihood == pytest.approx(model.total(), abs=1e-9)
    assert fit.summary.n_parameters == len(VALUES) - 1


@pytest.mark.parametrize("overrides", [[], ["segments.count=3", "fixed.share(3)=0.2"]])
def test_derivatives(untouched, overrides):
    assert derivatives_match(untouched.spec(*OVERRIDES, *overrides), VALUES)


def test_an_empty_segment_changes_nothing(untouched):
    values = toy.IN_SEGMENTS | {"share(1)": 1.0, "share(2)": 0.0}
    alone = untouched.at_truth(*toy.FIXED_TASTES, values=toy.MEANS | toy.SLOPE | toy.LINK)
    assert untouched.at_truth(*toy.SEGMENTS, values=values).log_likelihood == pytest.approx(alone.log_likelihood)


@given(st.lists(st.floats(0.01, 5), min_size=4, max_size=4), st.sampled_from([{}, {"b": 0.3}, {"a": 0.0, "d": 0.5}]))
def test_probabilities_sum_to_one_and_keep_what_is_fixed(sizes, fixed):
    parameters = Parameters([Simplex.even("", [Label(name, Kind.SHARE) for name in "abcd"])]).holding(fixed)
    values = parameters.named(np.array(sizes))
    assert sum(values.values()) == pytest.approx(1)
    assert values == pytest.approx(values | fixed)
    assert parameters.named(parameters.vector(values)) == pytest.approx(values)
    assert parameters.count(fixed) == 3 - len(fixed)


def test_people_have_their_posterior_membership(fit, model):
    people = fit.people.filter(dataset="shop")
    for row, own in zip(people.to_dicts(), plain.by_person(plain.fitted(model.shop)).values(), strict=True):
        beta, weights = model.posterior(own[0]["person"], own[0]["income"])
        assert [row["membership(1)"], row["membership(2)"]] == pytest.approx(weights)
        assert (row["segment"], row["price"]) == (weights.argmax() + 1, pytest.approx(weights @ beta[:, 4]))


def test_part_worths_and_profiles_weigh_by_membership(fit, model):
    occasions = plain.fitted(model.shop)
    weights = np.array([model.posterior(o["person"], o["income"])[1][1] for o in occasions])
    beta = dict(zip(plain.NAMES, model.coefficients("shop", model.origin)[1], strict=True))
    expected = {
        b: beta.get(f"brand[{b}]", 0)
        + beta["loyal"] * np.average([o["loyalty"][b] for o in occasions], weights=weights)
        for b in "ABC"
    }
    assert {w.level: w.part_worth for w in fit.summary.part_worths if w.segment == 2} == pytest.approx(expected)
    ranges = {(row.segment, row.attribute): row.range for row in fit.summary.importance}
    assert ranges[2, "brand"] == pytest.approx(np.ptp(list(expected.values())))

    traits = {t.name: t.value for t in fit.summary.segments.profiles if (t.dataset, t.segment) == ("shop", 2)}
    lines = [
        (r, w * o["units"].get(r["product"], 0)) for o, w in zip(occasions, weights, strict=True) for r in o["rows"]
    ]
    for name, column in (("price", "price"), ("loyal", "loyal")):
        assert traits[name] == pytest.approx(np.average([r[column] for r, _ in lines], weights=[w for _, w in lines]))
    assert traits["choices"] == pytest.approx(weights @ [sum(o["units"].values()) for o in occasions])


def test_forecasts_and_prices_need_no_code_of_their_own(untouched, fit, model):
    cells = cpc.validate(fit).cells.filter(period="later")
    assert cells["log_likelihood"].sum() == pytest.approx(model.log_likelihood("shop", model.later()))

    def at(price):
        occasions = model.later(lambda row: row | {"price": price} if row["brand"] == "C" else row)
        return model.profit(occasions, lambda row: (row["price"] - 0.4) * (row["brand"] == "C"))

    curve = cpc.optimize_price(fit).curve
    assert curve["profit"].to_list() == pytest.approx([at(price) for price in curve["price"]])
    result = cpc.elasticities(fit)
    before = model.units(model.later())
    after = model.units(model.later(lambda row: row | {"price": row["price"] * (1 + 1e-6 * (row["product"] == "B1"))}))
    found = dict(result.elasticities.filter(price_of="B1").select("product", "elasticity").iter_rows())
    assert found == pytest.approx({name: 1e6 * (after[name] / before[name] - 1) for name in before}, rel=1e-4)
    wtp = result.wtp.filter(name="large")
    # Income moves both membership and the price coefficient, so each segment's mean is over its likely members.
    sums = sum(
        sum(o["units"].values())
        * len(o["rows"])
        * model.prior_at(o["income"])
        * model.coefficients("shop", o["income"]).T
        for o in model.later()
    )
    large, price = (sums[plain.NAMES.index(name)] for name in ("large", "price"))
    assert dict(wtp.select("segment", "wtp").iter_rows()) == pytest.approx(
        {None: -large.sum() / price.sum(), 1: -large[0] / price[0], 2: -large[1] / price[1]}
    )


def test_an_extension_in_units_and_volume(untouched, fit, model):
    overrides = [
        "scenarios.new.add=[{product: New, like: C1, brand: A, large: 1}]",
        "datasets.shop.volume=1 + 2 * large",
    ]
    result = cpc.predict(fit, untouched.spec(*OVERRIDES, *overrides), scenario="new")
    before, occasions = model.units(model.later()), model.later()
    for o in occasions:
        like = next(row for row in o["rows"] if row["product"] == "C1")
        o["rows"].append(like | {"product": "New", "brand": "A", "large": 1, "loyal": o["loyalty"]["A"]})
    after = model.units(occasions)
    new = result.shares.filter(product="New").select("predicted_units", "predicted_volume").sum().row(0)
    assert new == pytest.approx((after["New"], 3 * after["New"]))
    small, large = (before[name] - after[name] for name in ("A1", "A2"))
    assert result.cannibalisation.select("level", "units_cannibalised", "volume_cannibalised").rows() == [
        ("A", pytest.approx((small + large) / after["New"]), pytest.approx((small + 3 * large) / (3 * after["New"])))
    ]


def test_the_count_and_the_parameters_are_recovered(tea):
    assert (tea.converged, tea.summary.segments.count) == (True, 3)
    assert [fit.count for fit in tea.summary.segments.fits] == [1, 2, 3, 4]
    z = np.array([(p.estimate - sku_truth()[name]) / p.std_error for name, p in tea.summary.parameters.items()])
    assert np.mean(np.abs(z) < 1.96) > 0.85
    assert 0.7 < z.std() < 1.3


def test_a_stored_fit_with_segments_serves_every_command(tea, cli):
    tea.save("run")
    stored = cpc.load_fit("run")
    assert (stored.summary, stored.people.equals(tea.people)) == (tea.summary, True)
    assert mentions(cli("predict", "--run", "run", "--scenario", "extension").stdout, "Cannibalis", "volume")
    best = cli("optimize-line", "--run", "run", "--set", "line.attributes.flavour=null", "--json")["best"][0]
    assert best["profit_lower"] < best["profit"] < best["profit_upper"]
    assert mentions(cli("validate", "--run", "run", "--set", "segments=3", code=2).stderr, "stale", "`segments`")
    cli("estimate", "--run", "one", tea.spec.source.path, "--set", "segments=null")
    compared = cli("compare", "one", "run", "--json")
    price = next(row for row in compared["estimates"] if (row["run"], row["name"]) == ("run", "price"))
    mean = sum(tea.estimates[f"share({s})"] * tea.estimates[f"segment({s}, price)"] for s in (1, 2, 3))
    assert (price["estimate"], compared["tests"]) == (pytest.approx(mean), [])


def test_the_table_and_the_files(project, cli):
    project.spec(*SIMPLE)
    settings = [word for override in SIMPLE for word in ("--set", override)]
    printed = cli("estimate", "--full", *settings, "--set", "segments=[1, 2]", "--set", "segments.criterion=aic").stdout
    assert mentions(printed, "Segment 2", "Number of segments", "of 6", "people: income")
    assert pl.read_csv("runs/config/segments.csv").columns == ["dataset", "segment", "kind", "name", "value"]
    assert "Wrote" in cli("estimate", "config.yaml", *settings).stderr
    assert not (project.folder / "runs/config/segments.csv").exists()


def test_segments_come_largest_first_and_plain_names_reach_all(untouched):
    fit = cpc.estimate(untouched.spec(*SIMPLE, *toy.SEGMENTS, "fixed.large=0.5"))
    assert fit.converged
    assert fit.estimates["share(1)"] > fit.estimates["share(2)"]
    assert [fit.summary.parameters[f"segment({s}, large)"].fixed for s in (1, 2)] == [True, True]
    assert fit.log_likelihood == pytest.approx(max(fit.summary.method.starts), abs=0.01)


def test_a_value_for_one_segment_keeps_its_place(untouched):
    fit = cpc.estimate(untouched.spec(*SIMPLE, "segments=2", "fixed={share(1): 0.25, 'segment(1, price)': -3}"))
    assert (fit.converged, fit.estimates["share(2)"], fit.estimates["segment(1, price)"]) == (True, 0.75, -3)
    assert fit.summary.n_parameters == 13


def alike(project, people=40):
    """Everybody makes the same choices, so a second segment can only be empty or a duplicate."""
    picks = {1: "ABA", 2: "BBA", 3: "AAB"}
    rows = [
        {"person": person, "occasion": f"{x}{n}", "product": name, "x": x * (name == "A"), "choice": int(name == pick)}
        for person, (x, own), name in product(range(people), picks.items(), "AB")
        for n, pick in enumerate(own)
    ]
    document = {"datasets": {"all": {"layout": "long", "choices": "alike.csv"}}, "utility": ["product", "x"]}
    return project.write(alike=pl.DataFrame(rows)).spec("segments=2", document=document)


def test_a_surplus_segment_is_named_and_has_no_errors(project):
    fit = cpc.estimate(alike(project))
    assert any("is empty" in warning or "are duplicates" in warning for warning in fit.warnings)
    assert mentions(fit.warnings, "CAIC prefers 1 to 2")
    assert all(p.std_error is None for name, p in fit.summary.parameters.items() if "(2" in name)
    assert cpc.predict(fit).shares["predicted"].to_list() == pytest.approx([5 / 9, 4 / 9])


def test_too_many_segments_for_the_people(untouched):
    fit = cpc.estimate(untouched.spec(*SIMPLE, *toy.ONLY_SHOP, "segments=7"))
    assert mentions(fit.warnings, "nearly empty", "may be too many")


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        (["random=null", "segments=0"], ["segments", "greater than or equal to 1"]),
        (["random=null", "segments=[2, many]"], ["segments", "whole number"]),
        (["random=null", "segments={count: 2, criterion: dic}"], ["criterion", "'bic'"]),
        (["random=null", "segments={count: 2, membership: incme}"], ["segments.membership", "Did you mean 'income'"]),
        (["random=null", "segments={count: 1, membership: income}"], ["one segment has no membership"]),
        (["random=null", "segments=[1, 2]", "start.share(1)=0.6"], ["start.share(1)", "one count"]),
        (["random=null", "segments=2", "fixed={share(1): 0.6, share(2): 0.6}"], ["must sum to 1"]),
        (["random=null", "segments=2", "start={'segment(3, price)': 1}"], ["no parameter 'segment(3, price)'"]),
        (
            ["random=null", "segments=2", "variables.cents=100 * price", "utility=[inside, price, cents]"],
            ["cannot be identified"],
        ),
    ],
)
def test_mistakes(untouched, overrides, expected):
    assert mentions(refusal(lambda: cpc.estimate(untouched.spec(*overrides))), *expected)


def test_given_shares_are_all_needed_and_rescaled_aloud(untouched):
    lacking = {name: value for name, value in toy.IN_SEGMENTS.items() if name != "share(2)"}
    assert mentions(refusal(untouched.at_truth, *toy.SEGMENTS, values=lacking), "no value for share(2)")
    fit = untouched.at_truth(*toy.SEGMENTS, "segments.count=[1, 2, 3]", values=lacking | {"share(2)": 0.7})
    assert fit.estimates["share(1)"] == pytest.approx(0.5)
    assert mentions(fit.warnings, "rescaled")

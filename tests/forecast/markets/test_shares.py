"""A market's shares against plain quadrature, with and without calibration."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpc
from cpc.check import check
from cpc.estimation.results.shoppers import MOST_KINDS, kinds_of
from tests.support import nested, plain, promotion, toy
from tests.support.markets import TODAY, plain_shares, shares_of, shoppers, with_market
from tests.support.messages import mentions, refusal

CLOSE = 5e-4
TASTES = {
    "random": ([], toy.TRUTH, plain.Model),
    "fixed": (toy.FIXED_TASTES, toy.MEANS | toy.SLOPE | toy.LINK, plain.Segmented),
    "segments": (toy.SEGMENTS, toy.IN_SEGMENTS, plain.Segmented),
}
KNOWN = {row["product"]: row["share"] for row in TODAY}


@pytest.fixture(scope="module")
def fits(untouched):
    return {
        name: (untouched.at_truth(*keys, values=values), kind(untouched.tables, values))
        for name, (keys, values, kind) in TASTES.items()
    }


@pytest.fixture(scope="module")
def people(untouched):
    return shoppers(untouched.tables)


def constants_of(prediction):
    return dict(prediction.constants.select("product", "constant").iter_rows())


@pytest.mark.parametrize("tastes", TASTES)
@pytest.mark.parametrize("dataset", ["shop", "survey"])
def test_a_market_has_the_scale_shifts_and_people_of_its_dataset(untouched, fits, tastes, dataset):
    fit, model = fits[tastes]
    found = cpc.predict(fit, with_market(fit, **({} if dataset == "shop" else {"dataset": dataset})), market="today")
    expected = plain_shares(model, shoppers(untouched.tables, dataset), TODAY, dataset=dataset)
    assert shares_of(found) == pytest.approx(expected, abs=CLOSE if tastes == "random" else 1e-12)
    assert mentions(found.notes, f"people of '{dataset}'", "1,000")


def test_it_needs_only_the_run_folder(project):
    fit = project.at_truth()
    before = cpc.predict(fit, with_market(fit), market="today", by="prior")
    fit.save(run := project.folder / "run")
    for path in [*project.folder.glob("*.*"), run / "people.csv"]:
        path.unlink()
    fit = cpc.load_fit(run)
    assert cpc.predict(fit, spec := with_market(fit), market="today", by="prior").to_dict() == before.to_dict()
    assert mentions(refusal(cpc.predict, fit, spec, market="today", tastes="posterior"), "--tastes population")
    assert mentions(refusal(cpc.predict, fit, spec, market="today", by="household"), "data are needed")
    stored = json.loads((run / "fit.json").read_text())["evidence"]["datasets"]
    assert {name for own in stored.values() for name in own["people"]} == {"income", "prior", "#weight"}


@pytest.mark.parametrize("lacking", [["evidence"], ["evidence", "encoding"]])
def test_an_earlier_fit_takes_the_evidence_from_the_data(project, lacking):
    (fit := project.at_truth()).save(run := project.folder / "run")
    stored = json.loads((run / "fit.json").read_text())
    (run / "fit.json").write_text(json.dumps({key: value for key, value in stored.items() if key not in lacking}))
    old, spec = cpc.load_fit(run), with_market(fit, calibrate="share")
    assert cpc.predict(old, spec, market="today").to_dict() == cpc.predict(fit, spec, market="today").to_dict()
    (project.folder / "purchases.csv").unlink()
    assert mentions(refusal(cpc.predict, old, spec, market="today"), "cpc estimate", "purchases.csv")


@pytest.mark.parametrize("change", ["utility=[inside, brand, price]", "datasets.shop.variables.loyal=0"])
def test_a_changed_model_is_stale(fits, change):
    fit = fits["fixed"][0]
    assert mentions(refusal(cpc.predict, fit, cpc.load_spec(with_market(fit), [change]), market="today"), "stale")


@pytest.mark.parametrize("tastes", TASTES)
def test_constants_give_the_known_shares_and_stay_through_a_scenario(fits, people, tastes):
    fit, model = fits[tastes]
    added = [
        {"product": "Twin", "like": "Beta", "large": 0},
        {"product": "New", "brand": "C", "large": 1, "price": 1.2},
    ]
    scenario = {"market": "today", "set": [{"where": "product = 'Alpha'", "price": 0.9}], "add": added}
    spec = with_market(fit, keys={"scenarios": {"cut": scenario}}, calibrate="share", size=500)
    found = cpc.predict(fit, spec, scenario="cut")
    constants = constants_of(found)
    assert shares_of(found, "baseline") == pytest.approx(KNOWN | {"other": 0.45, "Twin": 0, "New": 0}, abs=1e-9)
    assert plain_shares(model, people, TODAY, constants) == pytest.approx(KNOWN | {"other": 0.45}, abs=CLOSE)
    shelf = [TODAY[0] | {"price": 0.9}, *TODAY[1:], TODAY[1] | added[0], added[1]]
    expected = plain_shares(model, people, shelf, constants | {"Twin": constants["Beta"]})
    assert shares_of(found) == pytest.approx(expected, abs=CLOSE)
    assert found.shares["predicted_units"].sum() == pytest.approx(500)


@settings(max_examples=12)
@given(st.lists(st.floats(1e-4, 1), min_size=4, max_size=4), st.booleans())
def test_any_shares_can_be_matched(fits, parts, is_closed):
    shares = np.array(parts[:3]) / sum(parts[: 4 - is_closed])
    fit, products = fits["random"][0], [row | {"share": own} for row, own in zip(TODAY, shares.tolist(), strict=True)]
    found = shares_of(cpc.predict(fit, with_market(fit, products, calibrate="share"), market="today"))
    assert [found[row["product"]] for row in TODAY] == pytest.approx(shares, rel=1e-3)


@pytest.mark.parametrize("rule", ["nested", "promotion", "probit"])
def test_every_rule_is_calibrated(tmp_path, rule):
    keys = {"nested": [nested.RULE], "promotion": promotion.RULE, "probit": ["choice={probit: {attributes: [brand]}}"]}
    project = toy.Project(tmp_path, promotion.promoted_tables(people=16)).write()
    spec = project.spec(*toy.FIXED_TASTES, *keys[rule])
    values = dict.fromkeys(check(spec).parameters, 0.3) | toy.MEANS | toy.LINK
    fit = cpc.estimate(spec, at=values)
    flags = {name: 0 for name in fit.evidence.datasets["shop"].columns if name not in (*TODAY[0], "income", "prior")}
    products = [row | flags | {"product": name} for row, name in zip(TODAY, ("A1", "B2", "C1"), strict=True)]
    products[0] |= {"brand": "B", "product": "B1"}
    found = cpc.predict(fit, with_market(fit, products, calibrate="share"), market="today")
    assert shares_of(found) == pytest.approx({"B1": 0.2, "B2": 0.25, "C1": 0.1, "other": 0.45}, abs=1e-8)


def test_shares_that_sum_to_one_close_the_market(fits, people):
    fit, model = fits["segments"]
    products = [row | {"share": 0.33} for row in TODAY]
    found = cpc.predict(fit, with_market(fit, products, calibrate="share"), market="today")
    assert shares_of(found) == pytest.approx(dict.fromkeys(KNOWN, 1 / 3))
    assert plain_shares(model, people, TODAY, constants_of(found), outside=False) == pytest.approx(shares_of(found))
    assert sum(constants_of(found).values()) == pytest.approx(0, abs=1e-12)
    assert mentions(found.warnings, "sum to 1", "no 'other'")
    assert mentions(found.notes, "0.99", "rounding")


def test_a_product_without_a_share_is_new(fits, people):
    fit, model = fits["fixed"]
    new = TODAY[1] | {"product": "Twin", "like": "Beta", "share": None}
    found = cpc.predict(fit, with_market(fit, [*TODAY, new], calibrate="share"), market="today")
    constants = constants_of(found)
    assert plain_shares(model, people, TODAY, constants) == pytest.approx(KNOWN | {"other": 0.45})
    assert shares_of(found) == pytest.approx(
        plain_shares(model, people, [*TODAY, new], constants | {"Twin": constants["Beta"]})
    )
    assert mentions(found.warnings, "empty for Twin")


def test_a_copy_has_the_constant_of_its_like_even_if_that_is_like_another(fits):
    fit, copy = fits["fixed"][0], {"market": "today", "add": [{"product": "Copy", "like": "Gamma"}]}
    spec = with_market(fit, [*TODAY[:2], TODAY[2] | {"like": "Alpha"}], {"scenarios": {"s": copy}}, calibrate="share")
    found = shares_of(cpc.predict(fit, spec, scenario="s"))
    assert found["Copy"] == pytest.approx(found["Gamma"])


def test_only_large_constants_are_warned_of(fits):
    fit = fits["fixed"][0]
    plain_ones = shares_of(cpc.predict(fit, with_market(fit), market="today"))

    def warnings(*shares):
        products = [row | {"share": own} for row, own in zip(TODAY, shares, strict=True)]
        return [
            text
            for text in cpc.predict(fit, with_market(fit, products, calibrate="share"), market="today").warnings
            if "constants" in text
        ]

    assert not warnings(*(1.2 * plain_ones[name] for name in KNOWN))
    assert mentions(warnings(0.7, 0.001, 0.1), "'Alpha' and 'Beta'")
    assert mentions(warnings(*(0.001 * plain_ones[name] for name in KNOWN)), "far fewer")


@pytest.mark.parametrize("tastes", ["fixed", "random"])
def test_a_product_is_chosen_only_by_those_who_find_it(fits, people, tastes):
    fit, model = fits[tastes]
    products = [row | {"found": own} for row, own in zip(TODAY, (1, 0.6, 0.3), strict=True)]
    wider = {"scenarios": {"wider": {"market": "today", "set": [{"where": "brand = 'C'", "found": 0.9}]}}}
    found = cpc.predict(
        fit, with_market(fit, products, wider, availability="found", calibrate="share"), scenario="wider"
    )
    after = [*products[:2], products[2] | {"found": 0.9}]
    for column, shelf in (("baseline", products), ("predicted", after)):
        expected = plain_shares(model, people, shelf, constants_of(found))
        assert shares_of(found, column) == pytest.approx(expected, abs=3e-3)


def test_shares_are_split_by_segment_and_by_any_column_of_the_people(fits, people):
    fit, model = fits["segments"]
    spec = cpc.load_spec(with_market(fit), ["variables.rich=income > 0", "datasets.shop.variables.odd=household % 2"])

    def split(by, group):
        rows = cpc.predict(fit, spec, market="today", by=by).splits.filter(group=group)
        return dict(rows.select("product", "predicted").iter_rows()), rows["group_share"][0]

    second = plain_shares(model, people, TODAY, weights=lambda person: model.prior_at(person["income"]) * [0, 1])
    size = np.mean([model.prior_at(person["income"])[1] for person in people])
    assert split("segment", "2") == (pytest.approx(second), pytest.approx(size))
    for by, group, test in (("rich", "true", lambda p: p["income"] > 0), ("odd", "1", lambda p: p["household"] % 2)):
        own = [*filter(test, people)]
        assert split(by, group) == (
            pytest.approx(plain_shares(model, own, TODAY)),
            pytest.approx(len(own) / len(people)),
        )
    assert mentions(cpc.predict(fit, spec, market="today", by="odd").warnings, "does not read 'odd'")


@pytest.mark.parametrize("tastes", ["random", "segments"])
def test_posterior_tastes_are_those_of_the_fitted_people(fits, people, tastes):
    fit, model = fits[tastes]
    found = cpc.predict(fit, with_market(fit, calibrate="share"), market="today", tastes="posterior")
    weights = lambda person: model.posterior(person["household"], person["income"])[1]  # noqa: E731
    expected = plain_shares(model, people, TODAY, constants_of(found), weights=weights)
    assert shares_of(found) == pytest.approx(expected, abs=1e-3)


def test_loyalty_is_a_newcomers(untouched, people):
    values = toy.MEANS | toy.SLOPE | toy.LINK | {"smoothing(loyal)": 0.6}
    fit = untouched.at_truth(*toy.FIXED_TASTES, toy.LOYALTY, values=values)
    found = cpc.predict(fit, with_market(fit), market="today")
    expected = plain_shares(
        plain.Segmented(untouched.tables, values), people, [row | {"loyal": 1 / 3} for row in TODAY]
    )
    assert shares_of(found) == pytest.approx(expected)
    assert mentions(found.warnings, "'loyal' is as at their first purchase")


def test_intervals_follow_the_delta_method_and_hold_known_shares(untouched, people):
    fit = cpc.estimate(untouched.spec(*toy.FIXED_TASTES))
    found = cpc.predict(fit, with_market(fit), market="today").shares.row(0, named=True)

    def alpha(name, step):
        model = plain.Segmented(untouched.tables, fit.estimates | {name: fit.estimates[name] + step})
        return plain_shares(model, people, TODAY)["Alpha"]

    slope = np.array([(alpha(name, 1e-5) - alpha(name, -1e-5)) / 2e-5 for name in fit.covariance.names])
    assert found["upper_95"] - found["lower_95"] == pytest.approx(
        3.92 * np.sqrt(slope @ fit.covariance.array @ slope), rel=0.05
    )
    known = cpc.predict(fit, with_market(fit, calibrate="share"), market="today")
    assert shares_of(known, "lower_95") == pytest.approx(shares_of(known, "upper_95"), abs=1e-5)


def test_many_kinds_of_people_are_thinned_to_the_same_means():
    rng = np.random.default_rng(0)
    values, weights = rng.lognormal(size=(20_000, 3)), rng.uniform(0.5, 2, 20_000)
    kinds, _ = kinds_of(pl.DataFrame(values, ["a", "b", "c"]).with_columns(pl.Series("#weight", weights)), values)
    assert kinds.height <= MOST_KINDS
    assert kinds["#weight"].to_numpy() @ kinds.drop("#weight").to_numpy() == pytest.approx(
        weights @ values / weights.sum()
    )

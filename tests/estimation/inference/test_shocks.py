"""The test for shared shocks, errors that allow for them, and prices that follow them."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.examples.shocked import BRANDS, PRICE, simulate_market
from tests.support import incidence, promotion, toy
from tests.support.messages import mentions, refusal
from tests.support.shop import noise, warned

pytestmark = pytest.mark.slow

WEEKLY, WHOLESALE = {"cluster_by": ["week"]}, {"price": ["wholesale"]}


@pytest.fixture(scope="module")
def market():
    return simulate_market(1, people=120, weeks=40, spread=0.0)


def plain_scores(market, values, residual=None):
    """Each visit's score in a logit, and the information."""
    visits = market.purchases.to_dicts()
    design, information, scores = np.zeros((len(market.shelf) // 4, 5, len(values))), 0, []
    design[:, :4, :4], design[:, :4, 4] = np.eye(4), market.shelf["price"].to_numpy().reshape(-1, 4)
    if residual is not None:
        design[:, :4, 5] = residual.reshape(-1, 4)
    for visit in visits:
        x = design[visit["week"] - 1]
        chances = np.exp(x @ values) / np.exp(x @ values).sum()
        scores.append(x[[*BRANDS, "none"].index(visit["product"])] - chances @ x)
        information += (x - chances @ x).T * chances @ (x - chances @ x)
    return np.array(scores), information


def test_shocks_are_found_and_every_decision_says_so(market):
    fit = cpc.estimate(market.spec())
    assert fit.to_dict()["shocks"]["variance_ratio"] > 1.5
    assert fit.summary.shocks.p_value < 1e-4
    for result in (fit, cpc.optimize_price(fit), cpc.elasticities(fit)):
        assert warned(result, "shock", "estimation.cluster_by: week", "instruments")
    assert not warned(cpc.estimate(market.spec(estimation=WEEKLY)), "shock")


def test_without_shocks_the_ratio_is_one_although_tastes_differ_and_units_repeat():
    found = []
    for seed in range(8):
        market = simulate_market(seed, people=80, weeks=24, shock=0.0)
        market = replace(market, purchases=market.purchases.with_columns(units=1 + pl.col("household") % 4))
        found.append(cpc.estimate(market.spec()).summary.shocks)
    assert np.mean([shocks.variance_ratio for shocks in found]) == pytest.approx(1, abs=0.15)
    assert min(shocks.p_value for shocks in found) > 0.005


def test_there_is_no_test_without_times(untouched):
    survey = untouched.spec("datasets.shop=null", "shifters=null", "pricing=null", *toy.FIXED_TASTES)
    found = cpc.estimate(survey).to_dict()
    assert (found["shocks"], found["shocks_reason"]) == (None, "no fitted dataset has a `time`")


def test_a_test_that_is_not_made_has_its_reason(market):
    fit, short = cpc.estimate(market.spec()), replace(market, purchases=market.purchases.filter(pl.col("week") < 5))
    assert fit.summary.shocks_reason is None
    assert "given, not fitted" in cpc.estimate(market.spec(), at=fit.estimates).summary.shocks_reason
    assert "fewer than 5 times" in cpc.estimate(short.spec()).summary.shocks_reason


def test_both_keys_work_under_the_promotion_rule(market):
    """With every shopper ignoring the signals, the rule is the logit."""
    display, feature, on_deal = (np.random.default_rng(1).random((3, market.shelf.height)) < 0.2).astype(int)
    market = replace(market, shelf=market.shelf.with_columns(display=display, feature=feature, on_deal=on_deal))
    keys = {"utility": ["product", "price", "on_deal"], "instruments": WHOLESALE, "estimation": WEEKLY | {"starts": 1}}
    rule = {"promotion": {"display": "display", "feature": "feature", "price_cut": "on_deal"}}
    ignoring = dict.fromkeys(promotion.PROCESSES[:-1], 0.0)
    logit, held, free = (
        cpc.estimate(market.spec(**keys, **own)).summary
        for own in ({}, {"choice": rule, "fixed": ignoring}, {"choice": rule})
    )
    for name in ("price", "residual(price)"):
        expected = logit.parameters[name]
        assert held.parameters[name].estimate == pytest.approx(expected.estimate, rel=1e-3)
        assert held.parameters[name].std_error == pytest.approx(expected.std_error, rel=0.05)
        assert free.parameters[name].std_error == pytest.approx(expected.std_error, rel=0.2)
    assert (free.converged, free.method.n_clusters) == (True, 40)


def test_clustered_errors_match_the_plain_two_way_sandwich(market):
    fit = cpc.estimate(market.spec(estimation=WEEKLY))
    scores, information = plain_scores(market, np.array([*fit.estimates.values()]))
    root = np.linalg.cholesky(np.linalg.inv(information))
    scores, meat = scores @ root, []
    for name in ("household", "week"):
        sums = np.array([scores[market.purchases[name] == level].sum(axis=0) for level in set(market.purchases[name])])
        values, vectors = np.linalg.eigh(sums.T @ sums - scores.T @ scores)
        meat.append(vectors * values.clip(0) @ vectors.T)
    assert fit.covariance.array == pytest.approx(root @ (scores.T @ scores + sum(meat)) @ root.T, rel=1e-4)
    assert fit.summary.method.n_clusters == 40


@pytest.mark.parametrize("tastes", [{"random": ["price"]}, {"segments": 2, "fixed": {"share(2)": 1e-6}}])
def test_tastes_that_hardly_differ_give_the_errors_of_fixed_ones(market, tastes):
    fixed = cpc.estimate(market.spec(estimation=WEEKLY))
    if "random" in tastes:
        tastes = tastes | {"fixed": {"sd(price)": 0.01}}
    else:
        tastes = tastes | {"fixed": tastes["fixed"] | {f"segment(2, {n})": v / 2 for n, v in fixed.estimates.items()}}
    fit = cpc.estimate(market.spec(estimation=WEEKLY | {"starts": 1}, **tastes))
    price = fit.summary.parameters["price" if "random" in tastes else "segment(1, price)"]
    assert price.std_error == pytest.approx(fixed.summary.parameters["price"].std_error, rel=0.02)


def test_groups_of_trips_count_those_without_a_purchase(tmp_path):
    project = incidence.Detergent(tmp_path, incidence.tables(0.06)).write()
    robust, clustered = (
        cpc.estimate(project.spec(key)) for key in ("estimation.errors=robust", "estimation.cluster_by=household")
    )
    assert clustered.covariance.array == pytest.approx(robust.covariance.array, rel=1e-5, abs=1e-9)


def test_few_groups_are_named(market):
    few = market.spec(variables={"month": "week // 4"}, estimation={"cluster_by": "month"})
    assert warned(cpc.estimate(few), "too few groups", "11")


def test_the_control_function_is_the_one_made_by_hand_with_wider_errors(market):
    shelf = market.shelf
    design = np.column_stack([np.tile(np.eye(4), (40, 1)), shelf["wholesale"]])
    residual = shelf["price"].to_numpy() - design @ np.linalg.lstsq(design, shelf["price"])[0]
    by_hand = replace(market, shelf=shelf.with_columns(control=residual))
    plain = cpc.estimate(by_hand.spec(utility=["product", "price", "control"], variables={"control": "control"}))
    fit = cpc.estimate(market.spec(instruments=WHOLESALE))
    assert [*fit.estimates.values()] == pytest.approx([*plain.estimates.values()], abs=1e-5)
    assert cpc.optimize_price(fit).profit == pytest.approx(cpc.optimize_price(plain).profit, rel=1e-5)
    assert "residual(price)" not in cpc.elasticities(fit).wtp["name"]

    values, pulls = (
        np.array([*fit.estimates.values()]),
        (np.linalg.pinv(design) * residual).reshape(5, 40, 4).sum(axis=2),
    )
    information = plain_scores(market, values, residual)[1]
    slopes = np.array([plain_scores(market, values, residual - 1e-6 * z)[0].sum(axis=0) / 1e-6 for z in design.T])
    slopes -= plain_scores(market, values, residual)[0].sum(axis=0) / 1e-6
    moves = np.linalg.solve(information, slopes.T @ pulls)
    assert np.diag(fit.covariance.array - plain.covariance.array) == pytest.approx((moves**2).sum(axis=1), rel=0.1)
    [stage] = fit.summary.first_stages
    assert stage.instruments["wholesale"].std_error == pytest.approx(np.linalg.norm(pulls[-1]))


def test_it_recovers_the_price_coefficient_that_a_plain_fit_misses():
    market = simulate_market(2, people=150, weeks=200, spread=0.0)
    plain, cured = (
        cpc.estimate(market.spec(**keys)) for keys in ({}, {"instruments": WHOLESALE, "estimation": WEEKLY})
    )
    price = cured.summary.parameters["price"]
    assert abs(price.estimate - PRICE) < 2.5 * price.std_error < abs(plain.estimates["price"] - PRICE)


def test_an_added_product_has_no_residual_and_the_fit_opens_again(market, tmp_path):
    scenarios = {"new": {"add": [{"product": "New", "like": "Alder"}]}}
    spec = market.spec(utility=["inside", "price"], instruments=WHOLESALE, scenarios=scenarios, random="all")
    cpc.estimate(spec, at={"inside": 2, "price": -2, "residual(price)": 3, "sd(inside)": 0, "sd(price)": 0}).save(
        tmp_path
    )
    rows = cpc.predict(cpc.load_fit(tmp_path), scenario="new").predictions
    rows = rows.filter(pl.col("product").is_in(["New", "none"]))["probability"].log().to_numpy().reshape(-1, 2)
    assert rows[:, 0] - rows[:, 1] == pytest.approx(2 - 2 * market.prices[:, 0], abs=1e-6)


def test_a_weak_instrument_is_named_by_every_decision(market):
    noisy = replace(market, shelf=market.shelf.with_columns(wholesale=noise(market.shelf, seed=7)))
    fit = cpc.estimate(noisy.spec(instruments=WHOLESALE))
    assert fit.summary.first_stages[0].f_statistic < 10
    assert all(warned(result, "weak", "wholesale") for result in (fit, cpc.optimize_price(fit)))


def test_other_stores_and_a_survey(untouched):
    fit = cpc.estimate(untouched.spec(*toy.FIXED_TASTES, "instruments.price=[other_stores]"))
    assert warned(fit, "other_stores", "invalid")
    assert mentions(fit.summary.notes, "survey: it lacks residual(price)", "1 shelf row has no instrument")
    assert [stage.dataset for stage in fit.summary.first_stages] == ["shop"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"instruments": {"price": ["wholsale"]}}, ["instruments.price", "Did you mean 'wholesale'"]),
        ({"instruments": {"price": ["other_stores"]}}, ["`store`"]),
        ({"instruments": {"wholesale": ["week"]}}, ["no term of `utility` depends on 'wholesale'"]),
        ({"instruments": WHOLESALE, "utility": ["product", "price", "wholesale"]}, ["must not itself be a term"]),
        ({"instruments": {"price": ["half"]}, "variables": {"half": "price / 2"}}, ["made from 'price'"]),
        ({"estimation": {"cluster_by": "weak"}}, ["estimation.cluster_by", "Did you mean 'week'"]),
        ({"estimation": {"cluster_by": "product"}}, ["differs between the products"]),
        ({"estimation": {"cluster_by": "half"}, "variables": {"half": "week > 20"}}, ["only 2 groups"]),
        ({"estimation": WEEKLY | {"errors": "bootstrap"}}, ["resamples people"]),
    ],
)
def test_what_cannot_work_is_refused(market, keys, words):
    assert mentions(refusal(cpc.estimate, market.spec(**keys)), *words)


@pytest.mark.parametrize(
    "keys", [{"instruments": {"price": ["wholsale"]}}, {"estimation": {"cluster_by": ["week", "wholsale"]}}]
)
def test_a_missing_column_is_refused_in_the_words_of_a_missing_term(market, keys):
    words = "no fitted dataset has a column or variable 'wholsale'. Did you mean 'wholesale'?"
    for own in (keys, {"utility": ["price", "wholsale"]}):
        assert mentions(refusal(cpc.estimate, market.spec(**own)), words)


def test_columns_of_different_datasets_are_refused(untouched):
    spec = untouched.spec(*toy.FIXED_TASTES, "estimation.cluster_by=[week, task]")
    assert mentions(refusal(cpc.estimate, spec), "has all of 'week', 'task'", "one dataset")


def test_groups_of_one_person_do_not_silence_the_warning(market):
    assert warned(cpc.estimate(market.spec(estimation={"cluster_by": "household"})), "shock", "cluster_by: week")


def test_counts_of_like_people_show_the_shocks_that_their_rows_do(market):
    rows = market.purchases.with_columns(household=pl.int_range(pl.len()))
    counts = rows.group_by("week", "product", maintain_order=True).agg(pl.col("household").first(), weight=pl.len())
    each, counted = (replace(market, purchases=table) for table in (rows, counts))
    expected = cpc.estimate(each.spec()).summary.shocks.variance_ratio
    found = cpc.estimate(counted.spec(estimation={"weights": "frequency"})).summary.shocks.variance_ratio
    assert found == pytest.approx(expected, rel=1e-4)


def test_totals_that_cannot_be_tested_are_questioned(market):
    totals = market.purchases.group_by("week", "product").agg(units=pl.len() * 10).with_columns(household=1)
    fit = cpc.estimate(replace(market, purchases=totals.sort("week", "product")).spec())
    assert (fit.summary.shocks, fit.summary.shocks_reason) == (None, "too few people choose at the same time")
    assert warned(cpc.optimize_price(fit), "many units", "shock", "cluster_by: week")


def test_the_first_stage_is_the_same_whichever_file_holds_a_term_and_however_many_stores_repeat_it(market):
    def first_stage(**tables):
        spec = replace(market, **tables).spec(utility=["product", "price", "inside:holiday"], instruments=WHOLESALE)
        return cpc.estimate(spec).summary.first_stages[0].f_statistic

    holiday = (pl.col("week") % 5 == 0).cast(pl.Int64).alias("holiday")
    purchases, shelf = (table.filter(pl.col("week") < 10) for table in (market.purchases, market.shelf))
    expected = first_stage(purchases=purchases, shelf=shelf.with_columns(holiday))
    assert first_stage(purchases=purchases.with_columns(holiday), shelf=shelf) == pytest.approx(expected)
    stores = shelf.with_columns(holiday).join(pl.DataFrame({"store": [0, 1, 2]}), how="cross")
    assert first_stage(purchases=purchases.with_columns(store=pl.col("household") % 3), shelf=stores) == pytest.approx(
        expected
    )


def test_a_planned_price_in_the_file_is_questioned(market):
    def forecast(rise):
        dearer = pl.col("price") + rise * ((pl.col("week") > 32) & (pl.col("product") == "Alder"))
        spec = replace(market, shelf=market.shelf.with_columns(dearer)).spec(instruments=WHOLESALE)
        spec["datasets"]["panel"]["periods"] = {"estimation": [1, 32], "later": [33, 40]}
        return cpc.predict(cpc.estimate(spec))

    assert warned(forecast(0.3), "Alder", "scenario")
    assert not warned(forecast(0.0), "instruments")

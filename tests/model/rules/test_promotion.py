"""The promotion rule and the planner."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.data.columns import RULE_DATA
from cpc.forecast.krinsky_robb import _within_limits
from cpc.model.protocols import TasteSample
from cpc.model.rules.logit import Logit
from cpc.model.rules.promotion import PromotionRule
from cpc.model.utility.arrays import ChoiceArrays
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal
from tests.support.promotion import PROCESSES, RULE, TERMS, WAYS, promoted_tables

pytestmark = pytest.mark.slow

OVERRIDES = [*toy.SEGMENTS, *RULE]
VALUES = toy.IN_SEGMENTS | {"segment(1, on_deal)": 0.9, "segment(2, on_deal)": -0.4}
VALUES |= {f"segment(1, {name})": (k + 1) / 45 for k, name in enumerate(PROCESSES)}
VALUES |= {f"segment(2, {name})": (9 - k) / 45 for k, name in enumerate(PROCESSES)}
PLAN = "promotions={products: brand = 'B', cost: cost, cut: 0.25}"


class Promoted(plain.Segmented):
    def log_probabilities(self, occasion, beta):
        rows = occasion["rows"]
        if "display" not in rows[0]:
            return super().log_probabilities(occasion, beta)
        mixed = np.zeros((len(beta), len(rows) + 1))
        for segment, (name, ways) in product(self.segments, zip(PROCESSES, WAYS, strict=True)):
            acts = {s: way for s, way in zip(("display", "feature"), ways, strict=True) if any(r[s] for r in rows)}
            odds = []
            for row in rows:
                carried = {way for signal, way in acts.items() if row[signal]}
                cut = (row["on_deal"] or "proxy" in carried) * self.own(segment, "on_deal") * self.values["scale(shop)"]
                utility = beta[segment - 1] @ list(toy.columns_of(row).values()) + cut
                odds.append(np.exp(utility) * ("consider" in carried or "consider" not in acts.values()))
            mixed[segment - 1] += self.own(segment, name) * np.array([*odds, 1.0]) / (sum(odds) + 1)
        return np.log(mixed)


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    return toy.Project(tmp_path_factory.mktemp("promoted"), promoted_tables()).write()


@pytest.fixture
def scratch(tmp_path):
    return toy.Project(tmp_path, promoted_tables()).write()


@pytest.fixture(scope="module")
def fit(shop):
    return shop.at_truth(*OVERRIDES, values=VALUES)


@pytest.fixture(scope="module")
def model(shop):
    return Promoted(shop.tables, VALUES)


def test_it_matches_the_plain_version(fit, model):
    assert fit.log_likelihood == pytest.approx(model.total(), abs=1e-9)
    assert fit.summary.n_parameters == len(VALUES) - 3


def test_derivatives(shop):
    assert derivatives_match(shop.spec(*OVERRIDES, toy.LOYALTY), VALUES | {"smoothing(loyal)": 0.6})


@given(
    st.lists(st.tuples(st.floats(-8, 8), st.integers(0, 8)), min_size=1, max_size=6),
    st.lists(st.sampled_from([0.0, 0.1, 1.0]), min_size=9, max_size=9).filter(any),
    st.sampled_from([0, 1, 2, 3]),
)
def test_probabilities_sum_to_one_with_both_signals_either_or_neither(rows, weights, signals):
    utility, marks = (np.array(column) for column in zip(*rows, strict=True))
    marks = (marks & (12 | signals)).astype(np.int16)
    marks[0] = signals
    column, starts = np.zeros((len(rows), 1), np.int32), (np.array([0, 1]), np.array([0, len(rows)]))
    choices = ChoiceArrays(*starts, column, utility[:, None], np.zeros(len(rows)), extras={RULE_DATA: marks})

    def probabilities(rule, chances):
        return rule.probabilities(choices, TasteSample(np.array([1.0, 0.7, *chances])[None, :, None], np.ones((1, 1))))

    rule = PromotionRule("cut", 1, 2)
    assert probabilities(rule, np.divide(weights, sum(weights))).sum() == pytest.approx(1, abs=1e-12)
    assert probabilities(rule, np.eye(9)[8]) == pytest.approx(probabilities(Logit(), []), abs=1e-12)


def test_with_only_none_it_is_the_logit(shop):
    logit = cpc.estimate(shop.spec(*toy.FIXED_TASTES, TERMS))
    held = cpc.estimate(shop.spec(*toy.FIXED_TASTES, *RULE, "fixed={'process(none, none)': 1}"))
    assert (held.log_likelihood, held.summary.n_parameters) == pytest.approx(
        (logit.log_likelihood, logit.summary.n_parameters)
    )


def test_mechanisms_and_covariances(fit):
    derived = {name: quantity.estimate for name, quantity in fit.summary.derived.items()}
    consider, proxy, both = 6 / 45, 15 / 45, 2 / 45
    assert derived["segment(1, consider(display))"] == pytest.approx(consider)
    assert derived["segment(1, proxy(feature))"] == pytest.approx(proxy)
    assert derived["segment(1, cov(consider(display), proxy(feature)))"] == pytest.approx(both - consider * proxy)
    assert derived["consider(display)"] == pytest.approx(0.7 * consider + 0.3 * 24 / 45)
    assert len(derived) == 24


def test_signals_without_effect_end_on_the_boundary_with_a_warning(shop):
    """The toy shoppers ignore displays and features."""
    fit = cpc.estimate(shop.spec(*toy.FIXED_TASTES, *RULE))
    at_limit = [p for name, p in fit.summary.parameters.items() if p.boundary and name in PROCESSES]
    assert fit.converged
    assert at_limit
    assert all(p.estimate in (0, 1) and p.std_error is None for p in at_limit)
    assert mentions(fit.warnings, "`proxy` and `none` cannot be told apart")


def test_prices_follow_the_rule(fit, model):
    def at(price):
        occasions = model.later(lambda row: row | {"price": price} if row["brand"] == "C" else row)
        return model.profit(occasions, lambda row: (row["price"] - 0.4) * (row["brand"] == "C"))

    curve = cpc.optimize_price(fit).curve[::5]
    assert curve["profit"].to_list() == pytest.approx([at(price) for price in curve["price"]])


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (lambda shop: shop.edit("shelf", 30, display=2), ["shelf.csv, row 30", "'display' is 2", "0 or 1"]),
        (lambda shop: shop.edit("shelf", 30, feature=None), ["shelf.csv, row 30", "'feature' is empty"]),
        (lambda shop: shop.write(shelf=shop.tables["shelf"].with_columns(feature=0)), ["'feature' is never 1"]),
        (lambda shop: shop.write(shelf=shop.tables["shelf"].rename({"display": "displays"})), ["mean 'displays'?"]),
    ],
)
def test_bad_signals(scratch, cli, change, parts):
    change(scratch).spec(*OVERRIDES)
    assert mentions(cli("estimate", *(f"--set={override}" for override in OVERRIDES), code=2).stderr, *parts)


def test_a_changed_signal_makes_the_fit_stale(scratch):
    fit = scratch.at_truth(*OVERRIDES, values=VALUES)
    scratch.write(shelf=scratch.tables["shelf"].with_columns(pl.col("display").reverse()))
    assert mentions(refusal(cpc.predict, fit), "stale", "choice rule's columns")


def test_the_plan_matches_the_plain_version(shop, fit, model):
    plan = cpc.plan_promotions(fit, shop.spec(*OVERRIDES, PLAN))
    everybody = plan.combinations.filter(pl.col("segment").is_null())
    for found in everybody.to_dicts():
        levers = {"display": found["display"], "feature": found["feature"], "on_deal": found["price_cut"]}

        def edit(row, levers=levers):
            price = row["regular_price"] * (1 - 0.25 * levers["on_deal"])
            return row | levers | {"price": price} if row["brand"] == "B" else row

        units = model.units(occasions := model.later(edit))
        profit = model.profit(occasions, lambda row: (row["price"] - row["cost"]) * (row["brand"] == "B"))
        own = units["B1"] + units["B2"]
        assert [found[name] for name in ("units", "share", "profit")] == pytest.approx(
            [own, own / sum(units.values()), profit]
        )
    assert (everybody.height, plan.combinations.height) == (8, 24)
    by_segment = plan.combinations["profit"].to_numpy().reshape(3, 8)
    assert by_segment[0] == pytest.approx(by_segment[1] + by_segment[2])
    units = {row[:3]: row[3] for row in everybody.select("price_cut", "display", "feature", "units").iter_rows()}
    synergy = units[1, 1, 0] - units[1, 0, 0] - units[0, 1, 0] + units[0, 0, 0]
    assert everybody.filter(price_cut=True, display=True, feature=False)["synergy"][0] == pytest.approx(synergy)


def test_the_plan_equals_a_scenario_for_a_mixed_logit(shop):
    overrides = [
        "utility=[inside, brand, large, price, loyal, on_deal, promoted]",
        "datasets.shop.variables.promoted=display = 1 OR feature = 1",
        "scenarios.deal.set=[{where: product = 'A1', price: regular_price * 0.9, on_deal: 1, display: 1, feature: 0}]",
    ]
    fit = shop.at_truth(*overrides, values=toy.TRUTH | {"on_deal": 0.3, "promoted": 0.6})
    plan = cpc.plan_promotions(fit, product="A1", cut=0.1)
    units = cpc.predict(fit, scenario="deal").shares.filter(product="A1")["predicted_units"].sum()
    assert plan.combinations.filter(price_cut=True, display=True, feature=False)["units"][0] == pytest.approx(
        units, rel=2e-3
    )
    assert plan.combinations["profit"].null_count() == 8
    assert mentions([*plan.warnings, *plan.notes], "no cost", "'on_deal' is set to whether the price is cut")


def test_a_model_without_signals_plans_only_the_cut(mixed_fit):
    assert mentions(refusal(cpc.plan_promotions, mixed_fit, product="A1"), "--cut")
    plan = cpc.plan_promotions(mixed_fit, product="A1", cut=0.2)
    assert plan.combinations["price_cut"].to_list() == [False, True]
    assert (plan.combinations["share_lower"] < plan.combinations["share"]).all()
    assert mentions(plan.warnings, "no display", "no feature", "No regular price")


def test_the_planners_refusals(shop, fit):
    assert mentions(refusal(cpc.plan_promotions, fit), "--product", "A1, A2")
    assert mentions(refusal(cpc.plan_promotions, fit, product="a1"), "Did you mean 'A1'?")
    assert mentions(refusal(cpc.plan_promotions, fit, product="A1", cut=20), "0.2 for 20%")
    misspelt = shop.spec(*OVERRIDES, PLAN, "promotions.display=dispaly")
    assert mentions(refusal(cpc.plan_promotions, fit, misspelt), "promotions.display", "Did you mean 'display'?")


def test_redraws_keep_a_well_known_sum_of_hardly_known_probabilities():
    root = np.array([[5.0, 0.0], [-5.0, -0.01], [0.0, 0.01]])
    chances = np.array([0.3, 0.3, 0.4])
    drawn = chances + root @ _within_limits(np.array([1.0, 1.0]), chances, root)
    assert drawn == pytest.approx([0.59, 0.0, 0.41], abs=1e-4)


def test_a_deal_column_follows_despite_a_stray_row_and_pricing_says_that_it_does_not(scratch):
    last = scratch.tables["shelf"].height + 1
    scratch.edit("shelf", last, on_deal=1 - scratch.tables["shelf"]["on_deal"][-1])
    fit = scratch.at_truth(*toy.FIXED_TASTES, TERMS, values=toy.MEANS | toy.SLOPE | toy.LINK | {"on_deal": 0.5})
    assert mentions(cpc.plan_promotions(fit, product="A1").notes, "'on_deal' is set to whether")
    assert mentions(cpc.optimize_price(fit).warnings, "'on_deal' seems to be", "stays as it was")

"""The nested logit."""

import numpy as np
import pytest

import cpc
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match
from tests.support.messages import mentions, refusal
from tests.support.nested import NESTS, RULE

VALUES = toy.IN_SEGMENTS | {
    f"segment({segment}, nest({nest}))": value
    for segment, nest, value in [(1, "a", 0.4), (1, "b", 0.7), (2, "a", 0.9), (2, "b", 0.5)]
}


class Nested(plain.Segmented):
    def log_probabilities(self, occasion, beta):
        utility = np.array([list(toy.columns_of(row).values()) for row in occasion["rows"]] + [[0.0] * 6]) @ beta.T
        likes = [row.get("like", row["product"]) for row in occasion["rows"]] + ["other"]
        nests = np.array([next((nest for nest in NESTS if like in NESTS[nest]), str(like)) for like in likes])
        result = []
        for segment, own in zip(self.segments, utility.T, strict=True):
            size = np.array([self.own(segment, f"nest({nest})") or 1.0 for nest in nests])
            odds = np.exp(own / size)
            weights = odds * np.array([odds[nests == nest].sum() for nest in nests]) ** (size - 1)
            result.append(np.log(weights / weights.sum()))
        return np.array(result)


@pytest.fixture(scope="module")
def fit(untouched):
    return untouched.at_truth(*toy.SEGMENTS, RULE, values=VALUES)


def test_it_matches_the_plain_version(untouched, fit):
    assert fit.log_likelihood == pytest.approx(Nested(untouched.tables, VALUES).total(), abs=1e-9)


def test_derivatives(untouched):
    assert derivatives_match(untouched.spec(*toy.SEGMENTS, RULE, toy.LOYALTY), VALUES | {"smoothing(loyal)": 0.6})


def test_an_added_product_joins_the_nest_of_its_like(untouched, fit):
    model = Nested(untouched.tables, VALUES)
    occasions = model.later()
    for occasion in occasions:
        occasion["rows"] += [r | {"product": "New", "like": "C1"} for r in occasion["rows"] if r["product"] == "C1"]
    spec = untouched.spec(*toy.SEGMENTS, RULE, "scenarios.new.add=[{product: New, like: C1}]")
    found = cpc.predict(fit, spec, scenario="new").shares.filter(product="New")["predicted_units"].sum()
    assert found == pytest.approx(model.units(occasions)["New"])


def test_a_coefficient_of_one_is_the_logit_and_one_above_it_warns(untouched):
    values = toy.MEANS | toy.SLOPE | toy.LINK
    logit = untouched.at_truth(*toy.FIXED_TASTES, values=values)
    level, above = (
        untouched.at_truth(*toy.FIXED_TASTES, RULE, values=values | {"nest(a)": 1, "nest(b)": b}) for b in (1, 1.3)
    )
    assert (level.log_likelihood, level.warnings) == (pytest.approx(logit.log_likelihood), logit.warnings)
    assert mentions(above.warnings, "nest(b) is 1.3", "(0, 1]")


def test_an_unknown_product_is_named(untouched):
    spec = untouched.spec(*toy.FIXED_TASTES, "choice={nested: {a: [A1, A22]}}")
    assert mentions(refusal(cpc.estimate, spec), "choice.nested.a", "Did you mean 'A2'?")

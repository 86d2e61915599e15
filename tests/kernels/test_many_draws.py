"""Each kernel that is vectorised over draws, against its rule's plain version, which takes a few draws at a time."""

from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

import cpc
from cpc.arrays import starts_of, sum_runs
from cpc.data.columns import OFFSET, RULE_DATA
from cpc.estimation.sample import read_sample
from cpc.examples.example import write_example
from cpc.model.protocols import Draws, TasteSample
from cpc.model.rules import base
from cpc.model.rules.logit import Logit
from cpc.model.rules.nested import NestedRule
from cpc.model.rules.promotion import PromotionRule
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.deduplicate import pack
from cpc.model.utility.linear_index import LinearIndex

RULES = {"logit": Logit(), "nested": NestedRule(("a", "b", "c"), 3), "promotion": PromotionRule("cut", 2, 3)}
FEW = [slice(first, first + 8) for first in range(0, 40, 8)]


def ragged(name, seed, size=1.0):
    """Four people, one with no occasions, who meet rows again and buy any number of units, or none; 40 draws."""
    rng = np.random.default_rng(seed)
    person_start = starts_of(np.array([6, 0, 1, 9]))
    occasion_start = starts_of(rng.integers(1, 8, person_start[-1]))
    line = rng.integers(0, 10, rows := occasion_start[-1])
    column, value = rng.integers(0, 3, (10, 2), np.int32), rng.normal(size=(10, 2)) * (rng.random((10, 2)) < 0.8)
    # Rows that are alike may differ in kind. Nest 0 is no nest, and flag 8 is the outside good.
    kinds = {} if name == "logit" else {RULE_DATA: rng.integers(0, 4 if name == "nested" else 9, rows, np.int16)}
    units = rng.choice([0.0, 0.0, 1.0, 2.5], rows)
    own = rng.dirichlet(np.ones(9), (4, 40)).mT if name == "promotion" else rng.uniform(0.1, 1.4, (4, 3, 40))
    beta = np.concatenate([size * rng.normal(size=(4, 2, 40)), rng.normal(size=(4, 1, 40)), own], axis=1)
    choices = ChoiceArrays(person_start, occasion_start, column[line], value[line], units, extras=kinds)
    return choices, TasteSample(beta, rng.dirichlet(np.ones(40), 4))


@contextmanager
def only_in_lanes():
    with patch.object(LinearIndex, "utility", side_effect=AssertionError("The plain version was used.")):
        yield


def scores(rule, choices, beta):
    scorer = rule.scorer(choices, None, beta)
    return scorer.log_likelihood(beta, Draws(1)), *scorer.with_gradient(beta, Draws(1))


def assert_scores(found, rule, choices, beta):
    with patch.object(base, "suits_few_lanes", return_value=False):
        few = [draws for draws in FEW if draws.start < beta.shape[2]]
        plain = zip(*[scores(rule, choices, beta[:, :, draws].copy()) for draws in few], strict=True)
    for fast, parts in zip(found, plain, strict=True):
        np.testing.assert_allclose(fast, np.concatenate(parts, axis=-1), rtol=1e-9, atol=1e-8, equal_nan=False)


def plainly(forecast, choices, tastes):
    return sum(forecast(choices, TasteSample(tastes.coefficients[:, :, r], tastes.weights[:, r])) for r in FEW)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "size"),
    [("logit", 1), ("logit", 500), ("nested", 1), ("nested", 500), ("promotion", 1), ("promotion", 20)],
)
def test_the_kernels_match_the_plain_rules(name, size, seed):
    rule, (choices, tastes) = RULES[name], ragged(name, seed, size)
    with only_in_lanes():
        found, probabilities = scores(rule, choices, tastes.coefficients), rule.probabilities(choices, tastes)
    assert_scores(found, rule, choices, tastes.coefficients)
    assert probabilities == pytest.approx(plainly(rule.probabilities, choices, tastes), abs=1e-11)


@pytest.mark.parametrize("n_segments", [1, 3, 4, 9])
@pytest.mark.parametrize(("name", "size"), [("logit", 1), ("logit", 20), ("promotion", 1), ("promotion", 20)])
def test_the_kernels_for_segments_match_the_plain_rules(name, size, n_segments):
    rule, (choices, tastes) = RULES[name], ragged(name, n_segments, size)
    beta = tastes.coefficients[:, :, :n_segments].copy()
    with only_in_lanes():
        found = scores(rule, pack([choices]), beta)
    assert_scores(found, rule, choices, beta)


@pytest.mark.parametrize("name", ["logit", "promotion"])
def test_people_with_the_same_tastes_share_their_odds(name):
    rule, (choices, tastes) = RULES[name], ragged(name, 0)
    beta = np.repeat(tastes.coefficients[:1, :, :3], choices.n_people, axis=0)
    with only_in_lanes():
        found = scores(rule, pack([choices]), beta)
    assert_scores(found, rule, choices, beta)


@pytest.mark.parametrize("name", ["logit", "promotion"])
def test_odds_too_small_for_the_kernels_for_segments_go_to_the_plain_rule(name):
    rule, (choices, tastes) = RULES[name], ragged(name, 0, 500)
    beta = tastes.coefficients[:, :, :3].copy()
    assert_scores(scores(rule, pack([choices]), beta), rule, choices, beta)


def test_a_purchase_that_one_segment_cannot_make_goes_to_the_plain_rule():
    rule, (choices, tastes) = RULES["promotion"], ragged("promotion", 0)
    beta = tastes.coefficients[:, :, :2].copy()
    beta[:, 3:, 0] = np.eye(9)[0]  # Only what is promoted is considered.
    found = scores(rule, choices, beta)
    assert np.isneginf(found[0][:, 0]).any()
    assert_scores(found, rule, choices, beta)


def test_odds_too_small_for_the_promotion_kernel_go_to_the_plain_rule():
    rule, (choices, tastes) = RULES["promotion"], ragged("promotion", 0, 500)
    assert_scores(scores(rule, choices, tastes.coefficients), rule, choices, tastes.coefficients)
    assert rule.probabilities(choices, tastes) == pytest.approx(plainly(rule.probabilities, choices, tastes))


def test_a_choice_that_no_process_allows_stays_impossible():
    choices, tastes = ragged("promotion", 0)
    tastes.coefficients[:, 3:] = np.eye(9)[0, :, None]
    assert np.isneginf(scores(RULES["promotion"], choices, tastes.coefficients)[0][0]).all()


@pytest.mark.parametrize("name", RULES)
def test_an_offset_is_kept(name):
    rule, (choices, tastes) = RULES[name], ragged(name, 0)
    moved = replace(choices, extras={**choices.extras, OFFSET: np.sin(np.arange(len(choices.units)))})
    assert_scores(scores(rule, moved, tastes.coefficients), rule, moved, tastes.coefficients)
    assert rule.probabilities(moved, tastes) == pytest.approx(plainly(rule.probabilities, moved, tastes))


def assert_demand(rule, choices, tastes):
    """Splitting the rows into rivals and entrants changes nothing, even where an occasion has only one of the two."""
    rng = np.random.default_rng(0)
    enters, margins = rng.random(len(choices.units)) < 0.4, rng.random(len(choices.units))
    rivals, entrants = (
        choices._with_rows(np.flatnonzero(rows), choices.person_start, starts_of(rows)[choices.occasion_start])
        for rows in (~enters, enters)
    )
    bought, earned = rule.demand_against(rivals, margins[~enters], tastes)(entrants)
    expected = plainly(rule.purchases, choices, tastes)
    assert bought == pytest.approx(expected[enters], abs=1e-11)
    assert earned == pytest.approx(sum_runs(expected * margins * ~enters, choices.occasion_start), abs=1e-11)


@pytest.mark.parametrize("name", RULES)
def test_demand_against_rivals(name):
    assert_demand(RULES[name], *ragged(name, 1))


LOYALTY = ["variables.loyal={loyalty: brand}", "utility=[price, display, feature, loyal]"]
STATES = {
    "experience": ("experience", []),
    "experience and loyalty": ("experience", LOYALTY),
    "experience and promotion": (
        "experience",
        [
            "variables.cut=price < regular_price",
            "utility=[price, cut]",
            "choice={promotion: {display: display, feature: feature, price_cut: cut}}",
        ],
    ),
    "nests and loyalty": (
        "promotion",
        [
            "segments=null",
            "choice=logit",
            "choice={nested: {a: [Citra, Own Label]}}",
            "variables.loyal={loyalty: product}",
            "utility=[product, price, loyal]",
        ],
    ),
    "incidence": (
        "incidence",
        ["incidence.utility=[first_opportunity, inventory, attractiveness, category_price, big_trip]"],
    ),
}


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for name in {example for example, _ in STATES.values()}:
        write_example(folder / name, name, size=0.1)
    return folder


@pytest.fixture(scope="module", params=STATES)
def with_state(request, examples):
    """A rule, three people's choices, and draws that differ in the utility's and the rule's coefficients."""
    example, overrides = STATES[request.param]
    spec = cpc.load_spec(examples / example / "config.yaml", overrides)
    sample, rng = read_sample(spec), np.random.default_rng(1)
    model, people = sample.model(spec), sample.fitted_people("panel").of(slice(0, 3))
    start = model.tastes.mean(model.inputs(model.parameters.vector({}), "panel", people.covariates))
    beta = np.repeat((start + 0.2 * rng.random(start.shape[1]))[:, :, None], 40, axis=2)
    for varying in (slice(len(model.utility.coefficients)), slice(getattr(model.rule, "first_place", 999), None)):
        beta[:, varying] += 0.3 * rng.random(beta[:, varying].shape)
    return model.rule, people.choices, TasteSample(beta, rng.dirichlet(np.ones(40), 3))


def test_states_reach_the_kernels(with_state):
    rule, choices, tastes = with_state
    with only_in_lanes():
        found, probabilities = scores(rule, choices, tastes.coefficients), rule.probabilities(choices, tastes)
    assert_scores(found, rule, choices, tastes.coefficients)
    assert probabilities == pytest.approx(plainly(rule.probabilities, choices, tastes), abs=1e-11)
    assert_demand(rule, replace(choices, trip_arrays=None), tastes)


@pytest.mark.parametrize("with_state", ["experience"], indirect=True)
def test_experience_that_differs_between_draws_is_replayed_for_each(with_state):
    rule, choices, tastes = with_state
    beta = tastes.coefficients.copy()
    beta[:, choices.attractions.places[0, 0], 20:] = 0.1
    assert_scores(scores(rule, choices, beta), rule, choices, beta)
    tastes = replace(tastes, coefficients=beta)
    one_by_one = (TasteSample(beta[:, :, [r]], tastes.weights[:, [r]]) for r in range(40))
    assert rule.probabilities(choices, tastes) == pytest.approx(sum(rule.probabilities(choices, t) for t in one_by_one))


@pytest.mark.parametrize("with_state", ["incidence"], indirect=True)
def test_forecasts_in_pieces_add_up(with_state, monkeypatch):
    rule, choices, tastes = with_state
    monkeypatch.setattr(base, "_CELLS", 2_000)
    assert rule.chances_of_outcomes(choices, tastes) == pytest.approx(
        plainly(rule.chances_of_outcomes, choices, tastes)
    )

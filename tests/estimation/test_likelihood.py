"""The fast likelihood against the plain one, and its derivatives against differences."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr

from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive
from cpc.model.protocols import Draws, TasteSample
from cpc.model.rules.logit import Logit
from cpc.model.tastes.integration.importance import Normal, Proposal, Quadratic
from cpc.model.tastes.integration.sobol import points, sobol_directions
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.deduplicate import pack
from tests.support import plain, toy
from tests.support.derivatives import derivatives_match

CORRELATED = {"corr(brand[B], price)": -0.6}
LOGNORMAL = "random={'brand[B]': normal, price: negative_lognormal}"
MODELS = {
    "fixed": (toy.FIXED_TASTES, toy.MEANS | toy.SLOPE | toy.LINK),
    "normal": ([], toy.TRUTH),
    "no spread": ([], toy.TRUTH | {"sd(price)": 0.0}),
    "correlated": (["correlated=true"], toy.TRUTH | CORRELATED),
    "correlated, one fixed": (["correlated=true", "fixed.sd(price)=0.5"], toy.TRUTH | CORRELATED),
    "lognormal": ([LOGNORMAL], toy.TRUTH | {"price": 0.6}),
    "all at once": (
        [LOGNORMAL, "correlated=true", "shifters.shop=[inside, price]"],
        toy.TRUTH | CORRELATED | {"price": 0.6, "shift(shop, price)": 0.2},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_matches_the_plain_version(untouched, name):
    overrides, values = MODELS[name]
    summary = untouched.at_truth(*overrides, values=values).summary
    expected = plain.Model(untouched.tables, values, LOGNORMAL in overrides).total()
    assert summary.simulation_error < 0.05
    assert summary.log_likelihood == pytest.approx(expected, abs=4 * summary.simulation_error + 1e-9)


def test_plain_integration_reaches_the_same_value(untouched):
    fit = untouched.at_truth("estimation={integration: plain, draws: 5000}")
    assert fit.log_likelihood == pytest.approx(plain.Model(untouched.tables, toy.TRUTH).total(), abs=0.03)


@pytest.mark.slow
def test_the_simulation_error_is_the_spread_between_seeds(untouched):
    fits = [untouched.at_truth(f"estimation.seed={seed}").summary for seed in range(12)]
    broadcast, stated = (
        np.std([fit.log_likelihood for fit in fits], ddof=1),
        np.mean([fit.simulation_error for fit in fits]),
    )
    assert 0.5 < broadcast / stated < 2


@pytest.mark.parametrize("draws", [Draws(300), Draws(16, plain=True)])
@pytest.mark.parametrize("name", [name for name in MODELS if name != "no spread"])
def test_derivatives_match_differences(untouched, name, draws):
    overrides, values = MODELS[name]
    assert derivatives_match(untouched.spec(*overrides), values, draws)


@given(st.floats(-700, 0))
def test_exp(x):
    assert _compiled(exp_nonpositive)(x) == pytest.approx(math.exp(x), rel=5e-16)


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert _compiled(log_positive)(x) == pytest.approx(math.log(x), rel=5e-16, abs=1e-18)


_WRAPPERS = {}


def _compiled(function):
    import numba

    return _WRAPPERS.setdefault(function, numba.njit(lambda x: function(x)))


@given(st.integers(0, 10**6), st.sampled_from([1, 7, 40]), st.sampled_from([1.0, 500.0]))
def test_the_kernel_on_any_ragged_sets_and_any_size_of_utility(seed, draws, size):
    rng = np.random.default_rng(seed)
    person_start = np.cumsum([0, *rng.integers(0, 4, 3)])
    occasion_start = np.cumsum([0, *rng.integers(1, 6, person_start[-1])])
    rows = occasion_start[-1]
    value = rng.normal(size=(rows, 2)) * rng.integers(0, 2, (rows, 2))
    choices = ChoiceArrays(
        person_start, occasion_start, rng.integers(0, 3, (rows, 2), np.int32), value, rng.integers(0, 3, rows) * 1.0
    )
    beta, weights = size * rng.normal(size=(3, 3, draws)), rng.dirichlet(np.ones(draws), 3)

    values, gradient, probabilities = np.zeros((3, draws)), np.zeros(beta.shape), np.zeros(rows)
    for person in range(3):
        for occasion in range(person_start[person], person_start[person + 1]):
            own = slice(occasion_start[occasion], occasion_start[occasion + 1])
            design, units = choices.dense(3)[own], choices.units[own]
            logs = design @ beta[person] - np.logaddexp.reduce(design @ beta[person])
            values[person] += units @ logs
            gradient[person] += design.T @ (units[:, None] - units.sum() * np.exp(logs))
            probabilities[own] = np.exp(logs) @ weights[person]
    rule = Logit()
    for arrays in (choices, pack(choices.of(slice(i, i + 1)) for i in range(3))):
        found = rule.scorer(arrays, None, beta).with_gradient(beta, Draws(1))
        assert found[0] == pytest.approx(values, abs=1e-9)
        assert found[1] == pytest.approx(gradient, abs=1e-9)
        assert rule.probabilities(arrays, TasteSample(beta, weights)) == pytest.approx(probabilities, abs=1e-12)


def test_the_sobol_numbers_are_the_published_ones():
    from scipy.stats import qmc

    directions = sobol_directions()
    # In Gray-code order, point 2^(k + 1) - 1 is direction k by itself.
    published = qmc.Sobol(len(directions), scramble=False).random_base2(12)[2 ** np.arange(1, 13) - 1]
    assert np.array_equal(published.T * 2**16, directions[:, :12])


def test_scrambled_points_stay_evenly_spread():
    z = next(points(np.arange(3, dtype=np.uint64), 40, Draws(128, stream=5), heavy=False))[0]
    assert (np.sort(np.floor(128 * ndtr(z[:, :-1])), axis=2) == np.arange(128)).all()
    cells = 8 * np.floor(16 * ndtr(z[:, 0])) + np.floor(8 * ndtr(z[:, 1]))
    assert (np.sort(cells, axis=1) == np.arange(128)).all()


@given(st.integers(0, 10**6), st.sampled_from([1, 33]), st.integers(0, 5), st.sampled_from([3, 64, 70]))
def test_a_proposal_and_its_moments_against_plain_algebra(seed, n, size, draws):
    rng, terms = np.random.default_rng(seed), size + 2
    mean, slope, root = rng.normal(size=(n, terms, 1)), rng.normal(size=(n, terms, 1)), rng.normal(size=(n, terms, 3))
    factor, curvature = rng.normal(size=(1, terms, size)) * rng.integers(0, 2, (terms, size)), root @ root.mT
    z = np.concatenate([rng.normal(size=(n, size, draws)), np.ones((n, 1, draws))], axis=1)
    precision = np.eye(size) + factor.mT @ curvature @ factor
    broadcast = np.linalg.inv(np.linalg.cholesky(precision)).mT
    u = np.linalg.solve(precision, factor.mT @ (slope - curvature @ mean)) + broadcast @ z[:, :-1]
    latent = mean + factor @ u
    weights = np.linalg.det(broadcast)[:, None] * np.exp(np.sin(latent).sum(axis=1) - (u**2).sum(axis=1) / 2)
    weighted = (z * weights[:, None] / weights.sum(axis=1)[:, None, None]).mT

    wavy = SimpleNamespace(with_gradient=lambda b: (np.sin(b).sum(axis=1), np.cos(b)))
    chunks = [(part.copy(), np.zeros((n, part.shape[2]))) for part in np.split(z, [2], axis=2)]
    found = Proposal(Normal(mean, factor), Quadratic(slope, curvature)).moments(wavy, chunks)
    assert found.log_total == pytest.approx(np.log(weights.sum(axis=1)), abs=1e-9)
    assert found.of_gradient == pytest.approx(np.cos(latent) @ weighted, abs=1e-9)
    assert found.of_z == pytest.approx(z @ weighted, abs=1e-9)

"""The density that is sampled: against plain loops and SciPy's distributions, and against its own differences."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from cpc.estimation.bayes.diagnostics import Diagnostics
from cpc.estimation.bayes.posterior import Posterior
from cpc.estimation.sample import read_sample
from cpc.parallel.workers import working
from tests.support import experience, incidence, nested, plain, promotion, toy

BAYES, GIVEN = "estimation.method=bayes", "estimation.prior={df: 5, scale: 2}"


@contextmanager
def somewhere(spec):
    """The posterior in a basis of its own, and a different point in each chain."""
    sample, rng = read_sample(spec), np.random.default_rng(0)
    model = sample.model(spec)
    theta = model.parameters.vector({})
    with working(1) as workers:
        posterior = Posterior.of(model, sample, spec, theta, workers)
        theta = theta[:, None] + 0.1 * model.parameters.units[:, None] * rng.normal(size=(len(theta), 8))
        u = rng.normal(size=(posterior.n_people, size := posterior.spread.size, 8))
        if posterior.spread.correlated:
            spread, theta, u = posterior.spread.rebased(theta, u, np.cov(rng.normal(size=(size, 9))))
            posterior = posterior.with_spread(spread)
        yield posterior, theta, u


@pytest.mark.parametrize("lognormal", [False, True])
def test_the_density_is_that_of_the_plain_model(untouched, lognormal):
    random = "random={'brand[B]': normal, price: negative_lognormal}" if lognormal else "random=['brand[B]', price]"
    with somewhere(untouched.spec(BAYES, GIVEN, random, "correlated=true")) as (posterior, theta, u):
        found = posterior.at(theta, u).value - posterior.normal.add_to(theta, np.zeros(theta.shape))
        natural, residuals, expected = posterior.natural(theta), posterior.spread.residuals(theta, u), []
        for chain, covariance in enumerate(posterior.spread.covariance(theta)):
            values = dict(zip(posterior.model.parameters.names, natural[:, chain], strict=True))
            model = plain.Model(untouched.tables, values, lognormal)
            parts = {"survey": model.survey, "shop": plain.fitted(model.shop)}
            people = [(name, own) for name, occasions in parts.items() for own in plain.by_person(occasions).values()]
            own_u = np.linalg.solve(np.linalg.cholesky(covariance), residuals[:, :, chain].T).T
            total = sum(
                model.given(own, model.coefficients(name, own[0]["income"], row[None]))[0]
                + stats.norm.logpdf(row).sum()
                for (name, own), row in zip(people, own_u, strict=True)
            )
            total += stats.invwishart(5, 2 * np.eye(2)).logpdf(covariance)
            total += stats.multivariate_normal([0, 0], 100 * covariance).logpdf([values["brand[B]"], values["price"]])
            expected.append(total + [2, 1] @ np.log(theta[posterior.spread.parameters[:2], chain]))
    assert found - found[0] == pytest.approx(np.array(expected) - expected[0], abs=1e-7)


def test_the_default_prior_is_a_gamma_mixture_of_inverse_wisharts(untouched):
    with somewhere(untouched.spec(BAYES, "random=[brand]", "correlated=true")) as (posterior, theta, _):
        prior, shape = posterior.wishart, np.array([[2.0, 1.0], [1.0, 2.0]])
        found, expected = prior.add_to(theta, np.zeros(theta.shape))[:3], []
        for chain, covariance in enumerate(posterior.spread.covariance(theta)[:3]):
            scales = np.geomspace(0.05, 2_000, 400)
            wisharts = [stats.invwishart(prior.df, scale * shape).pdf(covariance) for scale in scales]
            mixed = integrate.simpson(wisharts * stats.gamma(prior.shape, scale=1 / prior.rate).pdf(scales), x=scales)
            expected.append(np.log(mixed) + [2, 1] @ np.log(theta[posterior.spread.parameters[:2], chain]))
    assert found - found[0] == pytest.approx(np.array(expected) - expected[0], abs=1e-4)


def test_the_default_prior_depends_on_neither_base_nor_unit(untouched):
    def log_prior(base, cents):
        keys = [f"base.brand={base}", f"variables.cost=price * {cents}", "utility=[inside, brand, large, cost]"]
        spec = untouched.spec(BAYES, *toy.ONLY_SHOP, *keys, "random=all", "correlated=true", "covariates=null")
        # From the utility of each brand, of `large` and of the price, to this spec's coefficients.
        own, others = np.eye(5)["ABC".index(base)], [k for k in range(3) if "ABC"[k] != base]
        change = np.array([own, *(np.eye(5)[k] - own for k in others), np.eye(5)[3], np.eye(5)[4] / cents])
        rng = np.random.default_rng(1)
        covariances = change @ stats.wishart(9, np.eye(5) / 9).rvs(8, random_state=rng) @ change.T
        with somewhere(spec) as (posterior, theta, _):
            spread = posterior.spread
            theta[:5], theta[spread.parameters] = change @ rng.normal(size=(5, 8)), spread.entries(covariances)
            total = sum(own.add_to(theta, np.zeros(theta.shape)) for own in (posterior.normal, posterior.wishart))
            total -= np.arange(5, 0, -1) @ np.log(theta[spread.parameters[:5]])
        return total - total[0]

    assert log_prior("A", 1) == pytest.approx(log_prior("C", 100))


MODELS = {
    "fixed": toy.FIXED_TASTES,
    "independent": [],
    "one deviation fixed at 0": ["fixed={'sd(price)': 0}", GIVEN],
    "correlated": ["random=all", "correlated=true"],
    "lognormal": ["random={large: normal, price: negative_lognormal}", "correlated=true", GIVEN],
    "in money": ["wtp_space=price", "random={large: normal, price: negative_lognormal}", "correlated=true"],
    "same people": ["same_people=[survey, shop]", "correlated=true"],
    "nested": [nested.RULE],
    "promotion": promotion.RULE,
    "loyalty": [toy.LOYALTY],
    "experience": [experience.EXPERIENCE, *toy.FIXED_TASTES],
    "incidence": ["random=[price_per_load]"],
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_matches_differences(tmp_path, name):
    kind = incidence.Detergent if name == "incidence" else toy.Project
    project = kind(tmp_path, incidence.tables(0.02) if name == "incidence" else promotion.promoted_tables(people=16))
    project.tables = toy.overlapping(project.tables, 8) if name == "same people" else project.tables
    with somewhere(project.write().spec(BAYES, *MODELS[name])) as (posterior, theta, u):
        point, rng = posterior.at(theta, u), np.random.default_rng(1)
        for d, e in ((1e-6 * rng.normal(size=theta.shape), 0 * u), (0 * theta, 1e-6 * rng.normal(size=u.shape))):
            change = (posterior.at(theta + d, u + e).value - posterior.at(theta - d, u - e).value) / 2
            expected = (point.by_theta * d).sum(axis=0) + (point.by_u * e).sum(axis=(0, 1))
            assert change == pytest.approx(expected, rel=1e-5, abs=1e-10)


@given(st.floats(-0.3, 0.95), st.floats(0, 1), st.integers(0, 2))
def test_diagnostics_agree_with_arviz(correlation, offset, decimals):
    from arviz_stats.base import array_stats

    draws = np.random.default_rng(0).standard_t(5, (4, 400))
    for t in range(1, 400):
        draws[:, t] += correlation * draws[:, t - 1]
    draws = (draws + offset * np.arange(4)[:, None] / 4).round(decimals + 1)
    found = Diagnostics.of(draws[None])
    assert found.rhat[0] == pytest.approx(array_stats.rhat(draws), abs=1e-6)
    assert found.ess[0] == pytest.approx(array_stats.ess(draws, method="bulk"), rel=0.04)
    assert found.ess_tail[0] == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)), rel=0.04)


def test_chains_that_never_move_have_not_converged():
    assert Diagnostics.of(np.ones((1, 8, 100))).shortfall > 1
    assert Diagnostics.of(np.tile(np.arange(8.0)[None, :, None], 100)).shortfall > 1

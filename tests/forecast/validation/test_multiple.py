"""The regression behind the price response, against plain versions."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from cpc.forecast.validation.multiple import Regression, Responses

WEEKS, PEOPLE, PRODUCTS = 12, 10, 3


def responses(given_units, units=1.0):
    rng, count = np.random.default_rng(0), WEEKS * PEOPLE
    response = np.repeat(rng.normal(size=(WEEKS, PRODUCTS)), PEOPLE, axis=0) / 2
    predicted = np.exp(response) / np.exp(response).sum(axis=1, keepdims=True)
    actual = rng.multinomial(2, predicted**2 / (predicted**2).sum(axis=1, keepdims=True))
    levels, occasion = sparse.csr_array(np.tile(np.eye(PRODUCTS), (count, 1))), np.repeat(np.arange(count), PRODUCTS)
    return Responses(
        occasion, units * actual.ravel(), 2 * units * predicted.ravel(), response.ravel(), levels, given_units
    )


@pytest.mark.parametrize("given_units", [True, False])
def test_it_is_a_logit_or_a_poisson_regression(given_units):
    rows = responses(given_units)

    def loss(values):
        mean = (rows.predicted * np.exp(rows.controls @ values[:-1] + values[-1] * rows.response)).reshape(-1, PRODUCTS)
        mean = mean / mean.sum(axis=1, keepdims=True) if given_units else mean
        return mean.sum() - rows.actual @ np.log(mean).ravel()

    expected = 1 + minimize(loss, np.zeros(PRODUCTS + 1)).x[-1]
    assert Regression.of(rows).maximised().multiple == pytest.approx(expected, abs=1e-3)


def test_huge_totals_give_the_same_multiple_and_spread():
    week = np.repeat(np.arange(WEEKS), PEOPLE)
    small, huge = (Regression.of(responses(True, units)).maximised() for units in (1.0, 1e10))
    assert huge.multiple == pytest.approx(small.multiple, abs=1e-3)
    assert huge.spread(week).variance == pytest.approx(small.spread(week).variance, rel=1e-2)


def test_the_spread_of_two_equal_halves_is_that_of_a_two_sample_t_test():
    rng, high = np.random.default_rng(1), np.arange(WEEKS) % 2
    actual = 1e4 + 30 * rng.normal(size=WEEKS)
    level = sparse.csr_array(np.ones((WEEKS, 1)))
    rows = Responses(np.arange(WEEKS), actual, np.full(WEEKS, 1e4), high - 0.5, level, given_units=False)
    spread = Regression.of(rows).maximised().spread(np.arange(WEEKS))
    expected = sum(np.log(actual[high == half]).var(ddof=1) / (WEEKS / 2) for half in (0, 1))
    assert (spread.variance, spread.freedom) == pytest.approx((expected, WEEKS - 2), rel=1e-2)

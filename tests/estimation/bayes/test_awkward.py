"""Starts, columns and posteriors that are hard for the sampler or its prior."""

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.check import check
from cpc.estimation.bayes import sampler
from tests.support.messages import mentions

BAYES = {"method": "bayes"}


def cars(*utility, people=50, **keys):
    """Choices among three cars and none, by people who are all alike."""
    rng, shape = np.random.default_rng(0), (people, 8, 3)
    age, large = rng.integers(5, size=shape), rng.integers(2, size=shape)
    utilities = 0.5 - 0.5 * age + 0.6 * large + rng.gumbel(size=shape)
    chosen = (utilities == utilities.max(axis=2, keepdims=True)) & (utilities > rng.gumbel(size=(people, 8, 1)))
    columns = dict(zip(("person", "occasion", "product"), np.indices(shape), strict=True))
    columns |= {"age": age, "year": 2024 - age, "large": large, "choice": chosen, "copies": np.full(shape, 2)}
    rows = pl.DataFrame({name: values.ravel() for name, values in columns.items()})
    dataset = {"layout": "long", "choices": rows, "outside": True}
    return {"datasets": {"survey": dataset}, "utility": utility, "estimation": BAYES} | keys


def test_a_number_far_from_zero_is_not_shrunk():
    by_age = cpc.estimate(cars("inside", "age", "large", estimation={}))
    by_year = cpc.estimate(cars("inside", "year", "large"))
    age, year = by_age.summary.parameters["age"], by_year.summary.parameters["year"]
    assert (by_year.converged, by_year.warnings) == (True, [])
    assert year.estimate == pytest.approx(-age.estimate, abs=0.3 * age.std_error)
    assert year.std_error == pytest.approx(age.std_error, rel=0.15)


def test_coefficients_that_the_prior_sets_are_named():
    assert mentions(cpc.estimate(cars("product", "year")).warnings, "year", "the prior does much to set")
    assert cpc.estimate(cars("product", "age")).warnings == []


def test_a_nearly_normal_posterior_converges_soon():
    fit = cpc.estimate(cars("inside", "age", "large"))
    assert (fit.converged, fit.summary.method.iterations < 400) == (True, True)


@pytest.mark.parametrize(
    ("correlated", "start"), [(False, {"sd(age)": 0}), (True, {"sd(age)": 0}), (True, {"corr(age, large)": 1})]
)
def test_chains_leave_a_start_without_spread(correlated, start):
    keys = {"random": ["age", "large"], "correlated": correlated, "start": start}
    fit = cpc.estimate(cars("inside", "age", "large", people=15, estimation=BAYES | {"max_iterations": 90}, **keys))
    assert (fit.draws["sd(age)"].min() > 0, fit.summary.sampling.acceptance > 0.3) == (True, True)


def test_shorter_steps_free_chains_where_people_are_alike(monkeypatch):
    def acceptance(least):
        monkeypatch.setattr(sampler, "_LEAST_ACCEPTANCE", least)
        keys = {"random": ["age", "large"], "correlated": True, "estimation": BAYES | {"max_iterations": 465}}
        return cpc.estimate(cars("inside", "age", "large", people=25, **keys)).summary.sampling.acceptance

    assert acceptance(1.0) > acceptance(0.0) + 0.03


def test_the_check_speaks_of_bayes():
    spec = cars("inside", "age")
    spec["datasets"]["survey"]["columns"] = {"weight": "copies"}
    assert mentions(check(cpc.load_spec(spec)).warnings, "narrower the posterior")
    assert "integration" not in str(check(cpc.load_spec(cars("inside", "age", random="all"))).to_dict()["graph"])

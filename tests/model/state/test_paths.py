"""The kernel for remembered levels draws the paths that the general simulation does."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cpc.arrays import branch
from cpc.data.columns import UNITS
from cpc.estimation.sample import read_sample
from cpc.forecast.history.forward import Forward
from cpc.model.protocols import TasteSample
from cpc.model.state.paths import MemoryPaths
from cpc.random_numbers import keys_of
from tests.support import toy

LOYAL, FAITHFUL = "datasets.shop.variables.loyal=", "datasets.shop.variables.faithful="


def prepared(untouched, *overrides):
    sample = read_sample(spec := untouched.spec(*toy.ONLY_SHOP, *toy.FIXED_TASTES, "covariates=null", *overrides))
    return sample.model(spec), sample.datasets["shop"]


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize(
    "overrides",
    [
        [],
        [toy.LOYALTY],
        [LOYAL + "{loyalty: brand, smoothing: 0.6, start: first}"],
        [FAITHFUL + "{loyalty: product, smoothing: 0.5}", "utility=[inside, brand, 'brand:loyal', 'price:faithful']"],
    ],
    ids=["last", "estimated loyalty", "set by the first purchase", "two memories in products of terms"],
)
def test_it_gives_the_general_simulations_units(untouched, overrides, count):
    (model, dataset), rng = prepared(untouched, *overrides), np.random.default_rng(0)
    units = pl.Series(UNITS, rng.choice([0, 0.5, 1, 1, 2.5], dataset.occasions.height))
    dataset, keys = (
        replace(dataset, occasions=dataset.occasions.with_columns(units)),
        branch(keys_of(["x"]), np.arange(count)),
    )
    for period in dataset.periods:
        offered = dataset.choice_sets(dataset.in_period(period))
        offered = offered.replacing("price", offered.as_filed("price") * 0.9)
        shape = (len(offered.people), model.n_coefficients, count)
        tastes = TasteSample(rng.normal(size=shape), rng.dirichlet(np.ones(count), shape[0]))
        expected = Forward(model, dataset, keys).purchases(offered, tastes)
        assert MemoryPaths.of(model, dataset).purchases(offered, tastes, keys) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "overrides",
    [
        ["choice={nested: {pair: [A1, B1]}}"],
        [LOYAL + "{loyalty: brand, smoothing: 0.6}", FAITHFUL + "loyal * loyal", "utility=[price, faithful]"],
        [FAITHFUL + "{last: product}", "utility=[price, 'loyal:faithful']"],
        ["base={brand: A, loyal: 0}"],
        ["experience={attributes: [brand]}"],
    ],
    ids=["another rule", "an expression", "two memories in one term", "levels", "another state"],
)
def test_other_models_are_left_to_the_general_simulation(untouched, overrides):
    assert MemoryPaths.of(*prepared(untouched, *overrides)) is None

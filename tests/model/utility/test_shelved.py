"""Encoding the shelves once gives what encoding each occasion's rows does."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from cpc.data.columns import LABEL, OCCASION, UNITS
from cpc.errors import InputError
from cpc.estimation.sample import read_sample
from cpc.model.utility import shelved
from tests.support import toy

TERMS = [
    "datasets.shop.variables.gap=price - min(price) OVER (PARTITION BY occasion)",
    "datasets.shop.variables.burden=price * income",
    "datasets.shop.variables.band=CASE WHEN price > 100 THEN 'absurd' WHEN price > 1.5 THEN 'high' ELSE 'low' END",
    "utility=[inside, brand, large, 'brand:price', loyal, gap, burden, band]",
    "covariates=null",
]


@pytest.fixture(scope="module")
def sample(untouched):
    return read_sample(untouched.spec(*toy.ONLY_SHOP, *toy.FIXED_TASTES, *TERMS))


@pytest.fixture
def both_ways(sample, monkeypatch):
    def encoded(pays, edit, change, options):
        monkeypatch.setattr(shelved, "_PAYS", pays)
        dataset = replace(shop := sample.datasets["shop"], shelves=shop.shelves.with_columns(edit))
        try:
            found = sample.utility.encode(change(dataset.choice_sets(shop.estimation_sample)), **options)
        except InputError as error:
            return str(error)
        assert any(isinstance(own, shelved.Shelved) for own in dataset.memo.values()) == (pays == 0)
        return [own.tolist() for own in (found.occasion_start, found.column, found.value, found.units)]

    def compare(edit=(), change=lambda offered: offered, **options):
        found = encoded(0, edit, change, options)
        assert found == encoded(np.inf, edit, change, options)
        return found

    return compare


def on_last_shelf(column, value):
    return pl.when(pl.col("#shelf") == pl.col("#shelf").max()).then(value).otherwise(pl.col(column)).alias(column)


def test_terms_of_shelves_people_rivals_and_history(both_ways):
    assert isinstance(both_ways(), list)
    assert isinstance(both_ways(change=lambda offered: offered.keeping(np.arange(offered.size) % 3 > 0)), list)


def test_other_prices_are_followed_into_levels(both_ways):
    def dearer(factor):
        return lambda offered: offered.replacing("price", offered.as_filed("price") * factor)

    assert both_ways(change=dearer(1.3)) != both_ways()
    assert "band[absurd]" in both_ways(change=dearer(1_000))
    assert isinstance(both_ways(pl.col("price") * 1_000, dearer(0.001)), list)
    assert isinstance(both_ways(pl.col("price") * 1_000, dearer(0.001), skip_unseen=True), list)


def test_a_bad_row_matters_only_to_those_who_meet_it(both_ways):
    new, gap = pl.col("brand").replace("C", "D"), pl.when(pl.col("brand") != "C").then("large").alias("large")
    assert "brand[D]" in both_ways(new)
    assert len(both_ways(new, skip_unseen=True)[3]) < len(both_ways()[3])
    assert "'large' is empty" in both_ways(gap)
    assert both_ways([on_last_shelf("brand", new), on_last_shelf("large", gap)]) == both_ways()


def test_units_land_on_the_rows_that_were_bought(sample):
    dataset = sample.datasets["shop"]
    offered = dataset.choice_sets(np.arange(3, dataset.occasions.height, 2))
    offered = offered.keeping(np.arange(offered.size) % 4 > 0)
    joined = offered.raw({LABEL}).join(dataset.purchases, [OCCASION, LABEL], "left", maintain_order="left")
    assert offered.units.any()
    assert offered.units.tolist() == joined[UNITS].fill_null(0.0).to_list()

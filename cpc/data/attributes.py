"""Attributes: columns of the shelf, or variables made of them, whose values are levels."""

from collections.abc import Sequence

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.data.variables import Dependencies, dependencies_of
from cpc.errors import Key, SpecError, not_in_fitted


def attribute_dependencies(name: str, key: Key, dataset: Dataset) -> Dependencies:
    dependencies = dependencies_of([name], dataset.variables)
    if not dependencies.columns <= set(dataset.shelves.columns):
        raise SpecError(key, f"'{name}' depends on the shopper or the choice set. Name a column of the products.")
    return dependencies


def shelf_levels(name: str, dataset: Dataset) -> pl.Series:
    """For each shelf row; null on the outside good."""
    shelves = dataset.shelves
    levels = as_labels(dependencies_of([name], dataset.variables).apply(shelves)[name])
    for row in shelves.filter(levels.is_null() & shelves[INSIDE]).head(1).to_dicts():
        raise dataset.empty_value(name, row)
    return levels.set(~shelves[INSIDE], None)


def refuse_idle_attribute(name: str, key: Key, fitted: Sequence[Dataset]) -> None:
    having = [dataset for dataset in fitted if name in dataset.names]
    if not having:
        known = [name for dataset in fitted for name in dataset.shelves.columns]
        raise not_in_fitted(key, [name], known)
    for dataset in having:
        attribute_dependencies(name, key, dataset)
    if all(shelf_levels(name, dataset).n_unique() < 2 for dataset in having):
        raise SpecError(key, f"'{name}' has one level, so it cannot set products apart. Remove it.")

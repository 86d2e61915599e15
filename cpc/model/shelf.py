"""Shares on a shelf that is written by hand, from a model and its estimates alone."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import BOUGHT_ROW, HELD_OUT, INSIDE, LABEL, LIKE, NONE, OCCASION, PERSON, SHELF, UNITS, WEIGHT
from cpc.data.dataset import Dataset, arrange_shelves
from cpc.data.load import with_variables
from cpc.data.prepare.tables import Origin, roles_of
from cpc.errors import InputError
from cpc.model.encoding import Encoding
from cpc.model.model import Model
from cpc.model.protocols import Draws, People
from cpc.model.state.load import remembering, with_histories
from cpc.model.state.loyalty import SmoothedShares
from cpc.spec.datasets import ESTIMATION, Last
from cpc.spec.schema import Spec

_DRAWS = Draws(8_192, stream=40)


def shares_on(model: Model, values: Mapping[str, float], dataset: Dataset) -> pl.DataFrame:
    """Return each `product` of a dataset from `from_shelf` with its `share`, for people at the covariates' origin."""
    choice_sets, origin = dataset.choice_sets(np.arange(1)), np.eye(1, 1 + len(model.covariates.names))
    choices = model.utility.encode(choice_sets, with_units=False)
    people = People(dataset.name, np.arange(1), choices, origin, np.ones(1), np.zeros(1, np.uint64))
    tastes = model.tastes.population(people, model.inputs(model.parameters.vector(values), dataset.name, origin))
    return pl.DataFrame(
        {"product": dataset.shelves[LABEL], "share": model.rule.probabilities(choices, tastes.sample(_DRAWS))}
    )


def from_shelf(spec: Spec, encoding: Encoding, name: str, shelf: pl.DataFrame) -> Dataset:
    """Make one newcomer's first occasion, read as the spec's dataset of that name is, from a row for each product."""
    section, roles = spec.datasets[name], roles_of(spec.datasets[name])
    shelf = shelf.with_columns(pl.col(own).alias(role) for role, own in roles.items() if own in shelf.columns)
    shelf = shelf.with_columns(product=as_labels(shelf["product"]))
    shelves = shelf.with_columns(pl.col("product").alias(LABEL), pl.lit(True).alias(INSIDE))
    if outside := NONE if section.outside is True else section.outside or None:
        shelves = pl.concat([shelves, pl.DataFrame({LABEL: outside, INSIDE: False})], how="diagonal")
    initial = {
        rule.initial: pl.Series([None], dtype=pl.String)
        for *_, rule in spec.variables_of(name)
        if isinstance(rule, Last) and rule.initial
    }
    bought = {OCCASION: pl.Int64, LABEL: pl.String, UNITS: pl.Float64, INSIDE: pl.Boolean, BOUGHT_ROW: pl.UInt32}
    dataset = Dataset(
        name=name,
        fit=False,
        observed=False,
        outside=outside,
        people=pl.DataFrame({PERSON: 0, "person": 1, HELD_OUT: False, WEIGHT: 1.0} | initial),
        occasions=pl.DataFrame({OCCASION: 0, PERSON: 0, SHELF: 0, UNITS: 1.0, WEIGHT: 1.0}),
        shelves=arrange_shelves(shelves.with_columns(pl.lit(0, pl.Int64).alias(SHELF), pl.col(LABEL).alias(LIKE))),
        purchases=pl.DataFrame(schema=bought),
        bought_rows=shelf.clear(),
        periods={ESTIMATION: pl.lit(True)},
        roles=roles,
        origins={},
        choices_origin=Origin(Path("the shelf"), "shelf", ""),
        forms=(),
    )
    dataset, counts = with_variables(spec, dataset, remembering), encoding.loyalty_levels.get(name, {})
    if unknown := [v.name for v in dataset.variables if isinstance(v, SmoothedShares) and v.name not in counts]:
        raise InputError(
            f"The fit does not say how many levels '{unknown[0]}' has in '{name}'. Run `cpc estimate` again."
        )
    variables = (replace(v, n_levels=counts[v.name]) if isinstance(v, SmoothedShares) else v for v in dataset.variables)
    return with_histories(spec, replace(dataset, variables=tuple(variables)))

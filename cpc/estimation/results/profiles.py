"""Who is in each segment and what they buy. Everybody counts in proportion to their posterior membership."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, as_numbers, in_natural_order
from cpc.data.columns import INSIDE, LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.estimation.results.records import Trait
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.state.protocol import at_estimates

_MOST_LEVELS = 12
"""Of a column of the people. One with more is a name or an address."""

Figures = Iterator[tuple[str, Floats]]
"""Each with a value for every segment."""


def profiles(model: Model, sample: Sample, values: Mapping[str, float], membership: Floats) -> list[Trait]:
    """Describe each segment by its size, its purchases and its people, from memberships (people, segments)."""
    traits = []
    for name, own in sample.by_dataset(membership).items():
        dataset = at_estimates(sample.datasets[name], values)
        everyone = np.zeros((dataset.people.height, own.shape[1]))
        everyone[dataset.fitted_rows] = own
        with np.errstate(invalid="ignore"):
            figures = {
                "size": list(_sizes(dataset, everyone)),
                "purchases": list(_purchases(model, dataset, everyone)),
                "people": list(_people(dataset, everyone)),
            }
        traits += [
            Trait(dataset=name, segment=segment, kind=kind, name=label, value=value if np.isfinite(value) else None)
            for kind, rows in figures.items()
            for label, row in rows
            for segment, value in enumerate(row, 1)
        ]
    return traits


def _sizes(dataset: Dataset, membership: Floats) -> Figures:
    fitted, occasions = membership[dataset.fitted_rows], dataset.estimation_sample
    yield "people", fitted.sum(axis=0)
    yield "people likeliest here", np.bincount(fitted.argmax(axis=1), minlength=fitted.shape[1]).astype(float)
    yield "choices", dataset.occasions[UNITS].to_numpy()[occasions] @ membership[dataset.person_of[occasions]]


def _purchases(model: Model, dataset: Dataset, membership: Floats) -> Figures:
    """Means of the utility's columns over the inside units bought."""
    names = [name for name in model.utility.columns if name in dataset.names]
    bought = pl.concat(
        choice_sets.columns([PERSON, LABEL, INSIDE, WEIGHT, *names])
        .select(OCCASION, PERSON, LABEL, INSIDE, *names, pl.col(WEIGHT) * choice_sets.units)
        .filter(pl.col(WEIGHT) > 0)
        for choice_sets in dataset.fitted_batches()
    )
    weights = membership[bought[PERSON]] * bought[WEIGHT].to_numpy()[:, None]
    if dataset.outside:
        yield from _means(bought[INSIDE].alias("inside"), weights, has_levels=False)
    bought, weights = bought.filter(INSIDE), weights[bought[INSIDE].to_numpy()]
    for name in names:
        yield from _means(
            bought[name], weights, has_levels=name in model.utility.levels or bought[name].dtype == pl.String
        )
    if "person" in dataset.origins:
        yield from _means(_switching(dataset, bought), weights, has_levels=False)


def _switching(dataset: Dataset, bought: pl.DataFrame) -> pl.Series:
    """Whether the product differs from all bought on the person's last occasion with a purchase; null at first."""
    baskets = dataset.purchases.filter(INSIDE).group_by(OCCASION).agg(LABEL).sort(OCCASION)
    baskets = baskets.select(
        OCCASION, before=pl.col(LABEL).shift().over(pl.Series(dataset.person_of[baskets[OCCASION]]))
    )
    joined = bought.select(OCCASION, LABEL).join(baskets, on=OCCASION, how="left", maintain_order="left")
    return joined.select(switching=~pl.col("before").list.contains(pl.col(LABEL))).to_series()


def _people(dataset: Dataset, membership: Floats) -> Figures:
    weights = membership * dataset.people[WEIGHT].fill_null(1.0).to_numpy()[:, None]
    for values in dataset.people:
        origin, is_text = dataset.origins.get(values.name), values.dtype == pl.String
        described = origin and origin.kind == "people" and values.name not in dataset.aliases("person")
        readable = (
            values.n_unique() <= _MOST_LEVELS if is_text else values.dtype.is_numeric() or values.dtype == pl.Boolean
        )
        if described and readable and not values.name.startswith("#"):
            yield from _means(values, weights, has_levels=is_text)


def _means(values: pl.Series, weights: Floats, *, has_levels: bool) -> Figures:
    """Over the rows that have a value."""
    weights, values = weights[values.is_not_null().to_numpy()], values.drop_nulls()
    if not has_levels:
        yield values.name, as_numbers(values).to_numpy() @ weights / weights.sum(axis=0)
        return
    labels = as_labels(values)
    for level in in_natural_order(labels.unique()):
        yield f"{values.name}[{level}]", (labels == level).to_numpy() @ weights / weights.sum(axis=0)

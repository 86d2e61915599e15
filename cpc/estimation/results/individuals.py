"""Each fitted person's posterior part-worths and segment."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.casts import as_labels
from cpc.estimation.block import Block
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.parameters.labels import Kind
from cpc.model.protocols import Draws
from cpc.model.tastes.shared import SharedTastes

_DRAWS = Draws(512, stream=3)


def people_table(likelihood: Likelihood, membership: Floats) -> pl.DataFrame:
    """A row per dataset and person: the posterior mean of each coefficient, on that dataset's scale."""
    model, means = likelihood.model, np.empty((len(likelihood.weights), likelihood.model.n_coefficients))
    for parts in likelihood.blocks.map(_means):
        for places, own in parts:
            means[places[places >= 0]] = own[places >= 0]
    return table_of_means(model, likelihood.sample, means, membership)


def table_of_means(model: Model, sample: Sample, means: Floats, membership: Floats) -> pl.DataFrame:
    """The same from each fitted person's mean coefficients, (people, K)."""
    datasets = [sample.datasets[name] for name in sample.fitted]
    table = pl.concat(
        as_labels(data.people["person"][data.fitted_rows])
        .to_frame()
        .select(pl.lit(data.name).alias("dataset"), "person")
        for data in datasets
    )
    if model.tastes.n_segments > 1:
        probabilities = {f"membership({s})": column for s, column in enumerate(membership.T, 1)}
        table = table.hstack(pl.DataFrame({"segment": membership.argmax(axis=1) + 1, **probabilities}))
    places = {name: k for k, name in enumerate(model.utility.coefficients)}
    of_rule = [name for group in model.rule.parameters for name in group.names]
    random = {label.subject for label in model.parameters.labels.values() if label.kind is Kind.DEVIATION}
    places |= {name: k for k, name in enumerate(of_rule, model.n_coefficients - len(of_rule)) if name in random}
    names = [f"{name} (coefficient)" if name in table.columns else name for name in places]
    return table.hstack(pl.DataFrame(means[:, list(places.values())], schema=names, orient="row"))


def _means(block: Block) -> list[tuple[Ints, Floats]]:
    """For each of the block's datasets, its people's places and their means."""
    samples = [sample := block.posterior.sample(_DRAWS)]
    if isinstance(tastes := block.nodes.tastes, SharedTastes):
        samples = [replace(sample, coefficients=view.coefficients(sample.coefficients)) for view in tastes.views]
    return [(places, own.mean()) for places, own in zip(block.places.T, samples, strict=True)]

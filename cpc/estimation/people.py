"""Each fitted person's posterior part-worths and segment."""

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.values import as_labels
from cpc.model.likelihood import Block, Likelihood
from cpc.model.nodes import Draws

_DRAWS = Draws(512, stream=3)


def people_table(likelihood: Likelihood, theta: Floats, membership: Floats) -> pl.DataFrame:
    """A row per dataset and person: the posterior mean of each coefficient, on that dataset's scale."""
    graph = likelihood.graph

    def means(block: Block, inputs: Floats) -> Floats:
        return block.posterior.sample(_DRAWS).mean()[:, : len(graph.spreads)]

    datasets = [graph.datasets[name] for name in graph.fitted]
    table = pl.concat(
        as_labels(data.people["person"][data.fitted_rows])
        .to_frame()
        .select(pl.lit(data.name).alias("dataset"), "person")
        for data in datasets
    )
    if graph.tastes.n_segments > 1:
        probabilities = {f"membership({s})": column for s, column in enumerate(membership.T, 1)}
        table = table.hstack(pl.DataFrame({"segment": membership.argmax(axis=1) + 1, **probabilities}))
    names = [f"{name} (coefficient)" if name in table.columns else name for name in graph.utility.coefficients]
    return table.hstack(pl.DataFrame(np.vstack(list(likelihood.each(means, theta))), schema=names, orient="row"))

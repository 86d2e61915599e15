"""Each fitted person's posterior part-worths."""

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.values import as_labels
from cpc.model.likelihood import Block, Likelihood
from cpc.model.nodes import Draws

_DRAWS = Draws(512, stream=3)


def part_worths(likelihood: Likelihood, theta: Floats) -> pl.DataFrame:
    """A row per dataset and person: the posterior mean of each coefficient, on that dataset's scale."""
    graph = likelihood.graph

    def means(block: Block, inputs: Floats) -> Floats:
        return block.posterior.sample(_DRAWS).mean()

    datasets = [graph.datasets[name] for name in graph.fitted]
    ids = pl.concat(
        as_labels(data.people["person"][data.fitted_rows])
        .to_frame()
        .select(pl.lit(data.name).alias("dataset"), "person")
        for data in datasets
    )
    names = [f"{name} (coefficient)" if name in ids.columns else name for name in graph.utility.coefficients]
    return ids.hstack(pl.DataFrame(np.vstack(list(likelihood.each(means, theta))), schema=names, orient="row"))

"""The scores of a cell whose tasks have several answers: ranks, a worst, or whether to buy."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import owners, sum_runs
from cpc.data.columns import WEIGHT
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inquiry import answered
from cpc.spec.decisions import Conditioning

STAGED = {"n_tasks": pl.Int64, "later_hit_rate": pl.Float64}


def staged_figures(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> dict[str, Any]:
    """Return the figures that cover every stage. The hit rate and the shares are those of each task's first answer."""
    log_probability, hits, later = np.sum(answered(forecaster, cell, partial(_sums, cell, conditioning)), axis=0)
    return {
        "n_tasks": len(cell.occasions),
        "log_likelihood_given_history": float(log_probability),
        "later_hit_rate": float(hits / later) if later else None,
    }


def _sums(cell: Cell, conditioning: Conditioning, batch: Batch) -> list[float]:
    """Return the weighted log-probability of all stages, the hits among the later ones, and their weight."""
    choice_sets, model = batch.choice_sets(cell.dataset, cell.occasions), batch.forecaster.model
    stages, choices = choice_sets.stages, model.utility.encode_answers(choice_sets, batch.rows)
    assert stages is not None
    [probability] = batch.each([choices], conditioning, model.rule.probabilities)
    weights = cell.dataset.occasions[WEIGHT].to_numpy()[stages.occasions]
    # Equally likely alternatives share a hit, so that their order does not matter.
    highest = np.maximum.reduceat(probability, stages.starts[:-1])[owners(stages.starts)]
    likeliest = (probability >= highest * (1 - 1e-12)).astype(float)
    hits, later = likeliest[stages.chosen] / sum_runs(likeliest, stages.starts), weights * stages.is_later
    with np.errstate(divide="ignore"):
        logs = np.log(probability[stages.chosen], where=weights > 0, out=np.zeros(len(weights)))
    return [weights @ logs, later @ hits, later.sum()]

"""The scores of a cell whose tasks have several answers: ranks, a worst, or whether to buy."""

from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats, owners, sum_runs
from cpc.data.columns import WEIGHT
from cpc.data.dataset import ChoiceSets
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.model.protocols import People, TasteDistribution
from cpc.model.utility.arrays import ChoiceArrays
from cpc.spec.decisions import Conditioning

STAGED = {"n_tasks": pl.Int64, "later_hit_rate": pl.Float64}


def staged_figures(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> dict[str, Any]:
    """Return the figures that cover every stage. The hit rate and the shares are those of each task's first answer."""
    batches = cell.dataset.batches(cell.occasions)
    log_probability, hits, later = np.sum([_sums(forecaster, batch, conditioning) for batch in batches], axis=0)
    return {
        "n_tasks": len(cell.occasions),
        "log_likelihood_given_history": float(log_probability),
        "later_hit_rate": float(hits / later) if later else None,
    }


def _sums(forecaster: Forecaster, choice_sets: ChoiceSets, conditioning: Conditioning) -> list[float]:
    """Return the weighted log-probability of all stages, the hits among the later ones, and their weight."""
    stages, rule, draws = choice_sets.stages, forecaster.model.rule, forecaster.draws()
    assert stages is not None

    def chances(_: People, tastes: TasteDistribution, choices: ChoiceArrays) -> Floats:
        return rule.probabilities(choices, tastes.sample(draws))

    choices, dataset = forecaster.model.utility.encode_answers(choice_sets), choice_sets.dataset
    blocks = forecaster.with_tastes(dataset.name, choice_sets.people, conditioning, chances, [choices])
    probability, weights = np.concatenate([*blocks]), dataset.occasions[WEIGHT].to_numpy()[stages.occasions]
    # Equally likely alternatives share a hit, so that their order does not matter.
    highest = np.maximum.reduceat(probability, stages.starts[:-1])[owners(stages.starts)]
    likeliest = (probability >= highest * (1 - 1e-12)).astype(float)
    hits, later = likeliest[stages.chosen] / sum_runs(likeliest, stages.starts), weights * stages.is_later
    with np.errstate(divide="ignore"):
        logs = np.log(probability[stages.chosen], where=weights > 0, out=np.zeros(len(weights)))
    return [weights @ logs, later @ hits, later.sum()]

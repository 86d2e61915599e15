"""Each person's part-worths as conjoint analysts export them: centred within each attribute, with the person's fit."""

import numpy as np
import polars as pl

from cpc.arrays import Floats, sum_runs
from cpc.estimation.bayes.sampler import Chains
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import INSIDE_TERM


def zero_centred(model: Model, sample: Sample, people: pl.DataFrame, chains: Chains) -> pl.DataFrame:
    """Return a row for each row of `people`. `inside` takes up what is subtracted, so no product's utility changes."""
    utility, means, worths, subtracted = model.utility, chains.coefficients, dict[str, Floats](), 0.0
    for term in utility.listed:
        own = dict(zip(term.coefficients, means[:, utility.spans[term.name]].T, strict=True))
        if (levels := utility.levels.get(term.name)) and levels.base is not None:
            own = {name: own.get(name, np.zeros(len(means))) for name in (f"{term.name}[{k}]" for k in levels.names)}
            centre = np.mean([*own.values()], axis=0)
            own, subtracted = {name: values - centre for name, values in own.items()}, subtracted + centre
        worths |= own
    if INSIDE_TERM in worths or any(sample.datasets[name].outside for name in sample.fitted):
        worths[INSIDE_TERM] = worths.get(INSIDE_TERM, np.zeros(len(means))) + subtracted
    units = np.where(sample.person_units > 0, sample.person_units, np.nan)
    by_chance = np.concatenate([*map(_by_chance, sample.fitted.values())])
    fits = {"root_likelihood": np.exp(chains.fits / units), "root_likelihood_by_chance": np.exp(by_chance / units)}
    table = people.select("dataset", "person").with_columns(**fits).fill_nan(None)
    return table.with_columns(
        pl.Series(f"{n} (coefficient)" if n in table.columns else n, v) for n, v in worths.items()
    )


def _by_chance(choices: ChoiceArrays) -> Floats:
    """Each person's log-likelihood if all alternatives were equally likely."""
    sizes = np.diff(choices.occasion_start)
    return sum_runs(-np.log(sizes) * sum_runs(choices.units, choices.occasion_start), choices.person_start)

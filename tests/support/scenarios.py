"""A scenario applied to a spec's data, with no fit."""

from cpc.estimation.sample import read_sample
from cpc.forecast.scenarios import counterfactual


def edited_shelves(spec, scenario):
    sample = read_sample(spec)
    return counterfactual(spec, sample.model(spec), sample, scenario)

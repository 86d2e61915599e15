"""Each coefficient as the survey and the market would have it on their own, which shows what to shift."""

import numpy as np
import polars as pl

from cpc.estimation.inference.covariance import hessian_covariance
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import maximise
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.results.fit import Fit
from cpc.estimation.sample import Sample
from cpc.model.parameters.labels import scale_name, shift_name
from cpc.model.tastes.distributions import NORMAL
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec

_DRAWS = 128


def unpooled_coefficients(fit: Fit, spec: Spec, sample: Sample, workers: Workers) -> pl.DataFrame | None:
    """Refits the means with every shifter that both datasets identify, holding the scale and all else."""
    target, names = spec.target_name, sample.utility.coefficients
    if (
        target not in spec.fitted
        or target == spec.reference_name
        or fit.model.tastes.n_segments > 1
        or not fit.converged
        or spec.wtp_space
    ):
        return None
    both = sample.variation[target].identified & sample.variation[spec.reference_name].identified
    common = [
        name
        for k, name in enumerate(names)
        if both[k] and fit.model.distributions[k] == NORMAL and name not in spec.fixed
    ]
    if len(common) < 2:
        return None
    others = {name: [c for c in names if shift_name(name, c) in fit.estimates] for name in spec.fitted}
    shifters = others | {target: [*others[target], *common]}
    model = sample.model(spec.model_copy(update={"shifters": shifters}), chosen=fit.estimates)
    parameters, theta = model.parameters, model.parameters.vector(fit.estimates)
    means, shifts = (
        [parameters.names.index(name) for name in own] for own in (common, [shift_name(target, c) for c in common])
    )
    free = np.isin(range(len(theta)), [*means, *shifts]) & parameters.free(spec.fixed)
    settings = spec.estimation.model_copy(update={"starts": 1, "draws": _DRAWS})
    found = maximise(Problem(Likelihood.at(theta, model, sample, workers), theta, free), settings)
    if found.failure:
        return None
    scale, errors = fit.estimates[scale_name(target)], np.sqrt(np.diag(hessian_covariance(found)))
    table = {
        "name": common,
        "survey": found.theta[means],
        "market": scale * (found.theta[means] + found.theta[shifts]),
        "gap_error": scale * errors[shifts],
        "shifted": [name in others[target] for name in common],
    }
    return pl.DataFrame(table).with_columns(scale=pl.lit(scale))

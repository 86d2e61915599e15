"""Parameter uncertainty carried into forecasts, by redrawing the parameters from their covariance."""

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.results.draws import DRAWS_FILE, spread_evenly
from cpc.estimation.results.fit import Z_95
from cpc.forecast.forecaster import Forecaster
from cpc.model.parameters.labels import FRACTION

_POSTERIOR_DRAWS = 200


def redraw_parameters(forecaster: Forecaster, least: int = 100) -> list[Floats]:
    """Vectors whose mean and covariance are the fit's, but for limits; none, with a warning, if it has none.

    Those of a Bayesian fit are some of its draws.
    """
    fit, parameters = forecaster.fit, forecaster.model.parameters
    if fit.draws is not None:
        usual = parameters.named(forecaster.theta)
        rows = spread_evenly(fit.draws, max(least, _POSTERIOR_DRAWS)).iter_rows(named=True)
        return forecaster.completed([parameters.internal(np.array([*(usual | row).values()])) for row in rows])
    if fit.covariance is None:
        lacks = f"its {DRAWS_FILE} is missing or changed" if fit.summary.sampling else "the fit has no standard errors"
        forecaster.warn(f"There are no intervals, because {lacks}.")
        return []
    names = [name for name in parameters.names if name in fit.estimates]  # A market adds its own.
    order, fitted = [fit.covariance.names.index(name) for name in names], np.isin(parameters.names, names)
    covariance = fit.covariance.array[np.ix_(order, order)]
    if any(parameter.boundary for parameter in fit.summary.parameters.values()):
        forecaster.warn("Intervals hold the parameters that are on the boundary at their estimates.")
    errors = np.sqrt(np.diag(covariance))
    divisors = np.where(errors > 0, errors, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    root = errors[:, None] * ((vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T)

    normal = np.random.default_rng(forecaster.spec.estimation.seed).normal(
        size=(max(least, len(order) + 2), len(order))
    )
    # Whitened, so that the linear part of any forecast's variance has no sampling noise.
    left, _, right = np.linalg.svd(normal - normal.mean(axis=0), full_matrices=False)
    natural = np.array([*(parameters.named(forecaster.theta) | fit.estimates).values()])
    chances = np.array([parameters.labels[name].limits == FRACTION for name in names]) & (errors > 0)
    draws = (_within_limits(z, natural[fitted][chances], root[chances]) for z in np.sqrt(len(normal)) * left @ right)
    loadings = np.zeros((len(natural), len(names)))
    loadings[fitted] = root
    return forecaster.completed([parameters.moved(natural, loadings @ z) for z in draws])


def _within_limits(z: Floats, chances: Floats, root: Floats) -> Floats:
    """The nearest draw that keeps these in [0, 1], which is how a bounded estimate varies between samples.

    Clipping instead would spoil the well-known sums of probabilities that are each hardly known.
    """
    drawn = chances + root @ z
    if ((drawn >= 0) & (drawn <= 1)).all():
        return z
    from scipy.optimize import nnls  # slow to import, and seldom needed

    # Least-distance programming, by its dual.
    system = np.vstack([np.vstack([root, -root]).T, np.concatenate([-drawn, drawn - 1])])
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target)[0] - target
    return z - residual[:-1] / residual[-1]


def interval_95(estimate: Floats, redrawn: Floats, *, may_change_sign: bool = False) -> tuple[Floats, Floats]:
    """`redrawn[0]` is a cheap version of the estimate, and each later row the same under one redraw.

    The redraws give a normal's mean and deviation, which is steadier than their outermost few; on the log scale
    for a quantity that never changes sign, unless it is more skewed there.
    """
    one_sign = (redrawn * estimate > 0).all(axis=0) & (not may_change_sign)
    with np.errstate(all="ignore"):
        logs, differences = np.log(redrawn[1:] / redrawn[0]), redrawn[1:] - redrawn[0]
        one_sign &= ~(_skew(logs) > _skew(differences) + 0.5)
        changes = np.where(one_sign, logs, differences)
        ends = changes.mean(axis=0) + np.multiply.outer([-Z_95, Z_95], changes.std(axis=0))
        ends = np.where(one_sign, estimate * np.exp(ends), estimate + ends)
    return ends.min(axis=0), ends.max(axis=0)


def _skew(values: Floats) -> Floats:
    return np.abs((((values - values.mean(axis=0)) / values.std(axis=0)) ** 3).mean(axis=0))

"""What the first stage of a control function adds to the errors, and what is reported of it."""

import numpy as np

from cpc.arrays import Floats
from cpc.errors import listing
from cpc.estimation.optimize.maximize import Maximum, scores_on
from cpc.estimation.results.records import FirstStageFit, Quantity
from cpc.estimation.sample import Sample, encode_fitted
from cpc.model.protocols import Draws
from cpc.model.state.load import with_histories
from cpc.model.utility.price.control_function import OTHER_STORES, FirstStage
from cpc.spec.schema import Spec

_DRAWS = Draws(64, stream=7)
_MOST_DIRECTIONS = 24
_STEP = 0.05
"""In standard errors."""
WEAK = 10


def first_stage_covariance(maximum: Maximum, spec: Spec) -> Floats:
    """Return the covariance that the first stages' errors cause, in the optimiser's units (Murphy and Topel 1985).

    Each first stage is moved a little along each of its directions, and the estimates follow.
    """
    sample, inverse = maximum.sample, maximum.curvature.covariance()
    gradient, moves = scores_on(maximum, sample, _DRAWS).sum(axis=0), []
    for stage in sample.first_stages:
        for shift in _directions(stage.root).T:
            maximum.problem.likelihood.workers.progress.status("Adding the first stage to the errors")
            dataset = with_histories(spec, stage.applied_to(sample.datasets[stage.dataset], _STEP * shift))
            moved = sample.with_choices({stage.dataset: encode_fitted(sample.utility, dataset)})
            moves.append(inverse @ (scores_on(maximum, moved, _DRAWS).sum(axis=0) - gradient) / _STEP)
    return np.transpose(moves) @ moves


def first_stage_fits(sample: Sample) -> list[FirstStageFit]:
    return [*map(_described, sample.first_stages)]


def instrument_warnings(sample: Sample) -> list[str]:
    """Warn of weak instruments, and of what `other_stores` assumes."""
    warnings = []
    for stage in sample.first_stages:
        warnings += stage.warnings
        where = f" in '{stage.dataset}'" * (len(sample.fitted) > 1)
        if stage.f_statistic < WEAK:
            warnings.append(
                f"The instruments of '{stage.column}' are weak{where}: {listing(stage.instruments)} has an F statistic "
                f"of {stage.f_statistic:.1f}, under {WEAK}. The estimates are biased, and their intervals do not "
                "hold. Find an instrument that moves it more, such as a cost."
            )
        if OTHER_STORES in stage.instruments and OTHER_STORES not in sample.datasets[stage.dataset].names:
            warnings.append(
                f"`{OTHER_STORES}` is invalid if the shocks that prices follow reach several stores at once, as "
                "advertising, holidays and a chain's own promotions do. The data cannot test that. If it may be so, "
                "use a cost as the instrument."
            )
    return list(dict.fromkeys(warnings))


def _described(stage: FirstStage) -> FirstStageFit:
    figures = zip(stage.coefficients[-len(stage.instruments) :], np.sqrt(np.diag(stage.covariance)), strict=True)
    quantities = [Quantity(estimate=estimate, std_error=error) for estimate, error in figures]
    return FirstStageFit(
        dataset=stage.dataset,
        column=stage.column,
        instruments=dict(zip(stage.instruments, quantities, strict=True)),
        f_statistic=stage.f_statistic,
        partial_r_squared=stage.partial_r_squared,
        n_rows=stage.n_rows,
    )


def _directions(root: Floats) -> Floats:
    """Among very many regressors, a few random mixtures have nearly the same sum of squares."""
    if root.shape[1] <= _MOST_DIRECTIONS:
        return root
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (root.shape[1], _MOST_DIRECTIONS))
    return root @ signs / np.sqrt(_MOST_DIRECTIONS)

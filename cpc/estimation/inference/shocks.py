"""A test for shocks that move everybody's demand for a product at one time."""

from dataclasses import dataclass

import numpy as np
import scipy

from cpc.arrays import Bools, Floats, Ints, starts_of, sum_by, sum_runs
from cpc.data.casts import ranks
from cpc.data.columns import LABEL, UNITS
from cpc.data.dataset import Dataset
from cpc.estimation.block import Block
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.results.records import Method, Shocks
from cpc.estimation.sample import Sample
from cpc.estimation.weights import copies_of
from cpc.model.protocols import Draws
from cpc.spec.schema import Estimation, Spec

_DRAWS = Draws(64, stream=5)
_PROBES, _FEWEST_TIMES = 16, 5
_FLOOR = 3.0
"""Added to each cell's variance, in choices, so that two buyers of a rare product do not decide the test."""
_MANY_UNITS = 50


@dataclass(frozen=True)
class _Residuals:
    by_person: "scipy.sparse.csr_array"
    """(people, cells): weighted units less their expectation, given all of that person's choices."""
    variances: Floats
    """Roughly what the model expects of each cell's total. It only weighs the cells."""


def look_for_shocks(
    likelihood: Likelihood, theta: Floats, free: Bools, settings: Estimation, *, converged: bool | None
) -> tuple[Shocks | None, str | None]:
    """Return the test, or else the reason why there is none."""
    if not converged:
        return None, "the parameters were given, not fitted" if converged is None else "the fit did not converge"
    if likelihood.model.rule.simulated:
        return None, "there is no test for the probit"
    if likelihood.model.shared:
        return None, "there is no test under `same_people`"
    if all(likelihood.sample.datasets[name].times is None for name in likelihood.sample.fitted):
        return None, "no fitted dataset has a `time`"
    copies = copies_of(likelihood.weights, settings)
    if (residuals := _residuals(likelihood, theta, copies)) is None:
        return None, f"the fitted choices are from fewer than {_FEWEST_TIMES} times"
    shocks = _measure(residuals, likelihood, theta, free, copies)
    return shocks, None if shocks else "too few people choose at the same time"


def _measure(found: _Residuals, likelihood: Likelihood, theta: Floats, free: Bools, copies: Floats) -> Shocks | None:
    """Compare the squared residuals of each product and time with what independent people would give.

    Under independence, a total's square is on average the sum of each person's square, however their tastes differ
    and whatever units they buy. None unless several people choose at a time.
    """
    scaled = scipy.sparse.csr_array(found.by_person / np.sqrt(found.variances))
    totals, scaled = scaled.sum(axis=0), scipy.sparse.csr_array(scaled / np.sqrt(copies)[:, None])
    squares = scaled.power(2).sum(axis=1)
    # Fitting makes the totals smaller, by their projection on the scores.
    scores = likelihood.scores(theta, _DRAWS)[:, free] * (likelihood.weights / np.sqrt(copies))[:, None]
    left, sizes, _ = np.linalg.svd(scores / np.maximum(np.abs(scores).max(axis=0), 1e-300), full_matrices=False)
    basis = left[:, sizes > 1e-6 * sizes.max(initial=0)]
    expected = squares.sum() - np.square(scaled.T @ basis).sum() + (squares / copies) @ np.square(basis).sum(axis=1)
    # The variance is twice the sum of squared products of different people's residuals, found by random probes.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(squares), _PROBES))
    variance = 2 * np.square(scaled @ (scaled.T @ signs) - squares[:, None] * signs).sum() / _PROBES
    variance += 2 * np.square(squares) @ np.maximum(1 - 1 / copies, 0.0)
    if not (expected > 0 and variance > 1e-12 * expected**2):
        return None
    ratio, freedom = np.square(totals).sum() / expected, 2 * expected**2 / variance
    return Shocks(variance_ratio=ratio, p_value=scipy.special.chdtrc(freedom, ratio * freedom))


def shock_warning(shocks: Shocks | None, method: Method, sample: Sample, spec: Spec) -> str | None:
    """Warn of shocks that the errors do not allow for, and of totals in which none could be looked for."""
    timed = [dataset for name in sample.fitted if (dataset := sample.datasets[name]).times is not None]
    if not timed or method.clusters_share_times:
        return None
    if shocks is not None and shocks.found:
        finding = (
            f"Shoppers share shocks: residuals by product and time have {shocks.variance_ratio:.2f} times the variance "
            "that the model expects, so every interval is too narrow."
        )
    elif shocks is None and method.errors and not method.n_clusters and any(map(_holds_totals, timed)):
        finding = (
            "Each occasion holds many units, which count as independent choices. Any shock that they share makes every "
            "interval far too narrow, and these data cannot test for one."
        )
    else:
        return None
    advice = (
        f"{finding} Allow for that with `estimation.cluster_by: {timed[0].roles['time'] or timed[0].roles['date']}`."
    )
    if spec.instruments:
        return f"{advice} `instruments` only removes the bias."
    return f"{advice} If prices follow shocks, the price coefficient is biased too: add `instruments`, such as a cost."


def bias_notes(shocks: Shocks | None, method: Method, spec: Spec) -> list[str]:
    """Say what clustered errors leave undone."""
    if shocks is None or not shocks.found or not method.clusters_share_times or spec.instruments:
        return []
    return ["The errors allow for the shared shocks. If prices follow them, only `instruments` removes the bias."]


def _holds_totals(dataset: Dataset) -> bool:
    return bool(dataset.occasions[UNITS].to_numpy()[dataset.estimation_sample].mean() > _MANY_UNITS)


def _residuals(likelihood: Likelihood, theta: Floats, copies: Floats) -> _Residuals | None:
    sample, cells, count = likelihood.sample, [], 1  # Cell 0 takes the rows that have no time.
    for name in sample.fitted:
        own = _cells(sample, name)
        cells.append(np.zeros(len(sample.fitted[name].units), np.int64) if own is None else own + count)
        count = max(count, cells[-1].max() + 1)
    if count == 1:
        return None
    cell, residuals, first = np.concatenate(cells), np.empty(sum(map(len, cells))), 0
    sizes = np.concatenate([np.diff(choices.person_row_start) for choices in sample.fitted.values()])
    starts, weights, variance = starts_of(sizes), likelihood.weights, np.empty(len(cell))
    for rows in likelihood.each(_of_rows, theta):
        residuals[first : first + rows.shape[1]], variance[first : first + rows.shape[1]] = rows
        first += rows.shape[1]
    variances = sum_by(cell, variance / np.repeat(copies, sizes), count)
    by_person = scipy.sparse.csr_array((residuals, cell, starts), (len(sizes), count))[:, 1:]
    by_person.sum_duplicates()
    timed = sizes * (cell[np.minimum(starts[:-1], len(cell) - 1)] > 0)
    return _Residuals(by_person, variances[1:] + _FLOOR * np.average(np.square(weights / copies), weights=timed))


def _cells(sample: Sample, name: str) -> Ints | None:
    """A number for each fitted row's product and time."""
    dataset, occasions = sample.datasets[name], np.unique(sample.occasions_in_arrays(name))
    if dataset.times is None or dataset.times[occasions].n_unique() < _FEWEST_TIMES:
        return None
    choice_sets, products = dataset.choice_sets(occasions), ranks(dataset.shelves[LABEL]).to_numpy().astype(np.int64)
    times = ranks(choice_sets.shelf_times).to_numpy().astype(np.int64)
    cells = np.repeat(times * (products.max() + 1), np.diff(choice_sets.starts)) + products[choice_sets.shelf_rows]
    return cells[choice_sets.stages.rows] if choice_sets.stages else cells


def _of_rows(block: Block, values: Floats) -> Floats:
    """Each row's weighted residual, and the variance of that if units were independent choices: (2, rows)."""
    choices = block.people.choices
    chances = block.nodes.rule.probabilities(choices, block.posterior.sample(_DRAWS))
    units = np.repeat(sum_runs(choices.units, choices.occasion_start), np.diff(choices.occasion_start))
    weights = np.repeat(block.people.weights, np.diff(choices.person_row_start))
    return np.array([weights * (choices.units - units * chances), weights**2 * units * chances * (1 - chances)])

"""How coefficients would vary if each level's part-worth were standard normal, whatever the base and the units."""

from functools import reduce

import numpy as np

from cpc.arrays import Floats, Ints
from cpc.estimation.sample import Sample
from cpc.model.model import Model
from cpc.model.utility.terms import INSIDE_TERM

_OF_A_LOG = 0.5
_MOST_SPANS = 2.0
"""A model year differs from the outside good's 0 by 2,000, but `inside` takes that up. This limits its range."""


class Contrasts:
    """A level's coefficient is its part-worth less the base's, and a number's typical range is like two levels.

    `inside` is the utility of the base product, so the part-worth that is drawn for it is that of the mean product.
    """

    def __init__(self, model: Model, sample: Sample) -> None:
        utility, size = model.utility, model.n_coefficients
        self._term = np.arange(size) + len(utility.terms)
        self._covariance = np.diag(_units(model) ** 2)
        is_linear, money = ~model.tastes.underlying.logarithmic, model.tastes.underlying.money
        self._shear, ranges = np.eye(size), sample.column_ranges.copy()
        if INSIDE_TERM in utility.spans and is_linear[inside := utility.spans[INSIDE_TERM].start]:
            is_valued, (means, spans) = np.isin(range(size), money.valued), _among_products(sample, inside, size)
            self._shear[inside] = -means * is_linear * (is_valued == is_valued[inside])
            self._shear[inside, inside] = 1.0
            ranges = np.minimum(ranges, _MOST_SPANS * np.where(spans > 0, spans, np.inf)[: len(ranges)])
        ranges[money.valued] /= sample.column_ranges[money.price]
        for index, term in enumerate(utility.terms):
            span = np.array(utility.spans[term.name])
            levels: list[Floats] = [(np.eye(len(own.levels or [0])) + 1) / 2 for own in term.factors]
            block = reduce(lambda a, b: np.kron(a, b), levels) * 2 / np.mean(ranges[span] ** 2)
            own = is_linear[span]
            self._covariance[np.ix_(span[own], span[own])], self._term[span[own]] = block[np.ix_(own, own)], index
        self._covariance[~is_linear, ~is_linear] = _OF_A_LOG**2

    def terms_of(self, places: Ints) -> Ints:
        """Number these coefficients' terms from 0."""
        return np.unique(self._term[places], return_inverse=True)[1]

    def root(self, places: Ints) -> Floats:
        """Return T, where T T' is these coefficients' covariance, and each column belongs to its own one's term."""
        own = np.ix_(places, places)
        return self._shear[own] @ np.linalg.cholesky(self._covariance[own])


def _units(model: Model) -> Floats:
    """For each coefficient, those of the parameter that is its mean."""
    link, units = next(iter(model.links.values())), np.ones(model.n_coefficients)
    is_mean = (link.covariate == 0) & (link.slot < len(units))
    units[link.slot[is_mean]] = model.parameters.units[link.parameter[is_mean]]
    return units


def _among_products(sample: Sample, inside: int, size: int) -> tuple[Floats, Floats]:
    """Each column's mean over all rows but the outside good's, and its widest span among those of one dataset."""
    sums, spans = np.zeros(size), np.zeros(size)
    for choices in sample.fitted.values():
        lowest, highest = np.full(size, np.inf), np.full(size, -np.inf)
        for _, block in choices.flat_blocks(size):
            design = block.dense(size)
            rows = (design * design[:, [inside]])[design[:, inside] != 0]  # A choice of the worst reverses the signs.
            sums += rows.sum(axis=0)
            lowest = np.minimum(lowest, rows.min(axis=0, initial=np.inf))
            highest = np.maximum(highest, rows.max(axis=0, initial=-np.inf))
        spans = np.maximum(spans, highest - lowest)
    return sums / sums[inside], spans

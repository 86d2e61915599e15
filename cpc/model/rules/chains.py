"""Scorers for a sampler, which asks for one set of coefficients in each of a few chains."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Floats, Indices, Ints, aligned, sum_by, sum_runs
from cpc.kernels.chains.logit import chain_logit
from cpc.kernels.simd.lanes import CHAINS
from cpc.model.protocols import Draws, Scorer
from cpc.model.rules.vectorised import MANY_DRAWS
from cpc.model.utility.arrays import ChoiceArrays


@dataclass(frozen=True)
class AnyChains:
    """Any scorer: with the chains repeated to fill its lanes or, if its draws must share a parameter, one by one."""

    scorer: Scorer
    one_by_one: bool

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return self.with_gradient(coefficients, draws)[0]

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        count = coefficients.shape[2]
        if not self.one_by_one:
            values, gradient = self.scorer.with_gradient(np.tile(coefficients, -(-MANY_DRAWS // count)), draws)
            return values[:, :count], np.ascontiguousarray(gradient[:, :, :count])
        each = [self.scorer.with_gradient(own.copy(), draws) for own in np.split(coefficients, count, axis=2)]
        return np.hstack([own for own, _ in each]), np.concatenate([own for _, own in each], axis=2)


@dataclass(frozen=True)
class LogitChains:
    """The logit, for exactly as many chains as its kernel has lanes."""

    person_start: Ints
    occasion_start: Indices
    column: Indices
    value: Floats
    bought: Floats
    chosen: Floats

    @classmethod
    def of(cls, choices: ChoiceArrays, n_coefficients: int) -> Self:
        flat = choices.flat()
        # Each row's entries come first, and then only as many zeros as the fullest row needs.
        kept = np.argsort(flat.value == 0, axis=1, kind="stable")[:, : np.count_nonzero(flat.value, axis=1).max()]
        column, value = np.take_along_axis(flat.column, kept, axis=1), np.take_along_axis(flat.value, kept, axis=1)
        cells, amounts = flat.person_of_rows()[:, None] * n_coefficients + column, value * flat.units[:, None]
        chosen = sum_by(cells.ravel(), amounts.ravel(), flat.n_people * n_coefficients).reshape(-1, n_coefficients)
        starts, bought = flat.occasion_start.astype(np.uint32), sum_runs(flat.units, flat.occasion_start)
        return cls(
            flat.person_start.copy(), starts, np.ascontiguousarray(column, np.uint32), value.copy(), bought, chosen
        )

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return self.with_gradient(coefficients, draws)[0]

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        assert coefficients.shape[2] == CHAINS
        values, gradient = np.empty((len(coefficients), CHAINS)), aligned(*coefficients.shape)
        design = self.person_start, self.occasion_start, self.column, self.value, self.bought, self.chosen
        chain_logit(*design, coefficients, aligned(self._most_rows, CHAINS), values, gradient)
        return values, gradient

    @cached_property
    def _most_rows(self) -> int:
        return int(np.diff(self.occasion_start).max(initial=0))

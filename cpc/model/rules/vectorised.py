"""The logit under random tastes: the same numbers from kernels that are vectorised over draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cpc.arrays import Floats, Keys, aligned
from cpc.kernels.logit.mixed_logit import log_likelihoods
from cpc.kernels.simd.lanes import WIDTH
from cpc.model.protocols import Draws, Scorer, TasteSample
from cpc.model.rules.logit import Logit, many_draws
from cpc.model.rules.unique_rows import UniqueRows
from cpc.model.utility.arrays import ChoiceArrays

_NO_GRADIENT = np.zeros((0, 0, 0))


class LogitOverDraws(Logit):
    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        return previous or (_Smoothed(choices) if choices.smoothed_terms else _Steady(choices))

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return many_draws(choices, tastes)


@dataclass(frozen=True)
class _Steady:
    """For rows that are the same at any parameters."""

    choices: ChoiceArrays
    shared: bool = True

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return self._score(coefficients, _NO_GRADIENT)

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        gradient = aligned(*coefficients.shape)
        return self._score(coefficients, gradient), gradient

    def _score(self, coefficients: Floats, gradient: Floats) -> Floats:
        (arrays, most_unique), beta = self._prepared, np.ascontiguousarray(coefficients)
        values, work = np.empty((len(beta), beta.shape[2])), aligned(2 * (beta.shape[1] + most_unique), WIDTH)
        if log_likelihoods(*arrays, beta, work, values, gradient) or not self.shared:
            return values
        return self._apart._score(beta, gradient)

    @cached_property
    def _prepared(self) -> tuple[UniqueRows, int]:
        arrays = UniqueRows.of(self.choices.flat(), shared=self.shared)
        return arrays, int(np.diff(arrays.group_unique).max(initial=0))

    @cached_property
    def _apart(self) -> "_Steady":
        return replace(self, shared=False)


@dataclass(frozen=True)
class _Smoothed:
    """For rows that depend on smoothing constants."""

    choices: ChoiceArrays

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return _Steady(self.choices.flat(coefficients[0, :, 0]), shared=False).log_likelihood(coefficients, draws)

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        """Each slope joins the design as a term with coefficients of zero. Their gradient gives the smoothing's."""
        choices, beta = self.choices, coefficients
        assert choices.smoothed_terms
        stored, size = replace(choices, smoothed_terms=None).flat(), beta.shape[1]
        value, columns, slopes, sloped = stored.value.copy(), [stored.column], [], []
        recalled = choices.smoothed_terms.compute(choices.extras, beta[0, :, 0])
        for term, (factor, derivatives) in enumerate(recalled, -len(recalled)):
            value[:, term] *= factor
            for place, slope in derivatives.items():
                own, position = np.unique(stored.column[:, term], return_inverse=True)
                columns.append((size + position).astype(np.int32))
                slopes.append(stored.value[:, term] * slope)
                sloped.append((place, own, slice(size, size + len(own))))
                size += len(own)
        wider = aligned(len(beta), size, beta.shape[2])
        wider[:, : beta.shape[1]], wider[:, beta.shape[1] :] = beta, 0.0
        design = replace(stored, column=np.column_stack(columns), value=np.column_stack([value, *slopes]))
        values, gradient = _Steady(design, shared=False).with_gradient(wider, draws)
        for place, own, added in sloped:
            gradient[:, place] += (gradient[:, added] * beta[:, own]).sum(axis=1)
        return values, np.ascontiguousarray(gradient[:, : beta.shape[1]])

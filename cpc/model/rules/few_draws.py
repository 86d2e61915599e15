"""A rule under fixed tastes or segments: the same numbers as its plain version, from a kernel with one in each lane."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cpc.arrays import Floats, Indices, aligned, starts_of
from cpc.data.columns import OFFSET
from cpc.kernels.logit.few_draws import Design, Scratch, Smoothed
from cpc.kernels.simd.lanes import FEW
from cpc.model.rules.vectorised import Score, ScoreWithGradient
from cpc.model.utility.arrays import ChoiceArrays

FewKernel = Callable[[ChoiceArrays, Design, Smoothed, Floats, Scratch, Floats, Floats], None]
"""It takes the choices, and then what `few_logit` does. A value that it cannot give exactly is not finite."""


def suits_few_lanes(choices: ChoiceArrays) -> bool:
    """Say whether all of the utility is in the design, where each smoothed term has a single coefficient."""
    columns = choices.column[:, _n_plain(choices) :]
    is_linear = not choices.attractions and OFFSET not in choices.extras
    return is_linear and len(choices.units) > 0 and bool((columns == columns[0]).all())


@dataclass(frozen=True)
class FewDraws:
    """Scores by the kernel, and by the plain functions of the coefficients where that gives up."""

    choices: ChoiceArrays
    kernel: FewKernel
    plain: Score
    plain_with_gradient: ScoreWithGradient

    def log_likelihood(self, coefficients: Floats) -> Floats:
        values = self._run(coefficients, sloped=False)[0]
        return values if np.isfinite(values).all() else self.plain(coefficients)

    def with_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        values, gradient = self._run(coefficients, sloped=True)
        return (values, gradient) if np.isfinite(values).all() else self.plain_with_gradient(coefficients)

    def _run(self, coefficients: Floats, *, sloped: bool) -> tuple[Floats, Floats]:
        (n_people, size, count), smoothed = coefficients.shape, self._smoothed(coefficients[0, :, 0])
        values, gradient = np.empty((n_people, count)), np.empty((n_people * sloped, size, count))
        work, own = Scratch(*aligned(3, self._most_rows, FEW)), np.empty((n_people, FEW))
        beta, by_own = aligned(n_people, size, FEW), aligned(len(gradient), size, FEW)
        for first in range(0, count, FEW):
            used = min(FEW, count - first)
            for lane in range(FEW):  # Idle lanes repeat a segment.
                beta[:, :, lane] = coefficients[:, :, first + lane % used]
            by_own.fill(0.0)
            self.kernel(self.choices, self._design, smoothed, beta, work, own, by_own)
            for lane in range(used):
                values[:, first + lane], gradient[:, :, first + lane] = own[:, lane], by_own[:, :, lane]
        return values, gradient

    def _smoothed(self, coefficients: Floats) -> Smoothed:
        choices, terms = self.choices, self.choices.smoothed_terms
        recalled = terms.compute(choices.extras, coefficients) if terms else []
        parts = [(term, -1, factor) for term, (factor, _) in enumerate(recalled)]
        parts += [(term, *slope) for term, (_, slopes) in enumerate(recalled) for slope in slopes.items()]
        amounts, (columns, multipliers) = np.empty((len(parts), len(choices.units))), self._of_smoothed
        for amount, (term, _, factor) in zip(amounts, parts, strict=True):
            np.multiply(factor, multipliers[term], out=amount)
        constants = np.array([place for _, place, _ in parts[len(recalled) :]], np.uint32)
        return Smoothed(amounts, columns[[term for term, *_ in parts]], constants)

    @cached_property
    def _of_smoothed(self) -> tuple[Indices, list[Floats]]:
        """Each smoothed term's coefficient, and the rest of its value: on each row, or once if that is constant."""
        choices, first = self.choices, _n_plain(self.choices)
        values = (own[_lines(choices)] for own in choices.value.T[first:])
        constant = [own[:1].copy() if (own == own[0]).all() else own for own in values]
        return choices.column[0, first:].astype(np.uint32), constant

    @cached_property
    def _design(self) -> Design:
        choices, n_plain, person = self.choices, _n_plain(self.choices), self.choices.person_of_rows()
        pairs, row_line = np.unique(person * len(choices.value) + _lines(choices), return_inverse=True)
        owner, line = np.divmod(pairs, len(choices.value))
        person_line = np.searchsorted(owner, np.arange(choices.n_people + 1))
        used, line_kind = np.unique(line, return_inverse=True)
        column, value = choices.column[used, :n_plain], choices.value[used, :n_plain]
        kept = value != 0
        return Design(
            person_start=choices.person_start.copy(),
            occasion_start=choices.occasion_start.astype(np.uint32),
            person_line=person_line.astype(np.uint32),
            line_kind=line_kind.astype(np.uint32),
            kind_entry=starts_of(kept.sum(axis=1)).astype(np.uint32),
            column=column[kept].astype(np.uint32),
            value=value[kept],
            row_line=(row_line - person_line[person]).astype(np.uint32),
            units=np.require(choices.units, requirements=("C", "W")),
        )

    @cached_property
    def _most_rows(self) -> int:
        return int(np.diff(self.choices.person_row_start).max())


def _n_plain(choices: ChoiceArrays) -> int:
    return choices.value.shape[1] - (len(choices.smoothed_terms.terms) if choices.smoothed_terms else 0)


def _lines(choices: ChoiceArrays) -> Indices:
    return np.arange(len(choices.units), dtype=np.uint32) if choices.unique_row is None else choices.unique_row

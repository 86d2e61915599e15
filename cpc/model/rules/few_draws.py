"""A rule under fixed tastes or segments: the same numbers as its plain version, from a kernel with one in each lane."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Indices, Ints, aligned, starts_of
from cpc.data.columns import OFFSET
from cpc.kernels.logit.few_draws import Design, Scratch, Smoothed
from cpc.kernels.rows.hashing import numbered, row_hashes
from cpc.kernels.simd.lanes import FEW
from cpc.memo import cached
from cpc.model.rules.vectorised import LEAST_ODDS, Score, ScoreWithGradient
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.smoothed_terms import Extras

FewKernel = Callable[[ChoiceArrays, Design, Smoothed, Floats, Scratch, Floats, Floats], None]
"""It takes the choices, and then what `few_logit` does. A value that it cannot give exactly is not finite."""


def suits_few_lanes(choices: ChoiceArrays) -> bool:
    """Say whether all of the utility is in the design, where each smoothed term has a single coefficient."""
    columns = choices.column[:, _n_plain(choices) :]
    is_linear = not choices.attractions and OFFSET not in choices.extras
    return is_linear and len(choices.units) > 0 and bool((columns == columns[0]).all())


@dataclass(frozen=True)
class _Parts:
    """The distinct values that one smoothed term can take in each person's rows."""

    of_rows: Indices
    person_start: Ints
    extras: Extras
    multiplier: Floats
    """The rest of the term, which no smoothing constant moves."""


@dataclass(frozen=True)
class FewDraws:
    """Scores by the kernel, and by the plain functions of the coefficients where that gives up."""

    choices: ChoiceArrays
    kernel: FewKernel
    plain: Score
    plain_with_gradient: ScoreWithGradient

    def log_likelihood(self, coefficients: Floats) -> Floats:
        found = self._run(coefficients, sloped=False)
        return found[0] if found else self.plain(coefficients)

    def with_gradient(self, coefficients: Floats) -> tuple[Floats, Floats]:
        return self._run(coefficients, sloped=True) or self.plain_with_gradient(coefficients)

    def _run(self, coefficients: Floats, *, sloped: bool) -> tuple[Floats, Floats] | None:
        (n_people, size, count), smoothed = coefficients.shape, self._smoothed(coefficients[0, :, 0])
        design, turns = self._design, -(-count // FEW)
        odds, residual = aligned(2, design.n_lines + len(smoothed.columns) * smoothed.most, FEW)
        residual.fill(0.0)
        alike = bool((coefficients[-1] == coefficients[0]).all() and (coefficients == coefficients[0]).all())
        work = Scratch(odds, residual, aligned(self._widest, FEW), np.ones((1, FEW)), alike)
        values, gradient = np.empty((turns, n_people, FEW)), aligned(turns, n_people * sloped, size, FEW)
        gradient.fill(0.0)
        beta = aligned(n_people, size, FEW)
        for turn in range(turns):
            lanes = np.minimum(np.arange(FEW) + turn * FEW, count - 1)  # Idle lanes repeat a segment.
            beta[:] = coefficients[:1, :, lanes] if alike else coefficients[:, :, lanes]
            self.kernel(self.choices, design, smoothed, beta, work, values[turn], gradient[turn])
        if not (work.least.min() > LEAST_ODDS and np.isfinite(values).all()):
            return None
        return _side_by_side(values, count), _side_by_side(gradient, count)

    def _smoothed(self, coefficients: Floats) -> Smoothed:
        terms, parts = self.choices.smoothed_terms, self._parts
        found = [terms.of_term(term, own.extras, coefficients) for term, own in enumerate(parts)] if terms else []
        rows = [(term, -1, factor) for term, (factor, _) in enumerate(found)]
        rows += [(term, *slope) for term, (_, slopes) in enumerate(found) for slope in slopes.items()]
        amounts = np.empty((len(rows), max((len(own.multiplier) for own in parts), default=0)))
        for amount, (term, _, factor) in zip(amounts, rows, strict=True):
            np.multiply(factor, parts[term].multiplier, out=amount[: len(factor)])
        return Smoothed(
            amounts,
            np.array([term for term, *_ in rows], np.uint32),
            self.choices.column[0, _n_plain(self.choices) :].astype(np.uint32),
            np.array([place for _, place, _ in rows[len(found) :]], np.uint32),
            self._most_parts,
        )

    @cached
    def _parts(self) -> list[_Parts]:
        count = len(self.choices.smoothed_terms.terms) if self.choices.smoothed_terms else 0
        return [_parts_of(self.choices, term) for term in range(count)]

    @cached
    def _design(self) -> Design:
        choices, n_plain, person = self.choices, _n_plain(self.choices), self.choices.person_of_rows()
        row_line, firsts = numbered(_lines(choices))
        used = _lines(choices)[firsts]
        column, value = choices.column[used, :n_plain], choices.value[used, :n_plain]
        sizes, met = (value != 0).sum(axis=1), numbered(person * len(used) + row_line)[1]
        # A person's lines in order of their size, so that the processor can foresee where each one's entries end.
        by_size = np.argsort(person[met] * (n_plain + 1) + sizes[row_line[met]], kind="stable")
        parts = np.empty((len(person), 1 + len(self._parts)), np.uint32)
        parts[:, 0] = row_line
        for term, own in enumerate(self._parts):
            parts[:, 1 + term] = own.of_rows + (len(used) + term * self._most_parts) - own.person_start[person]
        return Design(
            person_start=choices.person_start.copy(),
            occasion_start=choices.occasion_start.astype(np.uint32),
            units=np.require(choices.units, requirements=("C", "W")),
            parts=parts,
            n_lines=len(used),
            line_entry=starts_of(sizes).astype(np.uint32),
            column=column[value != 0].astype(np.uint32),
            value=value[value != 0],
            person_line=np.searchsorted(met, choices.person_row_start).astype(np.uint32),
            met=row_line[met[by_size]],
            person_part=np.array([own.person_start for own in self._parts], np.uint32).reshape(
                -1, len(choices.person_start)
            ),
        )

    @cached
    def _most_parts(self) -> int:
        return max((int(np.diff(own.person_start).max()) for own in self._parts), default=0)

    @cached
    def _widest(self) -> int:
        return int(np.diff(self.choices.occasion_start).max())


def _parts_of(choices: ChoiceArrays, term: int) -> _Parts:
    assert choices.smoothed_terms
    multiplier = choices.value[:, _n_plain(choices) + term][_lines(choices)]
    if names := choices.smoothed_terms.decided_by(term):
        keys = np.column_stack([multiplier, *(choices.extras[name] for name in names)])
        numbers, firsts = numbered(row_hashes(np.zeros(keys.shape, np.int32), keys, choices.person_of_rows()))
        extras = {name: choices.extras[name][firsts] for name in names}
    else:
        numbers, firsts = np.arange(len(multiplier), dtype=np.uint32), np.arange(len(multiplier))
        extras = dict(choices.extras)
    return _Parts(numbers, np.searchsorted(firsts, choices.person_row_start), extras, multiplier[firsts])


def _side_by_side(turns: Floats, count: int) -> Floats:
    """Join the lanes of each turn along the last axis, without the idle ones."""
    return (turns[0] if len(turns) == 1 else np.concatenate(turns, axis=-1))[..., :count].copy()


def _n_plain(choices: ChoiceArrays) -> int:
    return choices.value.shape[1] - (len(choices.smoothed_terms.terms) if choices.smoothed_terms else 0)


def _lines(choices: ChoiceArrays) -> Indices:
    return np.arange(len(choices.units), dtype=np.uint32) if choices.unique_row is None else choices.unique_row

"""A rule under many draws: the same numbers as its plain version, from a kernel that is vectorised over them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from cpc.arrays import Floats, aligned
from cpc.data.columns import KIND, OCCASION, OFFSET
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.kernels.simd.lanes import FEW, WIDTH
from cpc.kernels.state.experience import attractions_with_slopes
from cpc.model.protocols import Draws, TasteSample
from cpc.model.rules.unique_rows import lines_of
from cpc.model.utility.arrays import ChoiceArrays

Kernel = Callable[[Lines, Floats, Work, Results], None]
Score = Callable[[Floats], Floats]
ScoreWithGradient = Callable[[Floats], tuple[Floats, Floats]]

MANY_DRAWS = WIDTH // 2
"""With fewer, most lanes would be idle."""
LEAST_ODDS = 1e-260


def suits_lanes(choices: ChoiceArrays, coefficients: Floats, fewest: int = MANY_DRAWS) -> bool:
    """Say whether there are many draws, and whether the kernels can take all that is in these rows' utility."""
    if coefficients.shape[2] < fewest or OFFSET in choices.extras:
        return False
    own = coefficients[:, choices.attractions.places.ravel() if choices.attractions else slice(0)]
    return bool((own == own[:, :, :1]).all())


def with_attractions(flat: ChoiceArrays, coefficients: Floats) -> ChoiceArrays:
    """Return flat choices with any attractions, which must be the same in all draws, as one more term."""
    if not (attractions := flat.attractions):
        return flat
    column = np.full(len(flat.units), attractions.first_place, np.int32)
    value = np.column_stack([flat.value, attractions.unscaled(flat, coefficients[:, :, :1])[0]])
    return replace(flat, column=np.column_stack([flat.column, column]), value=value, attractions=None)


def lane_probabilities(
    kernel: Kernel, choices: ChoiceArrays, tastes: TasteSample, *, shared: bool = False
) -> Floats | None:
    """Return each row's probability, or None if the kernel would lose digits."""
    beta = tastes.coefficients
    lines = lines_of(with_attractions(choices.flat(beta[0, :, 0]), beta), shared=shared)
    results = _run(kernel, lines, beta, sloped=False, weights=tastes.weights)
    return results and results.probability


@dataclass(frozen=True)
class LaneScorer:
    """Scores by the kernel where that suits, and otherwise by the plain functions of the coefficients."""

    choices: ChoiceArrays
    kernel: Kernel
    plain: Score
    plain_with_gradient: ScoreWithGradient
    may_share: bool = True
    """Whether the kernel can take all of a person's occasions as one group."""
    _stored: dict[bool, Lines] = field(default_factory=dict)

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        results = self._score(coefficients, sloped=False)
        return results.log_likelihood if results else self.plain(coefficients)

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        results = self._score(coefficients, sloped=True)
        return (results.log_likelihood, results.gradient) if results else self.plain_with_gradient(coefficients)

    def _score(self, beta: Floats, *, sloped: bool) -> Results | None:
        choices = self.choices
        # Where the lines are kept between calls, even idle lanes cost less than another kernel.
        if not suits_lanes(choices, beta, MANY_DRAWS if choices.smoothed_terms or choices.attractions else FEW + 1):
            return None
        if choices.smoothed_terms and sloped:
            return self._with_smoothing(beta)
        if choices.smoothed_terms:
            return self._apart(lines_of(choices.flat(beta[0, :, 0]), shared=False), beta, sloped=False)
        if self.may_share and not choices.attractions:
            # This fails if one person's utilities lie too far apart to be taken from the same highest one.
            results = _run(self.kernel, self._lines(shared=True), beta, sloped=sloped)
            if results:
                return results
        return self._apart(self._lines(shared=False), beta, sloped=sloped)

    def _lines(self, *, shared: bool) -> Lines:
        if shared not in self._stored:
            self._stored[shared] = lines_of(self.choices.flat(), shared=shared)
        return self._stored[shared]

    def _apart(self, lines: Lines, beta: Floats, *, sloped: bool) -> Results | None:
        """For lines that are the rows. One replay of each history serves all draws."""
        choices = self.choices
        if experience := choices.attractions:
            places = np.array([experience.first_place, *(experience.places.ravel() if sloped else ())])
            rows = choices.person_start, choices.occasion_start, choices.extras[OCCASION], choices.extras[KIND]
            found = attractions_with_slopes(experience.history, *rows, beta[:, experience.places, 0], sloped=sloped)
            lines = lines._replace(attractions=found, places=places)
        return _run(self.kernel, lines, beta, sloped=sloped)

    def _with_smoothing(self, beta: Floats) -> Results | None:
        """Each slope joins the design as a term with coefficients of zero. Their gradient gives the smoothing's."""
        choices = self.choices
        assert choices.smoothed_terms
        stored, size = replace(choices, smoothed_terms=None).flat(), beta.shape[1]
        value, columns, slopes, sloped = stored.value.copy(), [stored.column], [], []
        recalled = choices.smoothed_terms.compute(choices.extras, beta[0, :, 0])
        for term, (factor, derivatives) in enumerate(recalled, -len(recalled)):
            value[:, term] *= factor
            for place, slope in derivatives.items():
                used = np.bincount(stored.column[:, term]) > 0
                own = np.flatnonzero(used)
                columns.append((size - 1 + used.cumsum(dtype=np.int32))[stored.column[:, term]])
                slopes.append(stored.value[:, term] * slope)
                sloped.append((place, own, slice(size, size + len(own))))
                size += len(own)
        wider = aligned(len(beta), size, beta.shape[2])
        wider[:, : beta.shape[1]], wider[:, beta.shape[1] :] = beta, 0.0
        design = replace(stored, column=np.column_stack(columns), value=np.column_stack([value, *slopes]))
        if not (results := self._apart(lines_of(design, shared=False), wider, sloped=True)):
            return None
        for place, own, added in sloped:
            results.gradient[:, place] += (results.gradient[:, added] * beta[:, own]).sum(axis=1)
        return results._replace(gradient=np.ascontiguousarray(results.gradient[:, : beta.shape[1]]))


def _run(kernel: Kernel, lines: Lines, beta: Floats, *, sloped: bool, weights: Floats | None = None) -> Results | None:
    (n_people, size, n_draws), most = beta.shape, int(np.diff(lines.group_line).max(initial=0))
    own, by_line = aligned(2, size, WIDTH), aligned(3, most, WIDTH)
    results = Results(
        log_likelihood=np.empty((n_people, n_draws)),
        least=np.empty((n_people, n_draws)),
        gradient=aligned(*beta.shape) if sloped else np.zeros((0, 0, 0)),
        weights=np.zeros((0, 0)) if weights is None else np.ascontiguousarray(weights),
        probability=np.zeros(0 if weights is None else len(lines.row_line)),
    )
    kernel(lines, np.ascontiguousarray(beta), Work(*own, *by_line), results)
    return results if results.least.min(initial=1.0) > LEAST_ODDS else None

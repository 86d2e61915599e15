"""A choice rule that needs only each row's utility. It says what those lead to, and gets the rest from here."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from cpc.arrays import Floats, Ints, Keys, owners, runs, sum_runs
from cpc.data.columns import CATEGORY_PRICE, KIND, OCCASION, OFFSET, QUANTITY, RULE_DATA
from cpc.data.dataset import Dataset
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import Label
from cpc.model.protocols import Demand, Estimate, Formula, Incidence, Scorer, TasteSample
from cpc.model.rules.chains import AnyChains
from cpc.model.rules.few_draws import FewDraws, FewKernel, suits_few_lanes
from cpc.model.rules.vectorised import MANY_DRAWS, LaneScorer, lane_probabilities, suits_lanes
from cpc.model.state.protocol import State
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.terms import Utility

_IMPOSSIBLE = -1e9
_CELLS = 500_000
"""Rows times draws in one piece of a forecast."""


@dataclass(frozen=True)
class Score:
    """Some occasions' log-likelihood and its derivatives."""

    values: Floats
    """Each occasion's log-likelihood, (R, occasions)."""
    by_utility: Floats
    """(R, rows)"""
    by_coefficient: dict[int, Floats] = field(default_factory=dict)
    """For coefficients that the rule reads itself: (R, occasions)."""


class OnUtilities(ABC):
    """Supplies a `ChoiceRule`'s defaults, and its forecasts from its `shares`."""

    n_starts = 1
    simulated = False
    proportional = False
    counts_units = True

    @property
    def fused(self) -> bool:
        return False

    @property
    def incidence(self) -> Incidence | None:
        return None

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        return ()

    @abstractmethod
    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        """Return each row's probability at these utilities, (R, rows)."""

    @abstractmethod
    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        """Return the scorer of these people's choices, near these coefficients."""

    def chain_scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats) -> Scorer:
        is_shared = bool(choices.smoothed_terms or choices.attractions)
        return AnyChains(self.scorer(choices, keys, coefficients), one_by_one=is_shared)

    def dependent(self) -> dict[str, list[str]]:
        return {}

    def restart(self, rng: np.random.Generator, sign: int) -> dict[str, float]:
        return {}

    def derived(self) -> dict[Label, Formula]:
        return {}

    def states(self, utility: Utility, dataset: Dataset) -> list[State]:
        return []

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        return []

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        def mean(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
            utility = LinearIndex(choices, tastes.coefficients).utility()
            return weighted_rows(self.shares(choices, utility, tastes.coefficients), choices, tastes)

        return in_pieces(mean, choices, tastes)

    def purchases(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return self.probabilities(choices, tastes)

    def demand_against(self, rivals: ChoiceArrays, margins: Floats, tastes: TasteSample) -> Demand:
        """Under few draws, the rivals' utilities are computed once. Under many, they would fill the memory."""
        beta, size = tastes.coefficients, len(margins)
        theirs = LinearIndex(rivals, beta).utility() if beta.shape[2] < MANY_DRAWS else None

        def demand(entrants: ChoiceArrays) -> tuple[Floats, Floats]:
            order = np.argsort(np.concatenate([owners(c.occasion_start) for c in (rivals, entrants)]), kind="stable")
            whole, bought = self._together(rivals, entrants, order), np.empty(len(order))
            if theirs is None:
                bought[order] = self.purchases(_with_design(whole, rivals, entrants, order, beta), tastes)
            else:
                utility = np.hstack([theirs, LinearIndex(entrants, beta).utility()])[:, order]
                bought[order] = self._bought(whole, np.ascontiguousarray(utility), tastes)
            return bought[size:], sum_runs(bought[:size] * margins, rivals.occasion_start)

        return demand

    def _bought(self, choices: ChoiceArrays, utility: Floats, tastes: TasteSample) -> Floats:
        return weighted_rows(self.shares(choices, utility, tastes.coefficients), choices, tastes)

    def _together(self, rivals: ChoiceArrays, entrants: ChoiceArrays, order: Ints) -> ChoiceArrays:
        """Both sets of rows, with all that a rule reads, but not their design."""
        names = [name for name in (RULE_DATA, QUANTITY, CATEGORY_PRICE) if name in rivals.extras]
        return replace(
            rivals,
            occasion_start=rivals.occasion_start + entrants.occasion_start,
            units=np.zeros(len(order)),
            extras={name: np.concatenate([rivals.extras[name], entrants.extras[name]])[order] for name in names},
        )


class ClosedForm(OnUtilities):
    """A rule that scores each occasion exactly, and by itself."""

    @abstractmethod
    def score(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Score:
        """Score the occasions at these utilities (R, rows). This is the plain version."""

    @abstractmethod
    def in_lanes(self, lines: Lines, beta: Floats, work: Work, results: Results) -> None:
        """Run the kernel that gives the same numbers for many draws."""

    @property
    def few_kernel(self) -> FewKernel | None:
        """The kernel, if there is one, that gives the same numbers for fixed tastes and segments."""
        return None

    @property
    def fused(self) -> bool:
        return self.few_kernel is not None

    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        if previous:
            return previous
        plain = partial(self.log_likelihood, choices), partial(self.with_gradient, choices)
        if not (kernel := self.few_kernel) or not suits_few_lanes(choices):
            return LaneScorer(choices, self.in_lanes, *plain)
        few = FewDraws(choices, kernel, *plain)
        return LaneScorer(choices, self.in_lanes, few.log_likelihood, few.with_gradient)

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        found = self._lane_probabilities(choices, tastes) if suits_lanes(choices, tastes.coefficients) else None
        return super().probabilities(choices, tastes) if found is None else found

    def _lane_probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats | None:
        return lane_probabilities(self.in_lanes, choices, tastes)

    def log_likelihood(self, choices: ChoiceArrays, coefficients: Floats) -> Floats:
        """Return each person's log-likelihood (n, R), by the plain version."""
        score = self.score(choices, LinearIndex(choices, coefficients).utility(), coefficients)
        return sum_runs(score.values, choices.person_start).T.copy()

    def with_gradient(self, choices: ChoiceArrays, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return each person's log-likelihood (n, R) and its gradient (n, K, R), by the plain version."""
        linear = LinearIndex(choices, coefficients)
        score = self.score(choices, linear.utility(), coefficients)
        gradient = linear.pull_back(score.by_utility)
        for place, derivatives in score.by_coefficient.items():
            gradient[:, place] += sum_runs(derivatives, choices.person_start).T
        # A segment in which a choice is impossible has no weight, but a finite value keeps the search's sums finite.
        return sum_runs(np.maximum(score.values, _IMPOSSIBLE), choices.person_start).T.copy(), gradient


def in_pieces(
    mean: Callable[[ChoiceArrays, TasteSample], Floats], choices: ChoiceArrays, tastes: TasteSample
) -> Floats:
    """Return `mean`, a weighted sum over draws whose last axis runs through the people, in bounded memory."""
    n_draws, starts = tastes.weights.shape[1], choices.person_row_start
    if n_draws < MANY_DRAWS or not choices.n_people:
        return mean(choices, tastes)
    if choices.trip_arrays:
        starts = starts + choices.trip_arrays.seen.person_row_start
    parts = []
    for people in runs(starts, choices.n_people, _CELLS // n_draws):
        own, step = choices.of(people), max(1, _CELLS // max(1, starts[people.stop] - starts[people.start]))
        pieces = (slice(first, first + step) for first in range(0, n_draws, step))
        samples = (TasteSample(tastes.coefficients[people, :, r], tastes.weights[people, r]) for r in pieces)
        parts.append(reduce(np.add, (mean(own, sample) for sample in samples)))
    return np.concatenate(parts, axis=-1)


def _with_design(
    whole: ChoiceArrays, rivals: ChoiceArrays, entrants: ChoiceArrays, order: Ints, beta: Floats
) -> ChoiceArrays:
    """Give both sets of rows together all that their utility is computed from."""
    parts = [part.flat(beta[0, :, 0]) for part in (rivals, entrants)]
    names = [name for name in (OCCASION, KIND, OFFSET) if name in rivals.extras]
    return replace(
        whole,
        column=np.concatenate([part.column for part in parts])[order],
        value=np.concatenate([part.value for part in parts])[order],
        unique_row=None,
        smoothed_terms=None,
        extras={**whole.extras, **{name: np.concatenate([p.extras[name] for p in parts])[order] for name in names}},
    )


def weighted_rows(values: Floats, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
    """Return each row's mean of `values` (R, rows) over its person's tastes."""
    return (values * np.repeat(tastes.weights.T, np.diff(choices.person_row_start), axis=1)).sum(axis=0)

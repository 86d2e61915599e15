"""The probit likelihood of some people's choices, from particles that were planned at nearby coefficients."""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from math import prod

import numpy as np

from cpc.arrays import Floats, Keys, aligned, branch, mix
from cpc.data.columns import RULE_DATA
from cpc.kernels.probit.error_mode import slopes_at_mode
from cpc.kernels.probit.ghk import simulate
from cpc.kernels.probit.particles import Plan, Scratch, Sequence, Tape, look_ahead
from cpc.kernels.simd.lanes import SINGLES
from cpc.model.protocols import Draws
from cpc.model.tastes.integration.importance import normalised
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex

_GROUP = 256
"""More particles than this run as independent groups, which bounds the memory."""
_ORDERS = 256
_UNASKED = 512
"""The draws of a caller that expects a closed form."""

Errors = Callable[[Floats], tuple[Floats, Floats]]


class GhkScorer:
    """Simulates the likelihood of each person's whole history under the probit, and its gradient."""

    def __init__(
        self, choices: ChoiceArrays, keys: Keys, anchor: Floats, errors: Errors, previous: "GhkScorer | None"
    ) -> None:
        """The draws are aimed at where the errors lie under the `anchor` (n, K, R), given all of a person's choices."""
        self._choices, self._keys, self._anchor, self._errors = choices, keys, anchor, errors
        self._sequences: list[Sequence] = previous._sequences if previous else list(_sequences(choices))
        self._plans: tuple[Draws | None, dict[tuple[int, int], Plan]] = (None, {})

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        values = self._run(coefficients, draws, sloped=False)[1]
        if draws.count > _UNASKED:  # Such a value is seldom asked for twice, and its plans are large.
            self._plans = (None, {})
        return values

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        linear, values, by_utility, by_errors = self._run(coefficients, draws, sloped=True)
        gradient = linear.pull_back(by_utility)
        own = np.concatenate([by_errors[:, :, 0], by_errors[:, :, 1, 1:]], axis=2).mT
        gradient[:, -own.shape[1] :] += own
        return values, gradient

    def _run(self, coefficients: Floats, draws: Draws, *, sloped: bool) -> tuple[LinearIndex, Floats, Floats, Floats]:
        planning = self._plans[0] != draws
        if planning and not np.array_equal(coefficients, self._anchor):
            self._run(self._anchor, draws, sloped=False)
            planning = False
        if planning:
            self._plans = (draws, {})
        count = _UNASKED if draws.count == 1 else draws.count
        size = min(_GROUP, max(SINGLES, 1 << (count - 1).bit_length()))
        linear, (rho, sigma) = LinearIndex(self._choices, coefficients), self._errors(coefficients)
        utility, starts, groups = (
            _centred(linear.utility(), self._choices),
            self._choices.person_row_start,
            -(-count // size),
        )
        logs = np.zeros((len(coefficients), len(utility), groups))
        by_utility, by_errors = np.zeros(utility.shape), np.zeros((*logs.shape, 2, rho.shape[1]))
        keys, space = (
            branch(branch(self._keys, draws.stream)[:, None], np.arange(groups)),
            _Space(self._sequences, size, sloped),
        )
        for i, r in np.ndindex(logs.shape[:2]):
            sequence, rows = self._sequences[i], slice(starts[i], starts[i + 1])
            if rows.start == rows.stop:
                continue
            own = (sequence, utility[r, rows], rho[i, :, r].copy(), sigma[i, :, r].copy())
            if planning:
                self._plans[1][i, r] = _blank_plan(*own, groups, size)
            slopes = np.zeros((groups * sloped, rows.stop - rows.start))
            simulate(
                *own, keys[i], self._plans[1][i, r], planning, *space.of(sequence), logs[i, r], slopes, by_errors[i, r]
            )
            if sloped:
                by_utility[r, rows] = np.exp(logs[i, r] - np.logaddexp.reduce(logs[i, r])) @ slopes
        parts, totals = normalised(logs)
        return linear, totals - np.log(groups), by_utility, np.einsum("irg,irgek->irek", parts, by_errors)


class _Space:
    """Memory that the simulator uses for one history after another."""

    def __init__(self, sequences: list[Sequence], size: int, sloped: bool) -> None:
        self._size, self._sloped = size, sloped
        shapes = np.array([self._shape(sequence) for sequence in sequences])
        self._tape = aligned(4, shapes.prod(axis=1).max(), dtype=np.float32)
        self._by_chain = aligned(2 * shapes[:, 1].max() * size, dtype=np.float32)
        self._rest = (
            aligned(5, size // SINGLES, SINGLES, dtype=np.float32),
            aligned(2, size),
            np.empty(shapes[:, 1].max(), bool),
        )

    def of(self, sequence: Sequence) -> tuple[Tape, Scratch]:
        shape = self._shape(sequence)
        tape = Tape(*(part[: prod(shape)].reshape(shape) for part in self._tape))
        return tape, Scratch(
            self._by_chain[: 2 * prod(shape[1:])].reshape(2, *shape[1:]), *self._rest, _orders(self._size)
        )

    def _shape(self, sequence: Sequence) -> tuple[int, ...]:
        steps = len(sequence.occasion_start) - 1 if self._sloped else 2
        return steps, len(sequence.component) + 1, self._size // SINGLES, SINGLES


@cache
def _orders(size: int) -> Floats:
    orders = aligned(_ORDERS, size, dtype=np.float32)
    orders[:] = np.argsort(mix(np.arange(orders.size, dtype=np.uint64)).reshape(orders.shape), axis=1) / size
    return orders.reshape(_ORDERS, -1, SINGLES)


def _centred(utility: Floats, choices: ChoiceArrays) -> Floats:
    """Return utilities against each occasion's highest, so that single precision keeps their differences."""
    sizes = np.diff(choices.occasion_start)
    tops = np.maximum.reduceat(utility, choices.occasion_start[:-1][sizes > 0], axis=1)
    return utility - np.repeat(tops, sizes[sizes > 0], axis=1)


def _blank_plan(sequence: Sequence, utility: Floats, rho: Floats, sigma: Floats, groups: int, size: int) -> Plan:
    """Return a plan with its shifts and twists, of which a first run fills in the rest."""
    shift, twist = np.empty((2, steps := len(sequence.occasion_start) - 1, len(sequence.component)))
    look_ahead(sequence, slopes_at_mode(sequence, utility, rho, sigma), rho, sigma, shift, twist)
    resampling = (
        np.zeros((groups, steps), bool),
        np.empty((groups, steps, size), np.uint8),
        np.empty((groups, steps, size), np.float32),
    )
    return Plan(shift, twist, np.empty((groups, steps)), np.empty((groups, len(utility)), np.float32), *resampling)


def _sequences(choices: ChoiceArrays) -> Iterator[Sequence]:
    for first, end in pairwise(choices.person_start):
        starts = choices.occasion_start[first : end + 1]
        levels = choices.extras[RULE_DATA][starts[0] : starts[-1]] if end > first else np.zeros((0, 1), np.uint64)
        chains, component = np.full(levels.shape, -1), np.zeros(0, np.int64)
        for k, own in enumerate(levels.T):
            distinct, chain = np.unique(own[own != 0], return_inverse=True)
            chains[own != 0, k] = len(component) + chain
            component = np.append(component, np.full(len(distinct), k))
        yield Sequence(
            starts - starts[0],
            np.where(chains < 0, len(component), chains),
            choices.units[starts[0] : starts[-1]] > 0,
            component,
        )

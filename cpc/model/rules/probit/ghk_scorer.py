"""The probit likelihood of some people's choices, from particles that were planned at nearby coefficients."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from cpc.arrays import Floats, Keys, aligned, branch
from cpc.data.columns import RULE_DATA
from cpc.kernels.probit.error_mode import slopes_at_mode
from cpc.kernels.probit.ghk import Plan, Sequence, Tape, backward, forward, look_ahead
from cpc.model.protocols import Draws
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex

_GROUP = 256
"""More particles than this run as independent groups, which bounds the memory."""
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
        self._plans: tuple[Draws | None, dict[tuple[int, int, int], Plan]] = (None, {})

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
        size = min(_GROUP, 1 << (count - 1).bit_length())
        linear, (rho, sigma) = LinearIndex(self._choices, coefficients), self._errors(coefficients)
        utility, starts, groups = linear.utility(), self._choices.person_row_start, -(-count // size)
        values, by_utility = np.zeros((len(coefficients), len(utility))), np.zeros(utility.shape)
        by_errors = np.zeros((*values.shape, 2, rho.shape[1]))
        shapes = [(len(s.occasion_start) - 1, len(s.component) + 1, size) for s in self._sequences]
        space = aligned(4, max(np.prod(shapes, axis=1)) + 8)
        for i, r in np.ndindex(values.shape):
            sequence, rows, shape = self._sequences[i], slice(starts[i], starts[i + 1]), shapes[i]
            if not shape[0]:
                continue
            own = (sequence, utility[r, rows], rho[i, :, r].copy(), sigma[i, :, r].copy())
            tape = Tape(*(part[: np.prod(shape)].reshape(shape) for part in space))
            logs, slopes = np.empty(groups), np.zeros((groups, rows.stop - rows.start))
            of_errors, log_weight = np.zeros((groups, *by_errors.shape[2:])), np.empty(size)
            if planning:
                shift, twist = np.empty((2, shape[0], shape[1] - 1))
                look_ahead(sequence, slopes_at_mode(*own), *own[2:], shift, twist)
            for group, key in enumerate(branch(branch(self._keys[i : i + 1], draws.stream), np.arange(groups))):
                if planning:
                    self._plans[1][i, r, group] = _blank_plan(shift, twist, rows.stop - rows.start, size)
                plan = self._plans[1][i, r, group]
                forward(*own, key, plan, planning, tape, log_weight)
                weight = np.exp(log_weight - (top := log_weight.max()))
                logs[group] = top + np.log(weight.mean())
                if sloped:
                    backward(*own, plan, tape, weight / weight.sum(), slopes[group], of_errors[group])
            values[i, r] = np.logaddexp.reduce(logs) - np.log(groups)
            parts = np.exp(logs - values[i, r]) / groups
            by_utility[r, rows], by_errors[i, r] = parts @ slopes, np.tensordot(parts, of_errors, 1)
        return linear, values, by_utility, by_errors


def _blank_plan(shift: Floats, twist: Floats, rows: int, size: int) -> Plan:
    steps = len(shift)
    resampling = np.zeros(steps, bool), np.empty((steps, size), np.uint8), np.empty((steps, size), np.float32)
    return Plan(shift, twist, np.empty(steps), np.empty(rows, np.float32), *resampling)


def _sequences(choices: ChoiceArrays) -> Iterator[Sequence]:
    for first, end in pairwise(choices.person_start):
        starts = choices.occasion_start[first : end + 1]
        levels = choices.extras[RULE_DATA][starts[0] : starts[-1]] if end > first else np.zeros((0, 1), np.uint64)
        chains, component = np.full(levels.shape, -1), np.zeros(0, np.int64)
        for k, own in enumerate(levels.T):
            distinct, chain = np.unique(own[own != 0], return_inverse=True)
            chains[own != 0, k] = len(component) + chain
            component = np.append(component, np.full(len(distinct), k))
        yield Sequence(starts - starts[0], chains, choices.units[starts[0] : starts[-1]] > 0, component)

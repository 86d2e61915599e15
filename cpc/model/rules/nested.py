"""The nested logit: with u = v / nest and I the log-sum of u in a nest, P_j = exp(u_j - I) x logit(nest x I).

This is equation 6 of docs/methods/model.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpc.arrays import Floats, Ints, aligned, owners, sum_runs
from cpc.data.columns import RULE_DATA
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.kernels.logit.mixed_nested import SPARE_ARRAYS, mixed_nested
from cpc.kernels.simd.lanes import WIDTH
from cpc.model.parameters.groups import ParameterGroup, Positive
from cpc.model.parameters.labels import POSITIVE, Kind, Label
from cpc.model.protocols import Estimate
from cpc.model.rules.base import ClosedForm, Score
from cpc.model.rules.logit import logit_shares
from cpc.model.utility.arrays import ChoiceArrays


class _LogSumCoefficients(Positive):
    natural_in_model = True


@dataclass(frozen=True)
class NestedRule(ClosedForm):
    """The nested logit with one level of nests. Each row's nest is in its `RULE_DATA`."""

    nests: tuple[str, ...]
    first_place: int
    """Of the nests' coefficients, among all."""

    @property
    def name(self) -> str:
        return f"nested logit: {', '.join(self.nests)}"

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        labels = [Label(f"nest({name})", Kind.RULE, POSITIVE, 1.0) for name in self.nests]
        return [_LogSumCoefficients("Nests", labels, np.full(len(self.nests), 0.3))]

    def score(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Score:
        tree = _Tree(choices, utility, self._log_sum_coefficients(coefficients))
        units, nest, scaled = choices.units[tree.order], tree.coefficient, tree.scaled
        in_nest = sum_runs(units, tree.row_start)
        expected = sum_runs(in_nest, tree.nest_start)[owners(tree.nest_start)] * tree.upper
        chosen, mean = sum_runs(units * scaled, tree.row_start), sum_runs(tree.lower * scaled, tree.row_start)
        values = chosen + in_nest * ((nest - 1) * tree.inclusive - tree.log_sums[:, owners(tree.nest_start)])
        by_utility = np.empty(utility.shape)
        pull = (in_nest * (1 - 1 / nest) - expected)[:, tree.nest_of]
        by_utility[:, tree.order] = units / nest[:, tree.nest_of] + pull * tree.lower
        by_nest = (in_nest * mean - chosen) / nest + (in_nest - expected) * (tree.inclusive - mean)
        by_own = {
            self.first_place + index: sum_runs(by_nest * (tree.number == index + 1), tree.nest_start)
            for index in range(len(self.nests))
        }
        return Score(sum_runs(values, tree.nest_start), by_utility, by_own)

    def in_lanes(self, lines: Lines, beta: Floats, work: Work, results: Results) -> None:
        count = 1 + len(self.nests)
        spare = aligned(SPARE_ARRAYS, count, WIDTH), np.empty(count), np.empty(count, np.int64)
        mixed_nested(lines, beta, work, results, self.first_place, *spare)

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        tree, shares = _Tree(choices, utility, self._log_sum_coefficients(coefficients)), np.empty(utility.shape)
        shares[:, tree.order] = tree.lower * tree.upper[:, tree.nest_of]
        return shares

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        values = {name: estimates[name].estimate for name in self.parameters[0].names}
        return [
            f"{name} is {value:.3g}, at or outside the limits of (0, 1] within which the nested logit agrees with "
            "utility maximisation. Try other nests"
            for name, value in values.items()
            if not 1e-3 < value <= 1 + 1e-9
        ]

    def _log_sum_coefficients(self, coefficients: Floats) -> Floats:
        """The products in no nest form one whose coefficient is 1."""
        own = coefficients[:, self.first_place : self.first_place + len(self.nests)]
        return np.concatenate([np.ones_like(own[:, :1]), own], axis=1)


class _Tree:
    """The rows in `order` of occasion and nest. Arrays are by draw and row, or by draw and an occasion's nest."""

    def __init__(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> None:
        count = coefficients.shape[1]
        keys = owners(choices.occasion_start) * count + choices.extras[RULE_DATA]
        self.order = np.argsort(keys, kind="stable")
        cells, firsts = np.unique(keys[self.order], return_index=True)
        occasion, self.number = np.divmod(cells, count)
        self.row_start: Ints = np.append(firsts, len(keys))
        self.nest_start = np.searchsorted(occasion, np.arange(len(choices.occasion_start)))
        self.nest_of = owners(self.row_start)
        self.coefficient = coefficients[owners(choices.person_start)[occasion], self.number].T
        self.scaled = utility[:, self.order] / self.coefficient[:, self.nest_of]
        self.lower, self.inclusive = logit_shares(self.row_start, self.scaled)
        self.upper, self.log_sums = logit_shares(self.nest_start, self.coefficient * self.inclusive)

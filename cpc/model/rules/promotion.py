"""Displays and feature ads that narrow the choice set or pass for a price cut.

The mixture is equation 7 of docs/methods/model.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from cpc.arrays import Floats, Ints, aligned, owners, starts_of, sum_runs
from cpc.data.columns import RULE_DATA
from cpc.kernels.logit.few_draws import Design, Scratch, Smoothed
from cpc.kernels.logit.few_promotion import FEW_SPARE_ARRAYS, few_promotion
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.kernels.logit.mixed_promotion import SPARE_ARRAYS, Cases, mixed_promotion
from cpc.kernels.logit.promotion import mix_processes
from cpc.kernels.simd.lanes import FEW, WIDTH
from cpc.model.parameters.bounds import Simplex
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import FRACTION, Kind, Label
from cpc.model.protocols import Estimate, Formula
from cpc.model.rules.base import ClosedForm, Score
from cpc.model.rules.columns import DISPLAY, FEATURE, OUTSIDE, PRICE_CUT
from cpc.model.rules.few_draws import FewKernel
from cpc.model.rules.logit import logit_shares
from cpc.model.utility.arrays import ChoiceArrays

_WAYS = ("consider", "proxy", "none")
_PROCESSES = {f"process({display}, {feature})": (display, feature) for display, feature in product(_WAYS, _WAYS)}


def _treatments() -> Ints:
    """For the signals on offer, a process and a kind of row: 0 if left out, 2 if taken for a price cut, else 1."""
    table = np.ones((4, len(_PROCESSES), OUTSIDE + 1), np.int64)
    for on_offer, (p, ways), kind in product(range(4), enumerate(_PROCESSES.values()), range(OUTSIDE)):
        considered, proxies = (
            on_offer & (DISPLAY * (ways[0] == way) + FEATURE * (ways[1] == way)) for way in ("consider", "proxy")
        )
        if considered and not kind & considered:
            table[on_offer, p, kind] = 0
        elif kind & proxies and not kind & PRICE_CUT:
            table[on_offer, p, kind] = 2
    return table


_TREATMENTS = _treatments()


@cache
def _cases() -> Cases:
    """On most occasions, several of the nine processes do the same, and are worked out once."""

    def listed(items: list[int], most: int) -> list[int]:
        return [len(items), *items, *[0] * (most - len(items))]

    kinds, sizes, processes, treatment, tables = [], [], [], [], _TREATMENTS.tolist()
    for offered in range(2 ** (OUTSIDE + 1)):
        present = [kind for kind in range(OUTSIDE + 1) if offered >> kind & 1]
        table = tables[sum(signal for signal in (DISPLAY, FEATURE) if any(kind & signal for kind in present))]
        classes: dict[tuple[int, ...], list[int]] = {}
        for p, row in enumerate(table if present else ()):
            classes.setdefault(tuple(row[kind] for kind in present), []).append(p)
        kinds.append(listed(present, OUTSIDE + 1))
        sizes.append(len(classes))
        processes += [listed(own, len(_PROCESSES)) for own in classes.values()]
        treatment += [table[own[0]] for own in classes.values()]
    return Cases(*(np.array(part, np.uint32) for part in (kinds, starts_of(np.array(sizes)), processes, treatment)))


@dataclass(frozen=True)
class PromotionRule(ClosedForm):
    """A mixture of nine logits: a display and a feature ad each narrow the choice, pass for a cut, or do neither."""

    price_cut: str
    cut_place: int
    first_place: int
    """Of the price cut's coefficient and of the nine probabilities, among the coefficients."""

    name = "promotion: nine ways in which display and feature act"
    n_starts = 8

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        return [Simplex.even("Decision processes", [Label(name, Kind.RULE, FRACTION) for name in _PROCESSES])]

    def score(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Score:
        shares, log_sums = logit_shares(choices.occasion_start, utility)
        factor, by_utility, by_own = self._mixed(choices, shares, coefficients, sloped=True)
        rows = np.flatnonzero(choices.units)
        with np.errstate(divide="ignore"):
            logs = utility[:, rows] - log_sums[:, owners(choices.occasion_start)[rows]] + np.log(factor[:, rows])
        values = sum_runs(logs * choices.units[rows], np.searchsorted(rows, choices.occasion_start))
        places = [*range(self.first_place, self.first_place + len(_PROCESSES)), self.cut_place]
        return Score(values, by_utility, dict(zip(places, by_own, strict=True)))

    def in_lanes(self, lines: Lines, beta: Floats, work: Work, results: Results) -> None:
        spare = aligned(SPARE_ARRAYS, max(OUTSIDE + 1, len(_PROCESSES)), WIDTH), np.empty(OUTSIDE + 1)
        mixed_promotion(lines, beta, work, results, _cases(), self.first_place, self.cut_place, *spare)

    @property
    def few_kernel(self) -> FewKernel:
        return self._in_few_lanes

    def _in_few_lanes(
        self,
        choices: ChoiceArrays,
        design: Design,
        smoothed: Smoothed,
        beta: Floats,
        work: Scratch,
        values: Floats,
        gradient: Floats,
    ) -> None:
        rule = choices.extras[RULE_DATA], _TREATMENTS, np.exp(beta[:, self.cut_place]), self.first_place, self.cut_place
        spare = aligned(FEW_SPARE_ARRAYS, max(OUTSIDE + 1, len(_PROCESSES)), FEW), np.empty(OUTSIDE + 1, np.uint64)
        few_promotion(design, smoothed, beta, work, values, gradient, *rule, *spare)

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        shares = logit_shares(choices.occasion_start, utility)[0]
        return shares * self._mixed(choices, shares, coefficients, sloped=False)[0]

    def restart(self, rng: np.random.Generator, sign: int) -> dict[str, float]:
        """Each sign of the price cut's coefficient can have a maximum of its own."""
        weights = rng.dirichlet(np.full(len(_PROCESSES), 2.0))
        return dict(zip(_PROCESSES, weights, strict=True)) | {self.price_cut: 0.5 * sign}

    def derived(self) -> dict[Label, Formula]:
        def chance(display: str | None, feature: str | None) -> Formula:
            names = [name for name, (d, f) in _PROCESSES.items() if display in (None, d) and feature in (None, f)]
            return lambda values: sum(values[name] for name in names)

        def covariance(display: str, feature: str) -> Formula:
            both, first, second = chance(display, feature), chance(display, None), chance(None, feature)
            return lambda values: both(values) - first(values) * second(values)

        formulas: dict[str, Formula] = {}
        for way in _WAYS[:2]:
            formulas |= {f"{way}(display)": chance(way, None), f"{way}(feature)": chance(None, way)}
        pairs = {f"cov({d}(display), {f}(feature))": covariance(d, f) for d, f in product(_WAYS[:2], repeat=2)}
        kinds = ((formulas, FRACTION), (pairs, (-0.25, 0.25)))
        return {Label(name, Kind.DERIVED, limits): f for own, limits in kinds for name, f in own.items()}

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        cut = estimates[self.price_cut]
        if abs(cut.estimate) > 2 * (cut.std_error or 0.0):
            return []
        return [
            f"`proxy` and `none` cannot be told apart, because the coefficient of {self.price_cut}, through which "
            "alone they differ, cannot be told from zero. Rely only on their sum"
        ]

    def _mixed(
        self, choices: ChoiceArrays, shares: Floats, coefficients: Floats, *, sloped: bool
    ) -> tuple[Floats, Floats, Floats]:
        factor, by_utility = np.empty(shares.shape), np.empty(shares.shape)
        by_own = np.empty(((len(_PROCESSES) + 1) * sloped, len(shares), len(choices.occasion_start) - 1))
        mix_processes(
            choices.person_start,
            choices.occasion_start,
            choices.extras[RULE_DATA],
            _TREATMENTS,
            choices.units,
            shares,
            np.ascontiguousarray(coefficients[:, self.first_place : self.first_place + len(_PROCESSES)]),
            np.ascontiguousarray(coefficients[:, self.cut_place]),
            factor,
            by_utility,
            by_own,
        )
        return factor, by_utility, by_own

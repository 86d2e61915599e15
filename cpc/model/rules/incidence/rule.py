"""Purchase incidence: a buy-now logit above the logit of which product.

A purchase has the probability of equation 24 of docs/methods/history.md.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import scipy

from cpc.arrays import Floats, Ints, Keys, aligned, owners, sum_runs
from cpc.data.columns import CATEGORY_PRICE, QUANTITY
from cpc.data.dataset import Dataset
from cpc.kernels.logit.lines import Lines, Results, Work
from cpc.kernels.logit.mixed_incidence import (
    ATTRACTIVENESS,
    CONSTANT,
    FIRST,
    INVENTORY,
    PRICE,
    SPARE_ARRAYS,
    BuyNow,
    mixed_incidence,
)
from cpc.kernels.simd.lanes import WIDTH
from cpc.kernels.state.inventory import unit_moments
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.parameters.labels import Kind, Label
from cpc.model.protocols import Demand, Draws, Estimate, Scorer, TasteSample
from cpc.model.rules.base import OnUtilities, in_pieces, weighted_rows
from cpc.model.rules.incidence.arrays import TripArrays
from cpc.model.rules.incidence.tracker import Inventory
from cpc.model.rules.incidence.trips import trips_of
from cpc.model.rules.incidence.utility import IncidenceUtility, shelf_means
from cpc.model.rules.logit import Logit, logit_shares
from cpc.model.rules.vectorised import LaneScorer
from cpc.model.state.protocol import State
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.terms import Utility
from cpc.model.utility.variation import collinear_columns


@dataclass(frozen=True)
class Odds:
    """Each trip's log-odds of buying are `base`, plus `first` on its first opportunity, plus `slope` x inventory."""

    base: Floats
    first: Floats
    slope: Floats
    by_attractiveness: Floats

    def at_opportunities(self, trip_arrays: TripArrays) -> Floats:
        """Return the log-odds at each opportunity as it was, (R, opportunities)."""
        trip = owners(trip_arrays.opportunity_start)
        log_odds = self.base[:, trip] + self.slope[:, trip] * trip_arrays.inventory
        log_odds[:, trip_arrays.opportunity_start[:-1]] += self.first
        return log_odds


@dataclass(frozen=True)
class IncidenceRule(OnUtilities):
    """A logit of whether to buy now, around the rule for which product. On choices without trips, it is that rule."""

    products: Logit
    group: ParameterGroup
    kinds: Ints
    first_place: int
    """Of the buy-now coefficients, among all."""
    gram: Floats
    """The cross-products of their columns in the estimation sample."""

    name = "logit, below a logit of whether to buy now"

    @classmethod
    def of(cls, products: Logit, utility: IncidenceUtility, gram: Floats, first_place: int) -> Self:
        """Build the rule for a utility's buy-now terms, in units that suit the sizes of their columns."""
        sizes = np.sqrt(np.diag(gram) / gram[0, 0])
        group = ParameterGroup(
            "Purchase incidence",
            [Label(name, Kind.RULE) for name in utility.buy_names],
            1 / np.where(sizes > 0, sizes, 1.0),
        )
        return cls(products, group, utility.buy_kinds, first_place, gram)

    @property
    def parameters(self) -> Sequence[ParameterGroup]:
        return [self.group]

    @property
    def incidence(self) -> Self:
        return self

    def states(self, utility: Utility, dataset: Dataset) -> list[State]:
        assert isinstance(utility, IncidenceUtility)
        return [Inventory(self, utility, trips)] if (trips := trips_of(dataset)) else []

    def shares(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> Floats:
        return self.products.shares(choices, utility, coefficients)

    def probabilities(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return self.products.probabilities(choices, tastes)

    def purchases(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        def mean(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
            return self._bought(choices, LinearIndex(choices, tastes.coefficients).utility(), tastes)

        return in_pieces(mean, choices, tastes) if choices.trip_arrays else self.products.purchases(choices, tastes)

    def demand_against(self, rivals: ChoiceArrays, margins: Floats, tastes: TasteSample) -> Demand:
        if rivals.trip_arrays is None:
            return self.products.demand_against(rivals, margins, tastes)
        return super().demand_against(rivals, margins, tastes)

    def chances_of_outcomes(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        def mean(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
            trips = choices.trip_arrays
            assert trips is not None
            log_odds = self.observed_odds(trips, tastes.coefficients).at_opportunities(trips) * (2 * trips.bought - 1)
            people = owners(trips.person_start)[owners(trips.opportunity_start)]
            return (scipy.special.expit(log_odds) * tastes.weights[people].T).sum(axis=0)

        return in_pieces(mean, choices, tastes)

    def moments_of_units(self, choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        def mean(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
            utility = LinearIndex(choices, tastes.coefficients).utility()
            by_draw = self.unit_moments(choices, utility, tastes.coefficients)[1]
            return (by_draw * tastes.weights[owners(choices.person_start)].T).sum(axis=1)

        return in_pieces(mean, choices, tastes)

    def inclusive_values(self, choices: ChoiceArrays, coefficients: Floats) -> Floats:
        """Return each choice set's expected greatest utility, (R, occasions)."""
        return seen_log_sums(choices, coefficients)

    def dependent(self) -> dict[str, list[str]]:
        names = np.array(self.group.names)
        return {str(names[k]): names[others].tolist() for k, others in collinear_columns(self.gram).items()}

    def cautions(self, estimates: Mapping[str, Estimate]) -> list[str]:
        found = estimates.get("buy(attractiveness)")
        if found is None or 0 <= found.estimate <= 1:
            return []
        return [
            f"buy(attractiveness) is {found.estimate:.3g}, outside the limits of 0 and 1 within which the two levels "
            "agree with utility maximisation. Do not rely on the category expansion"
        ]

    def scorer(self, choices: ChoiceArrays, keys: Keys, coefficients: Floats, previous: Scorer | None = None) -> Scorer:
        products = previous or self.products.scorer(choices, keys, coefficients)
        if previous or (trips := choices.trip_arrays) is None:
            return products
        shelves = replace(trips.seen, units=np.broadcast_to(0.0, trips.seen.units.shape))
        plain = partial(self.log_likelihood, trips), partial(self.with_gradient, trips)
        return _BothLevels(products, LaneScorer(shelves, partial(self._in_lanes, trips), *plain, may_share=False))

    def log_likelihood(self, trip_arrays: TripArrays, coefficients: Floats) -> Floats:
        """Return the log-likelihood of each person's decisions to buy now (n, R), by the plain version."""
        return _per_person(trip_arrays, self.observed_odds(trip_arrays, coefficients).at_opportunities(trip_arrays))

    def with_gradient(self, trip_arrays: TripArrays, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return that log-likelihood and its gradient (n, K, R), by the plain version."""
        linear, windows, starts = (
            LinearIndex(trip_arrays.seen, coefficients),
            trip_arrays.windows,
            trip_arrays.opportunity_start,
        )
        shares, log_sums = logit_shares(trip_arrays.seen.occasion_start, linear.utility())
        gaps = _gaps(trip_arrays, log_sums[:, windows.own], windows.mean(log_sums), trip_arrays.price)
        odds = self.odds(trip_arrays.design, coefficients[owners(trip_arrays.person_start)], *gaps)
        log_odds = odds.at_opportunities(trip_arrays)

        residual = (trip_arrays.bought - scipy.special.expit(log_odds)) * trip_arrays.weight[owners(starts)]
        by_base = sum_runs(residual, starts)
        by_kind = [by_base, residual[:, starts[:-1]], sum_runs(residual * trip_arrays.inventory, starts)]
        by_own = np.array([*by_kind, *(by_base * gap for gap in gaps)])[self.kinds] * trip_arrays.design.T[:, None]
        by_log_sum = windows.pull_back(by_base * odds.by_attractiveness)
        shares *= np.repeat(by_log_sum, np.diff(trip_arrays.seen.occasion_start), axis=1)
        gradient = linear.pull_back(shares)
        gradient[:, self.first_place :] += sum_runs(by_own, trip_arrays.person_start).transpose(2, 0, 1)
        return _per_person(trip_arrays, log_odds), gradient

    def _in_lanes(self, trips: TripArrays, lines: Lines, beta: Floats, work: Work, results: Results) -> None:
        windows = trips.windows
        arrays = BuyNow(
            trips.person_start,
            trips.opportunity_start,
            trips.inventory,
            trips.design,
            self.kinds,
            trips.weight,
            _gaps(trips, np.zeros(1), np.zeros(1), trips.price)[1],
            trips.place,
            windows.per_opportunity,
            trips.seen_opportunities,
        )
        spare = aligned(SPARE_ARRAYS, np.diff(lines.person_group).max(initial=PRICE) + 1, WIDTH)
        # Read-only or strided arrays would each compile the kernel again.
        arrays = BuyNow._make(np.require(array, requirements=("C", "W")) for array in arrays)
        mixed_incidence(lines, beta, work, results, arrays, self.first_place, spare)

    def odds(self, design: Floats, coefficients: Floats, attractiveness: Floats, price: Floats) -> Odds:
        """Return the odds of trips with coefficients (trips, K, R). The last two are less their moving means."""
        own = coefficients[:, self.first_place :] * design[:, :, None]
        slopes = [own[:, self.kinds == kind].sum(axis=1).T for kind in range(PRICE + 1)]
        base = slopes[CONSTANT] + slopes[ATTRACTIVENESS] * attractiveness + slopes[PRICE] * price
        return Odds(base, slopes[FIRST], slopes[INVENTORY], slopes[ATTRACTIVENESS])

    def observed_odds(self, trip_arrays: TripArrays, coefficients: Floats) -> Odds:
        """Return the odds of the trips on the shelves as they were, at coefficients (n, K, R)."""
        log_sums, windows = seen_log_sums(trip_arrays.seen, coefficients), trip_arrays.windows
        gaps = _gaps(trip_arrays, log_sums[:, windows.own], windows.mean(log_sums), trip_arrays.price)
        return self.odds(trip_arrays.design, coefficients[owners(trip_arrays.person_start)], *gaps)

    def unit_moments(self, choices: ChoiceArrays, utility: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """Return each row's share (R, rows), and the mean and mean square of each trip's units (2, R, trips).

        The moving means are those of the shelves as they were, whatever those of the choices now are.
        """
        trip_arrays, starts = choices.trip_arrays, choices.occasion_start
        assert trip_arrays is not None
        shares, log_sums = logit_shares(starts, utility)
        usual = trip_arrays.windows.mean(seen_log_sums(trip_arrays.seen, coefficients))
        gaps = _gaps(trip_arrays, log_sums, usual, shelf_means(choices.extras[CATEGORY_PRICE], starts))
        odds = self.odds(trip_arrays.design, coefficients[owners(trip_arrays.person_start)], *gaps)
        later = odds.base + odds.slope * trip_arrays.inventory[trip_arrays.opportunity_start[:-1]]
        first, later, slope = map(np.ascontiguousarray, (later + odds.first, later, odds.slope / trip_arrays.rate))
        moments = np.empty((2, *log_sums.shape))
        unit_moments(starts, shares, choices.extras[QUANTITY], first, later, slope, trip_arrays.room, moments)
        return shares, moments

    def _bought(self, choices: ChoiceArrays, utility: Floats, tastes: TasteSample) -> Floats:
        if choices.trip_arrays is None:
            return super()._bought(choices, utility, tastes)
        shares, moments = self.unit_moments(choices, utility, tastes.coefficients)
        return weighted_rows(shares * np.repeat(moments[0], np.diff(choices.occasion_start), axis=1), choices, tastes)

    def _together(self, rivals: ChoiceArrays, entrants: ChoiceArrays, order: Ints) -> ChoiceArrays:
        whole = super()._together(rivals, entrants, order)
        if rivals.trip_arrays is None or entrants.trip_arrays is None:
            return whole
        entered = np.diff(entrants.occasion_start)[:, None] > 0
        design = np.where(entered, entrants.trip_arrays.design, rivals.trip_arrays.design)
        return replace(whole, trip_arrays=replace(rivals.trip_arrays, design=design))


@dataclass(frozen=True)
class _BothLevels:
    products: Scorer
    buying: Scorer

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return self.products.log_likelihood(coefficients, draws) + self.buying.log_likelihood(coefficients, draws)

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        (values, gradient), (more, steeper) = (
            s.with_gradient(coefficients, draws) for s in (self.products, self.buying)
        )
        return values + more, gradient + steeper


def seen_log_sums(seen: ChoiceArrays, coefficients: Floats) -> Floats:
    """Return the log of each choice set's logit denominator, (R, occasions)."""
    return logit_shares(seen.occasion_start, LinearIndex(seen, coefficients).utility())[1]


def cross_products(parts: Sequence[TripArrays], kinds: Ints) -> Floats:
    """Return the buy-now columns' cross-products over the opportunities, with an arbitrary attractiveness."""
    gram = np.zeros((len(kinds), len(kinds)))
    for trip_arrays in parts:
        trip, arbitrary = owners(trip_arrays.opportunity_start), np.sin(np.arange(len(trip_arrays.price)) ** 2.0)
        first = np.diff(trip, prepend=-1) > 0
        gaps = _gaps(trip_arrays, arbitrary, np.zeros(1), trip_arrays.price)
        built_in = np.column_stack([np.ones(len(trip)), first, trip_arrays.inventory, *(gap[trip] for gap in gaps)])
        columns = built_in[:, kinds] * trip_arrays.design[trip]
        gram += columns.T @ columns
    return gram


def _gaps(trip_arrays: TripArrays, log_sums: Floats, usual: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Attractiveness and the category's price, less their moving means; 0 on a trip that has none."""
    filled, gap = trip_arrays.windows.filled, price - trip_arrays.usual_price
    return filled * (log_sums - usual), filled * gap * (np.abs(gap) > 1e-11 * np.abs(price))


def _per_person(trip_arrays: TripArrays, log_odds: Floats) -> Floats:
    by_trip = (
        sum_runs(scipy.special.log_expit(log_odds * (2 * trip_arrays.bought - 1)), trip_arrays.opportunity_start)
        * trip_arrays.weight
    )
    return sum_runs(by_trip, trip_arrays.person_start).T

"""Quantities that are reported beside the parameters, as functions of them."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy

from cpc.arrays import Floats
from cpc.errors import listing
from cpc.model.model import Model
from cpc.model.parameters.labels import (
    POSITIVE,
    InSegment,
    Kind,
    Label,
    correlation_name,
    deviation_name,
    membership_name,
    scale_name,
    share_name,
    shift_name,
)
from cpc.model.protocols import Estimate, Formula
from cpc.model.tastes.distributions import NORMAL, Distribution
from cpc.model.tastes.money import Marginal, coefficient_moment


@dataclass(frozen=True)
class PeopleKinds:
    """The kinds of people that a derived quantity averages over."""

    shares: Floats
    covariates: Mapping[str, Floats]
    """Each one's centred value for each kind."""

    def in_segment(self, segment: int, count: int, values: Mapping[str, float]) -> Floats:
        """Return each kind's share of one segment's people, by their membership before any choice is seen."""
        if count == 1 or not self.covariates:
            return self.shares
        columns, segments = self.covariates.items(), range(1, count + 1)
        log_odds = np.array([sum(values.get(membership_name(s, c), 0.0) * z for c, z in columns) for s in segments])
        odds = np.array([[values[share_name(s)]] for s in segments]) * np.exp(log_odds - log_odds.max(axis=0))
        own = self.shares * odds[segment - 1] / odds.sum(axis=0)
        return own / own.sum()


AT_THE_ORIGIN = PeopleKinds(np.ones(1), {})


def derived_quantities(model: Model, people: PeopleKinds = AT_THE_ORIGIN) -> dict[Label, Formula]:
    """Return those of the rule and of the tastes for each segment, and the rule's also for everybody."""
    count, of_rule = model.tastes.n_segments, model.rule.derived()

    def of_segment(segment: int) -> dict[Label, Formula]:
        weights, formulas = partial(people.in_segment, segment, count), dict(of_rule)
        for name, distribution in model.distribution_of.items():
            formulas |= (
                {} if distribution == NORMAL else _summaries(model.parameter_of[name], distribution, people, weights)
            )
        return formulas

    if count == 1:
        return of_segment(1)
    segments, own = range(1, count + 1), [name for group in model.rule.parameters for name in group.names]

    def within(formula: Formula, segment: int) -> Formula:
        return lambda values: formula(InSegment(values, segment, count))

    def overall(formula: Formula) -> Formula:
        return lambda values: formula(
            {name: sum(values[share_name(s)] * InSegment(values, s, count)[name] for s in segments) for name in own}
        )

    by_segment = {label.in_segment(s, count): within(f, s) for s in segments for label, f in of_segment(s).items()}
    return by_segment | {label: overall(formula) for label, formula in of_rule.items()}


def selection_biases(model: Model, market: str, buyers: str) -> dict[Label, Formula]:
    """Return, for each coefficient with a shift in either, the market's shift less the buyers'."""

    def difference(first: str, second: str) -> Formula:
        return lambda values: values.get(first, 0.0) - values.get(second, 0.0)

    shifts = {
        label: [shift_name(dataset, label.subject) for dataset in (market, buyers)] for label in selection_labels(model)
    }
    return {label: difference(*own) for label, own in shifts.items() if model.parameters.labels.keys() & own}


def selection_labels(model: Model) -> list[Label]:
    """List the label that each coefficient's selection bias would have."""
    pairs = ((model.parameter_of[name], own) for name, own in model.distribution_of.items())
    return [Label(f"selection({name})", Kind.DERIVED, log_scale=own.logarithmic, subject=name) for name, own in pairs]


def rule_warnings(model: Model, estimates: Mapping[str, Estimate]) -> list[str]:
    """Return the choice rule's warnings about the estimates, naming the segments to which each applies."""
    count, segments_with = model.tastes.n_segments, defaultdict(list)
    for segment in range(1, count + 1):
        for text in model.rule.cautions(InSegment(estimates, segment, count)):
            segments_with[text].append(segment)
    return [
        f"In segment{'s' * (len(segments) > 1)} {listing(segments)}, {text}." if count > 1 else f"{text}."
        for text, segments in segments_with.items()
    ]


def mean_in(model: Model, dataset: str, name: str, segment: int) -> Formula:
    """Return a coefficient's mean in one segment, in a dataset's utility, at the covariates' origin."""
    return lambda values: _moment(model, InSegment(values, segment, model.tastes.n_segments), dataset, name, 1)


def population_moments(model: Model, values: Mapping[str, float], dataset: str, name: str) -> tuple[float, float]:
    """Return a coefficient's mean and deviation over all segments, in a dataset, at the covariates' origin."""
    count = model.tastes.n_segments
    views = [InSegment(values, segment, count) for segment in range(1, count + 1)]
    shares = np.array([values.get(share_name(segment), 1.0) for segment in range(1, count + 1)])
    means, squares = (np.array([_moment(model, own, dataset, name, power) for own in views]) for power in (1, 2))
    return float(shares @ means), float(np.sqrt(np.abs(shares @ (squares - means**2 + (means - shares @ means) ** 2))))


def _moment(model: Model, values: Mapping[str, float], dataset: str, name: str, power: int) -> float:
    def marginal(coefficient: str, *, spread: bool = True) -> Marginal:
        own = model.parameter_of[coefficient]
        centre = np.array(values[own] + values.get(shift_name(dataset, own), 0.0))
        return model.distribution_of[coefficient], centre, values.get(deviation_name(own), 0.0) if spread else 0.0

    if (own := model.parameter_of[name]) == name:  # A normal's mean does not rest on its deviation, known or not.
        distribution, centre, deviation = marginal(name, spread=(model.distribution_of[name], power) != (NORMAL, 1))
        moment = distribution.moment(centre, deviation, power)
    else:
        price = model.utility.coefficients[model.tastes.underlying.money.price]
        correlation = values.get(correlation_name(price, own), 0.0) + values.get(correlation_name(own, price), 0.0)
        moment = coefficient_moment(marginal(price), marginal(name), correlation, power)
    return float(np.power(values.get(scale_name(dataset), 1.0), power) * moment)


def _summaries(
    name: str, distribution: Distribution, people: PeopleKinds, weights: Callable[[Mapping[str, float]], Floats]
) -> dict[Label, Formula]:
    """Of the coefficient itself, in the reference dataset's utility."""

    def centres(values: Mapping[str, float]) -> Floats:
        slopes = (values.get(f"{name}:{covariate}", 0.0) * column for covariate, column in people.covariates.items())
        return sum(slopes, np.full(len(people.shares), values[name]))

    def moment(values: Mapping[str, float], power: int) -> float:
        return float(weights(values) @ distribution.moment(centres(values), values[deviation_name(name)], power))

    def median(values: Mapping[str, float]) -> float:
        own, deviation = centres(values), max(abs(values[deviation_name(name)]), 1e-9)
        low, high, shares = own.min(), own.max(), weights(values)
        while high - low > 1e-13 * (1 + abs(low)):
            middle = (low + high) / 2
            low, high = (
                (middle, high) if shares @ scipy.special.ndtr((middle - own) / deviation) < 0.5 else (low, middle)
            )
        return float(distribution.coefficient(np.array(low)))

    def deviation(values: Mapping[str, float]) -> float:
        return np.sqrt(max(moment(values, 2) - np.square(moment(values, 1)), 0.0))

    return {
        Label(f"mean({name})", Kind.DERIVED, distribution.limits): lambda values: moment(values, 1),
        Label(f"median({name})", Kind.DERIVED, distribution.limits): median,
        Label(f"deviation({name})", Kind.DERIVED, POSITIVE): deviation,
    }

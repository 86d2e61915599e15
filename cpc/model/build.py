"""A spec and an encoding to a model. This is the one place that chooses among rules, tastes and states."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cpc.arrays import Floats
from cpc.data.attributes import refuse_idle_attribute
from cpc.data.dataset import Dataset
from cpc.errors import SpecError, listing
from cpc.model.encoding import Encoding, StoredTerms
from cpc.model.link import ParameterMap
from cpc.model.model import Model
from cpc.model.parameters.bounds import Fractions, Simplex
from cpc.model.parameters.groups import ParameterGroup, Positive
from cpc.model.parameters.labels import (
    FRACTION,
    POSITIVE,
    Kind,
    Label,
    membership_name,
    scale_name,
    share_name,
    shift_name,
)
from cpc.model.protocols import ChoiceRule, Tastes
from cpc.model.rules.columns import ErrorComponents, NestNumbers, PromotionFlags, RuleColumns
from cpc.model.rules.incidence.rule import IncidenceRule, cross_products
from cpc.model.rules.incidence.utility import IncidenceUtility, resolve_trip_terms, with_trips
from cpc.model.rules.logit import Logit
from cpc.model.rules.nested import NestedRule
from cpc.model.rules.promotion import PromotionRule
from cpc.model.state.experience.history import exposure_of
from cpc.model.state.experience.utility import experience_parameters
from cpc.model.state.initial_shares import InitialShare, names_of
from cpc.model.state.loyalty import USUAL_SMOOTHING, SmoothedShares, smoothing_label
from cpc.model.tastes.covariance import CholeskyFactor, Correlations, Deviations
from cpc.model.tastes.distributions import DISTRIBUTIONS, NORMAL, Distribution
from cpc.model.tastes.fixed import FixedTastes
from cpc.model.tastes.integration.sobol import sobol_directions
from cpc.model.tastes.mixture import Mixture
from cpc.model.tastes.money import Money, money_of, taste_names
from cpc.model.tastes.normal import RandomTastes
from cpc.model.tastes.shared import SharedTastes
from cpc.model.tastes.underlying import UnderlyingNormal
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.resolve import resolve_utility
from cpc.model.utility.terms import Utility
from cpc.spec.schema import Spec

_MOST_PARAMETERS = 5_000
_LINK, _SEGMENTS = "Dataset link", "Segments"


def learn_terms(spec: Spec, fitted: Sequence[Dataset]) -> Encoding:
    """Learn the part of an encoding that a utility is built from, refusing datasets that cannot identify the rule."""
    if columns := _rule_columns(spec):
        columns.check(fitted)
    for index, name in enumerate(spec.experience.attributes if spec.experience else ()):
        refuse_idle_attribute(name, ("experience", "attributes", index), [*filter(exposure_of, fitted)])
    utility, trips = resolve_utility(spec, fitted), resolve_trip_terms(spec, fitted) if spec.incidence else None
    return Encoding.model_construct(
        utility=StoredTerms.of(utility),
        trips=trips and StoredTerms.of(trips),
        smoothed=utility.smoothed,
        initial_membership=names_of(InitialShare, fitted),
        loyalty_levels={
            d.name: {v.name: v.n_levels for v in d.variables if isinstance(v, SmoothedShares)} for d in fitted
        },
    )


def build_utility(spec: Spec, encoding: Encoding) -> Utility:
    """Return the utility, with whatever else the spec's rule and states need of each choice set."""
    experienced = spec.experience.attributes if spec.experience else None
    utility = Utility(
        encoding.utility.terms, encoding.utility.levels, encoding.smoothed, _rule_columns(spec), experienced
    )
    if spec.incidence is None or encoding.trips is None:
        return utility
    return with_trips(utility, Utility(encoding.trips.terms, encoding.trips.levels), spec.incidence)


def trip_products(utility: Utility, fitted: Collection[ChoiceArrays]) -> Floats:
    """Return the cross-products of the buy-now columns in the estimation sample; empty if there are none."""
    if not isinstance(utility, IncidenceUtility):
        return np.zeros(0)
    return cross_products([choices.trip_arrays for choices in fitted if choices.trip_arrays], utility.buy_kinds)


def build_model(spec: Spec, encoding: Encoding, chosen: Collection[str] | None = None) -> Model:
    """Build the spec's model. By default it has every admissible shifter and the most segments.

    `chosen` names parameters, which settle what the spec leaves open: `shifters: auto`, and a list of segments.
    """
    utility, count, parameter_map = build_utility(spec, encoding), _segment_count(spec, chosen), ParameterMap()
    smoothing = Fractions.of("Loyalty", [*map(smoothing_label, utility.smoothed)], USUAL_SMOOTHING)
    # The attractions have a coefficient of 1, through which a dataset's scale reaches them.
    experience = [] if utility.experienced is None else experience_parameters(utility.experienced)
    n_terms = len(utility.coefficients)
    parameter_map.ones += [n_terms + len(smoothing.names)] if experience else []
    first_own = n_terms + len(smoothing.names) + len(parameter_map.ones)
    first_of_rule = first_own + sum(len(group.names) for group in experience)
    rule = _rule(spec, utility, encoding, first_of_rule)
    of_rule = [label for group in rule.parameters for label in group.labels]

    random = _random(spec, utility, {label.name: k for k, label in enumerate(of_rule, first_of_rule) if rule.incidence})
    distributions = [random.get(k, NORMAL) for k in range(first_of_rule + len(of_rule))]
    money, own = money_of(utility, spec.wtp_space), [*experience, *rule.parameters]
    means = _means(utility, distributions, np.array(encoding.column_ranges), money)
    units = np.concatenate(
        [means.units, smoothing.units, np.ones(len(parameter_map.ones)), *(group.units for group in own)]
    )
    scaled = np.isin(range(len(units)), [*np.setdiff1d(range(n_terms), money.valued), *parameter_map.ones])
    tastes: Tastes = FixedTastes(scaled, money)
    covariance = []
    if places := sorted(random):
        labels = [means.labels[k] if k < n_terms else of_rule[k - first_of_rule] for k in places]
        covariance = [_covariance(spec, labels, units[places], count)]
        underlying = UnderlyingNormal(
            covariance[0], np.array(places), distributions, scaled, units, np.arange(len(places)), money
        )
        tastes = RandomTastes(underlying)

    size = tastes.n_inputs - 1
    starts = {segment: size * segment * (count > 1) for segment in range(1, count + 1)}
    for segment, first in starts.items():
        parameter_map.add_in_turn([means.in_segment(segment, count)], first)
        parameter_map.add_in_turn([group.in_segment(segment, count) for group in own], first + first_own)
    parameter_map.add_in_turn([smoothing], n_terms)
    _add_slopes(parameter_map, spec, utility, encoding, means)
    for segment, first in starts.items():
        parameter_map.add_in_turn([group.in_segment(segment, count) for group in covariance], first + len(units))
    if count > 1:
        tastes = Mixture(tastes, count)
        _add_membership(parameter_map, spec, encoding, count, first=size * (count + 1))
    for name in spec.fitted:
        if name != spec.reference_name:
            _add_link(parameter_map, name, means, _shifted(spec, name, utility, encoding, chosen), tastes.n_inputs - 1)
    if len(parameter_map.wires) > _MOST_PARAMETERS:
        raise SpecError(
            ("utility",),
            f"the model has {len(parameter_map.wires):,} parameters, and may have {_MOST_PARAMETERS:,}. "
            "Use fewer levels, segments, covariates or correlations.",
        )
    links = {name: parameter_map.link(name, tastes.n_inputs) for name in spec.datasets}
    shared = None
    if spec.same_people and isinstance(tastes, RandomTastes):
        shared = SharedTastes.of(tastes, {name: links[name] for name in spec.same_people})
    parameters = parameter_map.parameters().holding(spec.fixed)
    return Model(utility, encoding.covariates, rule, tastes, distributions, links, parameters, shared)


def _rule_columns(spec: Spec) -> RuleColumns | None:
    if spec.rule.probit:
        return ErrorComponents(spec.rule.probit.attributes)
    if spec.rule.promotion:
        return PromotionFlags(spec.rule.promotion)
    return NestNumbers(spec.rule.nested) if spec.rule.nested else None


def _rule(spec: Spec, utility: Utility, encoding: Encoding, first: int) -> ChoiceRule:
    """`first` is the place of its own parameters among the coefficients."""
    if spec.rule.probit:
        from cpc.model.rules.probit.rule import ProbitRule  # Its kernels load SciPy, which other fits do without.

        return ProbitRule(spec.rule.probit.attributes, first)
    if isinstance(utility, IncidenceUtility):
        return IncidenceRule.of(Logit(), utility, np.array(encoding.trip_products), first)
    if spec.rule.nested:
        return NestedRule(tuple(spec.rule.nested), first)
    if not (promotion := spec.rule.promotion):
        return Logit()
    if promotion.price_cut not in utility.coefficients:
        raise SpecError(
            ("choice", "promotion", "price_cut"),
            f"'{promotion.price_cut}' has levels. Make it 0 or 1, or true or false, and leave it out of `base`.",
        )
    place = utility.coefficients.index(promotion.price_cut)
    return PromotionRule(taste_names(utility, money_of(utility, spec.wtp_space))[place], place, first)


def _segment_count(spec: Spec, chosen: Collection[str] | None) -> int:
    counts = spec.segments.count
    if chosen is None or len(set(counts)) == 1:
        return max(counts)
    if (count := max((s for s in range(1, 100) if share_name(s) in chosen), default=1)) not in counts:
        raise SpecError(("segments",), f"the parameters are those of {count} segments, not {listing(counts)}. Add it.")
    return count


def _random(spec: Spec, utility: Utility, of_buying: dict[str, int]) -> dict[int, Distribution]:
    """The distribution of each random coefficient, by its place. `of_buying` has those of the buy-now utility."""
    listed = spec.random if isinstance(spec.random, dict) else dict.fromkeys(spec.random, "normal")
    found: dict[int, Distribution] = {}
    for name, word in listed.items():
        if name in of_buying and (word != "normal" or not spec.incidence or spec.incidence.method != "joint"):
            raise SpecError(("random", name), "can only be random as `normal`, and under `incidence.method: joint`.")
        everything = name == "all" and name not in utility.spans
        selected = [of_buying[name]] if name in of_buying else _listed(utility) if everything else None
        found |= dict.fromkeys(selected or utility.select(name, ("random", name)), DISTRIBUTIONS[word])
    if found and len(found) > (most := len(sobol_directions())):
        raise SpecError(
            ("random",), f"{len(found):,} coefficients are random, and at most {most:,} can be. Name fewer."
        )
    return found


def _listed(utility: Utility) -> list[int]:
    return [k for term in utility.listed for k in utility.spans[term.name]]


def _means(utility: Utility, distributions: Sequence[Distribution], ranges: Floats, money: Money) -> ParameterGroup:
    """The parameters of a logarithmic distribution have no unit, and no value at which the term has no effect."""
    logs = [distribution.logarithmic for distribution in distributions[: len(ranges)]]
    pairs = zip(taste_names(utility, money), logs, strict=True)
    labels = [
        Label(name, Kind.COEFFICIENT, null=None if log else 0.0, log_scale=log, subject=name) for name, log in pairs
    ]
    ranges[money.valued] /= ranges[money.price]
    starts = np.where(logs, -np.log(ranges), 0.0)
    if len(money.valued) and not logs[money.price]:  # At zero, no amount of money would have any effect.
        starts[money.price] = -1 / ranges[money.price]
    return ParameterGroup("Coefficients", labels, np.where(logs, 1.0, 1 / ranges), starts)


def _covariance(spec: Spec, random: list[Label], units: Floats, count: int) -> Deviations:
    units = np.where([label.log_scale for label in random], 0.5, units)
    if not spec.correlated:
        return Deviations.of(random, units)
    if len(random) ** 2 > 2 * _MOST_PARAMETERS:
        raise SpecError(
            ("correlated",), f"{len(random):,} terms have too many correlations. Make fewer of them random."
        )
    free = CholeskyFactor.of(random, units)
    names = {*free.names, *(name for s in range(1, count + 1) for name in free.in_segment(s, count).names)}
    return Correlations.of(random, units) if spec.fixed.keys() & names else free


def _add_slopes(
    parameter_map: ParameterMap, spec: Spec, utility: Utility, encoding: Encoding, means: ParameterGroup
) -> None:
    covariates = encoding.covariates
    listed = spec.covariates if isinstance(spec.covariates, dict) else dict.fromkeys(spec.utility, spec.covariates)
    pairs = sorted(
        {
            (k, 1 + covariates.names.index(name))
            for term, columns in listed.items()
            for k in utility.select(term, ("covariates", term))
            for column in columns
            for name in covariates.names_of(column)
        }
    )
    labels = [_beside(means.labels[k], f"{means.names[k]}:{covariates.names[c - 1]}", Kind.SLOPE) for k, c in pairs]
    slots, columns = [k for k, _ in pairs], [c for _, c in pairs]
    units = means.units[slots] * (1 / np.array(encoding.covariate_scales)[columns])
    parameter_map.add(ParameterGroup("Covariate slopes", labels, units), slots, columns)


def _add_membership(parameter_map: ParameterMap, spec: Spec, encoding: Encoding, count: int, first: int) -> None:
    """The shares, and each later segment's log-odds against the first."""
    shares = [Label(share_name(s), Kind.SHARE, FRACTION, None, segment=s) for s in range(1, count + 1)]
    parameter_map.add_in_turn([Simplex.even(_SEGMENTS, shares)], first)
    covariates = encoding.covariates
    names = [name for column in dict.fromkeys(spec.segments.membership) for name in covariates.names_of(column)]
    names += encoding.initial_membership
    columns = [1 + covariates.names.index(name) for name in names]
    for segment in range(2, count + 1):
        slopes = [
            Label(membership_name(segment, name), Kind.MEMBERSHIP, segment=segment, subject=name) for name in names
        ]
        group = ParameterGroup(_SEGMENTS, slopes, 1 / np.array(encoding.covariate_scales)[columns])
        parameter_map.add(group, [first + count + segment - 1] * len(names), columns)


def _add_link(
    parameter_map: ParameterMap, dataset: str, means: ParameterGroup, shifted: list[int], scale_slot: int
) -> None:
    scale = Label(scale_name(dataset), Kind.SCALE, POSITIVE, 1.0)
    parameter_map.add(Positive(_LINK, [scale], np.ones(1)), [scale_slot], only=dataset)
    shifts = [_beside(means.labels[k], shift_name(dataset, means.names[k]), Kind.SHIFT) for k in shifted]
    parameter_map.add(ParameterGroup(_LINK, shifts, means.units[shifted]), shifted, only=dataset)


def _beside(mean: Label, name: str, kind: Kind) -> Label:
    """The label of something that is added to a coefficient's mean."""
    return replace(mean, plain=name, kind=kind, null=0.0)


def _shifted(
    spec: Spec, dataset: str, utility: Utility, encoding: Encoding, chosen: Collection[str] | None
) -> list[int]:
    if dataset not in spec.automatic:
        terms = enumerate(spec.listed_shifters.get(dataset, ()))
        return sorted({k for index, term in terms for k in utility.select(term, ("shifters", dataset, index))})
    admissible = np.logical_and(encoding.identified[dataset], encoding.identified[spec.reference_name])
    names = {k: shift_name(dataset, utility.coefficients[k]) for k in np.flatnonzero(admissible).tolist()}
    return [k for k, name in names.items() if chosen is None or name in chosen or name in spec.fixed]

"""A spec to a graph. This is the one place that knows which nodes there are."""

from collections.abc import Collection
from dataclasses import fields, replace

import numpy as np

from cpc.arrays import Bools, Floats
from cpc.data.columns import WEIGHT
from cpc.errors import SpecError, listing
from cpc.estimation.sample import Sample, read_sample
from cpc.model.link import ParameterMap
from cpc.model.model import Graph
from cpc.model.parameters.bounds import Between, Fractions, Simplex
from cpc.model.parameters.groups import ParameterGroup, Positive
from cpc.model.parameters.names import (
    EXPERIENCE,
    LINK,
    MEANS,
    SEGMENTS,
    SLOPES,
    SMOOTHING,
    count_segments,
    membership_name,
    scale_name,
    segment_name,
    segment_of,
    share_name,
    shift_name,
)
from cpc.model.protocols import ChoiceRule, Tastes
from cpc.model.rules.columns import ErrorComponents, NestNumbers, PromotionFlags, RuleColumns
from cpc.model.rules.incidence.rule import IncidenceRule
from cpc.model.rules.incidence.utility import IncidenceUtility
from cpc.model.rules.logit import Logit
from cpc.model.rules.nested import NestedRule
from cpc.model.rules.probit.rule import ProbitRule
from cpc.model.rules.promotion import PromotionRule
from cpc.model.rules.vectorised import LogitOverDraws
from cpc.model.state.experience.utility import experience_names
from cpc.model.state.loyalty import USUAL_SMOOTHING
from cpc.model.tastes.covariance import CholeskyFactor, Correlations, Deviations
from cpc.model.tastes.fixed import FixedTastes
from cpc.model.tastes.integration.sobol import sobol_directions
from cpc.model.tastes.mixture import SegmentTastes
from cpc.model.tastes.normal import RandomTastes
from cpc.model.tastes.underlying import UnderlyingNormal
from cpc.model.utility.terms import Utility
from cpc.spec.schema import Spec

_MOST_PARAMETERS = 5_000
_SIGNS = {"normal": 0.0, "lognormal": 1.0, "negative_lognormal": -1.0}


def build_graph(spec: Spec, *, chosen: Collection[str] | None = None, sample: Sample | None = None) -> Graph:
    """`chosen` names parameters, which settle what the spec leaves open: `shifters: auto`, and a list of segments.

    By default the graph has every admissible shifter and the most segments. `sample` saves reading the files again.
    """
    sample = sample or read_sample(spec, _rule_columns(spec))
    utility, random, count = sample.utility, _random(spec, sample.utility), _segment_count(spec, chosen)
    if random or count > 1 or spec.rule.probit:
        _refuse_occasion_weights(sample)

    n_terms, signs = len(sample.column_ranges), np.array([random.get(k, 0.0) for k in range(len(sample.column_ranges))])
    # A lognormal coefficient's parameters are logs, and so have no unit.
    units, initial = (
        np.where(signs == 0, 1 / sample.column_ranges, 1.0),
        np.where(signs == 0, 0.0, -np.log(sample.column_ranges)),
    )
    means = ParameterGroup(MEANS, utility.coefficients, units, initial)
    smoothing = Fractions.of(SMOOTHING, [f"smoothing({name})" for name in utility.smoothed], USUAL_SMOOTHING)
    # The attractions have a coefficient of 1, through which a dataset's scale reaches them.
    experience, parameter_map = _experience(utility), ParameterMap()
    parameter_map.ones += [n_terms + len(smoothing.names)] if experience else []
    first_own = n_terms + len(smoothing.names) + len(parameter_map.ones)
    rule = _rule(spec, sample, first_own + sum(len(group.names) for group in experience))
    own = [*experience, *rule.parameters]
    all_units = np.concatenate(
        [means.units, smoothing.units, np.ones(len(parameter_map.ones)), *(g.units for g in own)]
    )
    size, signs = len(all_units), np.pad(signs, (0, len(all_units) - n_terms))
    scaled = np.isin(range(size), [*range(n_terms), *parameter_map.ones])

    for segment in range(1, count + 1):
        first = size * segment if count > 1 else 0
        parameter_map.add_in_turn([_in_segment(means, segment, count)], first)
        parameter_map.add_in_turn([_in_segment(group, segment, count) for group in own], first + first_own)
    parameter_map.add_in_turn([smoothing], n_terms)
    _add_slopes(parameter_map, spec, sample, np.outer(units, 1 / sample.covariate_scales))
    tastes: Tastes = FixedTastes(scaled)
    if count > 1:
        tastes = SegmentTastes(scaled, count)
        _add_membership(parameter_map, spec, sample, count, first=size * (count + 1))
    elif random:
        latent = _latent(spec, utility, sorted(random), signs, all_units, scaled)
        tastes = RandomTastes(latent)
        parameter_map.add_in_turn([latent.covariance], size)
    for name in spec.fitted:
        if name != spec.reference_name:
            parameter_map.add(Positive(LINK, [scale_name(name)], np.ones(1)), [tastes.n_inputs - 1], only=name)
            shifted = _shifted(spec, name, sample, chosen)
            shifts = [shift_name(name, utility.coefficients[k]) for k in shifted]
            parameter_map.add(ParameterGroup(LINK, shifts, units[shifted]), shifted, only=name)
    if len(parameter_map.wires) > _MOST_PARAMETERS:
        raise SpecError(
            ("utility",),
            f"the model has {len(parameter_map.wires):,} parameters, and may have {_MOST_PARAMETERS:,}. "
            "Use fewer levels, segments, covariates or correlations.",
        )
    return Graph(
        **{field.name: getattr(sample, field.name) for field in fields(Sample)},
        rule=rule,
        tastes=tastes,
        signs=signs,
        links={name: parameter_map.link(name, tastes.n_inputs) for name in sample.datasets},
        parameters=parameter_map.parameters().holding(spec.fixed),
    )


def with_segments(spec: Spec, count: int) -> Spec:
    """With this count. Values for single segments belong to the spec's own count, and are left out of others."""

    def kept(values: dict[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if count in spec.segments.count or not segment_of(name)}

    segments = spec.segments.model_copy(update={"count": (count,)})
    return spec.model_copy(update={"segments": segments, "start": kept(spec.start), "fixed": kept(spec.fixed)})


def _rule_columns(spec: Spec) -> RuleColumns | None:
    if spec.rule.probit:
        return ErrorComponents(spec.rule.probit.attributes)
    if spec.rule.promotion:
        return PromotionFlags(spec.rule.promotion)
    return NestNumbers(spec.rule.nested) if spec.rule.nested else None


def _experience(utility: Utility) -> list[ParameterGroup]:
    if utility.experienced is None:
        return []
    decays, reinforcements, familiarities = experience_names(utility.experienced)
    return [
        Fractions.of(EXPERIENCE, decays, 0.5),
        ParameterGroup(EXPERIENCE, reinforcements, np.full(len(reinforcements), 0.3)),
        Between.of(EXPERIENCE, familiarities, 1.0),
    ]


def _rule(spec: Spec, sample: Sample, first: int) -> ChoiceRule:
    """`first` is the place of its own parameters among the coefficients."""
    utility = sample.utility
    if spec.rule.probit:
        return ProbitRule(spec.rule.probit.attributes, first)
    if spec.incidence and isinstance(utility, IncidenceUtility):
        return IncidenceRule.of(utility, sample.fitted.values(), first)
    if spec.rule.nested:
        return NestedRule(tuple(spec.rule.nested), first)
    if not (promotion := spec.rule.promotion):
        return LogitOverDraws() if spec.random else Logit()
    if promotion.price_cut not in utility.coefficients:
        raise SpecError(
            ("choice", "promotion", "price_cut"),
            f"'{promotion.price_cut}' has levels. Make it 0 or 1, or true or false, and leave it out of `base`.",
        )
    return PromotionRule(promotion.price_cut, utility.coefficients.index(promotion.price_cut), first)


def _segment_count(spec: Spec, chosen: Collection[str] | None) -> int:
    counts = spec.segments.count
    if chosen is None or len(set(counts)) == 1:
        return max(counts)
    if (count := count_segments(chosen)) not in counts:
        raise SpecError(("segments",), f"the parameters are those of {count} segments, not {listing(counts)}. Add it.")
    return count


def _in_segment(group: ParameterGroup, segment: int, count: int) -> ParameterGroup:
    return replace(group, names=[segment_name(segment, name, count) for name in group.names])


def _refuse_occasion_weights(sample: Sample) -> None:
    for name in sample.fitted:
        if sample.datasets[name].people[WEIGHT].has_nulls():
            raise SpecError(
                ("datasets", name),
                "weights differ between one person's occasions, but random tastes, segments and the probit weigh "
                "whole people. Give each person one weight, or turn the role off with `columns: {weight: false}`.",
            )


def _random(spec: Spec, utility: Utility) -> dict[int, float]:
    """The sign of each random coefficient: 0 for a normal one."""
    listed = spec.random if isinstance(spec.random, dict) else dict.fromkeys(spec.random, "normal")
    signs: dict[int, float] = {}
    for name, distribution in listed.items():
        everything = name == "all" and name not in utility.spans
        selected = range(len(utility.coefficients)) if everything else utility.select(name, ("random", name))
        signs |= dict.fromkeys(selected, _SIGNS[distribution])
    if signs and len(signs) > (most := len(sobol_directions())):
        raise SpecError(
            ("random",), f"{len(signs):,} coefficients are random, and at most {most:,} can be. Name fewer."
        )
    return signs


def _latent(
    spec: Spec, utility: Utility, random: list[int], signs: Floats, units: Floats, scaled: Bools
) -> UnderlyingNormal:
    names, spread_units = [utility.coefficients[k] for k in random], np.where(signs == 0, units, 0.5)[random]
    if spec.correlated and len(names) ** 2 > 2 * _MOST_PARAMETERS:
        raise SpecError(("correlated",), f"{len(names):,} terms have too many correlations. Make fewer of them random.")
    covariance = (CholeskyFactor if spec.correlated else Deviations).of(names, spread_units)
    if spec.correlated and spec.fixed.keys() & set(covariance.names):
        covariance = Correlations.of(names, spread_units)
    return UnderlyingNormal(covariance, np.array(random), signs, scaled, units, np.arange(len(random)))


def _add_slopes(parameter_map: ParameterMap, spec: Spec, sample: Sample, units: Floats) -> None:
    """`units` is (coefficients, 1 + covariates)."""
    utility, covariates = sample.utility, sample.covariates
    listed = spec.covariates if isinstance(spec.covariates, dict) else dict.fromkeys(utility.spans, spec.covariates)
    pairs = sorted(
        {
            (k, 1 + covariates.names.index(name))
            for term, columns in listed.items()
            for k in utility.select(term, ("covariates", term))
            for column in columns
            for name in covariates.names_of(column)
        }
    )
    names = [f"{utility.coefficients[k]}:{covariates.names[c - 1]}" for k, c in pairs]
    slots, columns = [k for k, _ in pairs], [c for _, c in pairs]
    parameter_map.add(ParameterGroup(SLOPES, names, units[slots, columns]), slots, columns)


def _add_membership(parameter_map: ParameterMap, spec: Spec, sample: Sample, count: int, first: int) -> None:
    """The shares, and each later segment's log-odds against the first."""
    parameter_map.add_in_turn([Simplex.even(SEGMENTS, [share_name(s) for s in range(1, count + 1)])], first)
    names = [name for column in dict.fromkeys(spec.segments.membership) for name in sample.covariates.names_of(column)]
    columns = [1 + sample.covariates.names.index(name) for name in names]
    for segment in range(2, count + 1):
        slopes = [membership_name(segment, name) for name in names]
        group = ParameterGroup(SEGMENTS, slopes, 1 / sample.covariate_scales[columns])
        parameter_map.add(group, [first + count + segment - 1] * len(names), columns)


def _shifted(spec: Spec, dataset: str, sample: Sample, chosen: Collection[str] | None) -> list[int]:
    if dataset not in spec.automatic:
        terms = enumerate(spec.listed_shifters.get(dataset, ()))
        return sorted({k for index, term in terms for k in sample.utility.select(term, ("shifters", dataset, index))})
    admissible = sample.variation[dataset].identified & sample.variation[spec.reference_name].identified
    names = {k: shift_name(dataset, sample.utility.coefficients[k]) for k in np.flatnonzero(admissible).tolist()}
    return [k for k, name in names.items() if chosen is None or name in chosen or name in spec.fixed]

"""The maximum of a model, reached through simpler ones that suggest its starts: fewer segments, and no draws."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import Maximum, maximise, maximise_with_leaps, rough_maximum
from cpc.estimation.optimize.multistart import Multistart, Start
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.optimize.segment_starts import SegmentStarts, tempered
from cpc.estimation.sample import Sample
from cpc.estimation.starting_values import starting_values
from cpc.model.model import Model
from cpc.model.parameters.groups import Parameters
from cpc.model.parameters.labels import (
    ANY,
    Kind,
    Label,
    membership_name,
    segment_name,
    share_name,
)
from cpc.model.rules.probit.ar1 import as_lasting
from cpc.parallel.workers import Workers
from cpc.spec.schema import Estimation, Spec

_STARTS_PER_SEGMENT = 12
_MIXTURE_STARTS = 6
_OF_SPREAD = (Kind.DEVIATION, Kind.CORRELATION)
_ENOUGH = 10
"""Once this many starts have reached the best, the rest are not run."""
_CROSSES_AT_ONCE = 6
_PER_LOGIT = 0.65
"""A probit's coefficients, roughly, for each unit of a logit's."""


def find_maxima(model: Model, sample: Sample, spec: Spec, workers: Workers) -> list[Maximum]:
    """Return the maximum with one segment, with two, and so on up to the model's own count."""
    maxima: list[Maximum] = []
    simpler = _simpler_spec(model, spec)
    guides = find_maxima(sample.model(simpler, model.parameters.names), sample, simpler, workers) if simpler else []
    for count in range(1, model.tastes.n_segments + 1):
        own = spec.with_segments(count)
        smaller = sample.model(own, chosen=model.parameters.names)
        theta = starting_values(smaller.parameters, own)
        if guides:
            suggested = _suggested(smaller, guides[count - 1], maxima[:1])
            given = smaller.parameters.spelt_out(own.start) | smaller.parameters.all_fixed(own.fixed)
            theta = _changed(smaller.parameters, smaller.parameters.vector(suggested), given)
        workers.progress.status("Starting")
        problem = Problem(Likelihood.at(theta, smaller, sample, workers), theta, smaller.parameters.free(own.fixed))
        if model.rule.simulated:
            maxima.append(_search_probit(problem, own))
        elif spec.wtp_space and not model.simulated:
            maxima.append(maximise(problem, own.estimation.model_copy(update={"starts": 1})))
        elif maxima:
            maxima.append((_search_mixture if model.simulated else _search_segments)(problem, own, maxima))
        elif model.rule.n_starts > 1 and not model.simulated:
            maxima.append(_search_rule(problem, own))
        else:
            maxima.append(maximise(problem, own.estimation))
    return maxima


def _simpler_spec(model: Model, spec: Spec) -> Spec | None:
    """A model without draws, whose many starts are cheap, for one whose likelihood has draws and several maxima."""
    if model.rule.simulated:
        labels = [label for label in model.parameters.labels.values() if label.kind is Kind.RULE]
        return spec.without(_spellings(labels), choice="logit")
    if spec.wtp_space and not model.simulated:  # The same model in utility is concave.
        return spec.without({*spec.start, *spec.fixed}, wtp_space=None)
    if model.simulated and (model.tastes.n_segments > 1 or model.rule.n_starts > 1 or spec.wtp_space):
        labels = [label for label in model.parameters.labels.values() if label.log_scale or label.kind in _OF_SPREAD]
        settings = spec.estimation.model_copy(update={"starts": None})
        return spec.without(_spellings(labels), random={}, correlated=False, estimation=settings)
    return None


def _spellings(labels: list[Label]) -> set[str]:
    return {name for label in labels for name in (label.name, label.plain)}


def _suggested(model: Model, guide: Maximum, pooled: list[Maximum]) -> dict[str, float]:
    """Starting values from the simpler model's maximum, and from this model's own with one segment, if known."""
    theirs, labels = guide.model.parameters.named(guide.theta), model.parameters.labels
    single = pooled[0].model.parameters.named(pooled[0].theta) if pooled else {}
    distributions, values = {model.parameter_of[k]: own for k, own in model.distribution_of.items()}, {}
    if model.parameter_of != guide.model.parameter_of:
        theirs = _in_money(model, theirs)
    for name, label in labels.items():
        if name not in theirs:
            if label.plain in single:  # segments take up some of the spread
                values[name] = single[label.plain] * (0.7 if label.kind in _OF_SPREAD else 1.0)
        elif model.rule.simulated:
            is_linear = label.limits == ANY and label.kind is not Kind.MEMBERSHIP
            values[name] = theirs[name] * (_PER_LOGIT if is_linear else 1.0)
        elif label.kind is Kind.COEFFICIENT:
            values[name] = distributions[label.plain].near(theirs[name])
        elif not label.log_scale:
            values[name] = theirs[name]
    if not model.rule.simulated:  # A search cannot leave a limit that it starts on.
        usual = model.parameters.named(model.parameters.vector({}))
        values |= {name: 0.9 * v + 0.1 * usual[name] for name, v in values.items() if labels[name].limits != ANY}
    return values


def _in_money(model: Model, values: dict[str, float]) -> dict[str, float]:
    """Add to the values of a model in utility the willingness to pay that they imply."""
    count, price = model.tastes.n_segments, model.utility.coefficients[model.tastes.underlying.money.price]
    return values | {
        segment_name(s, own, count): -values[segment_name(s, name, count)]
        / (values[segment_name(s, price, count)] or 1.0)
        for s in range(1, count + 1)
        for name, own in model.parameter_of.items()
        if own != name
    }


def _search_mixture(problem: Problem, spec: Spec, maxima: list[Maximum]) -> Maximum:
    """Segments with random tastes: from the segments that fixed tastes suggest, and from a few other starts."""
    settings, count = spec.estimation, len(maxima) + 1
    others = SegmentStarts(problem, maxima[-1], maxima[0], settings.seed).fresh()
    starts, points = [problem.x(problem.anchor), *islice(others, (settings.starts or _MIXTURE_STARTS) - 1)], []
    for index, x in enumerate(starts, 1):
        problem.likelihood.workers.progress.status(f"{count} segments: start {index} of {len(starts)}")
        points.append(rough_maximum(problem, settings, x))
    best = _in_order(problem, max(points, key=lambda point: point.value).x, spec)
    problem = replace(problem.adapted(problem.x(best), afresh=True), anchor=best)
    maximum = maximise(problem, settings.model_copy(update={"starts": 1}), is_near=True)
    return replace(maximum, start_values=sorted((point.value * problem.weight for point in points), reverse=True))


def _search_probit(problem: Problem, spec: Spec) -> Maximum:
    """Each attribute's error may pass or last, often with a maximum for each. Segments inherit what one has found."""
    parameters = problem.likelihood.model.parameters

    def leap(attribute: str, x: Floats) -> Floats | None:
        values = as_lasting(attribute, parameters.named(problem.theta(x)))
        return _with_values(problem, x, values) if values and not values.keys() & spec.fixed.keys() else None

    probit, is_alone = spec.rule.probit, problem.likelihood.model.tastes.n_segments == 1
    attributes = probit.attributes if probit and is_alone else ()
    return maximise_with_leaps(problem, spec.estimation, [partial(leap, attribute) for attribute in attributes])


def _search_rule(problem: Problem, spec: Spec) -> Maximum:
    """From the plain start's maximum, and then from wherever the rule suggests."""
    settings, rule = spec.estimation, problem.likelihood.model.rule
    first = maximise(problem, settings.model_copy(update={"starts": 1}))
    multistart, rng = Multistart(problem, settings.max_iterations, "One segment"), np.random.default_rng(settings.seed)
    multistart.iterations = first.iterations
    restarts = (rule.restart(rng, (-1) ** index) for index in range(1, settings.starts or rule.n_starts))
    starts = [Start(first.point.x), *(Start(_with_values(problem, first.point.x, values)) for values in restarts)]
    for index, _ in enumerate(multistart.enter(starts), 1):
        multistart.say(f"start {index} of {len(starts)}")
    return _polished(multistart, problem.theta(multistart.ends[0].x), settings)


def _search_segments(problem: Problem, spec: Spec, maxima: list[Maximum]) -> Maximum:
    settings, count, parameters = spec.estimation, len(maxima) + 1, problem.likelihood.model.parameters
    source = SegmentStarts(problem, maxima[-1], maxima[0], settings.seed)
    multistart = Multistart(problem, settings.max_iterations, f"{count} segments", tempered(problem))
    rule, rng = problem.likelihood.model.rule, np.random.default_rng([settings.seed, count, 1])
    starts = []
    for index, x in enumerate(islice(source.fresh(), settings.starts or _STARTS_PER_SEGMENT * count)):
        for segment in range(1, count + 1):
            values = rule.restart(rng, int(rng.choice([1, -1])))
            x = _with_values(problem, x, {segment_name(segment, name): value for name, value in values.items()})
        if index == 0 and _names_a_segment(parameters, spec.start):
            starts.append(Start(_with_values(problem, x, parameters.spelt_out(spec.start))))
        else:
            starts.append(Start(x, softly=index % 2 == 0))
    for index, x in enumerate(multistart.enter(starts), 1):
        multistart.say(f"start {index} of {len(starts)}")
        source.remember(x)
        if multistart.reached_best >= _ENOUGH and not settings.starts:
            break
    for done in range(0, crosses := len(multistart.ends) // 2, _CROSSES_AT_ONCE):
        multistart.say(f"crossing the starts, {done + 1} of {crosses}")
        starts = [Start(source.crossed(), only_to_win=True) for _ in range(min(_CROSSES_AT_ONCE, crosses - done))]
        for x in multistart.enter(starts):
            source.remember(x)
    return _polished(multistart, _in_order(problem, multistart.ends[0].x, spec), settings)


def _polished(multistart: Multistart, best: Floats, settings: Estimation) -> Maximum:
    maximum = maximise(replace(multistart.problem, anchor=best), settings.model_copy(update={"starts": 1}))
    others = [end.value * multistart.problem.weight for end in multistart.ends[1:]]
    return replace(
        maximum,
        iterations=maximum.iterations + multistart.iterations,
        start_values=[maximum.log_likelihood, *others],
        dropped=multistart.dropped,
    )


def _with_values(problem: Problem, x: Floats, values: Mapping[str, float]) -> Floats:
    return problem.x(_changed(problem.likelihood.model.parameters, problem.theta(x), values))


def _changed(parameters: Parameters, theta: Floats, values: Mapping[str, float]) -> Floats:
    """Groups of parameters that must sum to 1 are given whole, or start afresh."""
    touched = [group for group in parameters.groups if values.keys() & set(group.names)]
    afresh = {name for group in touched if group.redundant(group.start()) is not None for name in group.names}
    kept = {name: value for name, value in parameters.named(theta).items() if name not in afresh}
    return parameters.vector(kept | dict(values))


def _names_a_segment(parameters: Parameters, values: Mapping[str, float]) -> bool:
    return any(label.segment for name, label in parameters.labels.items() if name in values)


def _in_order(problem: Problem, x: Floats, spec: Spec) -> Floats:
    """The same parameters with the largest segment first, unless `fixed` tells the segments apart."""
    model, theta = problem.likelihood.model, problem.theta(x)
    if _names_a_segment(model.parameters, spec.fixed):
        return theta
    values = model.parameters.named(theta)
    order = sorted(range(1, model.tastes.n_segments + 1), key=lambda segment: -values[share_name(segment)])

    def relabelled(label: Label) -> float:
        if label.segment is None:
            return values[label.name]
        old = order[label.segment - 1]
        if label.kind is Kind.MEMBERSHIP:
            own, base = (values.get(membership_name(s, label.subject), 0.0) for s in (old, order[0]))
            return own - base
        return values[share_name(old) if label.kind is Kind.SHARE else segment_name(old, label.plain)]

    return model.parameters.vector({name: relabelled(label) for name, label in model.parameters.labels.items()})

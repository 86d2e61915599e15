"""The maximum of a graph. One with segments is reached through the fits with fewer, which suggest its starts."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.optimize.maximize import Maximum, maximise, starting_point
from cpc.estimation.optimize.multistart import Multistart
from cpc.estimation.optimize.problem import Problem
from cpc.estimation.optimize.segment_starts import SegmentStarts, tempered
from cpc.estimation.starting_values import starting_values
from cpc.model.build import build_graph, with_segments
from cpc.model.model import Graph
from cpc.model.parameters.groups import ParameterGroup, Parameters
from cpc.model.parameters.names import SEGMENTS, membership_name, segment_name, segment_of, share_name, split_segment
from cpc.model.protocols import Draws
from cpc.parallel.workers import Workers
from cpc.spec.schema import Estimation, Spec

_STARTS_PER_SEGMENT = 12
_ENOUGH = 10
"""Once this many starts have reached the best, the rest are not run."""
_SOFT_ITERATIONS = 20
_PER_LOGIT = 0.65
"""A probit's coefficients, roughly, for each unit of a logit's."""


def find_maximum(graph: Graph, spec: Spec, workers: Workers) -> Maximum:
    return find_maxima(graph, spec, workers)[-1]


def find_maxima(graph: Graph, spec: Spec, workers: Workers) -> list[Maximum]:
    """With one segment, two, and so on up to the graph's own."""
    if graph.rule.simulated:
        return _from_the_logit(graph, spec, workers)
    maxima: list[Maximum] = []
    for count in range(1, graph.tastes.n_segments + 1):
        rung = with_segments(spec, count)
        smaller = build_graph(rung, chosen=graph.parameters.names, sample=graph)
        theta = starting_values(smaller.parameters, rung)
        workers.progress.status("Starting")
        problem = Problem(Likelihood.at(theta, smaller, workers), theta, smaller.parameters.free(rung.fixed))
        if maxima:
            maxima.append(_search_segments(problem, rung, maxima))
        else:
            maxima.append(
                _search_rule(problem, rung) if graph.rule.n_starts > 1 else maximise(problem, rung.estimation)
            )
    return maxima


def _from_the_logit(graph: Graph, spec: Spec, workers: Workers) -> list[Maximum]:
    """A simulated rule is too slow to race, so each count starts from the logit's best."""
    own, maxima = {name for group in graph.rule.parameters for name in group.names}, []
    logit = spec.without(own.__contains__, choice="logit")
    errors: dict[str, float] = {}
    for count, found in enumerate(find_maxima(build_graph(logit, sample=graph), logit, workers), 1):
        rung, theirs = with_segments(spec, count), found.graph.parameters
        smaller = build_graph(rung, chosen=graph.parameters.names, sample=graph)
        linear = [
            type(group) is ParameterGroup and group.section != SEGMENTS for group in theirs.groups for _ in group.names
        ]
        values = theirs.named(found.theta * np.where(linear, _PER_LOGIT, 1.0))
        given = smaller.parameters.spelt_out(rung.start) | smaller.parameters.all_fixed(rung.fixed)
        theta = smaller.parameters.vector(
            {name: v for name, v in values.items() if name in smaller.parameters.names} | errors | given
        )
        problem = Problem(Likelihood.at(theta, smaller, workers), theta, smaller.parameters.free(rung.fixed))
        maxima.append(maximise(problem, rung.estimation.model_copy(update={"starts": 1}), is_near=True))
        errors = errors or {name: v for name, v in smaller.parameters.named(maxima[0].theta).items() if name in own}
    return maxima


def _search_rule(problem: Problem, spec: Spec) -> Maximum:
    """From the plain start's maximum, and then from wherever the rule suggests."""
    settings, rule = spec.estimation, problem.likelihood.graph.rule
    first = maximise(problem, settings.model_copy(update={"starts": 1}))
    multistart, rng = Multistart(problem, settings.max_iterations, "One segment"), np.random.default_rng(settings.seed)
    multistart.iterations = first.iterations
    multistart.enter(first.point.x)
    for index in range(1, n_starts := settings.starts or rule.n_starts):
        multistart.say(f"start {index + 1} of {n_starts}")
        multistart.enter(_with_values(problem, first.point.x, rule.restart(rng, (-1) ** index)))
    return _polished(multistart, problem.theta(multistart.points[0].x), settings)


def _search_segments(problem: Problem, spec: Spec, maxima: list[Maximum]) -> Maximum:
    settings, count, parameters = spec.estimation, len(maxima) + 1, problem.likelihood.graph.parameters
    starts = SegmentStarts(problem, maxima[-1], maxima[0], settings.seed)
    multistart, soft = Multistart(problem, settings.max_iterations, f"{count} segments"), tempered(problem)
    rule, rng = problem.likelihood.graph.rule, np.random.default_rng([settings.seed, count, 1])
    n_starts = settings.starts or _STARTS_PER_SEGMENT * count
    for index, x in enumerate(islice(starts.fresh(), n_starts)):
        multistart.say(f"start {index + 1} of {n_starts}")
        for segment in range(1, count + 1):
            values = rule.restart(rng, int(rng.choice([1, -1])))
            x = _with_values(problem, x, {segment_name(segment, name): value for name, value in values.items()})
        if index == 0 and any(map(segment_of, spec.start)):
            x = _with_values(problem, x, parameters.spelt_out(spec.start))
        elif index % 2 == 0:
            x = multistart.advance(starting_point(soft, x, Draws(1)), _SOFT_ITERATIONS, 0.05, soft).x
        starts.remember(multistart.enter(x).x)
        if multistart.reached_best >= _ENOUGH and not settings.starts:
            break
    for index in range(crosses := len(multistart.points) // 2):
        multistart.say(f"crossing the starts, {index + 1} of {crosses}")
        starts.remember(multistart.enter(starts.crossed(), only_to_win=True).x)

    best = problem.theta(multistart.points[0].x)
    if not any(map(segment_of, spec.fixed)):
        best = _largest_first(parameters, best, count)
    return _polished(multistart, best, settings)


def _polished(multistart: Multistart, best: Floats, settings: Estimation) -> Maximum:
    maximum = maximise(replace(multistart.problem, anchor=best), settings.model_copy(update={"starts": 1}))
    others = [point.value * multistart.problem.weight for point in multistart.points[1:]]
    return replace(
        maximum,
        iterations=maximum.iterations + multistart.iterations,
        start_values=[maximum.log_likelihood, *others],
        dropped=multistart.dropped,
    )


def _with_values(problem: Problem, x: Floats, values: Mapping[str, float]) -> Floats:
    """Groups of parameters that must sum to 1 are given whole, or start afresh."""
    parameters = problem.likelihood.graph.parameters
    touched = [group for group in parameters.groups if values.keys() & set(group.names)]
    afresh = {name for group in touched if group.redundant(group.start()) is not None for name in group.names}
    kept = {name: value for name, value in parameters.named(problem.theta(x)).items() if name not in afresh}
    return problem.x(parameters.vector(kept | dict(values)))


def _largest_first(parameters: Parameters, theta: Floats, count: int) -> Floats:
    values = parameters.named(theta)
    order = sorted(range(1, count + 1), key=lambda segment: -values[share_name(segment)])

    def relabelled(name: str) -> float:
        if (segment := segment_of(name)) is None:
            return values[name]
        old = order[segment - 1]
        if name.startswith("membership("):
            covariate = name.partition(", ")[2][:-1]
            own, base = (values.get(membership_name(s, covariate), 0.0) for s in (old, order[0]))
            return own - base
        return values[share_name(old) if name.startswith("share(") else segment_name(old, split_segment(name)[1])]

    return parameters.vector({name: relabelled(name) for name in values})

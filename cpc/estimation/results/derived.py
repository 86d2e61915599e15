"""Quantities that are reported beside the parameters, as functions of them."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr

from cpc.arrays import Floats, sum_by
from cpc.data.columns import WEIGHT
from cpc.errors import listing
from cpc.model.model import Graph
from cpc.model.parameters.names import InSegment, scale_name, segment_name, share_name, shift_name, split_segment
from cpc.model.protocols import Estimate, Formula
from cpc.spec.schema import Spec


def derived_quantities(graph: Graph, spec: Spec) -> dict[str, Formula]:
    formulas = _of_the_rule(graph)
    for k in np.flatnonzero(graph.signs):
        formulas |= _lognormal_moments(graph.utility.coefficients[k], graph.signs[k], *_people(graph, spec))
    if (buyers := _respondents_purchases(graph, spec)) is not None:
        for name in graph.utility.coefficients:
            market, context = shift_name(spec.target_name, name), shift_name(buyers, name)
            if market in graph.parameters.names or context in graph.parameters.names:
                formulas[f"selection({name})"] = _difference(market, context)
    return formulas


def rule_warnings(graph: Graph, estimates: Mapping[str, Estimate]) -> list[str]:
    count, segments_with = graph.tastes.n_segments, defaultdict(list)
    for segment in range(1, count + 1):
        for text in graph.rule.cautions(InSegment(estimates, segment, count)):
            segments_with[text].append(segment)
    return [
        f"In segment{'s' * (len(segments) > 1)} {listing(segments)}, {text}." if count > 1 else f"{text}."
        for text, segments in segments_with.items()
    ]


def _of_the_rule(graph: Graph) -> dict[str, Formula]:
    """For each segment and, under the plain name, for everybody: at the share-weighted parameters."""
    count, formulas = graph.tastes.n_segments, graph.rule.derived()
    if count == 1:
        return formulas
    segments, own = range(1, count + 1), [name for group in graph.rule.parameters for name in group.names]

    def within(formula: Formula, segment: int) -> Formula:
        return lambda values: formula(InSegment(values, segment, count))

    def overall(formula: Formula) -> Formula:
        return lambda values: formula(
            {name: sum(values[share_name(s)] * values[segment_name(s, name)] for s in segments) for name in own}
        )

    by_segment = {segment_name(s, name): within(f, s) for s in segments for name, f in formulas.items()}
    return by_segment | {name: overall(formula) for name, formula in formulas.items()}


def moments(values: Mapping[str, float], name: str, dataset: str, sign: float) -> tuple[float, float]:
    """A coefficient's mean and deviation in a dataset, at the covariates' origin. `name` may be a segment's."""
    scale, deviation = values.get(scale_name(dataset), 1.0), values.get(f"sd({name})", 0.0)
    centre = values[name] + values.get(shift_name(dataset, split_segment(name)[1]), 0.0)
    if not sign:
        return scale * centre, scale * deviation
    size = scale * np.exp(centre + deviation**2 / 2)
    return sign * size, size * np.sqrt(np.expm1(deviation**2))


def population_moments(
    values: Mapping[str, float], name: str, dataset: str, sign: float, n_segments: int
) -> tuple[float, float]:
    if n_segments == 1:
        return moments(values, name, dataset, sign)
    segments = range(1, n_segments + 1)
    shares = np.array([values[share_name(s)] for s in segments])
    means = np.array([moments(values, segment_name(s, name), dataset, sign)[0] for s in segments])
    return float(shares @ means), float(np.sqrt(np.abs(shares @ (means - shares @ means) ** 2)))


def _people(graph: Graph, spec: Spec) -> tuple[dict[str, Floats], Floats]:
    """The centred covariates of the people who set their origin, and those people's shares."""
    name = spec.reference_name if spec.center == "per_dataset" else spec.target_name
    dataset = graph.datasets[name]
    rows = dataset.fitted_rows if len(dataset.fitted_rows) else np.arange(dataset.people.height)
    kinds, kind_of = np.unique(graph.covariates.matrix(dataset, rows), axis=0, return_inverse=True)
    weights = sum_by(kind_of, dataset.people[WEIGHT].fill_null(1.0).to_numpy()[rows])
    return dict(zip(graph.covariates.names, kinds.T[1:], strict=True)), weights / weights.sum()


def _lognormal_moments(name: str, sign: float, covariates: dict[str, Floats], shares: Floats) -> dict[str, Formula]:
    """Of the coefficient itself, in the reference dataset's utility, over people with these covariates."""

    def centres(values: Mapping[str, float]) -> Floats:
        slopes = (values.get(f"{name}:{covariate}", 0.0) * column for covariate, column in covariates.items())
        return sum(slopes, np.full(len(shares), values[name]))

    def moment(values: Mapping[str, float], power: int) -> float:
        return shares @ np.exp(power * centres(values) + (power * values[f"sd({name})"]) ** 2 / 2)

    def median(values: Mapping[str, float]) -> float:
        own, deviation = centres(values), max(abs(values[f"sd({name})"]), 1e-9)
        low, high = own.min(), own.max()
        while high - low > 1e-13 * (1 + abs(low)):
            middle = (low + high) / 2
            low, high = (middle, high) if shares @ ndtr((middle - own) / deviation) < 0.5 else (low, middle)
        return sign * np.exp(low)

    return {
        f"mean({name})": lambda values: sign * moment(values, 1),
        f"median({name})": median,
        f"deviation({name})": lambda values: np.sqrt(max(moment(values, 2) - moment(values, 1) ** 2, 0.0)),
    }


def _difference(first: str, second: str) -> Formula:
    return lambda values: values.get(first, 0.0) - values.get(second, 0.0)


def _respondents_purchases(graph: Graph, spec: Spec) -> str | None:
    """The third dataset whose people are, at least mostly, the reference's."""
    reference, target = spec.reference_name, spec.target_name
    if target == reference or target not in spec.fitted:
        return None
    respondents = set(graph.datasets[reference].fitted_ids)
    for name in spec.fitted:
        ids = set(graph.datasets[name].fitted_ids)
        if name not in (reference, target) and len(ids & respondents) > len(ids) / 2:
            return name
    return None

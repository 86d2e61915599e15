"""Quantities that are reported beside the parameters, as functions of them."""

from collections.abc import Callable, Mapping

import numpy as np

from cpc.model.graph import Graph
from cpc.model.names import shift_name
from cpc.spec.schema import Spec

Formula = Callable[[Mapping[str, float]], float]


def derived_quantities(graph: Graph, spec: Spec) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for k in np.flatnonzero(graph.signs):
        formulas |= _lognormal_moments(graph.utility.coefficients[k], graph.signs[k])
    if (buyers := _respondents_purchases(graph, spec)) is not None:
        for name in graph.utility.coefficients:
            market, context = shift_name(spec.target_name, name), shift_name(buyers, name)
            if market in graph.parameters.names or context in graph.parameters.names:
                formulas[f"selection({name})"] = _difference(market, context)
    return formulas


def _lognormal_moments(name: str, sign: float) -> dict[str, Formula]:
    """Of the coefficient itself, in the reference dataset, at the covariates' origin."""

    def mean(values: Mapping[str, float]) -> float:
        return sign * np.exp(values[name] + values[f"sd({name})"] ** 2 / 2)

    return {
        f"mean({name})": mean,
        f"median({name})": lambda values: sign * np.exp(values[name]),
        f"deviation({name})": lambda values: abs(mean(values)) * np.sqrt(np.expm1(values[f"sd({name})"] ** 2)),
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

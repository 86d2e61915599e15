"""Information criteria."""

import math
from collections.abc import Mapping
from typing import Any

from cpc.model.graph import Graph


def criteria(graph: Graph, log_likelihood: float, fixed: Mapping[str, float]) -> dict[str, Any]:
    count = graph.parameters.count(fixed)
    bic = -2 * log_likelihood + count * math.log(graph.n_choices)
    return {
        "log_likelihood": log_likelihood,
        "n_parameters": count,
        "aic": -2 * log_likelihood + 2 * count,
        "bic": bic,
        "caic": bic + count,
    }

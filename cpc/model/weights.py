"""What the weights of the estimation sample mean."""

from cpc.data.columns import WEIGHT
from cpc.model.graph import Graph
from cpc.spec.schema import Spec


def weight_warnings(graph: Graph, spec: Spec) -> list[str]:
    weights = [graph.datasets[name].occasions[WEIGHT][graph.datasets[name].estimation_sample] for name in graph.fitted]
    if any((column != 1).any() for column in weights) and spec.estimation.errors == "hessian":
        return [
            f"Weights (mean {graph.mean_weight:.3g}) count as frequencies in the standard errors. "
            "For sampling weights, set `estimation.errors: robust`."
        ]
    return []

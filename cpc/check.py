"""`check`: read everything that a spec names, and say what a fit of it would rest on."""

from dataclasses import dataclass
from typing import Any

from cpc.data.conditions import unmatched_names
from cpc.decide.pricing.problem import resolve_pricing
from cpc.errors import listing
from cpc.estimation.data_checks import data_notes, data_warnings
from cpc.estimation.identification import check_identification, classify, unidentified_scales
from cpc.estimation.starting_values import starting_values
from cpc.forecast.cells import Cell, cells_of
from cpc.forecast.scenarios import counterfactual
from cpc.model.build import build_graph
from cpc.model.model import Graph
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.schema import QUESTIONS, Spec


@dataclass(frozen=True)
class Checked:
    graph: dict[str, list[str]]
    """Each stage of the graph, and what it holds."""
    cells: list[dict[str, Any]]
    classes: dict[str, str | None]
    parameters: list[str]
    """Those that a fit would estimate."""
    n_parameters: int
    """Fewer, where some must sum to 1."""
    notes: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def check(spec: Spec) -> Checked:
    with spec.locating():
        graph = build_graph(spec)
        starting_values(graph.parameters, spec)
        # Choosing shifters holds a scale that all of them together would leave unidentified.
        held = dict.fromkeys(unidentified_scales(graph, spec) if spec.automatic else (), 1.0)
        warnings = data_warnings(graph, spec)
        warnings += check_identification(graph, spec.model_copy(update={"fixed": spec.fixed | held}))
        cells = [cell for dataset in graph.datasets.values() for cell in cells_of(dataset)]
        warnings += [f"Not predictable ({cell}): {reason}." for cell in cells if (reason := _obstacle(graph, cell))]
        target = graph.datasets[spec.target_name]
        warnings += unmatched_names(spec, target, *((section,) for section in QUESTIONS))
        for name in spec.scenarios:
            counterfactual(spec, graph, name)
        if spec.pricing:
            resolve_pricing(spec, graph, None)
        fixed = graph.parameters.all_fixed(spec.fixed)
        free = [name for name in graph.parameters.names if name not in fixed]
        return Checked(
            graph=stages(graph, spec),
            cells=[_counts(cell) for cell in cells],
            classes=classify(graph, spec),
            parameters=free,
            n_parameters=graph.parameters.count(fixed),
            notes=data_notes(graph),
            warnings=warnings,
        )


def _obstacle(graph: Graph, cell: Cell) -> str | None:
    try:
        for choice_sets in cell.dataset.batches(cell.occasions):
            graph.utility.encode(choice_sets, with_units=False)
            graph.covariates.matrix(cell.dataset, choice_sets.people)
    except UnseenLevelError as error:
        return str(error)
    return None


def _counts(cell: Cell) -> dict[str, Any]:
    return (
        cell.labels
        | {"fitted": cell.was_fitted, "n_occasions": len(cell.occasions)}
        | cell.dataset.counts(cell.occasions)
    )


def stages(graph: Graph, spec: Spec) -> dict[str, list[str]]:
    tables, links = [], []
    for name, dataset in graph.datasets.items():
        outside = f", outside good '{dataset.outside}'" if dataset.outside else ""
        tables.append("\n  ".join([f"{name} ({spec.datasets[name].layout}{outside}):", *dataset.forms]))
        own = [p for p in graph.parameters.names if p == f"scale({name})" or p.startswith(f"shift({name}, ")]
        link = ", ".join(own) or ("the reference" if dataset.fit else "not fitted") + ": scale 1, no shift"
        link += " (candidates for `auto`)" if name in spec.automatic else ""
        links.append(f"{name}{' (the target)' if name == spec.target_name else ''}: {link}")
    bases = [f"base of {name}: {levels.base or 'the outside good'}" for name, levels in graph.utility.levels.items()]
    covariates = [f"covariates: {', '.join(graph.covariates.names)}"] if graph.covariates.names else []
    experienced = graph.utility.experienced
    experience = [] if experienced is None else [f"experience of {', '.join([*experienced, 'product'])}"]
    settings, segments = spec.estimation, spec.segments
    if len(set(segments.count)) > 1:
        covariates.append(f"{segments.criterion.upper()} chooses the count among {listing(segments.count)}")
    return {
        "tables": tables,
        "variables": [f"{name}: {v.name} = {v.describe()}" for name, d in graph.datasets.items() for v in d.variables],
        "utility": [" + ".join(graph.utility.spans), *bases, *experience],
        "choice rule": [graph.rule.name],
        "tastes": [graph.tastes.describe(), *covariates],
        "dataset link": links,
        "likelihood": [f"{settings.integration} integration" if graph.simulated else "closed form"],
    }

"""`check`: read everything that a spec names, and say what a fit of it would rest on."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from cpc.data.conditions import unmatched_names
from cpc.decide.pricing.problem import resolve_pricing
from cpc.errors import listing
from cpc.estimation.cohorts import sharing_notes
from cpc.estimation.data_checks import data_notes, data_warnings
from cpc.estimation.identification import check_identification, classify, unidentified_scales
from cpc.estimation.inference.clusters import group_occasions
from cpc.estimation.results.evidence import gather_evidence
from cpc.estimation.sample import Sample, read_sample
from cpc.estimation.starting_values import starting_values
from cpc.forecast.cells import Cell, cells_of
from cpc.forecast.markets.basis import Basis
from cpc.forecast.markets.staging import stage_market
from cpc.forecast.scenarios import counterfactual
from cpc.model.build import build_model
from cpc.model.model import Model
from cpc.model.parameters.labels import scale_name, shift_name
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Checked:
    """What `cpc check` found: the model's stages, the sample's cells, and the parameters that a fit would estimate."""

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
    """Read the spec's files and test its model for identification, without fitting it."""
    with spec.locating():
        sample = read_sample(spec)
        model = sample.model(spec)
        starting_values(model.parameters, spec)
        # Choosing shifters holds a scale that all of them together would leave unidentified.
        held = dict.fromkeys(unidentified_scales(model, sample, spec) if spec.automatic else (), 1.0)
        warnings = data_warnings(model, sample, spec)
        warnings += check_identification(model, sample, spec.model_copy(update={"fixed": spec.fixed | held}))
        warnings += groups.warnings if (groups := group_occasions(sample, spec.estimation)) else []
        cells = [cell for dataset in sample.datasets.values() for cell in cells_of(dataset)]
        warnings += [f"Not predictable ({cell}): {reason}." for cell in cells if (reason := _obstacle(model, cell))]
        warnings += _question_warnings(spec, model, sample)
        fixed = model.parameters.all_fixed(spec.fixed)
        free = [name for name in model.parameters.names if name not in fixed]
        return Checked(
            graph=stages(model, sample, spec),
            cells=[_counts(cell) for cell in cells],
            classes=classify(sample, spec),
            parameters=free,
            n_parameters=model.parameters.count(fixed),
            notes=[*data_notes(model, sample, spec), *sharing_notes(model, sample)],
            warnings=warnings,
        )


def _question_warnings(spec: Spec, model: Model, sample: Sample) -> list[str]:
    """Settle each market, scenario and decision against its own shelves, refusing those that cannot be answered."""
    basis, warnings = Basis(sample.encoding, gather_evidence(sample, spec)) if spec.markets else None, []

    def on(market: str | None, scenario: str | None, *keys: tuple[str, ...]) -> tuple[Spec, Model, Sample]:
        own: tuple[Spec, Model, Sample] = spec, model, sample
        if market and basis:
            staged = stage_market(spec, market, scenario, basis, partial(build_model, spec))
            own = staged.spec, staged.model, staged.sample
            warnings.extend(staged.known.warnings)
        warnings.extend(unmatched_names(own[0], own[2].datasets[own[0].target_name], *keys))
        return own

    for name in spec.markets:
        on(name, None)
    for name, scenario in spec.scenarios.items():
        counterfactual(*on(scenario.market, name, ("scenarios", name)), name)
    priced = on(spec.priced_market, spec.pricing.scenario if spec.pricing else None, ("pricing",), ("line",))
    if spec.pricing:
        resolve_pricing(*priced, None)
    on(None, None, ("promotions",))
    return list(dict.fromkeys(warnings))


def _obstacle(model: Model, cell: Cell) -> str | None:
    try:
        for choice_sets in cell.dataset.batches(cell.occasions):
            model.utility.encode(choice_sets, with_units=False)
            model.covariates.matrix(cell.dataset, choice_sets.people)
    except UnseenLevelError as error:
        return str(error)
    return None


def _counts(cell: Cell) -> dict[str, Any]:
    return (
        cell.labels
        | {"fitted": cell.was_fitted, "n_occasions": len(cell.occasions)}
        | cell.dataset.counts(cell.occasions)
    )


def stages(model: Model, sample: Sample, spec: Spec) -> dict[str, list[str]]:
    """Describe each stage of the model, from the tables to the likelihood, in lines for the terminal."""
    tables, links = [], []
    for name, dataset in sample.datasets.items():
        outside = f", outside good '{dataset.outside}'" if dataset.outside else ""
        tables.append("\n  ".join([f"{name} ({spec.datasets[name].layout}{outside}):", *dataset.forms]))
        possible = [scale_name(name), *(shift_name(name, term) for term in model.parameter_of.values())]
        own = [parameter for parameter in possible if parameter in model.parameters.labels]
        link = ", ".join(own) or ("the reference" if dataset.fit else "not fitted") + ": scale 1, no shift"
        link += " (candidates for `auto`)" if name in spec.automatic else ""
        links.append(f"{name}{' (the target)' if name == spec.target_name else ''}: {link}")
    bases = [f"base of {name}: {levels.base or 'the outside good'}" for name, levels in model.utility.levels.items()]
    covariates = [f"covariates: {', '.join(model.covariates.names)}"] if model.covariates.names else []
    experienced = model.utility.experienced
    experience = [] if experienced is None else [f"experience of {', '.join([*experienced, 'product'])}"]
    settings, segments = spec.estimation, spec.segments
    if len(set(segments.count)) > 1:
        covariates.append(f"{segments.criterion.upper()} chooses the count among {listing(segments.count)}")
    in_money = [f"in money, as multiples of the coefficient of {spec.wtp_space}"] if spec.wtp_space else []
    shared = [f"one draw for a person in {listing(spec.same_people)}"] if spec.same_people else []
    integration = f"{settings.integration} integration" if model.simulated else "closed form"
    return {
        "tables": tables,
        "variables": [f"{name}: {v.name} = {v.describe()}" for name, d in sample.datasets.items() for v in d.variables],
        "utility": [" + ".join(model.utility.spans), *bases, *experience],
        "choice rule": [model.rule.name],
        "tastes": [model.tastes.describe(), *covariates, *in_money, *shared],
        "dataset link": links,
        "likelihood": ["sampled by Bayes" if settings.method == "bayes" else integration],
    }

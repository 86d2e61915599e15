"""What the data can identify, decided before fitting."""

from collections.abc import Mapping

import numpy as np

from cpc.arrays import Floats
from cpc.errors import Key, SpecError, listing
from cpc.model.build import build_graph, with_segments
from cpc.model.model import Graph
from cpc.model.parameters.names import scale_name, shift_name
from cpc.model.utility.variation import centred, collinear_columns
from cpc.spec.schema import Spec


def classify(graph: Graph, spec: Spec) -> dict[str, str | None]:
    """Each coefficient as common, market only, new or hidden. The market is the target; with one dataset, None."""
    target, names = spec.target_name, graph.utility.coefficients
    surveys = [name for name in spec.fitted if name != target]
    if not surveys:
        return dict.fromkeys(names)
    surveys = [spec.reference_name] if spec.reference_name in surveys else surveys
    in_survey = np.any([graph.variation[name].identified for name in surveys], axis=0)
    market = graph.variation_in(target)
    classes = np.select([~market.occurs, ~market.identified, in_survey], ["new", "hidden", "common"], "market only")
    return dict(zip(names, classes.tolist(), strict=True))


def check_identification(graph: Graph, spec: Spec) -> list[str]:
    """Refuse free parameters that no amount of such data could determine; return warnings about others."""
    _refuse_unfounded_shifters(graph, spec)
    _refuse_dependent_parameters(graph, spec)
    for name, others in graph.rule.dependent().items():
        if spec.fixed.keys().isdisjoint([name, *others]):
            cause = f"a fixed combination of {listing(others)}" if others else "always 0"
            raise SpecError(("incidence", "utility"), f"{name} cannot be identified: it is {cause}. Remove it.")
    return _separations(graph, spec)


def _refuse_unfounded_shifters(graph: Graph, spec: Spec) -> None:
    names, reference = graph.utility.coefficients, spec.reference_name
    for dataset in spec.fitted:
        allowed = graph.variation[dataset].identified & graph.variation[reference].identified
        for k, name in enumerate(names):
            shift = shift_name(dataset, name)
            if shift in graph.parameters.names and shift not in spec.fixed and not allowed[k]:
                lacking = reference if graph.variation[dataset].identified[k] else dataset
                raise SpecError(
                    ("shifters", dataset),
                    f"{shift} cannot be identified, because '{lacking}' alone does not identify {name}. Shift only "
                    "what both identify, naming single levels if need be: "
                    f"{listing(np.array(names)[allowed]) or 'nothing'}.",
                )


def unidentified_scales(graph: Graph, spec: Spec) -> list[str]:
    return [name for name in _dependent_parameters(graph, spec) if name in map(scale_name, spec.fitted)]


def _dependent_parameters(graph: Graph, spec: Spec) -> dict[str, list[str]]:
    """Each free parameter whose effect is a combination of earlier ones' effects, and those."""
    segmented = min(spec.segments.count) > 1
    # What one segment cannot identify, several cannot. But their differences pool across datasets.
    spec = with_segments(spec, 1)
    graph = build_graph(spec, chosen=graph.parameters.names, sample=graph)
    information, linear, scales = _information(graph, spec.fixed)
    scales = [] if segmented else scales
    order = np.array([p for p in [*linear, *scales] if graph.parameters.names[p] not in spec.fixed], int)
    names = np.array(graph.parameters.names)[order]
    return {
        str(names[p]): names[others].tolist()
        for p, others in collinear_columns(information[np.ix_(order, order)]).items()
    }


def _refuse_dependent_parameters(graph: Graph, spec: Spec) -> None:
    for name, others in _dependent_parameters(graph, spec).items():
        partners = listing(others)
        if name in map(scale_name, spec.fitted):
            raise SpecError(
                ("shifters",) if spec.shifters else ("datasets",),
                f"{name} cannot be identified: the datasets have nothing left to pool. Leave a term that both "
                f"identify unshifted, or set it with `fixed: {{{name}: 1}}`.",
            )
        if partners:
            cause = f"within every choice set it is a fixed combination of {partners}. Remove one of them, or fix it"
        else:
            cause = (
                "it never differs between the alternatives of a choice set. Remove it, or let it act through "
                "something that does, as a covariate or in a term like a:b"
            )
        raise SpecError(_key_of(name, graph, spec), f"{name} cannot be identified: {cause}.")


def _information(graph: Graph, fixed: Mapping[str, float]) -> tuple[Floats, list[int], list[int]]:
    """The information matrix at equal probabilities and arbitrary parameters: its rank is the model's.

    Also the parameters of the means, and the scales that only means can identify.
    """
    size, count = len(graph.column_ranges), len(graph.parameters.names)
    arbitrary = (2 + np.sin(np.arange(count))) * graph.parameters.units
    theta = np.where(graph.parameters.free(fixed), arbitrary, graph.parameters.vector(fixed))
    information, linear, scales = np.zeros((count, count)), set(), []
    for name in graph.fitted:
        link = graph.links[name]
        of_means = link.slot < size
        parameters = link.parameter[of_means]
        linear.update(parameters.tolist())
        # How each parameter moves this dataset's columns; a scale moves them all.
        effect = np.zeros((len(parameters), count))
        effect[np.arange(len(parameters)), parameters] = 1.0
        for scale in link.parameter[link.slot == link.n_inputs - 1]:
            is_lognormal = graph.signs[link.slot[of_means]] != 0
            effect[:, scale] = np.where(is_lognormal, parameters < size, theta[parameters])
            if not _pools_spread(graph, name, theta):
                scales.append(int(scale))
        information += effect.T @ _gram(graph, name, link.slot[of_means], link.covariate[of_means]) @ effect
    return information, sorted(linear), scales


def _gram(graph: Graph, dataset: str, slots: np.ndarray, covariates: np.ndarray) -> Floats:
    variation = graph.variation[dataset]
    if not covariates.any():
        return variation.gram[np.ix_(slots, slots)]
    people, size = graph.fitted_people(dataset), len(graph.column_ranges)
    gram = np.zeros((people.covariates.shape[1],) * 2 + (size, size))
    for part, block in people.choices.flat_blocks(max(size, size**2 // 8)):
        design, own = centred(block.dense(size), block) * variation.occurs, people.covariates[part]
        each = np.array([rows.T @ rows for rows in np.split(design, block.person_row_start[1:-1])])
        gram += np.tensordot(own[:, :, None] * own[:, None, :], each, axes=(0, 0))
    return gram[covariates[:, None], covariates, slots[:, None], slots]


def _pools_spread(graph: Graph, dataset: str, theta: Floats) -> bool:
    """Whether a parameter of the tastes that the scale multiplies acts both here and in another dataset."""
    size, link = len(graph.signs), graph.links[dataset]
    live = {name: graph.tastes.live_inputs(graph.occurring(name) & (graph.signs == 0)) for name in graph.fitted}
    shared = live.pop(dataset) & np.any(list(live.values()), axis=0)
    of_tastes = (link.slot >= size) & (link.slot < link.n_inputs - 1)
    return bool((of_tastes & shared[link.slot] & (theta[link.parameter] != 0)).any())


def _separations(graph: Graph, spec: Spec) -> list[str]:
    parts = graph.variation.values()
    occasions, decided = sum(part.occasions for part in parts), sum(part.decided for part in parts)
    highest, lowest = sum(part.highest_chosen for part in parts), sum(part.lowest_chosen for part in parts)
    everything, warnings = sum(part.n_occasions for part in parts), []
    for k in np.flatnonzero((occasions > 0) & ((highest == occasions) | (lowest == occasions))):
        name = graph.utility.coefficients[k]
        if name in spec.fixed:
            continue
        side = "highest" if np.equal(highest, occasions)[k] else "lowest"
        if np.equal(decided, everything)[k]:
            raise SpecError(
                _key_of(name, graph, spec),
                f"{name} cannot be identified: it predicts every choice perfectly, as the chosen alternative always "
                f"has its {side} value. Remove it, and check that it was not computed from the choice.",
            )
        warnings.append(
            f"{name} separates the sample: wherever it varies, only alternatives with its {side} value are chosen, "
            "so its coefficient has no finite estimate. Merge or remove it, or give it a value under `fixed`."
        )
    return warnings


def _key_of(parameter: str, graph: Graph, spec: Spec) -> Key:
    for index, term in enumerate(graph.utility.terms):
        if parameter in term.coefficients:
            return ("utility", index)
    return ("shifters",) if parameter.startswith("shift(") else ("covariates",)

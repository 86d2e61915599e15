"""What is worth knowing about the data before trusting a fit of it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cpc.data.conditions import unmatched_in_model
from cpc.data.variables import dependencies_of
from cpc.errors import counted, listing
from cpc.estimation.weights import weight_warnings
from cpc.model.model import Graph
from cpc.model.state.loyalty import SmoothedShares
from cpc.model.utility.terms import INSIDE_TERM
from cpc.spec.datasets import ESTIMATION
from cpc.spec.schema import Spec


def data_notes(graph: Graph) -> list[str]:
    """Whatever was merged, filled in or left out, by a rule that the manual states."""
    notes = []
    for name, dataset in graph.datasets.items():
        notes += [f"{name}: {note}" for note in dataset.notes]
        if lacking := graph.utility.lacking_in(dataset):
            notes.append(f"{name}: it lacks {listing(lacking)}, which is zero there.")
    return notes + _shared_people(graph)


def data_warnings(graph: Graph, spec: Spec) -> list[str]:
    """Settings that are probably not meant."""
    warnings = [f"{name}: {text}" for name, dataset in graph.datasets.items() for text in dataset.warnings]
    warnings += unmatched_in_model(spec, graph.datasets)
    warnings += weight_warnings(graph, spec)
    based = [name for name, levels in graph.utility.levels.items() if levels.base and name in graph.utility.spans]
    if based and INSIDE_TERM not in spec.utility and any(dataset.outside for dataset in graph.datasets.values()):
        warnings.append(
            f"The base level of {listing(based)} is tied to the outside good's utility of 0. Add `inside` to free it."
        )
    if graph.merges_units:
        warnings.append(
            "Some occasions have several units, and the probit counts only which products were bought. Its "
            "log-likelihoods, AIC and BIC do not compare with those of a model that counts each unit."
        )
    warnings += _unfitted_history(graph)
    return warnings + [
        f"{name} has the levels {listing(map(repr, alike))}. If they are one, correct the file."
        for name, levels in graph.utility.levels.items()
        for alike in _look_alikes(levels.names)
    ]


def _unfitted_history(graph: Graph) -> list[str]:
    """Early purchases say what a person's tastes are, which the likelihood takes to be unrelated to their loyalties."""
    if not graph.tastes.learns:
        return []
    warnings = []
    for dataset in (graph.datasets[name] for name in graph.fitted):
        used = dependencies_of(graph.utility.columns, dataset.variables).steps
        loyalties = [variable.name for variable in used if isinstance(variable, SmoothedShares)]
        if not (loyalties or dataset.experience):
            continue
        early = np.setdiff1d(dataset.up_to_estimation, dataset.in_period(ESTIMATION))
        if count := int(np.isin(dataset.person_of[early], dataset.fitted_rows).sum()):
            warnings.append(
                f"In '{dataset.name}', {counted(count, 'occasion starts', 'occasions start')} "
                f"{listing(loyalties, 3) or 'the experience'} without being fitted. As tastes differ between people, "
                "the fit can take a difference in taste for loyalty, and its errors will not show it. "
                "Compare with a fit from the first week."
            )
    return warnings


def _look_alikes(levels: Sequence[str]) -> list[list[str]]:
    """Those that differ only in case, spaces and stray punctuation."""
    groups = defaultdict(list)
    for level in levels:
        groups[re.sub(r"[\s_*'\"]|(?<!\d)[.,-](?!\d)|[.,]$", "", level.casefold())].append(level)
    return [group for group in groups.values() if len(group) > 1]


def _shared_people(graph: Graph) -> list[str]:
    """Equal ids are one person for robust errors and the count of people, so say where that happens."""
    ids = {name: set(graph.datasets[name].fitted_ids) for name in graph.fitted}
    shared = {pair: len(ids[pair[0]] & ids[pair[1]]) for pair in combinations(ids, 2)}
    return [
        f"{counted(n, 'id occurs', 'ids occur')} in both {a} and {b}; equal ids count as the same people."
        for (a, b), n in shared.items()
        if n
    ]

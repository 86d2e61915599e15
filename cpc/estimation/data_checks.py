"""What is worth knowing about the data before trusting a fit of it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from cpc.data.conditions import unmatched_in_model
from cpc.errors import counted, listing
from cpc.estimation.inference.first_stage import instrument_warnings
from cpc.estimation.sample import Sample
from cpc.estimation.weights import weight_warnings
from cpc.model.model import Model
from cpc.model.state.initial_shares import remembered_in
from cpc.model.utility.terms import INSIDE_TERM
from cpc.spec.datasets import ESTIMATION
from cpc.spec.schema import Spec

_REMEDY = "Add `initial_shares: true` to allow for that."


def data_notes(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Whatever was merged, filled in or left out, by a rule that the manual states."""
    notes = []
    for name, dataset in sample.datasets.items():
        notes += [f"{name}: {note}" for note in dict.fromkeys(dataset.notes)]
        if lacking := sample.utility.lacking_in(dataset):
            notes.append(f"{name}: it lacks {listing(lacking)}, which is zero there.")
    return notes + _shared_people(sample) + _uncorrected(model, sample, spec)


def data_warnings(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Settings that are probably not meant."""
    warnings = [
        f"{name}: {text}" for name, dataset in sample.datasets.items() for text in dict.fromkeys(dataset.warnings)
    ]
    warnings += unmatched_in_model(spec, sample.datasets)
    warnings += weight_warnings(sample, spec) + instrument_warnings(sample)
    based = [name for name, levels in model.utility.levels.items() if levels.base and name in model.utility.spans]
    if based and INSIDE_TERM not in spec.utility and any(dataset.outside for dataset in sample.datasets.values()):
        warnings.append(
            f"The base level of {listing(based)} is tied to the outside good's utility of 0. Add `inside` to free it."
        )
    if sample.merges_units(model):
        warnings.append(
            "Some occasions have several units, and the probit counts only which products were bought. Its "
            "log-likelihoods, AIC and BIC do not compare with those of a model that counts each unit."
        )
    warnings += _unfitted_history(model, sample, spec)
    return warnings + [
        f"{name} has the levels {listing(map(repr, alike))}. If they are one, correct the file."
        for name, levels in model.utility.levels.items()
        for alike in _look_alikes(levels.names)
    ]


def _uncorrected(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Name the key to a fit that could use it, unless a warning does."""
    names = [f"'{v.name}'" for name in sample.fitted for v in remembered_in(spec, sample.datasets[name])]
    if spec.initial_shares or not names or any(_REMEDY in text for text in _unfitted_history(model, sample, spec)):
        return []
    return [
        f"Tastes that shaped earlier, unfitted purchases can pass for {listing(dict.fromkeys(names), 3)}. {_REMEDY}"
    ]


def _unfitted_history(model: Model, sample: Sample, spec: Spec) -> list[str]:
    """Early purchases say what a person's tastes are, which the likelihood takes to be unrelated to their loyalties."""
    if not model.tastes.learns:
        return []
    warnings = []
    for dataset in (sample.datasets[name] for name in sample.fitted):
        curable = {f"'{variable.name}'" for variable in remembered_in(spec, dataset)}
        slow = [state.name for state in model.states(dataset) if state.attributes]
        if not (slow := [name for name in slow if not (spec.initial_shares and name in curable)]):
            continue
        early = np.setdiff1d(dataset.up_to_estimation, dataset.in_period(ESTIMATION))
        if count := int(np.isin(dataset.person_of[early], dataset.fitted_rows).sum()):
            warnings.append(
                f"In '{dataset.name}', {counted(count, 'occasion starts', 'occasions start')} "
                f"{listing(slow, 3)} without being fitted. As tastes differ between people, "
                "the fit can take a difference in taste for loyalty, and its errors will not show it. "
                + (_REMEDY if curable.intersection(slow) else "Compare with a fit from the first week.")
            )
    return warnings


def _look_alikes(levels: Sequence[str]) -> list[list[str]]:
    """Those that differ only in case, spaces and stray punctuation."""
    groups = defaultdict(list)
    for level in levels:
        groups[re.sub(r"[\s_*'\"]|(?<!\d)[.,-](?!\d)|[.,]$", "", level.casefold())].append(level)
    return [group for group in groups.values() if len(group) > 1]


def _shared_people(sample: Sample) -> list[str]:
    """Equal ids are one person for robust errors and the count of people, so say where that happens."""
    ids = {name: set(sample.datasets[name].fitted_ids) for name in sample.fitted}
    shared = {pair: len(ids[pair[0]] & ids[pair[1]]) for pair in combinations(ids, 2)}
    return [
        f"{counted(n, 'id occurs', 'ids occur')} in both {a} and {b}; equal ids count as the same people."
        for (a, b), n in shared.items()
        if n
    ]

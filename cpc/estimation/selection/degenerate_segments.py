"""Signs that a fit has more segments than the data support."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from cpc.estimation.optimize.maximize import Maximum
from cpc.model.parameters.labels import Kind

_EMPTY = 0.05
"""People."""
_FEW_PEOPLE, _FEW_CHOICES = 5, 5
"""The latter for each of a segment's parameters."""
_SAME = 1e-3
"""The mean difference in log-likelihood, for each choice, under which two segments are one."""
_CERTAIN = 30.0
"""The log-odds, for one deviation of a covariate, beyond which it leaves no doubt about membership."""


@dataclass(frozen=True)
class Degeneracy:
    unknown: list[str] = field(default_factory=list)
    """The parameters that mean nothing as a result."""
    warnings: list[str] = field(default_factory=list)
    weakest: str = ""
    """The likeliest culprits, whether or not there is a warning."""


def find_degeneracy(maximum: Maximum) -> Degeneracy:
    """Look for segments that are empty, nearly empty or duplicates of each other."""
    model, sample, likelihood = maximum.model, maximum.sample, maximum.problem.likelihood
    if model.tastes.n_segments == 1:
        return Degeneracy()
    membership, values = likelihood.membership(maximum.theta), likelihood.within_segments(maximum.theta)
    people, choices = membership.sum(axis=0), sample.person_units @ membership
    labels = model.parameters.labels.values()
    size = sum(label.is_copy and label.segment == 1 for label in labels)
    gaps = {
        (a + 1, b + 1): np.abs(values[:, a] - values[:, b]).sum() / choices.sum()
        for a, b in combinations(range(len(people)), 2)
    }
    void, warnings = set(), []
    for segment, (members, units) in enumerate(zip(people, choices, strict=True), 1):
        if members < _EMPTY:
            void.add(segment)
            warnings.append(f"Segment {segment} is empty, so its coefficients mean nothing. Fit fewer segments.")
        elif members < _FEW_PEOPLE or units < _FEW_CHOICES * size:
            warnings.append(
                f"Segment {segment} is nearly empty: {members:.1f} people with {units:,.0f} choices carry its {size} "
                "parameters. Do not rely on them; fit fewer segments."
            )
    for (a, b), gap in gaps.items():
        if gap < _SAME and min(people[a - 1], people[b - 1]) >= _EMPTY:
            void |= {a, b}
            warnings.append(
                f"Segments {a} and {b} are duplicates, so the split between them is arbitrary and neither has "
                "standard errors. Fit fewer segments."
            )
    unknown = [own.name for own in labels if own.segment in void or (1 in void and own.kind is Kind.MEMBERSHIP)]
    a, b = min(gaps, key=gaps.__getitem__)
    weakest = f"segment {people.argmin() + 1} is the nearest to empty, and {a} and {b} the nearest to duplicates"
    return Degeneracy(unknown, warnings + _decided_by_initial_shares(maximum), weakest)


def _decided_by_initial_shares(maximum: Maximum) -> list[str]:
    """A long start-up can sort people without error. The slopes then grow for as long as the search goes on."""
    parameters, shares = maximum.model.parameters, maximum.sample.encoding.initial_membership
    values, units = parameters.named(maximum.theta), dict(zip(parameters.names, parameters.units, strict=True))
    slopes = [name for name, own in parameters.labels.items() if own.kind is Kind.MEMBERSHIP and own.subject in shares]
    if not any(abs(values[name]) > _CERTAIN * units[name] for name in slopes):
        return []
    return [
        "The initial shares tell a segment's people without error, so its membership slopes have no finite estimate, "
        "and more iterations will not help. Start `periods.estimation` earlier, or fit fewer segments."
    ]

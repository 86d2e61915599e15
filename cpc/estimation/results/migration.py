"""The encoding of a `fit.json` that stored none, read back from its parameters' names and its levels."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cpc.estimation.results.records import SampleRecord, Summary
from cpc.model.encoding import Encoding, StoredTerms
from cpc.model.rules.incidence.utility import buy_terms
from cpc.model.state.loyalty import smoothing_label
from cpc.model.utility.terms import Factor, Levels, Term
from cpc.spec.rules import BUILT_IN, sides_of
from cpc.spec.schema import Spec


def recover_encoding(spec: Spec, summary: Summary, basis: SampleRecord) -> Encoding:
    """Return an encoding that gives the fit's model. What only guides a search, such as ranges, is set to 1."""
    names = list(dict.fromkeys(re.sub(r"^segment\(\d+, (.*)\)$", r"\1", n, flags=re.S) for n in summary.parameters))
    levels = {name: Levels(tuple(own["levels"]), own["base"]) for name, own in basis.levels.items()}
    terms = [
        Term(term, _factors(sides_of(term), names, levels) or _factors([term], names, levels)) for term in spec.utility
    ]
    used = {factor.name for term in terms for factor in term.factors}
    size, centred = sum(len(term.coefficients) for term in terms), list(basis.centring[spec.reference_name])
    buying = [match[1] for name in names if (match := re.fullmatch(r"buy\((.*)\)", name, re.S))]
    variables = {name for dataset in spec.fitted for _, name, _ in spec.variables_of(dataset)}
    smoothed = {smoothing_label(name).name: name for name in variables}
    return Encoding(
        utility=StoredTerms(terms=tuple(terms), levels={name: own for name, own in levels.items() if name in used}),
        trips=_trip_terms(spec, buying),
        smoothed=tuple(smoothed[name] for name in names if name in smoothed),
        covariate_levels=_covariate_levels(spec, centred, levels),
        origins={name: list(origin.values()) for name, origin in basis.centring.items()},
        column_ranges=[1.0] * size,
        covariate_scales=[1.0] * (1 + len(centred)),
        identified={name: [True] * size for name in spec.fitted},
        trip_products=np.eye(len(buying)).tolist(),
    )


def _factors(sides: Sequence[str], names: Iterable[str], levels: Mapping[str, Levels]) -> tuple[Factor, ...]:
    """Each side with the levels that it has in these coefficients' names; nothing if the term has no coefficient."""
    choices = ("|".join(map(re.escape, levels[side].names)) if side in levels else r"(?:(?!\]:).)*" for side in sides)
    pattern = ":".join(rf"{re.escape(side)}(?:\[({own})\])?" for side, own in zip(sides, choices, strict=True))
    found = [match.groups() for name in names if (match := re.fullmatch(pattern, name))]
    return tuple(
        Factor(side, None if None in own else tuple(dict.fromkeys(own)))
        for side, own in zip(sides, zip(*found, strict=True), strict=False)
    )


def _trip_terms(spec: Spec, names: list[str]) -> StoredTerms | None:
    if spec.incidence is None:
        return None
    terms = {}
    for name, term in buy_terms(spec.incidence).items():
        own = {f.name: f for f in _factors(sides_of(name), names, {}) if f.name not in BUILT_IN}
        terms[term] = Term(term, tuple(own.get(side, Factor(side)) for side in sides_of(term)))
    levels = {f.name: Levels(f.levels, None) for term in terms.values() for f in term.factors if f.levels}
    return StoredTerms(terms=tuple(terms.values()), levels=levels)


def _covariate_levels(spec: Spec, centred: list[str], levels: Mapping[str, Levels]) -> dict[str, Levels | None]:
    listed = spec.covariates
    columns = [name for own in listed.values() for name in own] if isinstance(listed, dict) else listed
    columns = [*columns, *spec.segments.membership]
    found: dict[str, Levels | None] = {}
    for name in centred:
        if name in columns:
            found[name] = None
            continue
        column = next(column for column in columns if name.startswith(f"{column}["))
        so_far = found.get(column) or Levels((base := levels[column].base or "",), base)
        found[column] = Levels((*so_far.names, name[len(column) + 1 : -1]), so_far.base)
    return found | {column: levels.get(column) for column in columns if column not in found}

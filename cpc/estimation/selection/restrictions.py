"""Whether one fit's model is a special case of another's, and by which restrictions."""

import re
from dataclasses import dataclass, replace

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.results.fingerprint import RULE_COLUMNS
from cpc.estimation.results.fit import Fit
from cpc.estimation.sample import Sample
from cpc.model.parameters.labels import Kind, segment_name
from cpc.model.tastes.distributions import NORMAL
from cpc.model.utility.variation import centred

_MOST_ROWS = 200_000


@dataclass(frozen=True)
class Restrictions:
    """The small model is the large one where `rows @ its parameters` equals `values`."""

    rows: Floats
    values: Floats
    at_limits: bool
    """Whether that holds some parameter at the end of its range."""


def same_choices(a: Fit, b: Fit) -> bool:
    """Tell whether two fits explain the same choices, so that their likelihoods can be compared."""
    ours, theirs = (sorted(part.choices for part in fit.basis.fingerprints.values()) for fit in (a, b))
    return ours == theirs and a.basis.merges_units == b.basis.merges_units


def obstacle(a: Fit, b: Fit) -> str | None:
    """Say why two fits of the same choices cannot be tested against each other, whatever their terms."""
    if a.model.tastes.n_segments != b.model.tastes.n_segments:
        return "the statistic for more segments is not chi-squared"
    if any(fit.summary.incidence and fit.summary.incidence.method != "joint" for fit in (a, b)):
        return "a sequential fit is no maximum of the whole likelihood"
    if (a.spec.rule.promotion is None) != (b.spec.rule.promotion is None):
        return "the logit is a corner of the promotion rule, where the statistic is not chi-squared"
    if a.spec.wtp_space != b.spec.wtp_space or set(a.spec.same_people) != set(b.spec.same_people):
        return "they differ in `wtp_space` or `same_people`, which no parameter turns on or off"
    if a.spec.estimation.integration != b.spec.estimation.integration and a.spec.random and b.spec.random:
        return "they integrate in different ways"
    return None


def restrictions(small: Fit, large: Fit, samples: tuple[Sample, Sample] | None) -> Restrictions | None:
    """Find what reduces the large model to the small one; None if nothing is known to.

    With both samples, terms may differ, as long as the large model's columns span the small one's.
    """
    if large.summary.n_parameters <= small.summary.n_parameters or not _same_form(small, large):
        return None
    if _same_columns(small, large) and (found := _by_name(small, large, set())):
        return found
    if samples is None or not _only_means_differ(small, large):
        return None
    means = {name for sample in samples for name in sample.utility.coefficients}
    spanned, others = _by_span(large, *samples), _by_name(small, large, means)
    if spanned is None or others is None:
        return None
    return replace(others, rows=np.vstack([others.rows, spanned]), values=np.pad(others.values, (0, len(spanned))))


def _by_name(small: Fit, large: Fit, ignored: set[str]) -> Restrictions | None:
    ours, theirs = small.summary.parameters, large.summary.parameters
    labels, held = small.model.parameters.labels | large.model.parameters.labels, dict[str, float]()
    for name in dict.fromkeys([*theirs, *ours]):
        # A parameter that a model lacks is held where it has no effect.
        idle = labels[name].null or 0.0
        own, other = (
            None if (p := side.get(name)) and not p.fixed else p.estimate if p else idle for side in (ours, theirs)
        )
        if labels[name].plain in ignored:
            continue
        if other is not None and own != other:
            return None
        if other is None and own is not None:
            held[name] = own
    rows = np.array([[name == other for other in theirs] for name in held], float).reshape(len(held), len(theirs))
    return Restrictions(rows, np.array([*held.values()]), any(v in labels[name].limits for name, v in held.items()))


def _by_span(large: Fit, ours: Sample, theirs: Sample) -> Floats | None:
    """The combinations of the large model's coefficients that are zero in the small one, for each segment."""
    designs = []
    for sample in (ours, theirs):
        [choices], size = sample.fitted.values(), len(sample.utility.coefficients)
        people = np.arange(0, choices.n_people, -(-len(choices.units) // _MOST_ROWS))
        parts = [choices] if len(people) == choices.n_people else [choices.of(slice(k, k + 1)) for k in people]
        designs.append(np.vstack([centred(part.dense(size), part) for part in parts]) / sample.column_ranges)
    combination = np.linalg.lstsq(designs[1], designs[0])[0]
    if np.abs(designs[1] @ combination - designs[0]).max() > 1e-6:
        return None
    unused = np.linalg.svd(combination)[0][:, np.linalg.matrix_rank(combination, 1e-8) :].T * theirs.column_ranges
    count, names = large.model.tastes.n_segments, list(large.summary.parameters)
    rows = np.zeros((count, len(unused), len(names)))
    for segment, own in enumerate(rows, 1):
        own[:, [names.index(segment_name(segment, name, count)) for name in theirs.utility.coefficients]] = unused
    return rows.reshape(-1, len(names))


def _same_columns(small: Fit, large: Fit, terms: set[str] | None = None) -> bool:
    """Whether the large fit has the small one's covariates and its terms, or these of them, with the same values."""
    if small.basis.fingerprints.keys() != large.basis.fingerprints.keys():
        return False
    for name, ours in small.basis.fingerprints.items():
        theirs, origin = large.basis.fingerprints[name], large.basis.centring[name]
        needed = {k: v for k, v in ours.terms.items() if terms is None or k in terms or k not in small.spec.utility}
        if not (
            ours.choices == theirs.choices
            and (needed | ours.covariates).items() - {(RULE_COLUMNS, ours.terms.get(RULE_COLUMNS))}
            <= (theirs.terms | theirs.covariates).items()
            and (small.spec.rule.nested or ours.terms.get(RULE_COLUMNS) in (None, theirs.terms.get(RULE_COLUMNS)))
            and all(abs(origin[c] - v) <= 1e-9 * (1 + abs(v)) for c, v in small.basis.centring[name].items())
        ):
            return False
    return True


def _only_means_differ(small: Fit, large: Fit) -> bool:
    """Whether every term that has more than a free, linear mean in the small fit is the same in the large."""
    if len(small.basis.fingerprints) > 1 or any(fit.spec.fixed or fit.spec.wtp_space for fit in (small, large)):
        return False
    spec = small.spec
    listed = [*spec.random, *(spec.covariates if isinstance(spec.covariates, dict) else ["all"] * len(spec.covariates))]
    terms = set(spec.utility) if "all" in listed else {re.sub(r"\[[^\]]*\]", "", name) for name in listed}
    is_linear = all(own == NORMAL for fit in (small, large) for own in fit.model.distributions)
    return is_linear and _same_columns(small, large, terms)


def _same_form(small: Fit, large: Fit) -> bool:
    """A normal coefficient is no special case of a lognormal one, nor the reverse. A logit is one of any nests."""
    ours, theirs = (
        {fit.model.parameter_of[k]: own for k, own in fit.model.distribution_of.items()} for fit in (small, large)
    )
    random = {label.subject for label in small.model.parameters.labels.values() if label.kind is Kind.DEVIATION}
    if any(ours.get(name, NORMAL) != theirs.get(name, NORMAL) for name in random):
        return False
    if (small.spec.experience is None) != (large.spec.experience is None):
        return False
    if large.spec.rule.nested and (small.spec.rule.nested or small.spec.choice == "logit"):
        nests = large.spec.rule.nested
        return all(set(own) == set(nests.get(name, ())) for name, own in (small.spec.rule.nested or {}).items())
    return small.spec.choice == large.spec.choice

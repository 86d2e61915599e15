"""Attribute importance: how far each attribute moves utility over its values in the data (docs/how-to/segments.md)."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.dataset import Dataset
from cpc.estimation.inference.delta import delta_method
from cpc.estimation.results.attributes import Attributes
from cpc.estimation.results.part_worths import valued_in
from cpc.estimation.results.records import Importance, Parameter, PartWorth
from cpc.estimation.results.sweeps import Sweep, Worths, experience_worths, sampled_rows, signal_worths
from cpc.estimation.sample import Sample
from cpc.model.derived import mean_in
from cpc.model.model import Model
from cpc.model.state.experience.history import exposure_of
from cpc.model.state.loyalty import SmoothedShares
from cpc.model.state.protocol import at_estimates
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.terms import Term
from cpc.spec.schema import Spec

_MOST_VALUES = 41


@dataclass(frozen=True)
class _Range:
    sizes: Floats
    """For each segment; NaN where it is unknown."""
    low: float | None
    high: float | None
    dataset: str


def importance(
    model: Model,
    sample: Sample,
    spec: Spec,
    membership: Floats,
    parameters: Mapping[str, Parameter],
    worths: list[PartWorth],
) -> list[Importance]:
    """Return each attribute's range of utility and its share of all the ranges, in the part-worths' utility.

    An attribute that does not vary in that dataset takes its values from another fitted one.
    """
    home, estimates = valued_in(spec), {name: parameter.estimate for name, parameter in parameters.items()}
    means, promotion = _means(model, home, parameters), spec.rule.promotion
    signals = (promotion.display, promotion.feature) if promotion else ()
    ranges: dict[str, _Range] = {}
    ranked: set[str] = set()
    with np.errstate(all="ignore"):  # An empty segment has no rows to take a mean over.
        for name in dict.fromkeys([home, *spec.fitted]):
            dataset = at_estimates(sample.datasets[name], estimates)
            dataset = with_followers(dataset, sample.price_columns(name).followers)
            attributes = Attributes(model.utility, dataset, signals)
            people = sample.by_dataset(membership)[name]
            own = _own_worths(
                model, sample, model.parameters.vector(estimates), attributes, people, worths, name == home
            )
            taken = set(ranked)
            for attribute in attributes.names:
                terms = _terms_of(attribute, attributes)
                if attribute in ranges or (terms and all(term.name in taken for term in terms)):
                    continue
                if found := _range(attribute, attributes, own[attribute], means, people):
                    ranges[attribute] = found
                    ranked |= {term.name for term in terms}
            if all(term.name in ranked or not term.inputs - {*attributes.history} for term in model.utility.listed):
                break
        shares = {name: found.sizes / sum(other.sizes for other in ranges.values()) for name, found in ranges.items()}
    return [
        Importance(
            segment=segment + 1,
            attribute=name,
            range=_known(found.sizes[segment]),
            importance=_known(shares[name][segment]),
            low=found.low,
            high=found.high,
            dataset=found.dataset,
        )
        for segment in range(model.tastes.n_segments)
        for name, found in ranges.items()
    ]


def _range(name: str, attributes: Attributes, own: Worths, means: Floats, membership: Floats) -> _Range | None:
    """Return the range of an attribute's `own` worths plus all other terms that read it; None if it never varies."""
    utility, dataset, values = attributes.utility, attributes.dataset, attributes.values(name)
    if len(values) < 2:
        return None
    is_numeric = name not in utility.levels and values.dtype != pl.String
    terms = [term for term in _terms_of(name, attributes) if not _is_in_part_worths(term, name, attributes)]
    if is_numeric and not own:
        is_linear = all(_readers(term, name, attributes) == [name] for term in terms)
        places = np.linspace(0, len(values) - 1, 2 if is_linear else min(len(values), _MOST_VALUES))
        values = values[places.round().astype(int)]
    typed = dict(zip(as_labels(values), values, strict=True))
    levels = own or dict.fromkeys(utility.levels[name].names if name in utility.levels else typed, np.zeros(1))
    if terms:
        given = [v.name for v in dataset.variables if v.name in {*attributes.names, *attributes.history}]
        sweep = Sweep.of(utility, terms, sampled_rows(dataset, membership, len(levels)), given, means)
        carried = attributes.carried_by(name)
        settings = {} if carried is None else {row[name]: row for row in carried.to_dicts()}
        added = {level: sweep.at(settings.get(level, {name: typed.get(level, level)})) for level in levels}
        levels = {level: levels[level] + worth for level, worth in added.items() if worth is not None}
    table = np.array([np.broadcast_to(worth, means.shape[1]) for worth in levels.values()]).reshape(-1, means.shape[1])
    sizes = [np.ptp(known) if len(known := column[np.isfinite(column)]) > 1 else np.nan for column in table.T]
    ends = as_numbers(values.filter(as_labels(values).is_in(list(levels)))).to_list() if is_numeric else []
    return _Range(np.array(sizes), min(ends, default=None), max(ends, default=None), dataset.name)


def _terms_of(name: str, attributes: Attributes) -> list[Term]:
    terms = (term for term in attributes.utility.listed if term.occurs_in(attributes.dataset))
    return [term for term in terms if _readers(term, name, attributes)]


def _readers(term: Term, name: str, attributes: Attributes) -> list[str]:
    """Return the term's factors that change when the attribute does, while the other attributes are held."""
    held, carried = {*attributes.names, *attributes.history}, attributes.carried_by(name)
    moved = {*attributes.dataset.aliases(name), *([] if carried is None else carried.columns)}
    return [factor.name for factor in term.factors if moved & attributes.upstream(factor.name, held)]


def _is_in_part_worths(term: Term, name: str, attributes: Attributes) -> bool:
    return term.name in _loyalties(attributes.dataset) or (term.name == name and name in attributes.utility.levels)


def _loyalties(dataset: Dataset) -> list[str]:
    return [variable.name for variable in dataset.variables if isinstance(variable, SmoothedShares)]


def _own_worths(
    model: Model,
    sample: Sample,
    theta: Floats,
    attributes: Attributes,
    membership: Floats,
    worths: list[PartWorth],
    is_home: bool,
) -> dict[str, Worths]:
    """Return what levels are worth by their part-worths, through experience and through the choice rule."""
    dataset = attributes.dataset
    found: dict[str, Worths] = defaultdict(partial(defaultdict, partial(np.zeros, model.tastes.n_segments)))
    named = {alias: name for name in attributes.names for alias in dataset.aliases(name)}
    for row in worths:
        value = np.nan if row.part_worth is None else row.part_worth
        found[named.get(row.attribute, row.attribute)][row.level][row.segment - 1] += value
    if not is_home or not (attributes.signals or exposure_of(dataset)):
        return found
    rows = sampled_rows(dataset, membership)
    for name, levels in experience_worths(model, sample, theta, rows).items():
        for level, worth in levels.items():
            found[named.get(name, name)][level] += worth
    gains = signal_worths(model, sample, theta, rows) if attributes.signals else ()
    for name, worth in zip(attributes.signals, gains, strict=True):
        values = attributes.values(name) if name in named else pl.Series([], dtype=pl.Int64)
        for level, is_on in zip(as_labels(values), as_flags(values), strict=True):
            found[name][level] += worth * is_on
    return found


def _means(model: Model, dataset: str, parameters: Mapping[str, Parameter]) -> Floats:
    """Return (coefficients, segments) in a dataset's utility, with NaN for one that ran off or has no data."""
    count = model.tastes.n_segments

    formulas = (mean_in(model, dataset, name, s) for name in model.utility.coefficients for s in range(1, count + 1))
    means = [delta_method(formula, parameters, None).estimate for formula in formulas]
    return np.array(means, float).reshape(-1, count)


def _known(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None

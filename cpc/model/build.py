"""A spec to a graph. This is the one place that knows which nodes there are."""

from collections.abc import Container, Mapping
from itertools import count

import numpy as np

from cpc.arrays import Floats
from cpc.data.columns import WEIGHT
from cpc.data.covariates import Covariates, settle_covariates
from cpc.data.dataset import Dataset, Offers
from cpc.data.load import load_dataset
from cpc.data.terms import settle_utility
from cpc.data.utility import Utility
from cpc.errors import SpecError
from cpc.model.graph import Graph
from cpc.model.link import Wiring
from cpc.model.logit import Logit
from cpc.model.names import LINK, MEANS, SLOPES, scale_name, shift_name
from cpc.model.nodes import Tastes
from cpc.model.parameters import ParameterGroup, Positive
from cpc.model.tastes.fixed import FixedTastes
from cpc.model.tastes.latent import Latent
from cpc.model.tastes.random import RandomTastes
from cpc.model.tastes.spreads import CholeskyFactor, Correlations, Deviations
from cpc.model.variation import Variation, measure_variation, typical_ranges
from cpc.spec.schema import Spec

_SIGNS = {"normal": 0.0, "lognormal": 1.0, "negative_lognormal": -1.0}


def build_graph(
    spec: Spec, *, chosen: Container[str] | None = None, datasets: Mapping[str, Dataset] | None = None
) -> Graph:
    """`chosen` names the shifts that `shifters: auto` stands for; by default all that are admissible.

    `datasets` saves reading the files again.
    """
    datasets = datasets or {name: load_dataset(spec, name) for name in spec.datasets}
    samples = {name: _estimation_sample(datasets[name]) for name in spec.fitted}
    utility = settle_utility(spec, list(samples.values()))
    covariates = settle_covariates(spec, datasets)
    fitted = {name: utility.encode(offers) for name, offers in samples.items()}
    variation = {name: measure_variation(choices, len(utility.coefficients)) for name, choices in fitted.items()}
    spreads = typical_ranges(variation.values())
    matrix = np.vstack([covariates.matrix(offers.dataset, offers.people) for offers in samples.values()])
    covariate_spreads = np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), 1.0)

    random = _random(spec, utility)
    signs = np.array([random.get(k, 0.0) for k in range(len(spreads))])
    # A lognormal coefficient's parameters are logs, and so have no unit.
    units = np.where(signs == 0, 1 / spreads, 1.0)
    tastes = _tastes(spec, utility, sorted(random), signs, units)
    if tastes.simulated:
        _refuse_occasion_weights([datasets[name] for name in spec.fitted])

    wiring, slots = Wiring(), count()
    means = ParameterGroup(MEANS, utility.coefficients, units, initial=np.where(signs == 0, 0.0, -np.log(spreads)))
    wiring.add(means, [next(slots) for _ in means.names])
    _add_slopes(wiring, spec, utility, covariates, np.outer(units, 1 / covariate_spreads))
    for group in tastes.parameters:
        wiring.add(group, [next(slots) for _ in group.names])
    scale_slot = next(slots)
    for name in spec.fitted:
        if name != spec.reference_name:
            wiring.add(Positive(LINK, [scale_name(name)], np.ones(1)), [scale_slot], only=name)
            shifted = _shifted(spec, name, utility, variation, chosen)
            shifts = [shift_name(name, utility.coefficients[k]) for k in shifted]
            wiring.add(ParameterGroup(LINK, shifts, units[shifted]), shifted, only=name)
    return Graph(
        datasets=datasets,
        utility=utility,
        covariates=covariates,
        rule=Logit(),
        tastes=tastes,
        signs=signs,
        links={name: wiring.link(name, scale_slot + 1) for name in datasets},
        parameters=wiring.parameters(),
        fitted=fitted,
        variation=variation,
        spreads=spreads,
        covariate_spreads=covariate_spreads,
        seed=spec.estimation.seed,
    )


def _estimation_sample(dataset: Dataset) -> Offers:
    key = ("datasets", dataset.name)
    if not len(dataset.estimation_sample):
        raise SpecError(
            key, "no occasion is left to fit. Widen `periods.estimation`, hold out fewer people, or add `fit: false`."
        )
    if not dataset.occasions[WEIGHT][dataset.estimation_sample].sum():
        raise SpecError(key, "every fitted weight is 0. Correct the weights.")
    return dataset.offers(dataset.estimation_sample)


def _refuse_occasion_weights(datasets: list[Dataset]) -> None:
    for dataset in datasets:
        if dataset.people[WEIGHT].has_nulls():
            raise SpecError(
                ("datasets", dataset.name),
                "weights differ between one person's occasions, but random tastes weigh whole people. Give each "
                "person one weight, or turn the role off with `columns: {weight: false}`.",
            )


def _random(spec: Spec, utility: Utility) -> dict[int, float]:
    """The sign of each random coefficient: 0 for a normal one."""
    listed = spec.random if isinstance(spec.random, dict) else dict.fromkeys(spec.random, "normal")
    signs: dict[int, float] = {}
    for name, distribution in listed.items():
        everything = name == "all" and name not in utility.spans
        selected = range(len(utility.coefficients)) if everything else utility.select(name, ("random", name))
        signs |= dict.fromkeys(selected, _SIGNS[distribution])
    return signs


def _tastes(spec: Spec, utility: Utility, random: list[int], signs: Floats, units: Floats) -> Tastes:
    if not random:
        return FixedTastes()
    names, spread_units = [utility.coefficients[k] for k in random], np.where(signs == 0, units, 0.5)[random]
    spread = (CholeskyFactor if spec.correlated else Deviations).of(names, spread_units)
    if spec.correlated and spec.fixed.keys() & set(spread.names):
        spread = Correlations.of(names, spread_units)
    return RandomTastes(Latent(spread, np.array(random), signs, units, np.arange(len(random))))


def _add_slopes(wiring: Wiring, spec: Spec, utility: Utility, covariates: Covariates, units: Floats) -> None:
    """`units` is (coefficients, 1 + covariates)."""
    listed = spec.covariates if isinstance(spec.covariates, dict) else dict.fromkeys(utility.spans, spec.covariates)
    pairs = sorted(
        {
            (k, 1 + covariates.names.index(name))
            for term, columns in listed.items()
            for k in utility.select(term, ("covariates", term))
            for column in columns
            for name in covariates.names_of(column)
        }
    )
    names = [f"{utility.coefficients[k]}:{covariates.names[c - 1]}" for k, c in pairs]
    slots, columns = [k for k, _ in pairs], [c for _, c in pairs]
    wiring.add(ParameterGroup(SLOPES, names, units[slots, columns]), slots, columns)


def _shifted(
    spec: Spec, dataset: str, utility: Utility, variation: Mapping[str, Variation], chosen: Container[str] | None
) -> list[int]:
    if dataset not in spec.automatic:
        terms = enumerate(spec.listed_shifters.get(dataset, ()))
        return sorted({k for index, term in terms for k in utility.select(term, ("shifters", dataset, index))})
    admissible = variation[dataset].identified & variation[spec.reference_name].identified
    names = {k: shift_name(dataset, utility.coefficients[k]) for k in np.flatnonzero(admissible).tolist()}
    return [k for k, name in names.items() if chosen is None or name in chosen or name in spec.fixed]

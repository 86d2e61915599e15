"""A spec to a graph. This is the one place that knows which nodes there are."""

from collections.abc import Mapping
from dataclasses import dataclass, field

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
from cpc.model.link import Link
from cpc.model.logit import Logit
from cpc.model.nodes import Tastes
from cpc.model.parameters import ParameterGroup, Parameters, Positive
from cpc.model.tastes.fixed import FixedTastes
from cpc.model.tastes.random import RandomTastes
from cpc.model.tastes.spreads import Deviations
from cpc.model.variation import measure_variation
from cpc.spec.schema import Spec

MEANS = "Coefficients"
SLOPES = "Covariate slopes"
LINK = "Dataset link"


def build_graph(spec: Spec, datasets: Mapping[str, Dataset] | None = None) -> Graph:
    """`datasets` saves reading the files again for a spec that differs only in its model."""
    datasets = datasets or {name: load_dataset(spec, name) for name in spec.datasets}
    samples = {name: _estimation_sample(datasets[name]) for name in spec.fitted}
    utility = settle_utility(spec, list(samples.values()))
    covariates = settle_covariates(spec, datasets)
    fitted = {name: utility.encode(offers) for name, offers in samples.items()}
    variation = {
        name: measure_variation(choices, len(utility.coefficients)) for name, choices in fitted.items()
    }

    occasions = sum(part.occasions for part in variation.values())
    squared = sum(part.squared_range for part in variation.values())
    spreads = np.where(occasions, np.sqrt(squared / np.maximum(occasions, 1)), 1.0)
    matrix = np.vstack([covariates.matrix(offers.dataset, offers.people) for offers in samples.values()])
    covariate_spreads = np.where(np.ptp(matrix, axis=0) > 0, matrix.std(axis=0), 1.0)

    tastes = _tastes(spec, utility, 1 / spreads)
    for name in spec.fitted:
        if tastes.simulated and datasets[name].people[WEIGHT].has_nulls():
            raise SpecError(
                ("datasets", name),
                "weights differ between one person's occasions, but random tastes weigh whole people. Give each "
                "person one weight, or turn the role off with `columns: {weight: false}`.",
            )
    wiring = _Wiring(list(datasets), len(spreads) + sum(len(group.names) for group in tastes.parameters) + 1)
    wiring.add(ParameterGroup(MEANS, utility.coefficients, 1 / spreads), range(len(spreads)))
    _add_slopes(wiring, spec, utility, covariates, spreads, covariate_spreads)
    slot = len(spreads)
    for group in tastes.parameters:
        wiring.add(group, range(slot, slot := slot + len(group.names)))
    _add_links(wiring, spec, utility, spreads)
    return Graph(
        datasets=datasets,
        utility=utility,
        covariates=covariates,
        rule=Logit(),
        tastes=tastes,
        links={name: wiring.link(name) for name in datasets},
        parameters=wiring.parameters(),
        fitted=fitted,
        variation=variation,
        spreads=spreads,
        covariate_spreads=covariate_spreads,
        seed=spec.estimation.seed,
    )


def _estimation_sample(dataset: Dataset) -> Offers:
    if not len(dataset.estimation_sample):
        raise SpecError(
            ("datasets", dataset.name),
            "no occasion is left to fit. Widen `periods.estimation` or hold out fewer people, or add `fit: false`.",
        )
    if not dataset.occasions[WEIGHT][dataset.estimation_sample].sum():
        raise SpecError(("datasets", dataset.name), "every fitted weight is 0. Correct the weights.")
    return dataset.offers(dataset.estimation_sample)


def _tastes(spec: Spec, utility: Utility, units: Floats) -> Tastes:
    listed = list(utility.spans) if spec.random == ("all",) else spec.random
    keys = [("random", name if isinstance(listed, dict) else index) for index, name in enumerate(listed)]
    random = np.unique([k for name, key in zip(listed, keys, strict=True) for k in utility.select(name, key)])
    if not len(random):
        return FixedTastes()
    spread = Deviations.of([utility.coefficients[k] for k in random], units[random])
    return RandomTastes(spread, random, units, np.arange(len(random)))


@dataclass
class _Wiring:
    """Collects the parameters, and which input of which datasets each one feeds."""

    datasets: list[str]
    n_inputs: int
    groups: list[ParameterGroup] = field(default_factory=list)
    wires: list[tuple[str | None, int, int]] = field(default_factory=list)

    def add(
        self,
        group: ParameterGroup,
        slots: range | list[int],
        covariates: list[int] | None = None,
        only: str | None = None,
    ) -> None:
        if group.names:
            self.groups.append(group)
            self.wires += [(only, *wire) for wire in zip(covariates or [0] * len(slots), slots, strict=True)]

    def parameters(self) -> Parameters:
        parameters = Parameters(self.groups)
        for index, name in enumerate(parameters.names):
            if name in parameters.names[:index]:
                raise SpecError(
                    ("utility",), f"'{name}' is both a term and a covariate slope. Keep one of them."
                )
        return parameters

    def link(self, dataset: str) -> Link:
        wires = [(index, *wire) for index, (only, *wire) in enumerate(self.wires) if only in (None, dataset)]
        parameter, covariate, slot = np.array(wires).T
        return Link(parameter, covariate, slot, self.n_inputs, len(self.wires))


def _add_slopes(
    wiring: _Wiring,
    spec: Spec,
    utility: Utility,
    covariates: Covariates,
    spreads: Floats,
    covariate_spreads: Floats,
) -> None:
    listed = (
        spec.covariates
        if isinstance(spec.covariates, dict)
        else dict.fromkeys(utility.spans, spec.covariates)
    )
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
    units = np.array([1 / (spreads[k] * covariate_spreads[c]) for k, c in pairs])
    wiring.add(ParameterGroup(SLOPES, names, units), [k for k, _ in pairs], [c for _, c in pairs])


def _add_links(wiring: _Wiring, spec: Spec, utility: Utility, spreads: Floats) -> None:
    for name in spec.fitted:
        if name == spec.reference_name:
            continue
        wiring.add(Positive(LINK, [f"scale({name})"], np.ones(1)), [wiring.n_inputs - 1], only=name)
        terms = enumerate(spec.shifters.get(name, ()))
        shifted = sorted(
            {k for index, term in terms for k in utility.select(term, ("shifters", name, index))}
        )
        names = [f"shift({name}, {utility.coefficients[k]})" for k in shifted]
        wiring.add(ParameterGroup(LINK, names, 1 / spreads[shifted]), shifted, only=name)

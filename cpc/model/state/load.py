"""A spec's datasets, with the history that each state of its model needs."""

from dataclasses import replace

from cpc.data.dataset import Dataset
from cpc.data.load import load_datasets
from cpc.data.variables import Variable
from cpc.errors import Key
from cpc.model.rules.incidence.inventory import resolve_trips
from cpc.model.rules.incidence.trips import TRIPS
from cpc.model.state.experience.history import EXPERIENCE
from cpc.model.state.experience.resolve import resolve_experience
from cpc.model.state.initial_shares import with_initial_shares
from cpc.model.state.last import last_bought
from cpc.model.state.loyalty import smoothed
from cpc.spec.datasets import Last, Loyalty
from cpc.spec.schema import Spec


def read_datasets(spec: Spec, *, drafted: bool = False) -> dict[str, Dataset]:
    """Read every dataset of the spec. If it is `drafted`, the roles under `columns` are questioned too."""
    datasets = with_initial_shares(spec, load_datasets(spec, remembering, drafted=drafted))
    return {name: with_histories(spec, own) for name, own in datasets.items()}


def remembering(name: str, rule: Last | Loyalty, key: Key, dataset: Dataset) -> Variable:
    """Make the variable that follows this dataset's purchases by one of the spec's rules."""
    return last_bought(name, rule, key, dataset) if isinstance(rule, Last) else smoothed(name, rule, key, dataset)


def with_histories(spec: Spec, dataset: Dataset) -> Dataset:
    """Return the dataset with the histories of experience and of trips, where the spec has those."""
    if spec.experience and spec.has_experience(dataset.name):
        dataset = replace(dataset, histories={EXPERIENCE: resolve_experience(spec.experience, dataset)})
    if spec.incidence and dataset.on_trips:
        dataset = replace(dataset, histories={**dataset.histories, TRIPS: resolve_trips(spec.incidence, dataset)})
    return dataset

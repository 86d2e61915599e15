"""The fitted people as a method meets them: each dataset's own, and those whose tastes several datasets share."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, starts_of
from cpc.data.casts import codes
from cpc.errors import SpecError, counted, listing
from cpc.estimation.sample import Sample
from cpc.model.link import Link
from cpc.model.model import Model
from cpc.model.protocols import People, Tastes

SHARED = "#shared"
"""Stands for the dataset of the people who are in several."""
_KEY = ("same_people",)


@dataclass(frozen=True)
class Cohort:
    """Some people, each with one draw of tastes."""

    people: People
    places: Ints
    """(people, datasets): their places among the people of all fitted datasets, or -1 where they have none."""

    def of(self, part: slice) -> "Cohort":
        return Cohort(self.people.of(part), self.places[part])


def nodes_of(model: Model, dataset: str) -> tuple[Tastes, Link]:
    """Return the tastes and the link of a cohort's dataset."""
    return (
        (model.shared, model.shared.link)
        if model.shared and dataset == SHARED
        else (model.tastes, model.links[dataset])
    )


def cohorts_of(model: Model, sample: Sample) -> list[Cohort]:
    """Return every fitted person once."""
    everyone = [*map(sample.fitted_people, sample.fitted)]
    firsts = starts_of(np.array([*map(len, everyone)]))
    cohorts = {
        own.dataset: Cohort(own, first + np.arange(len(own))[:, None])
        for own, first in zip(everyone, firsts, strict=False)
    }
    if model.shared is None:
        return [*cohorts.values()]
    rows, names = _shared_rows(sample, model.shared.datasets), model.shared.datasets
    shared = _together(sample, [cohorts[name] for name in names], rows)
    for name, taken in zip(names, rows.T, strict=True):
        alone = np.setdiff1d(np.arange(len(cohorts[name].people)), taken)
        cohorts[name] = Cohort(cohorts[name].people.taking(alone), cohorts[name].places[alone])
    return [*(own for own in cohorts.values() if len(own.people)), shared]


def sharing_notes(model: Model, sample: Sample) -> list[str]:
    """Say how many people are matched, refusing a match that cannot be right."""
    if model.shared is None:
        return []
    count = len(cohorts_of(model, sample)[-1].people)
    return [f"{counted(count, 'person has', 'people have')} one set of tastes across {listing(model.shared.datasets)}."]


def _shared_rows(sample: Sample, names: tuple[str, ...]) -> Ints:
    """For each id that several of the datasets have, its place among each one's fitted people, or -1."""
    ids = [sample.datasets[name].fitted_ids for name in names]
    everywhere = pl.concat(ids)
    shared = everywhere.filter(everywhere.is_duplicated()).unique(maintain_order=True)
    rows = np.column_stack([codes(shared, own).fill_null(-1).to_numpy() for own in ids])
    for name, own, column in zip(names, ids, rows.T, strict=True):
        if not (column >= 0).any():
            raise SpecError(
                _KEY,
                f"no fitted person of '{name}', whose ids are such as {listing(own.head(3))}, is in another of these "
                "datasets. Give a person the same id in each, under the role `person`.",
            )
    return rows


def _together(sample: Sample, cohorts: list[Cohort], rows: Ints) -> Cohort:
    parts = [own.people.taking(taken) for own, taken in zip(cohorts, rows.T, strict=True)]
    first, each = (rows >= 0).argmax(axis=1), np.arange(len(rows))
    traits: Floats = np.array([np.column_stack([own.weights, own.covariates]) for own in parts])
    differs = ~np.isclose(traits, traits[first, each], rtol=1e-9, atol=1e-12) & (rows.T >= 0)[:, :, None]
    for dataset, person, column in np.argwhere(differs)[:1]:
        name, other = parts[dataset].dataset, parts[first[person]].dataset
        raise SpecError(
            _KEY,
            f"person {sample.datasets[name].fitted_ids[int(rows[person, dataset])]} has another "
            f"{'weight' if column == 0 else repr(sample.covariates.names[column - 2])} in '{name}' than in '{other}', "
            "but one person has one set of tastes. Make the two agree.",
        )
    people = replace(
        parts[0],
        dataset=SHARED,
        covariates=traits[first, each, 1:],
        weights=traits[first, each, 0],
        keys=np.array([own.keys for own in parts])[first, each],
        shared=tuple(own.choices for own in parts),
    )
    places = [np.where(taken >= 0, own.places[taken, 0], -1) for own, taken in zip(cohorts, rows.T, strict=True)]
    return Cohort(people, np.column_stack(places))

"""The people, and the single tasks, that are never fitted."""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import Bools, Ints, sum_by
from cpc.data.columns import HELD_OUT, INSIDE, OCCASION, SHELF
from cpc.data.dataset import Dataset
from cpc.data.expressions import Expression, parse, unknown_column
from cpc.data.prepare.files import Sources
from cpc.data.variables import Formula, dependencies_of
from cpc.errors import SpecError, counted, listing
from cpc.spec.datasets import ESTIMATION, HOLDOUT


def with_holdout(sources: Sources, dataset: Dataset, seed: int) -> Dataset:
    """Mark the people who are held out. Where a condition holds for only some of a person's tasks, it takes those."""
    rule, people = sources.spec.holdout, np.zeros(dataset.people.height, bool)
    if isinstance(rule, str):
        condition = parse(rule, (*sources.key, "holdout"), dataset.spellings)
        people, tasks = _meeting(sources, condition, dataset)
        if not (people.any() or tasks.any()):
            sources.notes.append("`holdout` holds for nobody.")
        dataset = _with_held_tasks(sources, dataset, tasks) if tasks.any() else dataset
    elif rule is not None:
        # People first seen after estimation are drawn apart, so that appending data moves nobody fitted.
        everyone = np.arange(len(people))
        early = np.isin(everyone, dataset.person_of[dataset.in_period(ESTIMATION)])
        for group in (everyone[early], everyone[~early]):
            order = np.argsort(np.random.default_rng(seed).random(len(group)))
            people[group[order[: round(rule * len(group))]]] = True
    return replace(dataset, people=dataset.people.with_columns(pl.Series(HELD_OUT, people)))


def _meeting(sources: Sources, condition: Expression, dataset: Dataset) -> tuple[Bools, Bools]:
    """Return the people for whom the condition always holds, and the other people's occasions on which it does."""
    columns, key = dependencies_of(condition.inputs, dataset.variables).columns, condition.key
    for name in sorted(columns - set(dataset.names)):
        raise unknown_column(key, name, dataset.names)
    if sources.spec.layout == "scanner" or columns <= set(dataset.people.columns):
        try:
            answers = condition.condition(dataset.of_people(condition.inputs, np.arange(dataset.people.height), key))
        except SpecError as error:
            later = " To hold out some weeks, use `periods`." * ("not the same on all rows" in error.problem)
            raise SpecError(key, error.problem + later) from None
        _refuse_unknown(condition, dataset.people["person"].filter(answers.is_null()))
        return answers.to_numpy(), np.zeros(dataset.occasions.height, bool)
    rows = dataset.choice_sets(np.arange(dataset.occasions.height)).columns([*condition.inputs, INSIDE]).filter(INSIDE)
    answers, occasion = condition.condition(rows), rows[OCCASION].to_numpy()
    _refuse_unknown(condition, dataset.occasions["person"][occasion].filter(answers.is_null()))
    tasks = sum_by(occasion, answers.to_numpy().astype(float), dataset.occasions.height) > 0
    for row in dataset.occasions[occasion[tasks[occasion] != answers.to_numpy()][:1]].to_dicts():
        raise SpecError(
            key,
            f"holds for only some products of person {row['person']}, occasion {row['occasion']}. Use columns of the "
            "people or of whole tasks.",
        )
    people = sum_by(dataset.person_of, (~tasks).astype(float)) == 0
    return people, tasks & ~people[dataset.person_of]


def _refuse_unknown(condition: Expression, people: pl.Series) -> None:
    for person in people.head(1):
        problem = f"is unknown for person {person}, who has an empty value. Fill it in, or use coalesce."
        raise SpecError(condition.key, problem)


def _with_held_tasks(sources: Sources, dataset: Dataset, tasks: Bools) -> Dataset:
    """They leave the estimation period for one of their own. In a survey, each task has a shelf to itself."""
    if HOLDOUT in dataset.periods or ESTIMATION not in dataset.periods:
        raise SpecError(
            (*sources.key, "periods"),
            f"`holdout` moves tasks from the period `{ESTIMATION}` to a new one, `{HOLDOUT}`. Name only the first.",
        )
    held = np.intersect1d(np.flatnonzero(tasks), dataset.in_period(ESTIMATION))
    is_held = pl.col(SHELF).is_in(pl.Series(dataset.shelf_of[held]).implode())
    periods = {ESTIMATION: dataset.periods[ESTIMATION] & ~is_held, HOLDOUT: is_held}
    sources.notes.append(
        f"`holdout` keeps {counted(len(held), 'task', 'tasks')} out of the fit, as the period '{HOLDOUT}'."
    )
    _question_histories(sources, dataset, held)
    return replace(
        dataset, periods=periods | {name: own for name, own in dataset.periods.items() if name not in periods}
    )


def _question_histories(sources: Sources, dataset: Dataset, held: Ints) -> None:
    """Warn if a held-out answer reaches the fit through what a later task remembers of it."""
    remembering = [variable.name for variable in dataset.variables if not isinstance(variable, Formula)]
    later = np.intersect1d(held + 1, np.setdiff1d(dataset.in_period(ESTIMATION), held))
    if remembering and (dataset.person_of[later] == dataset.person_of[later - 1]).any():
        sources.warnings.append(
            f"held-out answers reach the fit through {listing(remembering)} in the tasks after them, so the holdout "
            "is not wholly unseen. Hold out each person's last tasks, or whole people."
        )

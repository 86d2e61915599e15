"""Questions about cells, which are all answered in one pass over the people."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, Generic, TypeVar

import numpy as np

from cpc.arrays import Ints, runs, starts_of
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.model.utility.terms import UnseenLevelError
from cpc.parallel.workers import ALONE

Answer = TypeVar("Answer")

_BATCH_ROWS = 250_000
_MOST_DRAWN = 2**22
"""Coefficients times draws, over a batch's people."""
_FEWEST_PEOPLE, _FEWEST_BATCHES = 128, 8


@dataclass
class Answers(Generic[Answer]):
    """One for each batch that has occasions in the cell. Asking for them has all pending questions answered."""

    _inquiry: "Inquiry"
    _keep: Callable[[list[Answer], Answer], None]
    _kept: list[Answer] = field(default_factory=list)
    _failure: UnseenLevelError | None = None

    def __iter__(self) -> Iterator[Answer]:
        self._inquiry.answer()
        if self._failure:
            raise self._failure
        return iter(self._kept)

    def add(self, answer: Answer | UnseenLevelError) -> None:
        if isinstance(answer, UnseenLevelError):
            self._failure = self._failure or answer
        elif not self._failure:
            self._keep(self._kept, answer)


@dataclass(frozen=True)
class _Question:
    cell: Cell
    of_batch: Callable[[Batch], Any]


class Inquiry:
    """On a cluster, each worker gets the data and the questions once, and then only which people to take."""

    def __init__(self, forecaster: Forecaster) -> None:
        self.forecaster = forecaster
        self._pending: list[tuple[_Question, Answers[Any]]] = []

    def ask(
        self,
        cell: Cell,
        of_batch: Callable[[Batch], Answer],
        keep: Callable[[list[Answer], Answer], None] = list.append,
    ) -> Answers[Answer]:
        """`of_batch` may run elsewhere, so it must use only the batch's own forecaster. `keep` files each answer."""
        self._pending.append((_Question(cell, of_batch), answers := Answers(self, keep)))
        return answers

    def answer(self) -> None:
        """Answer the pending questions."""
        pending, self._pending = self._pending, []
        if not pending:
            return
        forecaster, questions = self.forecaster, [question for question, _ in pending]
        groups = defaultdict[tuple[str, str], list[int]](list)
        for place, question in enumerate(questions):
            groups[question.cell.dataset.name, question.cell.people].append(place)
        tasks = [(own, rows) for own in groups.values() for rows in self._batches([questions[k].cell for k in own])]
        portable = replace(forecaster, workers=ALONE, sample=replace(forecaster.sample, fitted={}))
        results = forecaster.workers.site.share((portable, questions)).map(_answered, tasks)
        for done, (answers, warnings) in enumerate(results, 1):
            forecaster.workers.progress.status(f"Forecasting: {done / len(tasks):.0%}")
            forecaster.tell(warnings)
            for place, answer in answers.items():
                pending[place][1].add(answer)

    def _batches(self, cells: list[Cell]) -> list[Ints]:
        """Split the cells' people. Only the data decide how, so threads and clusters do not change a result."""
        dataset, model = cells[0].dataset, self.forecaster.model
        people = reduce(np.union1d, (dataset.people_in(cell.occasions) for cell in cells))
        drawn = (
            model.n_coefficients
            * model.tastes.n_segments
            * (self.forecaster.draws().count if model.tastes.simulated else 1)
        )
        most = min(max(_FEWEST_PEOPLE, len(people) // _FEWEST_BATCHES), max(1, _MOST_DRAWN // drawn))
        return [people[part] for part in runs(starts_of(dataset.rows_of_people[people]), most, _BATCH_ROWS)]


def answered(forecaster: Forecaster, cell: Cell, of_batch: Callable[[Batch], Answer]) -> list[Answer]:
    """Answer one question by itself."""
    return list(Inquiry(forecaster).ask(cell, of_batch))


def _answered(
    shared: tuple[Forecaster, list[_Question]], task: tuple[list[int], Ints]
) -> tuple[dict[int, Any], list[str]]:
    (forecaster, questions), (places, rows) = shared, task
    batch = Batch(replace(forecaster, warnings=[]), questions[places[0]].cell.dataset.name, rows)
    answers, failures = {}, dict[str, UnseenLevelError]()
    for place in places:
        cell = questions[place].cell
        if (own := batch.among(cell.occasions)).start < own.stop:
            try:
                answers[place] = failures.get(cell.period) or questions[place].of_batch(batch)
            except UnseenLevelError as error:
                answers[place] = failures[cell.period] = error.with_traceback(None)
    return answers, batch.forecaster.warnings

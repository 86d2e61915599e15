"""Independent climbs, such as starts and bootstrap refits, each on a thread or a worker of its own."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, tee
from typing import Any, TypeVar

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.optimize.problem import Problem

Item = TypeVar("Item")

_MOST_ROWS = 3_000_000
"""With more, one evaluation keeps all the cores busy, and a whole climb is too much for a checkpoint to lose."""


class Climbs:
    """Runs `work(problems, item)` for many items. The numbers do not depend on where it runs."""

    def __init__(self, *problems: Problem) -> None:
        likelihood = problems[0].likelihood
        self._problems, self._workers = problems, likelihood.workers
        rows = sum(len(choices.units) for choices in likelihood.sample.fitted.values())
        # A simulated rule's scorer keeps its particles between calls, so threads cannot share it.
        self._are_apart = rows <= _MOST_ROWS and not likelihood.model.rule.simulated
        self._shared: Any = None

    def map(
        self, work: Callable[[tuple[Problem, ...], Item], Floats], items: Iterable[Item], name: Callable[[Item], Floats]
    ) -> Iterator[Floats]:
        """Yield the results in order. Items are taken a little ahead, and a checkpoint knows each by its `name`."""
        items, checkpoint = iter(items), self._workers.checkpoint
        if not self._are_apart:
            yield from map(partial(work, self._problems), items)
            return
        for item in items:
            if not (checkpoint and checkpoint.is_replaying):
                items = chain([item], items)
                break
            yield checkpoint.recall(name(item), lambda item=item: next(self._apart(work, [item])))  # type: ignore[misc]
        else:
            return
        items, named = tee(items)
        for result, item in zip(self._apart(work, items), named, strict=True):
            yield checkpoint.recall(name(item), partial(np.asarray, result)) if checkpoint else result

    def _apart(self, work: Callable[..., Floats], items: Iterable[Any]) -> Iterator[Floats]:
        if self._shared is None:
            whole = tuple(replace(problem, likelihood=problem.likelihood.gathered()) for problem in self._problems)
            self._shared = self._workers.site.share(whole)
        return self._shared.map(work, items)

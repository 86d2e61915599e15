"""Experience in a simulation: each person's attractions, as the simulated purchases move them."""

from dataclasses import replace

import numpy as np

from cpc.arrays import Ints, members, owners
from cpc.data.columns import OFFSET
from cpc.kernels.state.experience import DECAY, FAMILIARITY, REPEAT, SHOPPING, TRIAL
from cpc.model.state.experience.history import ExposureHistory
from cpc.model.state.experience.utility import ExperienceUtility
from cpc.model.state.protocol import Cohort, State, Tracker, Visit


class Experience(State):
    """The state of the experience model: each person's attraction to each level."""

    name, reads_shelves = "experience", True

    def __init__(self, attributes: tuple[str, ...], attractions: ExperienceUtility, exposure: ExposureHistory) -> None:
        self.attributes, self._attractions, self._exposure = (*attributes, "product"), attractions, exposure
        self.follows = attributes

    def track(self, cohort: Cohort) -> Tracker:
        return _ExperienceTracker(self._attractions, self._exposure.kind_of, cohort)


class _ExperienceTracker(Tracker):
    def __init__(self, attractions: ExperienceUtility, kind_of: np.ndarray, cohort: Cohort) -> None:
        firsts, steps, tastes = cohort.copied(cohort.firsts), cohort.steps, cohort.tastes
        self._history, self._kind_of = (history := attractions.history), kind_of
        self._parameters, self._scale = tastes[:, attractions.places, 0], attractions.scale(tastes)
        self._origin = history.first_occasion[firsts]
        self._value, self._familiar = np.zeros((2, len(firsts), len(history.component)))
        # How many occasions before each have bought each level.
        self._times = np.zeros(
            (len(firsts), (firsts - self._origin).max() + steps + 1, len(history.component)), np.uint16
        )
        for step in range((firsts - self._origin).max()):
            people = np.flatnonzero(self._origin + step < firsts)
            self._advance(people, occasions := self._origin[people] + step)
            entries, starts = members(history.bought_start, occasions)
            self._count(owners(starts), history.bought_level[entries, None])

    def arrive(self, visit: Visit) -> None:
        self._advance(visit.copies, visit.occasions)
        self._levels = self._history.kind_levels[self._kind_of[visit.choice_sets.shelf_rows]]
        added = self._value[visit.copies[owners(visit.choice_sets.starts), None], self._levels].sum(axis=1)
        visit.choices = replace(visit.choices, extras={**visit.choices.extras, OFFSET: self._scale * added})

    def leave(self, visit: Visit, visitors: Ints, rows: Ints) -> None:
        self._count(visitors, self._levels[rows])

    def _advance(self, people: Ints, occasions: Ints) -> None:
        history, origin = self._history, self._origin[people]
        self._people, self._step, own = people, occasions - origin, self._parameters[people][:, history.component]
        now = self._times[people, self._step]
        familiar = np.log1p(
            own[..., FAMILIARITY] * (now - self._times[people, history.window_start[occasions] - origin])
        )
        entries, starts = members(history.shelf_start, history.shelf_of[occasions])
        offered = np.zeros(familiar.shape)
        offered[owners(starts), history.shelf_level[entries]] = 1.0
        bought = now - self._times[people, np.maximum(self._step - 1, 0)]
        self._value[people] = (
            own[..., DECAY] * self._value[people]
            + offered * (1 + own[..., SHOPPING] * familiar)
            + bought * (own[..., TRIAL] + own[..., REPEAT] * self._familiar[people])
        )
        self._familiar[people] = familiar

    def _count(self, visitors: Ints, levels: np.ndarray) -> None:
        bought = np.zeros((len(self._people), len(self._history.component)), np.uint16)
        bought[visitors[:, None], levels] = levels > 0
        self._times[self._people, self._step + 1] = self._times[self._people, self._step] + bought

"""Empty cells that cannot matter to a model, because whatever stood there would change no probability."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, owners
from cpc.data.casts import as_labels, in_natural_order
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import INSIDE
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.errors import counted, listing


@dataclass(frozen=True)
class Exemption:
    """The levels of another column, such as some brands, to which an attribute does not apply."""

    column: str
    levels: tuple[str, ...]

    def rows(self, choice_sets: ChoiceSets) -> Bools:
        if self.column not in choice_sets.dataset.names:
            return np.zeros(choice_sets.size, bool)
        return as_labels(choice_sets.columns([self.column])[self.column]).is_in(self.levels).fill_null(False).to_numpy()


def without_gaps(value: Floats, empty: Mapping[str, Bools], frame: pl.DataFrame, choice_sets: ChoiceSets) -> Floats:
    """A term's values, with 0 where a factor is empty. That is refused wherever it could change a probability."""
    for name, gaps in empty.items():
        if (needed := gaps & (value != 0)).any():
            # What is not a number, such as the log of zero, is no hidden attribute.
            needed &= ~(_hidden_in_task([frame[own] for own in empty], choice_sets) & _is_empty(name, choice_sets))
            if needed.any():
                raise choice_sets.dataset.empty_value(name, choice_sets.row(int(needed.argmax())))
            value = np.where(gaps, 0.0, value)
    return value


def _hidden_in_task(columns: Sequence[pl.Series], choice_sets: ChoiceSets) -> Bools:
    """Return the rows of the choice sets in which none of these columns varies, and something must be chosen."""
    owner = owners(choice_sets.starts)
    same = choice_sets.inside & (not choice_sets.dataset.on_trips)
    for column in columns:
        same &= column.eq_missing(column.gather(choice_sets.starts[owner])).to_numpy()
    return (np.bincount(owner, ~same) == 0)[owner]


def find_exemption(name: str, constants: Collection[str], fitted: Sequence[Dataset]) -> Exemption | None:
    """Return the levels at which a column is always empty, of the term among `constants` that covers most gaps.

    That term's coefficients then stand for whatever the cells would have held.
    """
    having, best, most = [dataset for dataset in fitted if name in dataset.names], None, 0
    for other in (other for other in constants if other != name and all(other in own.names for own in having)):
        counts = pl.concat(_gaps_by_level(name, other, sets) for own in having for sets in own.fitted_batches())
        counts = counts.group_by("level").sum()
        lacking = counts.filter(pl.col("empty") == pl.col("rows")).drop_nulls()
        if 0 < lacking.height < counts.height and (covered := int(lacking["rows"].sum())) > most:
            best, most = Exemption(other, tuple(in_natural_order(lacking["level"]))), covered
    return best


def report_gaps(name: str, exemption: Exemption | None, dataset: Dataset) -> None:
    """Add to the dataset's notes which of a column's gaps the model passes over, in any period."""
    columns = dependencies_of([name], dataset.variables).columns & {*dataset.shelves.columns}
    if not any((dataset.shelves[own].is_null() & dataset.shelves[INSIDE]).any() for own in columns):
        return
    used, tasks = np.unique(np.concatenate([dataset.in_period(period) for period in dataset.periods])), 0
    for choice_sets in dataset.batches(used):
        values = choice_sets.columns([name])[name]
        hidden = _hidden_in_task([values], choice_sets) & values.is_null().to_numpy()
        tasks += len(np.unique(choice_sets.occasion_of[hidden & ~exemption.rows(choice_sets) if exemption else hidden]))
    # A price is seldom hidden on purpose.
    told = dataset.warnings if dataset.depends_on([name], "price") and name not in dataset.unshown else dataset.notes
    if exemption:
        levels = listing(f"{exemption.column}[{level}]" for level in exemption.levels)
        told.append(f"'{name}' is always empty for {levels}, so it is taken not to apply there.")
    if tasks:
        told.append(
            f"'{name}' is empty for every product of {counted(tasks, 'occasion', 'occasions')}, so it is taken not "
            "to have been shown there."
        )


def absorbs(sides: Sequence[str], name: str, exemption: Exemption, terms: Mapping[str, Sequence[str]]) -> bool:
    """Tell whether the model has this term with the exempting column in the attribute's place."""
    wanted = {*sides, exemption.column} - {name}
    return any(set(own) == wanted for own in terms.values())


def _gaps_by_level(name: str, other: str, choice_sets: ChoiceSets) -> pl.DataFrame:
    rows = choice_sets.columns([name, other, INSIDE]).filter(INSIDE)
    levels = pl.DataFrame({"level": as_labels(rows[other]), "empty": rows[name].is_null()})
    return levels.group_by("level").agg(pl.col("empty").sum(), rows=pl.len())


def _is_empty(name: str, choice_sets: ChoiceSets) -> Bools:
    columns = dependencies_of([name], choice_sets.dataset.variables).columns
    return choice_sets.raw(columns).select(pl.any_horizontal(pl.all().is_null())).to_series().to_numpy()

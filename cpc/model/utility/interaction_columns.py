"""Finding the columns that the model reads and that are products or powers of its other columns."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, LABEL, OCCASION
from cpc.data.dataset import Dataset
from cpc.data.variables import Formula, dependencies_of
from cpc.model.utility.effects import some_people
from cpc.model.utility.price.evidence import varies
from cpc.model.utility.price.followers import Relation
from cpc.model.utility.terms import Utility

_MOST_ROWS, _FIRST_ROWS, _MOST_COLUMNS, _MOST_LEVELS = 20_000, 200, 30, 12


@dataclass(frozen=True)
class Interaction:
    """A variable that takes a column's place and computes it from other columns."""

    name: str
    relation: Relation

    remembers = False

    @property
    def inputs(self) -> frozenset[str]:
        return frozenset(self.relation.inputs)

    def values(self, frame: pl.DataFrame) -> pl.Series:
        return as_numbers(frame.select(self.relation.expression).to_series())

    def describe(self) -> str:
        return self.relation.text


@dataclass(frozen=True)
class InteractionColumns:
    exact: list[Interaction] = field(default_factory=list)
    """Each after those that it reads."""
    suspects: dict[str, list[str]] = field(default_factory=dict)
    """Those that may be made from other columns, with those columns."""


def find_interaction_columns(utility: Utility, dataset: Dataset, of_price: set[str]) -> InteractionColumns:
    """Test each numeric column of the terms, other than the price and those `of_price`, on some people's rows."""
    roles = ("person", "occasion", "price", "choice", "units", "weight")
    left_out = of_price | {alias for role in roles if dataset.roles[role] for alias in dataset.aliases(role)}
    filed = dict.fromkeys([*dataset.shelves.columns, *dataset.occasions.columns, *dataset.people.columns])
    read = [c for name in utility.columns for c in sorted(dependencies_of([name], dataset.variables).columns)]
    names = [name for name in dict.fromkeys([*read, *filed]) if name in filed and name[0] != "#"]
    names = [name for name in names if name not in left_out][:_MOST_COLUMNS]
    occasions = some_people(dataset, np.flatnonzero(dataset.shelf_of >= 0), _MOST_ROWS)
    rows = dataset.choice_sets(occasions).raw({*names, INSIDE, LABEL}).filter(INSIDE)
    numeric = [
        n for n in names if n not in utility.levels and (rows[n].dtype.is_numeric() or rows[n].dtype == pl.Boolean)
    ]
    own = [name for name in numeric if name in read and varies(rows, name, OCCASION)]
    # A variable that is only the column of its own name says that the column stays.
    kept = {v.name for v in dataset.variables if isinstance(v, Formula) and v.expression.text.strip('"') == v.name}
    found, counts = InteractionColumns(), {name: rows[name].n_unique() for name in names}
    # Under effects coding each of three columns is the product of the other two, and the last is taken as made.
    for name in (name for name in reversed(own) if name not in kept):
        free = [n for n in names if name != n and name not in _upstream(n, found.exact) and counts[n] > 1]
        # An unread column that is as fine as this one may as well be their ratio.
        free = [n for n in free if n in read or counts[n] < counts[name] or not varies(rows, n, OCCASION)]
        sources, partners = [n for n in own if n in free], [n for n in numeric if n in free]
        texts = [n for n in free if rows[n].dtype == pl.String and counts[n] <= _MOST_LEVELS and varies(rows, name)]
        relation = next((r for r in _relations(rows, sources, partners, texts) if _gives(r, name, rows)), None)
        if relation and (counts[name] > 2 or varies(rows, name)):
            found.exact.append(Interaction(name, relation))
        elif relation:  # Among a few products, one flag is often the product of two others by chance.
            found.suspects[name] = sorted(relation.inputs)
        elif pair := _curved_in(rows, name, sources, partners):
            found.suspects[name] = pair
    found.exact.sort(key=lambda made: len(_upstream(made.name, found.exact)))
    return found


def _upstream(name: str, made: list[Interaction]) -> set[str]:
    inputs = (source for interaction in made if interaction.name == name for source in interaction.inputs)
    return {name}.union(*(_upstream(source, made) for source in inputs))


def _relations(rows: pl.DataFrame, sources: list[str], partners: list[str], texts: list[str]) -> Iterator[Relation]:
    for name in sources:
        column = pl.col(name).cast(pl.Float64)
        if rows[name].n_unique() > 2:
            yield from (Relation(f"{name} * {name}", column * column), Relation(f"pow({name}, 3)", column**3))
            yield from (Relation(f"ln({name})", column.log()), Relation(f"sqrt({name})", column.sqrt()))
        for other in (other for other in partners if other != name):
            yield Relation(f"{name} * {other}", column * pl.col(other).cast(pl.Float64))
    for name in sources:
        for other in texts:
            for level in rows[other].drop_nulls().unique().sort():
                yield Relation(f"{name} * ({other} = '{level}')", pl.col(name) * (pl.col(other) == level).cast(float))


def _gives(relation: Relation, name: str, rows: pl.DataFrame) -> bool:
    """Whether the relation is the column, but for rounding."""
    for part in (rows.head(_FIRST_ROWS), rows):
        y, x = as_numbers(part[name]).to_numpy(), part.select(relation.expression).to_series().to_numpy()
        if not np.allclose(x, y, rtol=1e-6, atol=min(0.0051, 0.02 * np.nanstd(y)), equal_nan=True):
            return False
    return True


def _curved_in(rows: pl.DataFrame, name: str, sources: list[str], partners: list[str]) -> list[str] | None:
    """Find the columns of which this is a product or a square once they are centred or scaled."""
    first = rows.head(10 * _FIRST_ROWS)
    columns = {n: as_numbers(first[n]).to_numpy() for n in {name, *sources, *partners}}
    for pair in ((source, partner) for source in sources for partner in partners):
        table = np.array([columns[n] for n in (name, *pair)])
        y, a, b = table[:, np.isfinite(table).all(axis=0)]
        # A curve passes through any three points, and a product's surface through any four.
        if len(np.unique(a + 1j * b)) <= (3 if pair[0] == pair[1] else 5):
            continue
        a, b = a - a.mean(), b - b.mean()
        designs = np.c_[a**0, a, b], np.c_[a**0, a, b, a * b]
        flat, curved = (np.sum((y - x @ np.linalg.lstsq(x, y)[0]) ** 2) for x in designs)
        if curved + 1e-12 * (y @ y) < 1e-4 * flat:
            return sorted(set(pair))
    return None

"""A dataset's files, opened, and what every layout makes of them."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import polars as pl

from cpc.data.columns import NONE, UNITS
from cpc.data.doubts.advice import leaving_out, mapping
from cpc.data.expressions import parse
from cpc.data.patterns import is_pattern, matches
from cpc.data.prepare.tables import Table, attach, read_table
from cpc.data.readers.context import folded
from cpc.errors import InputError, Key, SpecError, counted, suggest
from cpc.spec.datasets import ANSWERS, ROLES, DatasetSpec
from cpc.spec.frames import Frame
from cpc.spec.mentions import Mentions
from cpc.spec.schema import Spec


@dataclass(frozen=True)
class Layout:
    """The form that all layouts share."""

    occasions: pl.DataFrame
    """A row per occasion, in order: PERSON, OCCASION, SHELF and the occasion's own columns."""
    shelves: pl.DataFrame
    """A row per choice set and inside product: SHELF, `product` and its columns."""
    purchases: pl.DataFrame
    """A row per occasion and product bought: OCCASION, LABEL, UNITS, and the product's columns or its GOOD."""
    outside_shelves: pl.Series
    """The shelves that offer the outside good."""
    bought_rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    """The columns of each product as it was on a shelf, which many purchases share."""
    lines: Table | None = None
    """A scanner dataset's receipt lines, before any pooling."""
    stages: pl.DataFrame | None = None
    """Where a task has several answers, the choices that they stand for."""


@dataclass
class Sources:
    name: str
    spec: DatasetSpec
    mentions: Mentions
    tables: dict[str, Table]
    every_trip: bool = False
    """Whether a trip without a purchase is an occasion too."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    spellings: dict[str, dict[str, str]] = field(default_factory=dict)
    """By column, the levels and ids that were respelled, and what they became."""
    doubted: set[str] = field(default_factory=set)
    """The roles that a warning already questions."""
    unshown: set[str] = field(default_factory=set)
    """The columns whose code 0 was read as an empty cell."""
    needs_lines: bool = False
    """Whether a `usage` is measured on its receipts. If not, a few are enough to show what they look like."""
    drafted: bool = False
    """Whether `columns` is itself a guess."""

    @property
    def visits(self) -> Table:
        """The table that the occasions come from."""
        return self.tables["trips" if self.every_trip else "choices"]

    @property
    def observed(self) -> bool:
        """A dataset that is only forecast need not say what was chosen."""
        choices = self.tables["choices"]
        if self.spec.fit or self.spec.layout not in ("long", "wide"):
            return True
        names = filter(None, (choices.roles[role] for role in ("choice", "units", "rank")))
        return any(matches(name, choices.frame.columns, literal="task") or self.maps(name) for name in names)

    def maps(self, name: str) -> bool:
        """Tell whether `varying` makes an answer of this name from columns that it lists."""
        return name in self.spec.varying and any(
            self.spec.is_by_product(role) and self.spec.column_of(role) == name for role in ANSWERS
        )

    @property
    def key(self) -> Key:
        return ("datasets", self.name)

    @property
    def outside(self) -> str | None:
        return NONE if self.spec.outside is True else self.spec.outside or None

    def guesses(self, role: str) -> bool:
        """Tell whether a column could have this role only by its name."""
        return (self.drafted or role not in self.spec.columns) and not self.confirms(role)

    def confirms(self, name: str) -> bool:
        """Tell whether `confirmed` lists this column or role, under either name."""
        roles = self.visits.roles
        return folded(roles.get(name) or name) in {folded(roles.get(own) or own) for own in self.spec.confirmed}

    def columns_of(self, name: str) -> set[str]:
        """The files' columns that hold this one: for a name under `varying`, those of all the products."""
        rule, listed = self.spec.varying.get(name), self.spec.products
        pattern = next(
            (self.spec.column_of(role) for role in ANSWERS if name in (role, self.spec.column_of(role))), None
        )
        if rule is None and pattern and "{product}" in pattern:
            return {*matches(pattern, self.tables["choices"].frame.columns, literal="task")}
        if not isinstance(rule, str):
            return {column for column in rule.values() if isinstance(column, str)} if rule else {name}
        if "products" in self.tables:
            listed = tuple(self.tables["products"].frame.get_column("product", default=pl.Series()).drop_nulls())
        products = [*listed, *listed.values()] if isinstance(listed, dict) else listed
        assert isinstance(products, list | tuple)
        wanted = {folded(rule.replace("{product}", product)) for product in products}
        return {column for column in self.tables["choices"].frame.columns if folded(column) in wanted}

    def release(self, kind: str) -> None:
        """Free the rows of a table that has been used up."""
        self.tables[kind] = self.tables[kind].with_frame(self.tables[kind].frame.clear())

    def is_outside(self) -> pl.Expr:
        return pl.col("product") == self.outside if self.outside else pl.lit(False)

    def kept(self, table: Table) -> pl.Series:
        """Which rows of `choices` pass `where`."""
        if self.spec.where is None:
            return pl.repeat(True, table.frame.height, eager=True)
        kept = parse(self.spec.where, (*self.key, "where"), self.spellings).condition(table.frame)
        if not kept.any():
            raise SpecError((*self.key, "where"), f"keeps no row of {table.origin.path}. Loosen the condition.")
        unknown = (
            f" ({counted(kept.null_count(), 'more has', 'more have')} an empty value there)" if kept.has_nulls() else ""
        )
        self.notes.append(f"`where` keeps {kept.sum():,} of {len(kept):,} rows{unknown}.")
        return kept.fill_null(False)

    def with_attributes(self, table: Table) -> pl.DataFrame:
        """Rows of inside products with their columns from the products and stores files."""
        for kind, role in (("products", "product"), ("stores", "store")):
            if kind in self.tables:
                table = table.with_frame(attach(table, self.tables[kind], role))
        return table.frame

    def refuse_outside_clash(self, table: Table) -> None:
        if self.spec.outside is True:
            table.refuse(
                self.is_outside(),
                lambda _: f"a product is called '{NONE}'. If it is the outside good, write `outside: {NONE}`.",
            )

    def refuse_unknown_outside(self, products: pl.Series) -> None:
        if isinstance(self.spec.outside, str) and self.spec.outside not in products:
            raise SpecError(
                (*self.key, "outside"),
                f"no row has the product '{self.spec.outside}'. {suggest(self.spec.outside, products.unique().sort())}",
            )

    def units(self, table: Table) -> pl.Series:
        """Units of each row in a layout where every row is a purchase."""
        if not table.has("units"):
            return pl.repeat(1.0, table.frame.height, eager=True).alias(UNITS)
        units = table.amounts("units")
        name = table.roles["units"] or "units"
        # Leaving out the occasions on which nothing was bought would make every product look more attractive.
        none = "If it is a choice of the outside good, give it 1 unit. " * bool(self.outside)
        table.refuse(
            (units == 0) & (self.spec.rules.zero_units == "refuse"),
            lambda _: (
                f"a purchase has 0 units. {none}If the row records no choice at all, leave such rows out with "
                f"{leaving_out(name, '0')}, or set `rules.zero_units: drop`. If '{name}' does not count purchases, "
                f"add {mapping('units', None)}."
            ),
        )
        return units.alias(UNITS)


def open_sources(spec: Spec, name: str, text: Collection[str] = ()) -> Sources:
    own = spec.datasets[name]
    sources = Sources(name, own, Mentions.of(spec, name), {}, spec.incidence is not None and own.trips is not None)
    for kind in ("shelf", "design", "trips", "choices", "products", "people", "stores", "promotions"):
        if isinstance(getattr(own, kind), Path | Frame):
            try:
                sources.tables[kind] = read_table(spec, name, kind, sources.mentions, sources.notes, text)
            except InputError as error:
                raise SpecError(("datasets", name, kind), str(error)) from None
    _refuse_unknown_roles(sources)
    _date_for_time(sources)
    return sources


def _date_for_time(sources: Sources) -> None:
    """Shelves change with `time`, so where there is none they change with `date`."""
    tables = sources.tables
    dated = [kind for kind, table in tables.items() if table.has("date")]
    if "time" in sources.spec.columns or any(table.has("time") for table in tables.values()):
        return
    if {"choices", "trips"} & set(dated) and (sources.spec.shelf == "infer" or {"shelf", "promotions"} & set(dated)):
        column = tables["choices"].roles["date"]
        for kind, table in tables.items():
            frame = table.frame.with_columns(time="date") if kind in dated else table.frame
            tables[kind] = replace(table, frame=frame, roles={**table.roles, "time": column})
        sources.notes.append(f"There is no `time`, so '{column}' serves as that.")


def _refuse_unknown_roles(sources: Sources) -> None:
    known = [
        *sources.spec.varying,
        *sources.spec.infer.columns,
        *(name for table in sources.tables.values() for name in table.frame.columns),
    ]
    confirmable = [*known, *ROLES, "none", "outside"]
    for name in sources.spec.confirmed:
        if folded(name) not in map(folded, confirmable):
            raise SpecError((*sources.key, "confirmed"), f"there is no column '{name}'. {suggest(name, confirmable)}")
    for role, column in sources.spec.columns.items():
        is_needed = sources.spec.fit or role not in ANSWERS
        if is_needed and isinstance(column, str) and not is_pattern(column) and column not in known:
            paths = ", ".join(table.origin.path.name for table in sources.tables.values())
            raise SpecError(
                (*sources.key, "columns", role), f"there is no column '{column}' in {paths}. {suggest(column, known)}"
            )

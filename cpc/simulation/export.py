"""One replication as tables, with a spec that fits the same model to them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
import yaml

from cpc.data.columns import INSIDE, LABEL, LIKE, OCCASION, SHELF, UNITS
from cpc.data.dataset import Dataset
from cpc.data.history import levels_offered
from cpc.data.prepare.occasions import constant_within, first_rows
from cpc.io.atomic_write import Content
from cpc.simulation.window import Window
from cpc.spec.datasets import ANSWERS, DatasetSpec
from cpc.spec.schema import QUESTIONS, Spec

_HEADER = "# The choices in these tables are simulated. Fit them with `cpc estimate` on this file.\n"
_OF_THE_MODEL = ("variables", "periods", "holdout", "volume", "fit", "week_starts")
_MADE_UP = ("person", "occasion", "units")
"""Roles that cpc fills in where a file lacks them."""


def simulated_files(spec: Spec, drawn: Iterable[tuple[Window, pl.DataFrame]]) -> dict[str, Content]:
    """Earlier choices stay as they were, and later ones are left out. The tables are as cpc read and cleaned them."""
    document = spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    files: dict[str, Content] = {}
    for window, purchases in drawn:
        name = window.dataset.name
        writer = _Writer(window, spec.datasets[name])
        stem = re.sub(r"[^\w-]", "_", name)
        stem += "" if stem == name else f"_{list(spec.datasets).index(name) + 1}"
        tables = writer.tables(purchases)
        files |= {f"{stem}_{kind}.csv": table for kind, table in tables.items()}
        kept = {key: value for key, value in document["datasets"][name].items() if key in _OF_THE_MODEL}
        document["datasets"][name] = {kind: f"{stem}_{kind}.csv" for kind in tables} | writer.keys() | kept
        if window.edited:
            document = {key: value for key, value in document.items() if key not in QUESTIONS}
            _follow_the_scenario(document, window.dataset)
    return files | {"config.yaml": _HEADER + yaml.safe_dump(document, sort_keys=False, allow_unicode=True)}


def _follow_the_scenario(document: dict[str, Any], dataset: Dataset) -> None:
    """An added product joins its nest, and a base level that was dropped is one no more."""
    rule, shelves = document.get("choice"), dataset.shelves
    for products in rule.get("nested", {}).values() if isinstance(rule, dict) else ():
        products += sorted(set(shelves.filter(pl.col(LIKE).is_in(products))[LABEL]) - set(products))
    fitted = shelves.filter(pl.col(SHELF).is_in(pl.Series(dataset.shelf_of[dataset.estimation_sample]).implode()))
    for name, level in list(document.get("base", {}).items()):
        if (levels := levels_offered(name, dataset, fitted)) is not None and level not in (*levels, dataset.outside):
            del document["base"][name]


class _Writer:
    """A scanner dataset keeps its layout; the others become long, which can hold any choices."""

    def __init__(self, window: Window, section: DatasetSpec) -> None:
        self._horizon, self._section, self._dataset = window, section, (dataset := window.dataset)
        self._scanner = section.layout == "scanner"
        self._names = {role: name if name in dataset.names else role for role, name in dataset.roles.items() if name}

    def keys(self) -> dict[str, Any]:
        """The dataset's section, but for its files."""
        columns: dict[str, Any] = {role: name for role, name in self._names.items() if name != role}
        columns |= {role: False for role, name in self._dataset.roles.items() if not name and role not in _MADE_UP}
        columns = {role: name for role, name in columns.items() if role not in (*ANSWERS, "version")}
        # What the spec settled about its columns holds for the simulated tables too.
        section, roles = self._section, {name: role for role, name in self._dataset.roles.items()}
        settled = {roles.get(name, name) for name in (*section.confirmed, *section.levels, *section.columns)}
        return {
            "confirmed": sorted(settled & {*self._dataset.roles, *self._dataset.names, "outside"}),
            "layout": "scanner" if self._scanner else "long",
            "columns": columns | {"choice": False, "available": False},
            "outside": not self._dataset.shelves[INSIDE].all() and self._dataset.outside,
            "read": {"merge_levels": False, "text": list(self._section.read.text or ())},
        }

    def tables(self, drawn: pl.DataFrame) -> dict[str, pl.DataFrame]:
        dataset, kept = self._dataset, _kept_occasions(self._horizon)
        earlier = pl.col(OCCASION).is_in(pl.Series(np.setdiff1d(kept, self._horizon.occasions)).implode())
        bought = pl.concat([dataset.purchases.filter(earlier).select(drawn.columns), drawn]).sort(OCCASION, LABEL)
        bought = bought.cast({UNITS: pl.Int64}) if (bought[UNITS] % 1 == 0).all() else bought
        choice = pl.col(LABEL).alias(self._names["product"]), pl.col(UNITS).fill_null(0).alias("units")
        sides = {kind: table for kind, table in self._side_tables().items() if table.width > 1}
        occasions, shelves = self._written(dataset.occasions), self._written(dataset.shelves)
        shelves = shelves.drop(sides["products"].columns[1:] if "products" in sides else ())
        if not self._scanner:
            choice_sets = dataset.choice_sets(kept)
            rows = choice_sets.raw({LABEL}).join(bought, on=[OCCASION, LABEL], how="left", maintain_order="left")
            own = shelves.drop(occasions.columns, strict=False)[choice_sets.shelf_rows]
            return {
                "choices": occasions[choice_sets.occasion_of].hstack(own).with_columns(rows.select(choice)),
                **sides,
            }
        sides["shelf"] = shelves.filter(dataset.shelves[INSIDE])
        if dataset.on_trips:
            sides["trips"] = occasions[kept]
            occasions = occasions.select(self._names.get(role, role) for role in _MADE_UP[:2])
        return {"choices": occasions[bought[OCCASION]].with_columns(bought.select(choice)), **sides}

    def _side_tables(self) -> dict[str, pl.DataFrame]:
        """Products have the attributes that are the same on every shelf, even if they were only bought before any."""
        dataset, key = self._dataset, self._names["product"]
        names = [name for name in self._written(dataset.shelves).columns if name in dataset.of_products and name != key]
        rows = pl.concat(
            [frame.filter(INSIDE) for frame in (dataset.shelves, dataset.described(dataset.purchases))],
            how="diagonal_relaxed",
        )
        rows = rows.select(pl.col(LABEL).alias(key), *names)
        products = first_rows(rows, key).select(constant_within(rows, key))
        return {"people": self._written(dataset.people), "products": products}

    def _written(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Without working columns, the old choices, and copies under a role's name."""
        dataset = self._dataset
        stale = {name for role in ("choice", "units", "available") for name in dataset.aliases(role)}
        stale |= {role for role, name in self._names.items() if role != name} | ({"person"} - set(dataset.origins))
        return frame.select(name for name in frame.columns if not name.startswith("#") and name not in stale)


def _kept_occasions(window: Window) -> np.ndarray:
    occasions = window.dataset.occasions
    if len(window.occasions) == occasions.height or "time" not in occasions.columns:
        return np.arange(occasions.height)
    return np.flatnonzero(occasions["time"] <= occasions["time"][window.occasions].max())

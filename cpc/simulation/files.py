"""One replication as tables, with a spec that fits the same model to them."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from cpc.data.columns import INSIDE, LABEL, OCCASION, UNITS
from cpc.simulation.horizon import Horizon
from cpc.spec.datasets import DatasetSpec
from cpc.spec.schema import Spec
from cpc.storage import Content

_HEADER = "# The choices in these tables are simulated. Fit them with `cpc estimate` on this file.\n"
_QUESTIONS = ("scenarios", "pricing", "line", "promotions")
"""Sections about the shelves as they were before a scenario."""
_MADE_UP = ("person", "occasion", "units")
"""Roles that cpc fills in where a file lacks them."""


def simulated_files(spec: Spec, drawn: Iterable[tuple[Horizon, pl.DataFrame]]) -> dict[str, Content]:
    """Earlier choices stay as they were, later ones are left out, and files that did not change are referred to."""
    document = spec.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    files: dict[str, Content] = {}
    for horizon, purchases in drawn:
        name = horizon.dataset.name
        writer = _Writer(horizon, spec.datasets[name])
        stem = re.sub(r"[^\w-]", "_", name)
        stem += "" if stem == name else f"_{list(spec.datasets).index(name) + 1}"
        tables = writer.tables(purchases)
        files |= {f"{stem}_{kind}.csv": table for kind, table in tables.items()}
        section = document["datasets"][name] | writer.keys() | {kind: f"{stem}_{kind}.csv" for kind in tables}
        document["datasets"][name] = {key: value for key, value in section.items() if value is not None}
        if horizon.edited:
            document = {key: value for key, value in document.items() if key not in _QUESTIONS}
    return files | {"config.yaml": _HEADER + yaml.safe_dump(document, sort_keys=False, allow_unicode=True)}


class _Writer:
    """A scanner dataset keeps its layout; the others become long, which can hold any choices."""

    def __init__(self, horizon: Horizon, section: DatasetSpec) -> None:
        self._horizon, self._section, self._dataset = horizon, section, horizon.dataset
        self._scanner, dataset = section.layout == "scanner", horizon.dataset
        self._keeps_products = isinstance(section.products, Path) and not horizon.edited
        self._names = {role: name if name in dataset.names else role for role, name in dataset.roles.items() if name}

    def keys(self) -> dict[str, Any]:
        """Those of the dataset's section that change; None for one that goes."""
        columns: dict[str, Any] = {role: name for role, name in self._names.items() if name != role}
        columns |= {role: False for role, name in self._dataset.roles.items() if not name and role not in _MADE_UP}
        columns.pop("units", None)
        changes: dict[str, Any] = dict.fromkeys(
            ["where", "varying", "trips", *["products"] * (not self._keeps_products)]
        )
        if self._scanner and not self._horizon.edited:
            return changes | {"columns": columns | {"choice": False}}
        offered = self._scanner or not self._dataset.shelves[INSIDE].all()
        return changes | {
            "layout": "scanner" if self._scanner else "long",
            "columns": columns | {"choice": False, "available": False},
            "outside": self._dataset.outside if offered else None,
        }

    def tables(self, drawn: pl.DataFrame) -> dict[str, pl.DataFrame]:
        dataset, kept = self._dataset, _kept_occasions(self._horizon)
        earlier = pl.col(OCCASION).is_in(pl.Series(np.setdiff1d(kept, self._horizon.occasions)).implode())
        bought = pl.concat([dataset.purchases.filter(earlier).select(drawn.columns), drawn]).sort(OCCASION, LABEL)
        bought = bought.cast({UNITS: pl.Int64}) if (bought[UNITS] % 1 == 0).all() else bought
        choice = pl.col(LABEL).alias(self._names["product"]), pl.col(UNITS).fill_null(0).alias("units")
        occasions, tables = self._written(dataset.occasions), {}
        if not self._scanner:
            offers = dataset.offers(kept)
            rows = offers.raw({LABEL}).join(bought, on=[OCCASION, LABEL], how="left", maintain_order="left")
            shelves = self._written(dataset.shelves).drop(occasions.columns, strict=False)[offers.shelf_rows]
            return {"choices": occasions[offers.occasion_of].hstack(shelves).with_columns(rows.select(choice))}
        if dataset.trips:
            tables["trips"] = occasions[kept]
            occasions = occasions.select(self._names.get(role, role) for role in _MADE_UP[:2])
        if self._horizon.edited:
            tables["shelf"] = self._written(dataset.shelves.filter(INSIDE))
        return {"choices": occasions[bought[OCCASION]].with_columns(bought.select(choice)), **tables}

    def _written(self, frame: pl.DataFrame) -> pl.DataFrame:
        """Without working columns, the old choices, copies under a role's name, and what the side files hold."""
        dataset, apart = self._dataset, {"people", "stores", *["products"] * self._keeps_products}
        stale = {name for role in ("choice", "units", "available") for name in dataset.twins(role)}
        stale |= {role for role, name in self._names.items() if role != name} | ({"person"} - set(dataset.origins))
        stale |= {name for name, origin in dataset.origins.items() if origin.kind in apart} - {*self._names.values()}
        return frame.select(name for name in frame.columns if not name.startswith("#") and name not in stale)


def _kept_occasions(horizon: Horizon) -> np.ndarray:
    occasions = horizon.dataset.occasions
    if len(horizon.occasions) == occasions.height:
        return horizon.occasions
    return np.flatnonzero(occasions["time"] <= occasions["time"][horizon.occasions].max())

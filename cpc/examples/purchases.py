"""Purchases for an invented market, drawn from the example's own spec at its true parameters."""

import tempfile
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path

import polars as pl

from cpc.estimation.estimate import estimate
from cpc.simulation.simulate import simulate
from cpc.spec.load import load_spec

Tables = dict[str, pl.DataFrame]

_APART = 2**63
"""Added to the seed, or `cpc simulate` on the example would draw the same random numbers."""


def config_of(name: str) -> str:
    return files("cpc.examples").joinpath(f"{name}.yaml").read_text("utf-8")


def redrawn(name: str, tables: Tables, truth: Mapping[str, float], seed: int, overrides: Sequence[str] = ()) -> Tables:
    """The tables with their purchases drawn anew from the start of estimation. Any will do as a placeholder."""
    with tempfile.TemporaryDirectory() as folder:
        (data := Path(folder, "data")).mkdir()
        for table, frame in tables.items():
            frame.write_csv(data / f"{table}.csv")
        Path(folder, "config.yaml").write_text(config_of(name), "utf-8")
        fit = estimate(load_spec(Path(folder, "config.yaml"), overrides), at=truth)
        purchases = simulate(fit, replications=1, seed=_APART + seed).tables["panel_choices.csv"]
    assert isinstance(purchases, pl.DataFrame)
    return tables | {"purchases": purchases.select(tables["purchases"].columns).cast(tables["purchases"].schema)}


def from_week_one(last: int) -> list[str]:
    """Overrides under which every week is drawn."""
    return [f"datasets.panel.periods={{estimation: [1, {last}]}}", "scenarios=null", "pricing=null", "promotions=null"]

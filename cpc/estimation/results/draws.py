"""A Bayesian fit's draws, and `draws.parquet`, in which they are stored."""

import io
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.estimation.results.records import Covariance

DRAWS_FILE = "draws.parquet"
_PLACE = ("chain", "draw")
_GOLDEN = (5**0.5 - 1) / 2


def draws_table(draws: Floats, names: Sequence[str]) -> pl.DataFrame:
    """Tabulate draws (parameters, chains, iterations). Chains and draws count from 1."""
    places = np.indices(draws.shape[1:]).reshape(2, -1) + 1
    columns = [*_PLACE, *(f"{name} (parameter)" if name in _PLACE else name for name in names)]
    return pl.DataFrame(dict(zip(columns, [*places, *draws.reshape(len(draws), -1)], strict=True)))


def parameters_in(draws: pl.DataFrame) -> pl.DataFrame:
    """Return the parameters' columns, under their own names."""
    return draws.drop(_PLACE).rename({f"{name} (parameter)": name for name in _PLACE}, strict=False)


def spread_evenly(draws: pl.DataFrame, count: int) -> pl.DataFrame:
    """Return up to so many draws of the parameters, any first few of which come from all over the chains."""
    order = np.argsort(np.argsort(np.arange(count := min(count, draws.height)) * _GOLDEN % 1))
    return parameters_in(draws)[order * draws.height // count]


def covariance_of(draws: pl.DataFrame) -> Covariance:
    """Return the posterior covariance."""
    values = parameters_in(draws)
    matrix = np.atleast_2d(np.cov(values.to_numpy() - values.row(0), rowvar=False))
    return Covariance.model_construct(names=values.columns, matrix=matrix.tolist())


def checksum_of(draws: pl.DataFrame) -> int:
    return zlib.crc32(draws.to_numpy(order="c").astype("<f8").tobytes())


def as_parquet(draws: pl.DataFrame | None) -> bytes | None:
    if draws is None:
        return None
    draws.write_parquet(file := io.BytesIO(), compression="uncompressed")
    return file.getvalue()


def read_draws(folder: Path, checksum: int) -> pl.DataFrame | None:
    """Return None if the file is gone, damaged or another fit's."""
    try:
        draws = pl.read_parquet((folder / DRAWS_FILE).read_bytes())
        return draws if checksum_of(draws) == checksum else None
    except (OSError, ValueError, TypeError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return None

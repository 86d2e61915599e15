"""A fitted model, and `fit.json`, the form in which it is stored."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import ValidationError

from cpc.errors import InputError
from cpc.estimation.records import FORMAT, Basis, Covariance, Summary
from cpc.model.names import limits_of
from cpc.spec.document import Source
from cpc.spec.load import load_spec, spec_from
from cpc.spec.schema import Spec
from cpc.storage import ESCAPED, unescaped, write_files

FIT_FILE = "fit.json"
Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Fit:
    spec: Spec
    summary: Summary
    basis: Basis
    covariance: Covariance | None
    sections: Mapping[str, str] = field(repr=False)
    """The heading that each parameter is reported under."""
    people: pl.DataFrame | None = field(default=None, repr=False)
    """Each fitted person's posterior mean coefficients, and segment."""

    def __repr__(self) -> str:
        size = self.summary.n_parameters
        return f"Fit(converged={self.converged}, log_likelihood={self.log_likelihood:.3f}, n_parameters={size})"

    @property
    def converged(self) -> bool | None:
        return self.summary.converged

    @property
    def log_likelihood(self) -> float:
        return self.summary.log_likelihood

    @property
    def warnings(self) -> list[str]:
        return self.summary.warnings

    @property
    def estimates(self) -> dict[str, float]:
        return {name: parameter.estimate for name, parameter in self.summary.parameters.items()}

    @property
    def parameters(self) -> pl.DataFrame:
        """The estimates with their errors, tests and 95% intervals."""
        schema = {"estimate": pl.Float64, "std_error": pl.Float64, "boundary": pl.Boolean, "fixed": pl.Boolean}
        table = pl.DataFrame([parameter.model_dump() for parameter in self.summary.parameters.values()], schema=schema)
        estimate, error = pl.col("estimate"), pl.col("std_error")
        z = table.select(estimate / pl.when(error > 0).then(error)).to_series()
        lowest, highest = (pl.Series(ends) for ends in zip(*map(limits_of, self.summary.parameters), strict=True))
        return table.select(
            pl.Series("name", list(self.summary.parameters)),
            estimate,
            error,
            z.alias("z"),
            pl.Series("p_value", [None if v is None else math.erfc(abs(v) / math.sqrt(2)) for v in z], pl.Float64),
            (estimate - Z_95 * error).clip(lowest).alias("lower_95"),
            (estimate + Z_95 * error).clip(upper_bound=highest).alias("upper_95"),
            "boundary",
            "fixed",
        )

    def to_dict(self) -> dict[str, Any]:
        return self.summary.model_dump()

    def save(self, folder: Path | str) -> list[Path]:
        path = self.spec.source.path.absolute()
        stored = self.to_dict() | self.basis.model_dump()
        stored |= {
            "covariance": self.covariance and self.covariance.model_dump(),
            "sections": dict(self.sections),
            "spec": self.spec.resolved(),
            "source": {
                "path": str(path),
                "relative_path": _relative(path, folder),
                "overrides": self.spec.source.overrides,
            },
        }
        records = {
            "part_worths.csv": stored["part_worths"],
            "importance.csv": stored["importance"],
            "segments.csv": stored["segments"] and stored["segments"]["profiles"],
        }
        tables = {
            name: pl.DataFrame(rows, infer_schema_length=None) if rows else None for name, rows in records.items()
        }
        return write_files(
            folder, {"parameters.csv": self.parameters, "people.csv": self.people, **tables, FIT_FILE: stored}
        )


def load_fit(folder: Path | str) -> Fit:
    """The fit stored in a run folder, with its spec as it was then."""
    stored = _read(Path(folder))
    try:
        source = Source(_spec_path(Path(folder), stored), tuple(stored["source"]["overrides"]))
        spec = spec_from(stored["spec"], source)
        covariance = stored["covariance"] and Covariance.model_validate(stored["covariance"])
        summary, basis = Summary.model_validate(stored), Basis.model_validate(stored)
        return Fit(spec, summary, basis, covariance, stored["sections"], _people(Path(folder) / "people.csv"))
    except (KeyError, TypeError, AttributeError, ValidationError):
        raise _damaged(Path(folder)) from None


def current_spec(fit: Fit, overrides: Sequence[str] = ()) -> Spec:
    """The fit's spec file as it is now, with the fit's `--set` values and then these."""
    source = fit.spec.source
    if source.path.is_file():
        return load_spec(source.path, (*source.overrides, *overrides))
    return spec_from(fit.spec.resolved(), source, overrides)


def _read(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / FIT_FILE).read_bytes())
    except OSError:
        raise InputError(
            f"There is no fit in {folder}. Run `cpc estimate` first, or name its folder with --run."
        ) from None
    except ValueError:
        raise _damaged(folder) from None
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise _damaged(folder)
    if stored["format"] > FORMAT:
        raise InputError(
            f"{folder / FIT_FILE} has format {stored['format']}, from a newer cpc. Upgrade cpc to open it."
        )
    return stored


def _people(path: Path) -> pl.DataFrame | None:
    """None if the file is gone or was edited out of shape; no command needs it."""
    try:
        text = {"dataset": pl.String, "person": pl.String}
        people = pl.read_csv(path.read_bytes(), schema_overrides=text, infer_schema_length=None)
        return people.with_columns(pl.col(*text).str.replace(ESCAPED, "$1")).rename(unescaped)
    except (OSError, pl.exceptions.PolarsError):
        return None


def _damaged(folder: Path) -> InputError:
    return InputError(f"{folder / FIT_FILE} is damaged or is not a cpc fit. Run `cpc estimate` again.")


def _spec_path(folder: Path, stored: dict[str, Any]) -> Path:
    """Beside the run if the project has moved whole; where it was if only the run has."""
    nearby = (folder.resolve() / stored["source"]["relative_path"]).resolve()
    return Path(_relative(nearby if nearby.is_file() else Path(stored["source"]["path"]), Path.cwd()))


def _relative(path: Path, folder: Path | str) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, Path(folder).resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return str(path)

"""A fitted model, and `fit.json`, the form in which it is stored."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import BaseModel, ConfigDict, ValidationError

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.spec.document import Source
from cpc.spec.load import load_spec, spec_from
from cpc.spec.schema import Spec
from cpc.storage import write_files

FORMAT = 1
FIT_FILE = "fit.json"
_LIMITS = {"sd(": (0.0, math.inf), "scale(": (0.0, math.inf), "corr(": (-1.0, 1.0)}
Z_95 = 1.959963984540054


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Quantity(_Record):
    estimate: float | None
    std_error: float | None


class Parameter(_Record):
    estimate: float
    std_error: float | None
    boundary: bool
    fixed: bool


class DatasetFit(_Record):
    log_likelihood: float
    n_people: int
    n_choices: int | float


class Method(_Record):
    """How the estimates came about."""

    errors: str | None
    draws: int | None
    iterations: int
    starts: list[float]


class PathStep(_Record):
    penalty: float
    shifters: list[str]
    loss: float
    """The log-likelihood that left-out people lose against the best step."""


class Selection(_Record):
    """What `shifters: auto` found."""

    chosen: list[str]
    path: list[PathStep]
    failure: str | None = None


class Summary(_Record):
    """What `cpc estimate --json` prints."""

    format: int = FORMAT
    converged: bool | None
    log_likelihood: float
    simulation_error: float
    n_parameters: int
    n_people: int
    n_choices: int | float
    aic: float
    bic: float
    caic: float
    datasets: dict[str, DatasetFit]
    parameters: dict[str, Parameter]
    derived: dict[str, Quantity]
    selection: Selection | None
    method: Method
    notes: list[str]
    warnings: list[str]


class Fingerprint(_Record):
    """Hashes of one dataset's estimation sample."""

    choices: str
    terms: dict[str, str]
    covariates: dict[str, str]


class Basis(_Record):
    """What the estimates rest on. A later command compares it with what the spec and files now give."""

    levels: dict[str, dict[str, Any]]
    centring: dict[str, dict[str, float]]
    fingerprints: dict[str, Fingerprint]


class Covariance(_Record):
    names: list[str]
    matrix: list[list[float]]

    @cached_property
    def array(self) -> Floats:
        return np.array(self.matrix)


@dataclass(frozen=True)
class Fit:
    spec: Spec
    summary: Summary
    basis: Basis
    covariance: Covariance | None
    sections: Mapping[str, str] = field(repr=False)
    """The heading that each parameter is reported under."""
    people: pl.DataFrame | None = field(default=None, repr=False)
    """Each fitted person's posterior mean coefficients."""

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
        limits = [_LIMITS.get(name[: name.find("(") + 1], (-math.inf, math.inf)) for name in self.summary.parameters]
        lowest, highest = (pl.Series(ends) for ends in zip(*limits, strict=True))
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
        tables = {"parameters.csv": self.parameters} | ({} if self.people is None else {"people.csv": self.people})
        return write_files(folder, {**tables, FIT_FILE: stored})


def load_fit(folder: Path | str) -> Fit:
    """The fit stored in a run folder, with its spec as it was then."""
    stored = _read(Path(folder))
    try:
        source = Source(_spec_path(Path(folder), stored), tuple(stored["source"]["overrides"]))
        spec = spec_from(stored["spec"], source)
        covariance = stored["covariance"] and Covariance.model_validate(stored["covariance"])
        return Fit(spec, Summary.model_validate(stored), Basis.model_validate(stored), covariance, stored["sections"])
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

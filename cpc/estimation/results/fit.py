"""A fitted model, and `fit.json`, the form in which it is stored."""

import json
import math
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from cpc.errors import InputError
from cpc.estimation.results.draws import DRAWS_FILE, as_parquet, covariance_of, read_draws
from cpc.estimation.results.evidence import Evidence
from cpc.estimation.results.migration import recover_encoding
from cpc.estimation.results.notebook import fit_as_html
from cpc.estimation.results.records import FORMAT, Covariance, SampleRecord, Summary
from cpc.estimation.results.stored_frames import frame_files, read_frames
from cpc.io.atomic_write import ESCAPED, unescaped, write_files
from cpc.model.build import build_model
from cpc.model.derived import derived_quantities, selection_labels
from cpc.model.encoding import Encoding
from cpc.model.model import Model
from cpc.model.parameters.labels import Label
from cpc.spec.document import IN_PYTHON, Source
from cpc.spec.load import load_spec, spec_from
from cpc.spec.schema import Spec

FIT_FILE = "fit.json"
Z_95 = 1.959963984540054


class NoFitError(InputError):
    """A folder has no fit, or a damaged one."""


@dataclass(frozen=True)
class Fit:
    """A model with its estimates, their errors, and a record of the sample that they rest on."""

    spec: Spec
    summary: Summary
    basis: SampleRecord
    covariance: Covariance | None
    encoding: Encoding = field(repr=False, compare=False)
    model: Model = field(repr=False, compare=False)
    """Built from the spec and the encoding, with no data."""
    people: pl.DataFrame | None = field(default=None, repr=False)
    """Each fitted person's posterior mean coefficients, and segment."""
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    """None in a fit that an earlier version stored."""
    draws: pl.DataFrame | None = field(default=None, repr=False, compare=False)
    """A Bayesian fit's: `chain`, `draw` and a column for each parameter."""
    utilities: pl.DataFrame | None = field(default=None, repr=False, compare=False)
    """A Bayesian fit's zero-centred part-worths for each person, with how well those fit their choices."""

    def __repr__(self) -> str:
        size, value = self.summary.n_parameters, self.log_likelihood
        middle = "method='bayes'" if value is None else f"log_likelihood={value:.3f}"
        return f"Fit(converged={self.converged}, {middle}, n_parameters={size})"

    def _repr_html_(self) -> str:
        return fit_as_html(self.summary, self.parameters)

    @property
    def converged(self) -> bool | None:
        return self.summary.converged

    @property
    def log_likelihood(self) -> float | None:
        """None for a Bayesian fit, which maximises nothing."""
        return self.summary.log_likelihood

    @property
    def warnings(self) -> list[str]:
        return self.summary.warnings

    @property
    def estimates(self) -> dict[str, float]:
        return {name: parameter.estimate for name, parameter in self.summary.parameters.items()}

    @property
    def sections(self) -> dict[str, str]:
        """The heading that each parameter is reported under."""
        return dict(zip(self.model.parameters.names, self.model.parameters.sections, strict=True))

    @cached_property
    def labels(self) -> dict[str, Label]:
        """What each parameter and derived quantity is."""
        derived = {label.name: label for label in (*derived_quantities(self.model), *selection_labels(self.model))}
        return self.model.parameters.labels | {name: derived[name] for name in self.summary.derived}

    @property
    def parameters(self) -> pl.DataFrame:
        """The estimates with their errors, 95% intervals and, where zero means no effect, tests against zero."""
        labels = [self.labels[name] for name in self.summary.parameters]
        schema = {"estimate": pl.Float64, "std_error": pl.Float64, "boundary": pl.Boolean, "fixed": pl.Boolean}
        table = pl.DataFrame([parameter.model_dump() for parameter in self.summary.parameters.values()], schema=schema)
        estimate, error = pl.col("estimate"), pl.col("std_error")
        tested = pl.Series([label.null == 0 for label in labels])
        z = table.select(estimate / pl.when(error > 0, tested).then(error)).to_series()
        lowest, highest = (pl.Series(ends) for ends in zip(*(label.limits for label in labels), strict=True))
        table = table.select(
            pl.Series("name", list(self.summary.parameters)),
            estimate,
            error,
            z.alias("z"),
            pl.Series("p_value", [None if v is None else math.erfc(abs(v) / math.sqrt(2)) for v in z], pl.Float64),
            (estimate - Z_95 * error).clip(lowest).alias("lower_95"),
            (estimate + Z_95 * error).clip(upper_bound=highest).alias("upper_95"),
            "boundary",
            "fixed",
            pl.Series("log_scale", [label.log_scale for label in labels]),
        )
        if self.summary.sampling is None:
            return table
        drawn = dict.fromkeys(("z", "p_value", "lower_95", "upper_95", "rhat", "ess", "ess_tail"), pl.Float64)
        return table.with_columns(pl.DataFrame([own.model_dump() for own in self.summary.parameters.values()], drawn))

    def to_dict(self) -> dict[str, Any]:
        document = self.summary.model_dump()
        for name, parameter in document["parameters"].items():
            parameter["log_scale"] = self.labels[name].log_scale
        return document

    def save(self, folder: Path | str) -> list[Path]:
        """Write fit.json, the tables and a copy of each of the spec's frames into a folder. Return their paths."""
        path = self.spec.source.path.absolute() if self.spec.source.in_file else None
        stored = self.to_dict() | self.basis.model_dump()
        stored |= {
            "saved_at": datetime.now(UTC).isoformat(timespec="microseconds"),
            "covariance": None if self.summary.sampling else self.covariance and self.covariance.model_dump(),
            "sections": self.sections,
            "encoding": self.encoding.model_dump(mode="json"),
            "evidence": self.evidence and self.evidence.model_dump(mode="json"),
            "spec": self.spec.resolved(),
            "source": {
                "path": path and str(path),
                "relative_path": path and _relative(path, folder),
                "overrides": self.spec.source.overrides,
            },
        }
        records = {
            "part_worths.csv": stored["part_worths"],
            "importance.csv": stored["importance"],
            "scores.csv": stored["scores"],
            "segments.csv": stored["segments"] and stored["segments"]["profiles"],
        }
        tables = {
            name: pl.DataFrame(rows, infer_schema_length=None) if rows else None for name, rows in records.items()
        }
        frames = frame_files(self.spec, Path(folder)) | {DRAWS_FILE: as_parquet(self.draws)}
        tables["utilities.csv"] = self.utilities
        return write_files(
            folder, {"parameters.csv": self.parameters, "people.csv": self.people, **tables, **frames, FIT_FILE: stored}
        )


def model_with(fit: Fit, encoding: Encoding) -> Model:
    """Build a fit's model on an encoding that has further terms."""
    return build_model(fit.spec, encoding, chosen=fit.estimates)


def load_fit(folder: Path | str) -> Fit:
    """The fit stored in a run folder, with its spec as it was then."""
    stored = _read(Path(folder))
    try:
        spec = _stored_spec(Path(folder), stored)
        covariance = stored["covariance"] and Covariance.model_validate(stored["covariance"])
        summary, basis = Summary.model_validate(stored), SampleRecord.model_validate(stored)
        encoding = Encoding.model_validate(stored["encoding"]) if "encoding" in stored else None
        encoding = encoding or recover_encoding(spec, summary, basis)
        model = build_model(spec, encoding, chosen=summary.parameters)
        if model.parameters.labels.keys() != summary.parameters.keys():
            raise _damaged(Path(folder))
        known = {name: summary.parameters[name].within(own.limits) for name, own in model.parameters.labels.items()}
        summary = summary.model_copy(update={"parameters": known})
        evidence = Evidence.model_validate(stored["evidence"]) if stored.get("evidence") else None
        people, utilities = (_people(Path(folder) / name) for name in ("people.csv", "utilities.csv"))
        draws = read_draws(Path(folder), summary.sampling.checksum) if summary.sampling else None
        covariance = covariance if draws is None else covariance_of(draws)
        return Fit(spec, summary, basis, covariance, encoding, model, people, evidence, draws, utilities)
    except (LookupError, TypeError, AttributeError, ValueError):
        raise _damaged(Path(folder)) from None


def saved_at(folder: Path) -> datetime | None:
    """Return when the fit in a run folder was saved, or None if it is from a version that stored no time."""
    text = _read(folder).get("saved_at")
    try:
        return None if text is None else datetime.fromisoformat(text)
    except (TypeError, ValueError):
        return None


def current_spec(fit: Fit, overrides: Sequence[str] = ()) -> Spec:
    """The fit's spec file as it is now, with the fit's `--set` values and then these."""
    source = fit.spec.source
    if source.in_file and source.path.is_file():
        return load_spec(source.path, (*source.overrides, *overrides))
    return spec_from(fit.spec.resolved(), source, overrides)


def _read(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / FIT_FILE).read_bytes())
    except FileNotFoundError:
        raise NoFitError(
            f"There is no fit in {folder}. Name another folder with --run, or make one with {_command_for(folder)}."
        ) from None
    except NotADirectoryError:
        raise NoFitError(f"{folder} is not a folder. Name the run folder, which holds {FIT_FILE}.") from None
    except OSError as error:
        raise InputError(
            f"{folder / FIT_FILE} cannot be read: {error.strerror}. Check the file and its permissions."
        ) from None
    except (ValueError, RecursionError):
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
    # Without a spec, `estimate --run` would look for it in the damaged file.
    return NoFitError(
        f"{folder / FIT_FILE} is damaged or is not a cpc fit. To fit it again, name the spec: {_command_for(folder)}."
    )


def _command_for(folder: Path) -> str:
    return f"`cpc estimate SPEC --run {shlex.quote(folder.as_posix())}`"


def _stored_spec(folder: Path, stored: dict[str, Any]) -> Spec:
    source = IN_PYTHON if stored["source"]["path"] is None else Source(_spec_path(folder, stored))
    _frames = read_frames(folder)  # The spec finds a frame by its hash for as long as something holds it.
    return spec_from(stored["spec"], replace(source, overrides=tuple(stored["source"]["overrides"])))


def _spec_path(folder: Path, stored: dict[str, Any]) -> Path:
    """Beside the run if the project has moved whole; where it was if only the run has."""
    nearby = (folder.resolve() / stored["source"]["relative_path"]).resolve()
    return Path(_relative(nearby if nearby.is_file() else Path(stored["source"]["path"]), Path.cwd()))


def _relative(path: Path, folder: Path | str) -> str:
    try:
        return Path(os.path.relpath(path.parent.resolve() / path.name, Path(folder).resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return str(path)

"""What every result that rests on a fit can do."""

import hashlib
import json
import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cpc.estimation.results.fit import Fit
from cpc.io.atomic_write import Content, write_files
from cpc.io.file_patterns import files_at
from cpc.spec.frames import Frame
from cpc.spec.schema import QUESTIONS, Spec

_RECORDS = ".records"
_COMMANDS = ("optimize-price", "optimize-line", "plan-promotions", "predict --scenario", "simulate", "elasticities")


@dataclass(frozen=True, kw_only=True)
class Result(ABC):
    """What every command returns: warnings, notes, a JSON document, and files to save."""

    warnings: list[str]
    notes: list[str] = field(default_factory=list)
    """What was assumed, and calls for no action."""
    trustworthy: bool
    """False where the command exits with 3."""
    made_from: dict[str, Any] | None = field(default=None, repr=False)
    """With it, `save` leaves a record from which a report can tell whether the result is still current."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._fields() | {"trustworthy": self.trustworthy, "notes": self.notes, "warnings": self.warnings}

    def save(self, folder: Path | str) -> list[Path]:
        contents = self._files()
        if self.made_from:
            contents[_record_of(self.made_from["command"])] = {"made_from": self.made_from, "result": self.to_dict()}
        return [path for path in write_files(folder, contents) if path.parent.name != _RECORDS]

    @abstractmethod
    def _fields(self) -> dict[str, Any]: ...

    @abstractmethod
    def _files(self) -> dict[str, Content]: ...


def made_from(fit: Fit, spec: Spec, command: str = "", **options: Any) -> dict[str, Any]:
    """Record which fit, settings and options a result came from, so that a report can tell if it is current."""
    return {
        "command": command,
        "options": {name: value for name, value in options.items() if value is not None},
        "fit": hashlib.sha256(json.dumps([fit.estimates, fit.log_likelihood]).encode()).hexdigest()[:16],
        "data": checksum_of(spec, options.get("market")),
        "overrides": list(spec.source.overrides),
        "questions": spec.model_dump(mode="json", by_alias=True, include=set(QUESTIONS)),
    }


def checksum_of(spec: Spec, market: str | None = None) -> int | None:
    """A checksum of the files, frames and periods, which may change without a new fit. None if a file is gone.

    A market's is that of its own products.
    """
    sections = [spec.markets[market]] if market in spec.markets else spec.datasets.values()
    files = [value for section in sections for _, value in section]
    checksum = 0 if market else zlib.crc32(repr([dataset.periods for dataset in spec.datasets.values()]).encode())
    checksum = zlib.crc32("".join(file.digest for file in files if isinstance(file, Frame)).encode(), checksum)
    try:
        for path in (own for file in files if isinstance(file, Path) for own in files_at(file)):
            with path.open("rb") as file:
                while chunk := file.read(2**20):
                    checksum = zlib.crc32(chunk, checksum)
    except OSError:
        return None
    return checksum


def read_records(folder: Path) -> dict[str, dict[str, Any]]:
    """By command. One that cannot be read counts as not there."""
    records = {}
    for command in _COMMANDS:
        try:
            record = json.loads((folder / _record_of(command)).read_bytes())
        except (OSError, ValueError):
            continue
        if isinstance(record, dict) and record.keys() >= {"made_from", "result"}:
            records[command] = record
    return records


def _record_of(command: str) -> str:
    return f"{_RECORDS}/{command.split()[-1].strip('-')}.json"

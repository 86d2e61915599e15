"""What every result that rests on a fit can do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cpc.storage import Content, write_files


@dataclass(frozen=True, kw_only=True)
class Result(ABC):
    warnings: list[str]
    trustworthy: bool
    """False where the command exits with 3."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._fields() | {"trustworthy": self.trustworthy, "warnings": self.warnings}

    def save(self, folder: Path | str) -> list[Path]:
        return write_files(folder, self._files())

    @abstractmethod
    def _fields(self) -> dict[str, Any]: ...

    @abstractmethod
    def _files(self) -> dict[str, Content]: ...

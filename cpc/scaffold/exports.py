"""A user's files, read with no spec to go by."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.files import read_frame
from cpc.data.readers.workbook import largest_sheet
from cpc.errors import InputError, listing
from cpc.scaffold.clues.families import common_start
from cpc.spec.reading import ReadOptions


@dataclass(frozen=True, eq=False)
class Export:
    """One table: a file, the longest sheet of a workbook, or the files that a pattern names."""

    reading: Reading
    frame: pl.DataFrame

    @property
    def path(self) -> Path:
        return self.reading.path


def read_exports(paths: Sequence[Path]) -> list[Export]:
    """Read the files. Those with the same columns become one table, under a pattern that names them all."""
    alike = defaultdict(list)
    for export in map(_read, {path.resolve(): path for path in paths}.values()):
        alike[frozenset(export.frame.columns)].append(export)
    return [own[0] if len(own) == 1 else _read(_pattern([export.path for export in own])) for own in alike.values()]


def _read(path: Path) -> Export:
    reading = Reading(
        path, options=ReadOptions(sheet=largest_sheet(path) if path.is_file() else None), relative_to="this folder"
    )
    frame = read_frame(reading).drop(ROW)
    if frame.is_empty():
        raise reading.error("it has no rows of data. Export it again.")
    return Export(reading, frame)


def _pattern(paths: list[Path]) -> Path:
    names = [path.name for path in paths]
    start = common_start(names)
    end = common_start([name.removeprefix(start)[::-1] for name in names])[::-1]
    pattern = f"{start}*{end}"
    if {path.resolve() for path in paths[0].parent.glob(pattern)} != {path.resolve() for path in paths}:
        raise InputError(
            f"{listing(paths)} have the same columns, but no pattern names these files alone. Put them in a folder of "
            "their own, or draft from one of them."
        )
    return paths[0].parent / pattern

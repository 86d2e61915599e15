"""A table that may be too large for memory."""

import io
import weakref
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile, gettempdir
from typing import Any

import polars as pl

from cpc.errors import InputError
from cpc.io.locks import close_quietly

_IN_MEMORY = 2**26


class SpillTable:
    """Its pieces are compressed. Beyond 64 MB they go to a temporary file, which has no name to leave behind."""

    def __init__(self, schema: pl.Schema) -> None:
        self.schema, self._file = schema, SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._spans: list[tuple[int, int, int]] = []
        weakref.finalize(self, close_quietly, self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.schema,), None, iter(self)

    def append(self, piece: pl.DataFrame) -> None:
        self.add(packed(piece, self.schema))

    def add(self, piece: bytes, section: int = 0) -> None:
        """Add a `packed` piece at the end of a section. Sections are read in the order of their numbers."""
        try:
            self._spans.append((section, self._file.seek(0, io.SEEK_END), self._file.write(piece)))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write to {gettempdir()}: {error.strerror}. Set TMPDIR to a larger disk."
            ) from None

    def drop(self, section: int) -> None:
        self._spans = [span for span in self._spans if span[0] != section]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """An empty piece first."""
        yield self.schema.to_frame()
        for _, start, size in sorted(self._spans):
            self._file.seek(start)
            yield pl.read_parquet(self._file.read(size))


def packed(piece: pl.DataFrame, schema: pl.Schema) -> bytes:
    """Return these columns of a piece in the form in which a `SpillTable` keeps them."""
    piece.select(schema.names()).cast(schema).write_parquet(file := io.BytesIO(), compression="lz4", statistics=False)
    return file.getvalue()

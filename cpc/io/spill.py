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
        self._spans: list[tuple[int, int]] = []
        weakref.finalize(self, close_quietly, self._file)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.schema,), None, iter(self)

    def __len__(self) -> int:
        return len(self._spans)

    def append(self, piece: pl.DataFrame) -> None:
        piece.select(self.schema.names()).cast(self.schema).write_parquet(
            packed := io.BytesIO(), compression="lz4", statistics=False
        )
        try:
            self._spans.append((self._file.seek(0, io.SEEK_END), self._file.write(packed.getvalue())))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write to {gettempdir()}: {error.strerror}. Set TMPDIR to a larger disk."
            ) from None

    def keep(self, count: int) -> None:
        """Forget all but the first pieces."""
        del self._spans[count:]

    def __iter__(self) -> Iterator[pl.DataFrame]:
        """An empty piece first."""
        yield self.schema.to_frame()
        for start, size in self._spans:
            self._file.seek(start)
            yield pl.read_parquet(self._file.read(size))

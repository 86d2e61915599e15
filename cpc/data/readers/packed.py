"""Compressed files, and the limits on what a small file may unpack to."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from cpc.data.readers.context import Reading
from cpc.errors import listing

ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_ALWAYS, _RATIO, _NEVER = 2**28, 200, 2**34
"""Bytes. Real tables unpack to at most some 50 times their size."""
_CELLS_ALWAYS, _CELLS_A_BYTE = 3 * 10**7, 200


def unpacked(raw: bytes, reading: Reading) -> bytes:
    if not raw.startswith((ZIP, _GZIP)):
        return raw
    with refusing_damage(reading):
        for _ in chunks(_member(raw, reading), len(raw), reading):  # measured before any of it is kept
            pass
        reading.form.append("zip" if raw.startswith(ZIP) else "gzip")
        return _member(raw, reading).read()


def chunks(stream: IO[bytes] | gzip.GzipFile, packed_size: int, reading: Reading) -> Iterator[bytes]:
    left = limit = min(max(_ALWAYS, _RATIO * packed_size), _NEVER)
    while chunk := stream.read(2**22):
        if (left := left - len(chunk)) < 0:
            raise reading.error(f"unpacks to over {limit / 2**20:,.0f} MB. If that is meant, unpack it yourself.")
        yield chunk


def refuse_too_many_cells(count: int, size: int, reading: Reading) -> None:
    if count > max(_CELLS_ALWAYS, _CELLS_A_BYTE * size):
        raise reading.error(f"claims {count:,} cells, far more than its size allows. Export only the table, as CSV.")


@contextmanager
def refusing_damage(reading: Reading) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise reading.error(f"is a damaged or locked archive or workbook ({error}). Export it again.") from None


def _member(raw: bytes, reading: Reading) -> IO[bytes] | gzip.GzipFile:
    if raw.startswith(_GZIP):
        return gzip.GzipFile(fileobj=io.BytesIO(raw))
    archive = zipfile.ZipFile(io.BytesIO(raw))
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise reading.error(f"holds {len(names)} files ({listing(names, 4)}). Unpack it, and name one of them.")
    return archive.open(names[0])

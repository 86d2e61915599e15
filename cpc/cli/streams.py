"""Standard output and error that may close or fill up without stopping the command."""

import errno
import io
import os
import sys
import time
from typing import Any

_READER_LEFT = (errno.EPIPE, errno.ECONNRESET, *([errno.EINVAL] if sys.platform == "win32" else []))


class Outlet(io.FileIO):
    """Discards all that follows a failed write."""

    _failure: OSError | None = None

    def write(self, data: Any) -> int:
        while self._failure is None:
            try:
                if (count := super().write(data)) is not None:
                    return count
                time.sleep(0.01)  # The pipe is full, and was set not to block.
            except OSError as error:
                self._failure = error
        return len(data)

    @property
    def problem(self) -> str | None:
        """Why output was lost, unless that is because its reader, such as `head`, had read enough."""
        return None if self._failure is None or self._failure.errno in _READER_LEFT else self._failure.strerror


def guard_streams() -> Outlet:
    """Put both streams on outlets, unless they are terminals, and return that of standard output."""
    for number in range(3):
        try:
            os.fstat(number)
        except OSError:  # Closed, so that the next file to be opened would get what is printed.
            os.open(os.devnull, os.O_RDWR)
    output, errors = (Outlet(number, "w", closefd=False) for number in (1, 2))
    # A log file's encoding may lack a product's letters.
    sys.stdout, sys.stderr = _text(sys.stdout, output, "replace"), _text(sys.stderr, errors, "backslashreplace")
    return output


def _text(stream: Any, outlet: Outlet, errors: str) -> Any:
    if stream is None or (stream in (sys.__stdout__, sys.__stderr__) and not stream.isatty()):
        return io.TextIOWrapper(io.BufferedWriter(outlet), stream and stream.encoding, errors, line_buffering=True)
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors=errors)
    return stream

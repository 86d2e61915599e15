"""A table that a spec holds in place of a file."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

_DIGITS = 24
DIGEST = f"[0-9a-f]{{{_DIGITS}}}"


@dataclass(frozen=True)
class Frame:
    """A copy of a Polars or pandas frame that nothing can change, known by the hash of its bytes."""

    digest: str
    parquet: bytes | None = field(default=None, repr=False, compare=False)
    """None if a spec refers to a frame that is no longer at hand."""

    def __repr__(self) -> str:
        """Return what stands for the frame in a resolved spec."""
        return f"<frame {self.digest}>"

    def __reduce__(self) -> tuple[Callable[..., "Frame"], tuple[str | bytes]]:
        return (Frame, (self.digest,)) if self.parquet is None else (frame_of, (self.parquet,))


_in_use: WeakValueDictionary[str, Frame] = WeakValueDictionary()
"""The frames that some spec still holds, so that its resolved form is valid as a spec again."""


def frame_of(parquet: bytes) -> Frame:
    """Return the one frame that has these bytes."""
    digest = hashlib.sha256(parquet).hexdigest()[:_DIGITS]
    return _in_use.setdefault(digest, Frame(digest, parquet))


def frame_named(text: str) -> Frame | None:
    """Return the frame that a resolved spec refers to by this text, or None if the text is no such reference."""
    found = re.fullmatch(f"<frame ({DIGEST})>", text)
    return _in_use.get(found[1], Frame(found[1])) if found else None

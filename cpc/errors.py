"""Mistakes in a user's spec, data or usage. Anything else that is raised is a bug."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import SupportsFloat

Key = tuple[str | int, ...]


class InputError(Exception):
    """Bad input. The message gives the place, the cause and the remedy."""


class SpecError(InputError, ValueError):
    """Bad input that a key of the spec explains. `Spec.locating` adds the file and line."""

    def __init__(self, key: Key, problem: str) -> None:
        super().__init__(f"{dotted(key)}: {problem}" if key else problem)
        self.key = key
        self.problem = problem

    def __reduce__(self) -> tuple[type, tuple[Key, str]]:
        return type(self), (self.key, self.problem)


def dotted(key: Key) -> str:
    """Write a key of the spec as its parts joined by dots."""
    return ".".join(str(part) for part in key)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names with commas, saying how many more there are after the first `most`."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: SupportsFloat, one: str, many: str) -> str:
    """The count, and the words that agree with it."""
    return f"{float(count):,.12g} {one if count == 1 else many}"


def not_in_fitted(key: Key, names: Collection[str], known: Collection[str]) -> SpecError:
    """The refusal of columns that no fitted dataset has together. `known` are those that some of them have."""
    if (name := next((name for name in names if name not in known), None)) is None:
        what = f"all of {listing(map(repr, names))}. Use columns of one dataset."
    else:
        what = f"a column or variable '{name}'. {suggest(name, known)}"
    return SpecError(key, f"no fitted dataset has {what}")


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else all of them."""
    options = {option.lower(): option for option in known if not option.startswith("#")}
    if close := get_close_matches(name.lower(), options, n=1):
        return f"Did you mean '{options[close[0]]}'?"
    return f"Choose from: {listing(options.values(), 20)}." if options else "There are none."

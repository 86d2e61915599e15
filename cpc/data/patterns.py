"""Patterns of column names, such as `Q{task}_{product}`."""

import re
from collections.abc import Iterable

_PLACEHOLDER = re.compile(r"\{(task|product|rank|position|slot)\}")


def is_pattern(name: str | None) -> bool:
    return bool(name and _PLACEHOLDER.search(name))


def as_regex(pattern: str, literal: str = "") -> str:
    """Return it with a group for each placeholder but the `literal` one. All but a product are numbers."""
    parts, seen = _PLACEHOLDER.split(" ".join(pattern.split())), set()
    for k in range(0, len(parts), 2):
        parts[k] = re.escape(parts[k])
    for k, name in list(enumerate(parts))[1::2]:
        parts[k] = f"(?P={name})" if name in seen else f"(?P<{name}>{'.+' if name == 'product' else '[0-9]+'})"
        parts[k] = re.escape(f"{{{name}}}") if name == literal else parts[k]
        seen.add(name)
    return "(?i)" + "".join(parts)


def matches(pattern: str, columns: Iterable[str], literal: str = "") -> dict[str, dict[str, str]]:
    """Return the columns that fit, each with what stands in it for each placeholder."""
    expression = re.compile(as_regex(pattern, literal))
    found = {name: expression.fullmatch(name) for name in columns if not name.startswith("#")}
    return {name: own.groupdict() for name, own in found.items() if own}


def filled(pattern: str, values: dict[str, str]) -> str:
    """Return it with these placeholders replaced."""
    return _PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), pattern)


def example(pattern: str) -> str:
    return _PLACEHOLDER.sub("1", pattern)

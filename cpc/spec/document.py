"""YAML to plain values, remembering the line of every key, and `--set` on top of them."""

import codecs
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from cpc.errors import InputError, Key, dotted

_MOST_BYTES = 2**20
_MOST_VALUES = 100_000
DEEPEST = 20
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d*)")
_FLOAT = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")
_WINDOWS_PATH = re.compile(r'"[^"\n]{0,300}\.(?:csv|tsv|txt|gz|zip|parquet|xls[xmb]?|z?sav|dta)"', re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass(frozen=True)
class Source:
    """Where a spec came from, so that a message can point at a key and a run can read it again."""

    path: Path
    overrides: tuple[str, ...] = ()
    lines: dict[Key, int] = field(default_factory=dict)
    in_file: bool = True
    """False for a dict, whose `path` is only what messages call it."""

    def place(self, key: Key) -> str:
        for override in reversed(self.overrides):
            path = _split_override(override)[0]
            if tuple(map(str, key[: len(path)])) == path:
                return f"--set {override}"
        while key and key not in self.lines:
            key = key[:-1]
        return f"{self.path}, line {self.lines[key]}" if key else str(self.path)


IN_PYTHON = Source(Path("The spec"), in_file=False)


def read_document(path: Path) -> tuple[dict[str, Any], Source]:
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the spec {path}: {error.strerror}. Check the path, or run `cpc init .` for an example."
        ) from None
    lines: dict[Key, int] = {}
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path}: is over 1 MB, too large for a spec. Name the YAML file, not the data.")
    document = _parse(_as_typed(raw, path), str(path), lines)
    if not isinstance(document, dict):
        raise InputError(f"{path}: a spec is a YAML map with at least the keys `datasets` and `utility`.")
    return document, Source(path, lines=lines)


def parse_document(text: str, origin: str) -> Any:
    """Return the values of a spec that is not in a file yet."""
    return _parse(text, origin, {})


def _as_typed(raw: bytes, path: Path) -> str:
    """Without what editors put in and YAML refuses: code pages, tabs, hard spaces, and backslashes in quoted paths."""
    try:
        text = raw.decode("utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig")
    except UnicodeError:
        text = raw.decode("cp1252", errors="replace")
    text = re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ").rstrip("\x1a")
    tabbed, spaced = (re.search(rf"^{start}[ \t]*[^\s#]", text, re.MULTILINE) for start in (r" *\t", " "))
    if tabbed and spaced:
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(f"{path}, line {line}: is indented with a tab, but other lines with spaces. Use one kind.")
    text = re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)
    text = re.sub(r"""(?<!["'])\t|\t(?!["'])""", " ", text)
    return _WINDOWS_PATH.sub(lambda found: re.sub(r"\\+", "/", found[0]), text)


def _parse(text: str, origin: str, lines: dict[Key, int]) -> Any:
    try:
        node = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        opened = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
        raise InputError(
            f"{origin}, line {mark.line + 1 if mark else 1}: not valid YAML: {error.problem}{opened}. "
            "Indent with spaces, and put quotes round text that holds brackets, braces, commas or ': '."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{origin}: not readable as YAML text. Save it as plain UTF-8.") from None
    return None if node is None else _plain(node, (), origin, lines)


def _plain(node: yaml.Node, key: Key, origin: str, lines: dict[Key, int]) -> Any:
    if len(key) > DEEPEST or len(lines) > _MOST_VALUES:
        raise InputError(f"{origin}: too large or too deeply nested for a spec. Look for aliases that repeat.")
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else _scalar(node.value)
    if isinstance(node, yaml.SequenceNode):
        lines.update({(*key, index): item.start_mark.line + 1 for index, item in enumerate(node.value)})
        return [_plain(item, (*key, index), origin, lines) for index, item in enumerate(node.value)]
    entries: dict[str, Any] = {}
    for name_node, value_node in node.value:
        name, line = name_node.value, name_node.start_mark.line + 1
        if not isinstance(name, str):
            raise InputError(f"{origin}, line {line}: a key must be plain text. Put quotes round it.")
        if name in entries:
            raise InputError(
                f"{origin}, line {line}: {dotted((*key, name))} is repeated (first on line "
                f"{lines[(*key, name)]}). Write it once, with all the entries that it should have."
            )
        lines[(*key, name)] = line
        entries[name] = _plain(value_node, (*key, name), origin, lines)
    merged = entries.pop("<<") if isinstance(entries.get("<<"), dict) else {}
    return merged | entries


def _scalar(text: str) -> Any:
    """YAML 1.2's reading, in which `No` and `007` stay text and `1e-3` is a number."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if len(text) > 40:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text


def _split_override(override: str) -> tuple[tuple[str, ...], str]:
    path, equals, value = override.partition("=")
    if not equals or not path.strip():
        raise InputError(f"--set {override}: write it as key.path=VALUE, such as --set estimation.seed=2.")
    # A dot inside brackets belongs to a parameter's name, as in fixed.size[0.5].
    return tuple(re.split(r"\.(?![^\[(]*[\])])", path.strip())), value


def apply_override(document: dict[str, Any], override: str) -> None:
    path, text = _split_override(override)
    value = _parse(text, f"--set {override}", {})
    holder: Any = document
    for depth, part in enumerate(path):
        slot: Any = part
        if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
            slot = int(part)
        elif not isinstance(holder, dict):
            raise InputError(f"--set {override}: {dotted(path[:depth])} has no entry '{part}'. Set it whole instead.")
        if depth < len(path) - 1:
            if path[: depth + 1] == ("segments",) and isinstance(holder.get(slot), int | list):
                holder[slot] = {"count": holder[slot]} if not path[1].isdecimal() else holder[slot]
            if isinstance(holder, dict) and holder.get(slot) is None:
                if value is None:
                    return
                holder[slot] = {}
            holder = holder[slot]
        elif value is not None:
            holder[slot] = value
        elif isinstance(holder, list) or slot in holder:
            del holder[slot]

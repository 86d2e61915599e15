"""The reference of the spec's keys. Names, values, limits and defaults come from the schema that validates a spec."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from cpc.spec.json_schema import json_schema
from scripts.manual.markdown import table

Schema = dict[str, Any]

_OPENING = """# Spec keys

This page lists every key that a spec may have. [The spec](spec.md) shows how they fit together. In a heading, `NAME`
stands for a name of your own. Where a key takes a list of names, a single name needs no brackets."""

_WORDS = {"string": "text", "integer": "whole number", "number": "number", "boolean": "`true` or `false`"}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_SCALAR = [{"type": "string"}, {"type": "number"}, {"type": "boolean"}]
"""How the schema writes text, which YAML may have read as a number or a truth value."""


def sections() -> dict[str, Schema]:
    """Return the schema of each section, by the name of its class."""
    schema = json_schema()
    return {"Spec": schema, **schema["$defs"]}


def meanings() -> dict[str, Any]:
    """Return each section's heading, its introduction and the meaning of each of its keys."""
    return yaml.safe_load(Path(__file__).with_name("keys.yaml").read_text(encoding="utf-8"))


def keys_page() -> Iterator[str]:
    """Yield the page's blocks."""
    yield _OPENING
    schemas, written = sections(), meanings()
    links = {name: f"[section](#{_anchor(own['heading'])})" for name, own in written.items()}
    for name, own in written.items():
        schema = schemas[name]
        yield f"## {own['heading']}"
        yield own["about"]
        rows = [
            (f"`{key}`", _values(field, links), _default(key, schema), own["keys"][key])
            for key, field in schema["properties"].items()
            if key in own["keys"]
        ]
        yield table(("Key", "Value", "Default", "Meaning"), rows)


def _anchor(heading: str) -> str:
    return "".join(c for c in heading.lower().replace(" ", "-") if c.isalnum() or c in "-_")


def _default(key: str, section: Schema) -> str:
    if key in section.get("required", ()):
        return "required"
    value = section["properties"][key].get("default")
    if value is None or value == [] or isinstance(value, dict):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value).replace('.0', '')}`"


def _values(field: Schema, links: dict[str, str]) -> str:
    """Describe in words the values that a schema allows."""
    if "$ref" in field:
        return links[field["$ref"].rpartition("/")[2]]
    if options := field.get("anyOf"):
        if all(scalar in options for scalar in _SCALAR):
            options = [option for option in options if option not in _SCALAR[1:]]
        described = (_values(option, links) for option in options if option.get("type") != "null")
        return " or ".join(dict.fromkeys(described))
    if choices := field.get("enum", [field["const"]] if "const" in field else []):
        return " or ".join(f"`{str(choice).lower()}`" for choice in choices)
    if field["type"] == "array":
        return "pair" if "prefixItems" in field else f"list of {_inner(field['items'], links)}"
    if field["type"] == "object":
        return f"map to {_inner(field['additionalProperties'], links)}"
    limits = [f"{sign} {field[limit]:,}" for limit, sign in _LIMITS.items() if limit in field]
    return f"{'file' if field.get('format') == 'path' else _WORDS[field['type']]} {' and '.join(limits)}".strip()


def _inner(field: Schema, links: dict[str, str]) -> str:
    text = _values(field, links)
    return f"({text})" if " or " in text else text

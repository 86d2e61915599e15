"""Pieces of a spec for messages and drafts, written so that they can be pasted into one."""

import json
import re
from collections.abc import Callable

_WHOLE = r"0|-?[1-9]\d*"


def quoted(text: str) -> str:
    """Return the text as a YAML value, in quotes if it needs them."""
    plain = re.fullmatch(r"[A-Za-z_][\w./-]*", text) and text.lower() not in ("true", "false", "null")
    return text if plain else json.dumps(text, ensure_ascii=False)


def as_code(text: str) -> str:
    """Return an answer or a level as a YAML value, with no quotes round a whole number."""
    return text if re.fullmatch(_WHOLE, text) else quoted(text)


def listed(names: list[str], written: Callable[[str], str] = quoted) -> str:
    """Return the names as a YAML list."""
    return f"[{', '.join(map(written, names))}]"


def mapping(role: str, column: str | None) -> str:
    """Return the key that gives a role to a column, or without a column turns the role off."""
    return f"`columns: {{{role}: {quoted(column) if column else 'false'}}}`"


def confirming(*columns: str) -> str:
    """Return what to add, and where, to say that these columns are what the spec takes them for."""
    return f"`confirmed: {listed([*columns])}` to the dataset"


def sql_name(column: str) -> str:
    """Return the column's name as an expression must write it."""
    return column if re.fullmatch(r"[^\W\d]\w*", column) else f'"{column}"'


def expression(sql: str) -> str:
    """Return the expression as a YAML value."""
    if re.fullmatch(r"\w[\w /<>'-]*", sql):
        return sql
    return json.dumps(sql, ensure_ascii=False) if '"' not in sql else "'" + sql.replace("'", "''") + "'"


def leaving_out(column: str, answer: str, *, has_gaps: bool = False) -> str:
    """Return the `where` that leaves out the rows with this answer, and keeps those that have none."""
    value = answer if re.fullmatch(_WHOLE, answer) else "'" + answer.replace("'", "''") + "'"
    condition = f"{sql_name(column)} <> {value}"
    return f"`where: {expression(f'coalesce({condition}, true)' if has_gaps else condition)}`"

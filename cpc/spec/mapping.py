"""A spec written in Python to the values that the same spec in YAML would give."""

import os
from collections.abc import Mapping, Sequence, Set
from datetime import date, datetime, time
from typing import Any

import numpy as np

from cpc.errors import Key, SpecError
from cpc.spec.base import Section, as_text
from cpc.spec.dataframes import copy_of, is_dataframe
from cpc.spec.document import DEEPEST


def as_document(value: Any, key: Key = ()) -> Any:
    """Return a copy that shares nothing with the original: dicts with text for keys, lists, scalars and `Frame`s."""
    if len(key) > DEEPEST:
        raise SpecError(key[:2], "is too deeply nested for a spec. Look for a dict or a list that holds itself.")
    if is_dataframe(value):
        return copy_of(value, key)
    if isinstance(value, Section):
        value = value.model_dump(mode="json", by_alias=True)
    if isinstance(value, Mapping):
        entries: dict[str, Any] = {}
        for written, item in value.items():
            if (name := str(as_text(_scalar(written)))) in entries:
                raise SpecError((*key, name), "is repeated, once as text and once not. Write it once.")
            entries[name] = as_document(item, (*key, name))
        return entries
    if isinstance(value, Set):  # Its order would differ from run to run.
        value = sorted(value, key=str)
    is_array = len(getattr(value, "shape", ())) == 1
    if is_array or (isinstance(value, Sequence) and not isinstance(value, str | bytes)):
        return [as_document(item, (*key, index)) for index, item in enumerate(value)]
    return _scalar(value)


def _scalar(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = (value.astype("datetime64[us]") if isinstance(value, np.datetime64) else value).item()
    if isinstance(value, datetime) and value == datetime.combine(value, time(), value.tzinfo):
        value = value.date()
    if isinstance(value, date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value

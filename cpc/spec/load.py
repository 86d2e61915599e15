"""A file to a `Spec`, or to a message with the line and a suggestion."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from cpc.errors import InputError, Key, SpecError, suggest
from cpc.spec.base import Section
from cpc.spec.datasets import ROLES
from cpc.spec.document import IN_PYTHON, Source, apply_override, read_document
from cpc.spec.schema import Spec, SpecLike

_EXPECTED = {
    "string_type": "text",
    "string_too_short": "text",
    "path_type": "a file name",
    "tuple_type": "a list",
    "dict_type": "a map",
    "model_type": "a map",
    "bool_type": "true or false",
    "int_type": "a whole number",
    "float_type": "a number",
}


def load_spec(path: SpecLike, overrides: Sequence[str] = ()) -> Spec:
    """Return the spec in a YAML file, a dict or a `Spec`, with each override `key.path=VALUE` applied as by `--set`.

    A dict may hold Polars or pandas frames in place of files, which are copied. Its paths are relative to the working
    directory.
    """
    if isinstance(path, Spec):
        return spec_from(path.resolved(), path.source, overrides) if overrides else path
    if isinstance(path, str | PathLike):
        return spec_from(*read_document(Path(path)), overrides)
    if not isinstance(path, Mapping):
        raise InputError(
            f"A spec is a dict, a `Spec` or the path of a YAML file, but this is of the type {type(path).__name__}. "
            'A frame goes inside the dict: {"datasets": {"shop": {"choices": frame, ...}}, "utility": [...]}.'
        )
    from cpc.spec.mapping import as_document  # Here, so that reading YAML does not wait for Polars and NumPy.

    try:
        document = as_document(path)
    except SpecError as error:
        raise InputError(f"{IN_PYTHON.path}: {error}") from None
    return spec_from(document, IN_PYTHON, overrides)


def spec_from(document: dict[str, Any], source: Source, overrides: Sequence[str] = ()) -> Spec:
    for override in overrides:
        apply_override(document, override)
    source = replace(source, overrides=(*source.overrides, *overrides))
    # A key left empty means its default.
    document = {key: value for key, value in document.items() if value is not None or key not in Spec.model_fields}
    folder = source.path.parent if source.in_file else Path.cwd()
    try:
        spec = Spec.model_validate(document, context={"folder": folder})
    except ValidationError as invalid:
        error = _explain(invalid.errors(), document)
        if not source.in_file:
            error = SpecError(
                error.key, error.problem.replace("expected a file name", "expected a file name or a frame")
            )
        raise InputError(f"{source.place(error.key)}: {error}") from None
    spec._source = source
    return spec


def _explain(errors: list[ErrorDetails], document: dict[str, Any]) -> SpecError:
    """One message from pydantic's many: a union reports a failure for each of its members."""
    found = [(_key_in(document, error["loc"]), error) for error in _telling(errors)]
    for key, error in found:
        if error["type"] == "extra_forbidden":
            return SpecError(key, f"unknown key. {suggest(str(key[-1]), _keys_at(key[:-1]))}")
        if error["loc"][-1:] == ("[key]",):
            return SpecError(key, f"unknown role. {suggest(str(key[-1]), ROLES)}")
    first = found[0][0]
    key = max((key for key, _ in found if key[: len(first)] == first), key=len)
    return _describe(key, [error for other, error in found if other == key])


def _telling(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Without those that follow from others, and those of a union's section that was not the one meant."""
    sections = {section.__name__ for section in _sections_in(Spec, deep=True)}
    members = {e["loc"][: n + 1] for e in errors for n, part in enumerate(e["loc"]) if part in sections}
    lacking = members & {error["loc"][:-1] for error in errors if error["type"] == "missing"}
    unmeant = [member for member in lacking if any(other[:-1] == member[:-1] for other in members - lacking)]
    errors = [error for error in errors if not any(error["loc"][: len(member)] == member for member in unmeant)]
    return [error for error in errors if error["type"] != "too_short"] or errors


def _describe(key: Key, errors: list[ErrorDetails]) -> SpecError:
    value = errors[0]["input"]
    for error in errors:
        context = error.get("ctx", {})
        if isinstance(cause := context.get("error"), SpecError):
            return SpecError((*key, *cause.key), cause.problem)
        if error["type"] == "missing" and isinstance(error["loc"][-1], str):
            return SpecError(key, f"the key `{error['loc'][-1]}` is missing. Add it.")
        if error["type"] in ("missing", "too_long"):
            return SpecError(key, "expected two values, [first, last].")
        if error["type"] == "string_pattern_mismatch":
            return SpecError(key, "needs {task} where the task's number stands, as in 'Q{task}'.")
        if error["type"] == "too_short":
            return SpecError(key, "is empty. Give at least one entry.")
        if error["type"] == "literal_error" and len(errors) == 1:
            options = str(context["expected"]).replace(" or ", ", ").replace("'", "").split(", ")
            return SpecError(key, f"{value!r} is not allowed. {suggest(str(value), options)}")
    expected = (_EXPECTED.get(e["type"], e["msg"].removeprefix("Input should be ")) for e in errors)
    given = "nothing" if value is None else repr(value)[:60]
    return SpecError(key, f"expected {' or '.join(dict.fromkeys(expected))}, but found {given}.")


def _key_in(document: Any, location: Key) -> Key:
    """Pydantic's location without the names of union members."""
    key: list[str | int] = []
    for part in location:
        in_list = isinstance(document, list) and isinstance(part, int) and part < len(document)
        if in_list or (isinstance(document, dict) and part in document):
            key.append(part)
            document = document[part]
    return tuple(key)


def _keys_at(key: Key) -> list[str]:
    sections: list[type[Section]] = [Spec]
    for part in key:
        fields = [section.model_fields[str(part)] for section in sections if part in section.model_fields]
        sections = [inner for field in fields for inner in _sections_in(field.annotation)] or sections
    return [field.alias or name for section in sections for name, field in section.model_fields.items()]


def _sections_in(annotation: Any, *, deep: bool = False) -> Iterator[type[Section]]:
    inner = list(get_args(annotation))
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
        inner = [field.annotation for field in annotation.model_fields.values() if deep]
    for argument in inner:
        yield from _sections_in(argument, deep=deep)

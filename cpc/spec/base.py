"""What all sections of a spec share."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationInfo

from cpc.errors import SpecError


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def as_text(value: Any) -> Any:
    """Names and expressions are text, even where YAML reads a number or a truth value."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _beside_spec(path: Path, info: ValidationInfo) -> Path:
    """A spec written on Windows works anywhere."""
    if "\0" in str(path):
        raise SpecError((), "is no file name. Write it without quotes, or with forward slashes.")
    folder = info.context["folder"] if info.context else Path()
    return folder / os.path.expanduser(str(path).replace("\\", "/"))  # noqa: PTH111, as Path's raises for an unknown user


_Scalar = str | float | bool
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text, json_schema_input_type=_Scalar)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_list, json_schema_input_type=_Scalar | list[_Scalar])]
File = Annotated[
    Path, AfterValidator(_beside_spec), PlainSerializer(lambda path: str(path.resolve()), when_used="json")
]
Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=1)]

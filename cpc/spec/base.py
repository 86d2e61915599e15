"""What all sections of a spec share."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from cpc.errors import SpecError
from cpc.spec.frames import Frame, frame_named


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


def _frame_or_path(value: Any, as_path: ValidatorFunctionWrapHandler) -> Path | Frame:
    frame = frame_named(value) if isinstance(value, str) else value
    return frame if isinstance(frame, Frame) else as_path(value)


def _written(file: Path | Frame, info: SerializationInfo) -> Any:
    if isinstance(file, Frame):
        return repr(file)
    return str(file.resolve()) if isinstance(file, Path) and info.mode_is_json() else file


_Scalar = str | float | bool
Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text, json_schema_input_type=_Scalar)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_list, json_schema_input_type=_Scalar | list[_Scalar])]
File = Annotated[
    Path | Frame,
    GetPydanticSchema(lambda _, schema_of: schema_of(Path)),
    AfterValidator(_beside_spec),
    WrapValidator(_frame_or_path),
    PlainSerializer(_written),
]
Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=1)]

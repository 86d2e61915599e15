"""What all sections of a spec share."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, ValidationInfo


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


def as_text(value: Any) -> Any:
    """Names and expressions are text, even where YAML reads a number or a truth value."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _beside_spec(path: Path, info: ValidationInfo) -> Path:
    return info.context["folder"] / path.expanduser() if info.context else path


Text = Annotated[str, Field(min_length=1), BeforeValidator(as_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
File = Annotated[
    Path, AfterValidator(_beside_spec), PlainSerializer(lambda path: str(path.resolve()), when_used="json")
]
Number = Annotated[float, Field(strict=True)]
Count = Annotated[int, Field(strict=True, ge=1)]

"""How a dataset's files are read and cleaned, and how a missing shelf is inferred."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool

from cpc.errors import SpecError
from cpc.spec.base import Count, Names, Number, Section, Text


def _known_encoding(name: str) -> str:
    try:
        if isinstance(b"a\0\0\0".decode(name), str):
            return codecs.lookup(name).name
    except (LookupError, ValueError):
        pass
    raise SpecError((), f"there is no encoding '{name}'. Name one such as utf-8, windows-1250 or shift-jis.")


def _one_character(separator: str) -> str:
    separator = "\t" if separator in ("tab", "\\t") else separator
    if not re.fullmatch(r"[ -!#-~\t]", separator):
        raise SpecError((), f"{separator!r} cannot separate values. Give one plain character in quotes, or `tab`.")
    return separator


class ReadOptions(Section):
    """Each overrides a guess."""

    sheet: Text | None = None
    encoding: Annotated[Text, AfterValidator(_known_encoding)] | None = None
    separator: Annotated[str, AfterValidator(_one_character)] | None = None
    decimal: Literal[".", ","] | None = None
    header_row: Annotated[Count, Field(le=10_000)] | None = None
    first_row: Count | None = None
    dates: Literal["iso", "day_first", "month_first", "excel"] | None = None
    missing: Names | None = None
    text: Names | None = None
    labels: StrictBool | None = None
    merge_levels: StrictBool | None = None


class Read(ReadOptions):
    """Options for all of a dataset's files, and for single ones."""

    choices: ReadOptions | None = None
    shelf: ReadOptions | None = None
    trips: ReadOptions | None = None
    design: ReadOptions | None = None
    promotions: ReadOptions | None = None
    products: ReadOptions | None = None
    people: ReadOptions | None = None
    stores: ReadOptions | None = None

    def of(self, kind: str) -> Self:
        own = getattr(self, kind)
        return self if own is None else self.model_copy(update={key: value for key, value in own if value is not None})


class Rules(Section):
    """What to do about rows that cannot be used as they are."""

    returns: Literal["refuse", "drop", "net"] = "refuse"
    zero_units: Literal["refuse", "drop"] = "refuse"
    repeated_lines: Literal["add", "drop", "refuse"] = "add"
    missing_people: Literal["refuse", "drop", "fill"] = "refuse"
    promotion_conflicts: Literal["refuse", "max"] = "refuse"
    unknown_promotions: Literal["refuse", "drop", "zero"] = "refuse"


class Infer(Section):
    columns: Annotated[
        dict[str, Text],
        BeforeValidator(
            lambda v: {name: f'"{name}"' for name in v} if isinstance(v, list) else v,
            json_schema_input_type=list[str] | dict[str, str],
        ),
    ] = {}
    nearby: Annotated[Number, Field(ge=0, le=1_000)] = 4.0
    top: Count | None = None
    pool: Names = ()


class Usage(Section):
    weeks: Annotated[Number, Field(gt=0)] | None = None
    spend: Text | None = None
    source: Text | None = Field(default=None, alias="from")

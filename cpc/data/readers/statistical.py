"""SPSS and Stata files."""

import io
from pathlib import Path

import polars as pl

from cpc.data.readers import packed
from cpc.data.readers.context import ROW, Reading
from cpc.errors import listing

_SPSS = (b"$FL2", b"$FL3")


def is_one(raw: bytes, path: Path) -> bool:
    return raw.startswith((*_SPSS, b"<stata_dta>")) or ".dta" in map(str.lower, path.suffixes)


def read(raw: bytes, reading: Reading) -> pl.DataFrame:
    """A column's codes become their labels if it has one for each, unless they are ids or just 0 and 1."""
    program = "SPSS" if raw.startswith(_SPSS) else "Stata"
    try:
        import pyreadstat
    except ImportError:
        raise reading.error(
            f"reading {program} files needs the `stats` extra. Run `pip install pyreadstat`, or export it as CSV."
        ) from None
    reader = pyreadstat.read_sav if program == "SPSS" else pyreadstat.read_dta
    try:
        about = reader(io.BytesIO(raw), metadataonly=True, output_format="polars")[1]
        packed.refuse_too_many_cells((about.number_rows or 0) * (about.number_columns or 0), len(raw), reading)
        frame, about = reader(io.BytesIO(raw), output_format="polars")
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError) as error:
        raise reading.error(f"cannot be read as a {program} file ({error}). Export it again.") from None
    except (OverflowError, pl.exceptions.InvalidOperationError) as error:
        raise reading.error(
            f"has a date or time out of range ({str(error).splitlines()[0]}). Give its column a number's format."
        ) from None
    reading.form.append(program)
    labelled, ids = [], {name.casefold() for name in reading.ids}
    for name, labels in about.variable_value_labels.items() if reading.options.labels is not False else ():
        codes = set(frame[name].drop_nulls().unique())
        if codes <= labels.keys() and not codes <= {0, 1} and name.casefold() not in ids and not reading.is_id(name):
            labelled.append(frame[name].replace_strict({code: labels[code] for code in codes}, return_dtype=pl.String))
    if labelled:
        names = listing(column.name for column in labelled)
        reading.note(f"the labels of {names} are read. {reading.setting('labels', 'false')} keeps the codes.")
    return frame.with_columns(labelled).with_row_index(ROW, 1)

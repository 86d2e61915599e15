"""The copies of a spec's frames that a run folder keeps, so that forecasts can go on from it."""

import re
from contextlib import suppress
from pathlib import Path

from cpc.io.atomic_write import Content
from cpc.spec.frames import DIGEST, Frame, frame_of
from cpc.spec.schema import Spec

_FOLDER = "frames"


def frame_files(spec: Spec, folder: Path) -> dict[str, Content]:
    """Return the files to write into a run folder, with None for those of an earlier fit that this one does not use."""
    named = {value.resolve() for dataset in spec.datasets.values() for _, value in dataset if isinstance(value, Path)}
    used = {frame.digest for frame in spec.frames}
    unused = [path.stem for path in _stored(folder) if path.stem not in used and path.resolve() not in named]
    contents = dict.fromkeys(unused) | {frame.digest: frame.parquet for frame in spec.frames if frame.parquet}
    return {f"{_FOLDER}/{digest}.parquet": content for digest, content in contents.items()}


def read_frames(folder: Path) -> list[Frame]:
    """Return the frames in a run folder. A file that was changed has another hash, so it never passes for the old."""
    frames = []
    for path in _stored(folder):
        with suppress(OSError):
            frames.append(frame_of(path.read_bytes()))
    return frames


def _stored(folder: Path) -> list[Path]:
    return [path for path in folder.glob(f"{_FOLDER}/*.parquet") if re.fullmatch(DIGEST, path.stem) and path.is_file()]

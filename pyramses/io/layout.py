"""The names in an output. docs/outputs.md describes the format."""

import re
from pathlib import Path

FORMAT = "pyramses"
FORMAT_VERSION = 1
HISTORY = "history.csv"

_FOLDER = re.compile(r"output_(\d{5,})")


def output_folder(parent: Path, number: int) -> Path:
    return parent / f"output_{number:05d}"


def data_name(number: int) -> str:
    return f"data_{number:05d}.h5"


def level_group(number: int) -> str:
    return f"levels/{number:02d}"


def outputs_in(parent: Path) -> dict[int, Path]:
    """The output folders there, by ascending number."""
    matches = (_FOLDER.fullmatch(path.name) for path in parent.glob("output_*"))
    return dict(sorted((int(match[1]), parent / match[0]) for match in matches if match))

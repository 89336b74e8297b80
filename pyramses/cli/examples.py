"""`pyramses examples`: the namelists that come with the package."""

import re
from collections.abc import Sequence
from pathlib import Path

from pyramses.cli.parser import Parser
from pyramses.config.errors import InputError

_SHIPPED = Path(__file__).parents[1] / "namelists"
_EXAMPLES = """examples:
  pyramses examples && pyramses namelists/sod.nml
  pyramses examples --list"""


def _parser() -> Parser:
    parser = Parser("pyramses examples", "Copy the example namelists into a folder.", _EXAMPLES)
    parser.add_argument("folder", nargs="?", default="namelists", type=Path, help="(default: namelists)")
    parser.add_argument("--list", action="store_true", help="only say what they are")
    return parser


def _copy(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for example in sorted(path for path in _SHIPPED.iterdir() if path.suffix in (".nml", ".py", ".txt")):
            if not (copy := folder / example.name).exists():
                copy.write_bytes(example.read_bytes())
            elif copy.read_bytes() != example.read_bytes():
                print(f"note: {copy} differs from the example, and is left as it is")
    except OSError as error:
        raise InputError(str(error.filename or folder), f"cannot copy the examples: {error.strerror}") from None


def main(words: Sequence[str]) -> int:
    if not (given := _parser().parse(words)):
        return 0
    if not given.list:
        _copy(given.folder)
        print(f"The examples are in {given.folder}. The first lines of each say how to run it.")
    for example in sorted(_SHIPPED.glob("*.nml")):
        first_sentence = re.split(r"[.:]\s", " ".join(example.read_text(encoding="utf-8").split()))[0]
        print(f"  {example.name:22}{first_sentence}")
    return 0

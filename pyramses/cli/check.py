"""`pyramses check`: all that a run does before it starts to compute."""

from collections.abc import Sequence

from pyramses.cli.parser import Parser, add_run_arguments, overrides_of, ranged
from pyramses.parallel.startup import world
from pyramses.simulation.preview import Preview

_DESCRIPTION = """Validate a namelist and the headers of its initial conditions. Show what is inferred, and the memory
that the run will take. Nothing is written."""
_EXAMPLES = """examples:
  pyramses check run.nml
  pyramses check run.nml --set levelmin=10 --ranks 512
  mpirun -n 2 pyramses check run.nml --compile"""


def _parser() -> Parser:
    parser = Parser("pyramses check", _DESCRIPTION, _EXAMPLES)
    add_run_arguments(parser)
    parser.add_argument("--ranks", type=ranged(int, 1, 10**7), metavar="N", help="estimate the memory for so many")
    parser.add_argument(
        "--compile",
        action="store_true",
        help="fill the compile cache from a miniature of the run; use 2 ranks for MPI's",
    )
    return parser


def main(words: Sequence[str]) -> int:
    if given := world().on_root(lambda: _parser().parse(words)):
        preview = Preview.from_namelist(given.namelist, overrides=overrides_of(given))
        preview.report(given.ranks or world().size)
        if given.compile:
            preview.rehearse()
    return 0

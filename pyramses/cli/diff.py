"""`pyramses diff`: compare two outputs."""

import math
from collections.abc import Sequence
from pathlib import Path

from pyramses.analysis.arrays import no_such_field
from pyramses.analysis.compare import Comparison, field_names
from pyramses.cli.parser import Parser, ranged, reclaim_paths
from pyramses.config.errors import PyramsesError
from pyramses.io.opening import last_output, open_output

_DESCRIPTION = """Compare two outputs, each in either format. The exit status is 0 if they are the same within the
tolerance, 1 if they differ, and 2 if one cannot be read."""
_EXAMPLES = """examples:
  pyramses diff one_rank/output_00002 six_ranks/output_00002 --tolerance 0
  pyramses diff output_00002 ../ramses/output_00002 --tolerance 1e-9 --fields density pressure"""


def _parser() -> Parser:
    parser = Parser("pyramses diff", _DESCRIPTION, _EXAMPLES)
    parser.add_argument("outputs", nargs="*", metavar="OUTPUT", help="two; a run's folder stands for its last")
    parser.add_argument(
        "--tolerance",
        type=ranged(float, 0, math.inf),
        default=1e-12,
        metavar="X",
        help="as a fraction of each field's largest magnitude (default: 1e-12)",
    )
    parser.add_argument("--fields", nargs="+", default=[], metavar="NAME", help="only these, as in: density dm/mass")
    return parser


def main(words: Sequence[str]) -> int:
    if not (given := _parser().parse(words)):
        return 0
    if len(paths := given.outputs + reclaim_paths(given.fields)) != 2:
        _parser().error(f"it takes two outputs, and is given {len(paths)}")
    first, second = (open_output(last_output(Path(path))) for path in paths)
    known = list(dict.fromkeys([*field_names(first), *field_names(second)]))
    if unknown := [name for name in given.fields if name not in known]:
        raise PyramsesError(no_such_field(unknown[0], known))
    comparison = Comparison(first, second, given.fields)
    beyond = [one for one in comparison.differences if not one.relative <= given.tolerance]
    if unequal := [one for one in comparison.differences if one.largest != 0]:
        print(f"{'':20}{'largest difference':>20}{'relative':>12}")
    for one in unequal:
        print(f"{one.name:20}{one.largest:20.3e}{one.relative:12.1e}" + "  differs" * (one in beyond))
    for mismatch in comparison.mismatches:
        print(mismatch)
    if beyond or comparison.mismatches:
        print("The outputs differ.")
        return 1
    print(f"The outputs are the same within {given.tolerance:g}." if unequal else "The outputs are identical.")
    return 0

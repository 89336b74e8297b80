"""`pyramses run.nml`, and the way to the other commands."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence

import pyramses
from pyramses.cli.parser import Parser
from pyramses.config.errors import report
from pyramses.parallel import signals

_EXAMPLES = """examples:
  pyramses namelists/sod.nml
  mpirun -n 2 pyramses namelists/sedov3d.nml --set levelmax=8 --set output_dir=deeper
  mpirun -n 6 pyramses run.nml --restart latest

other commands:
  pyramses ics      write cosmological initial conditions"""


def _output_number(text: str) -> int:
    if text != "latest" and not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is neither an output's number nor 'latest'")
    return -1 if text == "latest" else int(text)


def _parser() -> Parser:
    parser = Parser("pyramses", "Run a RAMSES namelist.", _EXAMPLES)
    parser.add_argument("namelist", help="the run's parameters, as RAMSES takes them")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key; may be repeated"
    )
    parser.add_argument(
        "--restart",
        type=_output_number,
        metavar="N|latest",
        help="continue from output N, or from the newest sound one if any",
    )
    parser.add_argument("--ndim", type=int, choices=(1, 2, 3), help="the number of dimensions (default: inferred)")
    parser.add_argument("--overwrite", action="store_true", help="delete the outputs that this run would replace")
    parser.add_argument("--version", action="version", version=f"pyramses {pyramses.__version__}")
    return parser


def _run(arguments: argparse.Namespace) -> None:
    flags = {"ndim": arguments.ndim, "nrestart": arguments.restart}
    overrides = arguments.set + [f"{name}={value}" for name, value in flags.items() if value is not None]
    # Imports make many objects and no garbage; looking through them costs a fifth of the start-up.
    gc.disable()
    from pyramses.simulation.simulation import Simulation

    gc.freeze()
    gc.enable()
    Simulation.from_namelist(arguments.namelist, overrides=overrides).run(overwrite=arguments.overwrite)


def _main(words: list[str]) -> int:
    from pyramses.parallel.startup import LauncherError, world

    try:
        with world().failing_together(), signals.listening():
            if words[:1] == ["ics"]:
                from pyramses.cli import ics

                world().on_root(lambda: ics.main(words[1:]))
            elif arguments := world().on_root(lambda: _parser().parse(words)):
                _run(arguments)
    except LauncherError as error:
        error.report_once()
    except (Exception, KeyboardInterrupt) as error:
        report(error)
    else:
        return 0
    return 1


def main(argv: Sequence[str] | None = None) -> int:
    # No run calls BLAS, whose idle threads would only compete with other ranks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with signals.listening():  # before the imports, which are slow on a cluster's file system
        return _main(list(sys.argv[1:] if argv is None else argv))

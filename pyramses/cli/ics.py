"""`pyramses ics`: cosmological initial conditions."""

import argparse
import math
import os
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from pyramses.cli.parser import Parser, ranged
from pyramses.config.declare import spelled
from pyramses.config.errors import InputError, PyramsesError
from pyramses.cosmology.friedmann import Friedmann
from pyramses.cosmology.realisation import Realisation
from pyramses.cosmology.spectrum import Spectrum, sigma_8, smooth_spectrum, tabulated_spectrum

_EXAMPLES = """examples:
  pyramses ics
  pyramses ics big --level 8 --box 200 --seed 7 --spectrum camb_matterpower.dat
  pyramses ics ics_zoom --level 5 --zoom-levels 2"""
_SIGMA_8 = 0.81
_BYTES_PER_CELL = 48
_FURTHER_LEVELS = 4


def _parser() -> Parser:
    parser = Parser("pyramses ics", "Write seeded Zel'dovich initial conditions as grafic files.", _EXAMPLES)
    parser.add_argument("folder", nargs="?", default="ics", type=Path, help="where to write them (default: ics)")
    for name, kind, default, least, most, meaning in (
        ("level", int, 6, 2, 12, "2^level cells across the box, the run's levelmin"),
        ("box", float, 50.0, 0.001, 100_000, "the box's side in Mpc/h"),
        ("seed", int, 1, 0, 2**32 - 1, "gives the same structures at every level"),
        ("redshift", float, 49.0, 0, 10_000, "of the start"),
        ("omega-m", float, 0.31, 0.01, 10, "all matter"),
        ("omega-l", float, None, -10, 10, "the cosmological constant (default: flat)"),
        ("omega-b", float, 0.045, 0, 10, "baryons, for the spectrum's shape"),
        ("h0", float, 68.0, 10, 200, "in km/s/Mpc"),
        ("sigma8", float, None, 1e-9, 10, f"(default: {_SIGMA_8}, or as the table has it)"),
        ("ns", float, 0.965, -3, 3, "the primordial index"),
        ("zoom-levels", int, 0, 0, 10, "finer grids round the middle of the box"),
        ("zoom-radius", float, 0.12, 0.001, 0.5, "of the finest region, in box sizes"),
    ):
        shown = "" if default is None else f" (default: {default:g})"
        parser.add_argument(
            f"--{name}",
            type=ranged(kind, least, most),
            default=default,
            metavar="N" if kind is int else "X",
            help=meaning + shown,
        )
    parser.add_argument(
        "--centre",
        type=ranged(float, 0, 1),
        nargs=3,
        default=(0.5, 0.5, 0.5),
        metavar=("X", "Y", "Z"),
        help="move this point of the box to its middle",
    )
    parser.add_argument(
        "--spectrum", type=Path, metavar="FILE", help="columns of k in h/Mpc and today's linear P in (Mpc/h)^3"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the grafic files that the folder holds")
    return parser


def _realisation(given: argparse.Namespace) -> Realisation:
    model = Friedmann(given.omega_m, 1.0 - given.omega_m if given.omega_l is None else given.omega_l)
    if not model.has_big_bang:
        raise PyramsesError(f"omega_m={model.omega_m:g} with omega_l={model.omega_l:g} has no big bang")
    if given.omega_b > given.omega_m:
        raise PyramsesError(f"--omega-b {given.omega_b:g} exceeds --omega-m {given.omega_m:g}")
    levels = range(given.level, given.level + given.zoom_levels + 1)
    if (needed := _BYTES_PER_CELL * 8 ** levels[-1]) > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        problem = f"level {levels[-1]} is drawn whole, which takes {needed / 2**30:.3g} GiB, more than this machine has"
        raise PyramsesError(f"{problem}\n  MUSIC and monofonIC make larger sets, which pyramses reads.")
    if given.zoom_levels and given.zoom_radius * 2 ** levels[-1] < 1:
        raise PyramsesError(f"--zoom-radius {given.zoom_radius:g} is less than one cell of level {levels[-1]}")
    aexp = 1.0 / (1.0 + given.redshift)
    return Realisation(model, given.h0, given.box, aexp, given.seed, levels, tuple(given.centre), given.zoom_radius)


def _spectrum(given: argparse.Namespace, realisation: Realisation) -> Spectrum:
    least, most = realisation.wavenumbers
    if not given.spectrum:
        if given.omega_b > 0.5 * given.omega_m or not 0.02 < given.omega_m * (given.h0 / 100.0) ** 2 < 1:
            problem = "the built-in spectrum is a fit for omega_m h² from 0.02 to 1, of which at most half is baryons"
            raise PyramsesError(f"{problem}\n  Give a table with --spectrum.")
        shape = smooth_spectrum(given.omega_m, given.omega_b, given.h0 / 100.0, given.ns)
    elif given.sigma8:  # over the waves that make up sigma_8
        shape = tabulated_spectrum(given.spectrum, (min(least, 0.01), max(most, 1.0)))
    else:
        return tabulated_spectrum(given.spectrum, (least, most))
    factor = math.pow((given.sigma8 or _SIGMA_8) / sigma_8(shape), 2)
    return lambda k: factor * shape(k)


def _write(realisation: Realisation, spectrum: Spectrum, folder: Path, overwrite: bool) -> None:
    """Earlier files go only once the new ones are complete. All of them go, since a run reads any that it finds."""
    earlier = sorted([*folder.glob("ic_*"), *folder.glob("level_[0-9][0-9][0-9]/ic_*")])
    earlier = [path for path in earlier if path.name != "ic_part" and not path.suffix]
    if earlier and not overwrite:
        raise InputError(str(earlier[0]), "this is from earlier initial conditions", "Add --overwrite to replace them.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(".partial", dir=folder) as draft:
        realisation.write(spectrum, Path(draft))
        for path in earlier:
            path.unlink()
        for path in sorted(Path(draft).rglob("ic_*")):
            target = folder / path.relative_to(draft)
            target.parent.mkdir(exist_ok=True)
            path.replace(target)


def main(words: Sequence[str]) -> int:
    if not (given := _parser().parse(words)):
        return 0
    realisation = _realisation(given)
    try:
        _write(realisation, _spectrum(given, realisation), given.folder, given.overwrite)
    except OSError as error:
        raise InputError(str(given.folder), f"cannot write the initial conditions: {error.strerror}") from None
    print(f"Wrote {given.folder}. These lines of a namelist go with it:")
    print("\n".join(f"  {line}" for line in _namelist_lines(realisation, given.folder, given.omega_b)))
    return 0


def _namelist_lines(realisation: Realisation, folder: Path, omega_b: float) -> Iterator[str]:
    levels = realisation.levels
    yield "&RUN_PARAMS cosmo=.true. pic=.true. poisson=.true. /"
    yield f"&AMR_PARAMS levelmin={levels[0]} levelmax={levels[-1] + _FURTHER_LEVELS} /"
    yield "&INIT_PARAMS filetype='grafic'"
    for index, path in enumerate(realisation.folders(folder).values(), 1):
        yield f"  initfile({index})={spelled(str(path))}"
    yield f"  ! with gas: omega_b={omega_b:g}"
    yield "/"
    yield f"&REFINE_PARAMS m_refine={len(levels) - 1 + _FURTHER_LEVELS}*8.0"
    if len(levels) > 1:
        yield f"  mass_cut_refine={2.0 * 8.0 ** -levels[-1]:.3g}"
        yield "  ivar_refine=0  ! with gas: ivar_refine=6 var_cut_refine=0.01"
    yield "/"

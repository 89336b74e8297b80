"""The text files of a RAMSES output: its info, descriptors, particle counts and namelist."""

import contextlib
import json
import math
import re
import zlib
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.config.declare import spelled
from pyramses.config.errors import InputError
from pyramses.io.source import DamagedOutputError

SIDECAR = "pyramses.json"  # what pyramses adds goes here, since readers take the other files line by line
HYDRO_DESCRIPTOR, PARTICLE_DESCRIPTOR = "hydro_file_descriptor.txt", "part_file_descriptor.txt"
NAMELIST, NAMELIST_AS_READ = "namelist.txt", "namelist_as_read.txt"
FAMILIES = {
    -5: "other_tracer",
    -4: "debris_tracer",
    -3: "cloud_tracer",
    -2: "star_tracer",
    -1: "dm_tracer",
    0: "gas_tracer",
    1: "dm",
    2: "star",
    3: "cloud",
    4: "debris",
    5: "other",
}
SINKS = "sink"
_INFO_INTEGERS = ("ncpu", "ndim", "levelmin", "levelmax", "ngridmax", "nstep_coarse")
_INFO_FLOATS = (
    "boxlen",
    "time",
    "aexp",
    "H0",
    "omega_m",
    "omega_l",
    "omega_k",
    "omega_b",
    "unit_l",
    "unit_d",
    "unit_t",
)
_MOST_BYTES = 1 << 24
_OWN_FILE = re.compile(r"(amr|hydro|grav|part)_\d+\.out\d+|(info|header)_\d+\.txt|sink_\d+\.csv")


def has_own_files(folder: Path) -> bool:
    """Whether the files of RAMSES's format there are pyramses's. RAMSES may since have run over them."""
    return (folder / SIDECAR).exists() and not (folder / "compilation.txt").exists()


def is_written_by_pyramses(path: Path) -> bool:
    names = (SIDECAR, HYDRO_DESCRIPTOR, PARTICLE_DESCRIPTOR, NAMELIST, NAMELIST_AS_READ)
    return has_own_files(path.parent) and (path.name in names or bool(_OWN_FILE.fullmatch(path.name)))


def families_of(particle_fields: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """For each group that goes into the files of particles. Sinks have a file of their own."""
    return {
        group: group if group in FAMILIES.values() else "other" if "last_step" in fields else "gas_tracer"
        for group, fields in particle_fields.items()
        if group != SINKS
    }


def kept_fields(particle_fields: Mapping[str, Sequence[str]]) -> list[str]:
    """Of those groups together. One that RAMSES does not know keeps only what every particle has."""
    plain, families = r"(position|velocity)_[xyz]|mass|identity|last_step", families_of(particle_fields)
    names = [
        name
        for group, family in families.items()
        for name in particle_fields[group]
        if family == group or re.fullmatch(plain, name)
    ]
    return list(dict.fromkeys(names))


def read_small(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES).decode("utf-8", "replace")
    except OSError as error:
        raise InputError(str(path), f"cannot read the output: {error.strerror}") from None


def fortran_float(text: str) -> float:
    """Fortran drops the E before an exponent of three digits."""
    return float(re.sub(r"(?<=\d)(?=[-+]\d{3}$)", "e", text))


def read_info(path: Path) -> dict[str, float]:
    given = dict(re.findall(r"^ {0,9}(\w{1,20}) {0,20}=[ \t]*(\S+)", read_small(path), re.MULTILINE))
    info = {}
    for name in ("levelmin", "unit_l", "unit_d", "unit_t"):  # the binary files have the rest, to the last bit
        try:
            info[name] = fortran_float(given[name])
        except (KeyError, ValueError):
            info[name] = math.nan
        if not 0 < info[name] < math.inf:
            raise DamagedOutputError(str(path), f"the file is damaged or cut short: it gives no valid {name}")
    return info


def _as_fortran(value: float) -> str:
    digits, exponent = f"{abs(value):.14e}".split("e")
    return f"{'-' * (value < 0)}0.{digits.replace('.', '')}E{int(exponent) + bool(value):+03d}".rjust(23)


def info_text(values: Mapping[str, Any], bounds: np.ndarray) -> str:
    lines = [*(f"{name:12}={values[name]:11d}" for name in _INFO_INTEGERS), ""]
    lines += [*(f"{name:12}={_as_fortran(values[name])}" for name in _INFO_FLOATS), ""]
    lines += [f"ordering type={'hilbert':80}", "   DOMAIN   ind_min                 ind_max"]
    keys = [*map(_as_fortran, bounds.tolist())]
    lines += [f"{domain:8d} {keys[domain - 1]} {keys[domain]}" for domain in range(1, len(keys))]
    return "\n".join(lines) + "\n"


def sidecar_text(parameters: Mapping[str, Any], run_state: Mapping[str, Any]) -> str:
    contents = {"parameters": parameters, "run_state": run_state}
    return json.dumps({"version": 1, "crc32": zlib.crc32(json.dumps(contents).encode()), **contents}) + "\n"


def read_sidecar(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    with contextlib.suppress(ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(read_small(path))
        if json.loads(sidecar_text(stored["parameters"], stored["run_state"])) == stored:
            return stored["parameters"], stored["run_state"]
    raise DamagedOutputError(str(path), "the file is damaged, or is from a newer pyramses")


def read_descriptor(path: Path) -> dict[str, str] | None:
    """Each variable's type letter; None for an output from before there were descriptors."""
    if not path.exists():
        return None
    rows = [line.split(",") for line in read_small(path).splitlines() if line.strip() and not line.startswith("#")]
    described = {row[1].strip(): row[2].strip() for row in rows if len(row) == 3}
    if not rows or len(described) < len(rows) or not all(map(str.isidentifier, described)):
        raise DamagedOutputError(str(path), "the file is damaged: each line must be a number, a new name and a type")
    return described


def descriptor_text(types: Mapping[str, str]) -> str:
    rows = [f"{index:2d}, {name}, {letter}\n" for index, (name, letter) in enumerate(types.items(), 1)]
    return "# version:  1\n# ivar, variable_name, variable_type\n" + "".join(rows)


def read_family_counts(path: Path) -> dict[int, int] | None:
    """None if the file is missing or has the old layout."""
    counts = re.findall(r"^ {0,13}\w{1,13} {1,10}(\d{1,15})$", read_small(path), re.MULTILINE) if path.exists() else []
    return dict(zip(FAMILIES, map(int, counts), strict=False)) if len(counts) == len(FAMILIES) + 1 else None


def header_text(counts: Mapping[str, int], fields: Collection[str]) -> str:
    of_stars = "tform " * ("birth_time" in fields) + "metal " * ("metallicity" in fields)
    rows = [
        f"{'DM' if name == 'dm' else name:>13}{counts.get(name, 0):10d}" for name in (*FAMILIES.values(), "undefined")
    ]
    return "\n".join(
        [f"#{'Family':>12}{'Count':>10}", *rows, " Particle fields", f"pos vel mass iord level family tag {of_stars}\n"]
    )


def namelist_text(parameters: Mapping[str, Mapping[str, Any]], defaults: Mapping[str, Mapping[str, Any]]) -> str:
    """The keys that differ from their defaults, one to a line, in the plain ASCII that every reader can take."""
    run, lines = parameters.get("run_params", {}), []
    stated = {name: bool(run.get(name)) for name in ("cosmo", "hydro", "poisson", "pic", "use_proper_time")}
    for group, keys in {"run_params": {}, **parameters}.items():
        changed = {name: value for name, value in keys.items() if value != defaults.get(group, {}).get(name)}
        assignments = [_assignment(*pair) for pair in (stated | changed if group == "run_params" else changed).items()]
        if kept := [line for line in assignments if re.fullmatch(r"\w+=[ \"-<>-~]+", line, re.ASCII)]:
            lines += [f"&{group.upper()}", *kept, "/"]
    return "\n".join(lines) + "\n"


def _assignment(name: str, value: Any) -> str:
    values: Sequence[Any] = value if isinstance(value, list) else [value]
    return f"{name}={','.join('' if one is None else spelled(one) for one in values)}"

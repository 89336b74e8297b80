"""Read an output in RAMSES's format, whichever code wrote it."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyramses.config import namelist
from pyramses.config.errors import InputError
from pyramses.io.ramses import texts
from pyramses.io.ramses.domain_files import DomainFiles, read_amr_header, read_gamma, variable_count
from pyramses.io.ramses.hilbert import hilbert_keys
from pyramses.io.ramses.sinks import read_sinks
from pyramses.io.source import DamagedOutputError, Octs, Source, covering_cubes, inside, position_names
from pyramses.io.variables import stored_names
from pyramses.mesh.morton import encode

ORIGIN = "origin"  # in the run state of an output that Fortran RAMSES wrote
_KEY_ROUNDING = 1e-14
_UNLISTED = ("family", "tag")


def info_files(folder: Path) -> list[Path]:
    """Large runs put their files into groups."""
    return sorted([*folder.glob("info_[0-9]*.txt")] or folder.glob("group_00001/info_[0-9]*.txt"))


class RamsesSource(Source):
    format = "original"

    def __init__(self, info: Path) -> None:
        self.path, folder, self._number = info, info.parent, info.stem.removeprefix("info_")
        self._amr_paths = {}
        if folder.name == "group_00001":
            self._amr_paths = {path.name: path for path in folder.parent.glob("group_*/amr_*")}
        self._domains: dict[int, DomainFiles] = {}
        self._info, self._header = texts.read_info(info), read_amr_header(self._amr_path(0))
        self.ncpu, self._levelmin = self._header.ncpu, int(self._info["levelmin"])
        if not 1 <= self._levelmin <= len(self._header.counts):
            raise DamagedOutputError(str(info), f"the file is damaged: it gives levelmin as {self._levelmin}")

        self.namelist = texts.read_small(folder / texts.NAMELIST) if (folder / texts.NAMELIST).exists() else ""
        self._variables = self._cell_variables()
        self.fields = [name for names in self._variables.values() for name in names]
        self._particle_types: dict[str, str] = {}
        if self.domain(0).path("part").exists():
            described = texts.read_descriptor(folder / texts.PARTICLE_DESCRIPTOR)
            self._particle_types = described or self.domain(0).old_particle_types()
            if missing := {*position_names(self._header.ndim), "identity", "mass"} - set(self._particle_types):
                raise DamagedOutputError(str(folder / texts.PARTICLE_DESCRIPTOR), f"it does not list {min(missing)}")
        self._describe()
        if texts.has_own_files(folder):
            self._read_sidecar(folder / texts.SIDECAR)
        if self.parameters.get("poisson_params", {}).get("gravity_type", 0) > 0 and "potential" in self.fields:
            self.fields.remove("potential")  # a given field has none; the file holds zeros
        self.variables = sorted(stored_names(self.fields, self.ndim))
        names = [name for name in self._particle_types if name not in _UNLISTED]
        self._sinks = read_sinks(folder / f"sink_{self._number}.csv")
        self.particle_fields = dict.fromkeys(self.particle_counts, names + ["last_step"] * ("levelp" in names))
        self.particle_fields |= {texts.SINKS: list(self._sinks)} if self._sinks else {}

    def _amr_path(self, index: int) -> Path:
        name = f"amr_{self._number}.out{index + 1:05d}"
        return self._amr_paths.get(name, self.path.with_name(name))

    def domain(self, index: int) -> DomainFiles:
        if index not in self._domains:
            self._domains[index] = DomainFiles(self._amr_path(index), index, self._header)
        return self._domains[index]

    def _cell_variables(self) -> dict[str, list[str]]:
        """By the kind of file, in its order."""
        axes, variables, first = "xyz"[: self._header.ndim], {}, self.domain(0)
        if first.path("hydro").exists():
            count, descriptor = variable_count(first.path("hydro"), "hydro", len(axes)), texts.HYDRO_DESCRIPTOR
            usual = ["density", *(f"velocity_{axis}" for axis in axes), "pressure"]
            names = self._new_style(self.path.with_name(descriptor))
            variables["hydro"] = names or [*usual, *(f"scalar_{index:02d}" for index in range(count - len(usual)))]
            if len(variables["hydro"]) != count or "density" not in variables["hydro"]:
                raise DamagedOutputError(str(first.path("hydro")), f"its {count} variables do not fit {descriptor}")
        if first.path("grav").exists():
            names = ["total_density", "potential", *(f"acceleration_{axis}" for axis in axes)]
            variables["grav"] = names[-variable_count(first.path("grav"), "grav", len(axes)) :]
        return variables

    @staticmethod
    def _new_style(descriptor: Path) -> list[str]:
        """The first descriptors had another layout, and only the usual names."""
        is_old = descriptor.exists() and texts.read_small(descriptor).startswith("nvar")
        return [] if is_old else list(texts.read_descriptor(descriptor) or ())

    def _namelist_values(self) -> dict[str, Any]:
        """Its single numbers, if it can be read: it is only a copy of what the user typed."""
        with contextlib.suppress(InputError):
            assignments = namelist.parse(self.namelist[: namelist.MOST_BYTES], texts.NAMELIST).assignments
            return {
                one.name: one.values[0] for one in assignments if one.values and type(one.values[0]) in (int, float)
            }
        return {}

    def _describe(self) -> None:
        """The attributes, parameters and run state that an HDF5 output of this run would have, as far as known."""
        header, numbers, typed = self._header, self._header.numbers, self._namelist_values()
        has_gas, levelmax = "hydro" in self._variables, len(header.counts)
        is_cosmic = not (numbers["time"] >= 0 and numbers["h0"] == 1 and numbers["aexp"] == 1)
        mesh = {"boxlen": numbers["boxlen"], "levelmin": self._levelmin, "levelmax": levelmax}
        gas = {"gamma": read_gamma(self.domain(0).path("hydro"))} if has_gas else {}
        self.attributes = (
            {name: numbers[name] for name in ("time", "aexp", "nstep_coarse")} | mesh | {"gamma": 1.4} | gas
        )
        self.attributes |= {"dt": float(header.last_steps[self._levelmin - 1]), "ndim": header.ndim}
        self.attributes |= {"smallr": float(typed.get("smallr", 1e-10))}
        self.attributes |= {f"units_{name}": self._info[f"unit_{name[0]}"] for name in ("density", "length", "time")}
        switches = {"hydro": has_gas, "poisson": "grav" in self._variables, "pic": bool(self._particle_types)}
        scalars = [name for name in self.fields if name == "metallicity" or name.startswith("scalar_")]
        if "metallicity" in self.fields:
            self.attributes["scalar_names"] = " ".join(scalars)
        self.parameters = {
            "run_params": {
                "ndim": header.ndim,
                "nscalar": len(scalars),
                "cosmo": is_cosmic,
                "mhd": "B_x_left" in self.fields,
                **switches,
            },
            "amr_params": mesh,
            "hydro_params": gas,
            "poisson_params": {"gravity_type": typed["gravity_type"]} if "gravity_type" in typed else {},
        }
        self.run_state = {
            ORIGIN: "RAMSES",
            "schedule": {},
            "first_totals": {},
            "periodic": header.periodic,
            "modules": [],
        }
        self.run_state["dynamics"] = {"last_steps": [0.0, *header.last_steps.tolist()], "energy": {}}
        if is_cosmic:
            cosmology = {name: numbers[name] for name in ("omega_m", "omega_l", "omega_b", "h0", "aexp_ini")}
            self.attributes |= (cosmology := cosmology | {"box_size": numbers["boxlen_ini"]})
            self.run_state["cosmology"] = cosmology | {"finest_initial_level": self._finest_initial_level()}

    def _finest_initial_level(self) -> int:
        """It shows only in the mass of gas that counts as a particle."""
        omega_b, omega_m, mass_sph = (self._header.numbers[name] for name in ("omega_b", "omega_m", "mass_sph"))
        if min(omega_b, omega_m, mass_sph) <= 0:
            return self._levelmin
        return round((math.log2(omega_b) - math.log2(omega_m) - math.log2(mass_sph)) / 3)

    def _read_sidecar(self, path: Path) -> None:
        self.parameters, self.run_state = texts.read_sidecar(path)
        self.attributes["smallr"] = self.parameters["hydro_params"].get("smallr", self.attributes["smallr"])
        if (raw := path.with_name(texts.NAMELIST_AS_READ)).exists():
            self.namelist = texts.read_small(raw)

    def survey(self) -> None:
        """Check every domain's header and count the octs, once, before other ranks get a copy."""
        _ = self.oct_counts
        self._domains.clear()

    @cached_property
    def oct_counts(self) -> dict[int, int]:
        counts = np.sum([self.domain(index).header.counts[:, index] for index in range(self.ncpu)], axis=0)
        if counts[self._levelmin - 1] != 1 << self.ndim * (self._levelmin - 1):
            raise DamagedOutputError(
                str(self.path), f"the output is damaged: level {self._levelmin} does not fill the box"
            )
        return {level: int(count) for level, count in enumerate(counts, 1) if level >= self._levelmin and count}

    @cached_property
    def particle_counts(self) -> dict[str, int]:
        sinks = {texts.SINKS: len(self._sinks["identity"])} if self._sinks else {}
        if not self._particle_types:
            return sinks
        counts = texts.read_family_counts(self.path.with_name(f"header_{self._number}.txt"))
        if counts is None:
            counts = Counter[int]()
            for index in range(self.ncpu):
                counts.update(dict(zip(*np.unique(self._families(index), return_counts=True), strict=True)))
        return {
            name: int(counts.get(family, 0))
            for family, name in texts.FAMILIES.items()
            if counts.get(family) or (name == "dm" and self.parameters["run_params"].get("pic"))
        } | sinks

    def _domains_near(self, box: np.ndarray | None) -> Sequence[int]:
        """An oct goes by its centre, and a particle with its oct, which it may just have left."""
        bounds, levelmax = self._header.bounds, len(self._header.counts)
        if box is None or bounds is None or not (np.diff(bounds) >= 0).all():
            return range(self.ncpu)
        cubes, bits = covering_cubes(box + np.array([-2.0, 2.0]) * 0.5**self._levelmin, min(levelmax, 20))
        keys, size = hilbert_keys(encode(cubes), bits, self.ndim), 2.0 ** (self.ndim * (levelmax + 1 - bits))
        firsts = np.searchsorted(bounds, keys * size * (1 - _KEY_ROUNDING), side="right") - 1
        ends = np.searchsorted(bounds, (keys + 1) * size * (1 + _KEY_ROUNDING))
        return sorted(
            {index for pair in {*zip(firsts.clip(0), ends.clip(max=self.ncpu), strict=True)} for index in range(*pair)}
        )

    def octs_of(self, index: int, level: int, names: Sequence[str]) -> Octs:
        """One domain's."""
        domain, values = self.domain(index), dict[str, np.ndarray]()
        for kind, variables in self._variables.items():
            if wanted := [name for name in names if name in variables]:
                found = domain.values(kind, len(variables), level, [variables.index(name) for name in wanted])
                values |= dict(zip(wanted, found, strict=True))
        if "potential" in values:  # RAMSES's is per length of the box
            values["potential"] *= self.attributes["boxlen"]
        return Octs(*domain.skeleton(level), values)

    def octs(self, level: int, names: Sequence[str], box: np.ndarray | None = None) -> Iterator[Octs]:
        for index in self._domains_near(box):
            if self.domain(index).count(level):
                yield self.octs_of(index, level, names)

    def _families(self, index: int) -> np.ndarray:
        """Before there were families, stars had a birth time, and sinks' clouds a negative identity."""
        if "family" in self._particle_types:
            return self.domain(index).particles(self._particle_types, ["family"])["family"]
        found = self.domain(index).particles(self._particle_types, ["identity", "birth_time"])
        return np.where(found["identity"] < 0, 3, 1 + (found.get("birth_time", 0) != 0))

    def particles_of(self, index: int, group: str, names: Sequence[str]) -> dict[str, np.ndarray]:
        """One domain's. The sinks count as the first's."""
        if group == texts.SINKS:
            return {name: self._sinks[name][: 0 if index else None] for name in names}
        stored = [name.replace("last_step", "levelp") for name in names]
        found = self.domain(index).particles(self._particle_types, stored)
        kept = self._families(index) == next(family for family, name in texts.FAMILIES.items() if name == group)
        fields = {name: found[source][kept] for name, source in zip(names, stored, strict=True)}
        if "last_step" in fields:
            fields["last_step"] = self._header.last_steps.take(fields["last_step"].astype(np.int64) - 1, mode="clip")
        for name, is_periodic in zip(position_names(self.ndim), self.run_state["periodic"], strict=True):
            if is_periodic and name in fields:  # RAMSES wraps a particle only when it changes oct
                with np.errstate(invalid="ignore"):
                    fields[name] = fields[name] % self.attributes["boxlen"] % self.attributes["boxlen"]
        return fields

    def particles(
        self, group: str, names: Sequence[str], box: np.ndarray | None = None
    ) -> Iterator[dict[str, np.ndarray]]:
        positions = position_names(self.ndim) * (box is not None)
        for index in [0] if group == texts.SINKS else self._domains_near(box) or [0]:
            found = self.particles_of(index, group, [*{*names, *positions}])
            kept = (
                slice(None)
                if box is None
                else inside([*map(found.__getitem__, positions)], box, self.attributes["boxlen"])
            )
            yield {name: found[name][kept] for name in names}

"""Bring together what each of RAMSES's domains holds of an HDF5 output.

Each rank reads an equal share of every level and group, and finds which domains hold each oct and particle.
In each round, every rank then collects one domain.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import h5py
import numpy as np

from pyramses.io.hdf5 import BLOCK, Hdf5Source, opened
from pyramses.io.layout import level_group, particle_group
from pyramses.io.ramses import texts
from pyramses.io.ramses.domain_writer import HeldOcts
from pyramses.io.ramses.partition import Partition
from pyramses.io.source import position_names
from pyramses.io.variables import primitive
from pyramses.mesh.morton import encode
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.exchange import Delivery

MOST_DOMAINS = 99_999
_OCTS_PER_DOMAIN, _PARTICLES_PER_OCT = 1 << 17, 8
_SAMPLES_PER_DOMAIN = 256
_PIECE = 1 << 16


@dataclass
class _Share:
    """This rank's run of one level's octs. `read` gives a stored variable of some of them."""

    keys: np.ndarray
    refined: np.ndarray
    read: Callable[[str, np.ndarray], np.ndarray]


def _rows_of(dataset: h5py.Dataset, rows: np.ndarray) -> np.ndarray:
    """Ascending rows, read in runs that skip the large gaps."""
    cuts = np.flatnonzero((np.diff(rows) > BLOCK) | (np.diff(rows // _PIECE) > 0)) + 1
    runs = [run for run in np.split(rows, cuts) if len(run)]
    return np.concatenate([dataset[:0], *(dataset[run[0] : run[-1] + 1][run - run[0]] for run in runs)])


class Collector:
    def __init__(self, source: Hdf5Source, comm: Communicator, domains: int) -> None:
        self._source, self._comm, self._ndim = source, comm, source.ndim
        self._levelmin, self._levelmax = source.attributes["levelmin"], source.attributes["levelmax"]
        self.partition = self._partition(domains)
        self._shares = {level: self._stored_share(level) for level in source.oct_counts}
        self._add_averages()
        self._holders = {level: self._find_holders(level, share) for level, share in self._shares.items()}
        self._particles = self._particle_share()

    def _partition(self, domains: int) -> Partition:
        source, whole, samples, weights = self._source, Partition.whole(self._ndim, self._levelmax), [], []
        weight = sum(source.oct_counts.values()) + sum(source.particle_counts.values()) // _PARTICLES_PER_OCT
        if (count := min(domains or -(-weight // _OCTS_PER_DOMAIN), MOST_DOMAINS)) == 1:
            return whole
        stride = weight // (count * _SAMPLES_PER_DOMAIN) | 1  # odd, so as not to meet the same cell of every oct

        def cut() -> Partition:
            for level in source.oct_counts:
                with source.group(level_group(level)) as group:
                    samples.append(whole.of_centres(group["key"][::stride], level))
                    weights.append(np.full(len(samples[-1]), _PARTICLES_PER_OCT))
            for name in source.particle_counts:
                with source.group(particle_group(name)) as group:
                    samples.append(
                        whole.of_points(
                            self._unit_positions({key: group[key][::stride] for key in position_names(self._ndim)})
                        )
                    )
                    weights.append(np.ones(len(samples[-1]), np.int64))
            return whole.cut(count, np.concatenate(samples), np.concatenate(weights), self._levelmin)

        return self._comm.on_root(cut)

    def _unit_positions(self, fields: Mapping[str, np.ndarray]) -> np.ndarray:
        return (
            np.stack([fields[name] for name in position_names(self._ndim)], axis=1) / self._source.attributes["boxlen"]
        )

    def _run(self, count: int, grain: int = 1) -> slice:
        return slice(*(count // grain * (self._comm.rank + end) // self._comm.size * grain for end in (0, 1)))

    @property
    def _shared_level(self) -> int:
        """The coarsest level that is averaged in shares: it has an oct for every rank."""
        return min(self._levelmin, 1 + -(-self._comm.size.bit_length() // self._ndim))

    def _stored_share(self, level: int) -> _Share:
        source, name = self._source, level_group(level)
        grain = 1 << self._ndim * (level - self._shared_level) if level == self._levelmin else 1
        run = self._run(source.oct_counts[level], grain)

        def read(variable: str, rows: np.ndarray) -> np.ndarray:
            if not len(rows):
                return np.zeros((0, 1 << self._ndim))
            with opened(source.path) as file:
                return _rows_of(file[name][variable], run.start + rows)

        with source.group(name) as group:
            return _Share(group["key"][run], group["refined"][run], read)

    def _add_averages(self) -> None:
        """RAMSES keeps the levels below `levelmin`, and readers offer them as a quick look."""
        cells = 1 << self._ndim
        for level in range(self._levelmin - 1, 0, -1):
            finer, count = self._shares[level + 1], len(self._shares[level + 1].keys)
            pieces = np.split(np.arange(count), range(_PIECE, count, _PIECE))
            means = {
                name: np.concatenate([finer.read(name, rows).mean(axis=1) for rows in pieces])
                for name in self._source.stored.values()
            } | {"key": finer.keys}
            if level + 1 == self._shared_level:
                means = {
                    name: np.concatenate(self._comm.allgather(mine))[: None if self._comm.rank == 0 else 0]
                    for name, mine in means.items()
                }
            keys, values = (
                means.pop("key")[::cells] >> self._ndim,
                {name: one.reshape(-1, cells) for name, one in means.items()},
            )
            self._shares[level] = _Share(
                keys, np.full(len(keys), (1 << cells) - 1, np.uint8), functools.partial(_pick, values)
            )

    def _find_holders(self, level: int, share: _Share) -> tuple[np.ndarray, np.ndarray]:
        """Rows and the domains that hold them, by domain. No reader takes ghosts below `levelmin`."""
        rows = np.arange(len(share.keys))
        if len(self.partition) == 1:
            return rows, np.zeros_like(rows)
        if level < self._levelmin:
            domains = self._owners(share.keys, level)
        else:
            pairs = [
                self.partition.holders(share.keys[first : first + _PIECE], level)
                for first in range(0, len(rows), _PIECE)
            ]
            rows = np.concatenate([rows[:0], *(found + _PIECE * piece for piece, (found, _) in enumerate(pairs))])
            domains = np.concatenate([rows[:0], *(found for _, found in pairs)])
        order = np.argsort(domains, kind="stable")
        return rows[order], domains[order]

    def _owners(self, keys: np.ndarray, level: int) -> np.ndarray:
        return self.partition.domains(self.partition.of_centres(keys, level))

    def _particle_share(self) -> dict[str, np.ndarray]:
        """All groups in one table, by domain. A field that a group lacks is zero there."""
        source, parts = self._source, []
        vectors = [f"velocity_{axis}" for axis in "xyz"[: self._ndim]]
        names = dict.fromkeys([*texts.kept_fields(source.particle_fields), *vectors, "mass"])
        for family, family_name in texts.FAMILIES.items():
            for name in [name for name, its in texts.families_of(source.particle_fields).items() if its == family_name]:
                with source.group(particle_group(name)) as group:
                    run = self._run(source.particle_counts[name])
                    part = {
                        field: group[field][run] if field in group else np.zeros(run.stop - run.start)
                        for field in names
                    }
                parts.append(part | {"family": np.full(run.stop - run.start, family, np.int8)})
        if not parts:
            return {}
        table = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
        table["domain"] = self.partition.domains(self.partition.of_points(self._unit_positions(table)))
        order = np.argsort(table["domain"], kind="stable")
        return {name: table.pop(name)[order] for name in list(table)}

    def most_held(self) -> int:
        counts = sum(np.bincount(domains, minlength=len(self.partition)) for _, domains in self._holders.values())
        return int(self._comm.allreduce(np.asarray(counts), "sum").max())

    def has_long_identities(self) -> bool:
        return self._comm.largest(float(abs(self._particles.get("identity", np.zeros(0))).max(initial=0))) >= 2**31

    def _round(self, domains: np.ndarray, first: int) -> tuple[slice, Delivery]:
        part = slice(*np.searchsorted(domains, [first, first + self._comm.size]))
        return part, Delivery(self._comm, domains[part] - first)

    def collect_octs(self, level: int, first: int) -> HeldOcts:
        """For the domain `first` + this rank."""
        if level not in self._shares:
            return HeldOcts(none := np.zeros(0, np.int64), none, none, {})
        share, source = self._shares[level], self._source
        part, deliver = self._round(self._holders[level][1], first)
        rows, repeats = np.unique(self._holders[level][0][part], return_inverse=True)
        keys = deliver(share.keys[rows][repeats])
        owners = self._owners(keys, level)
        order = np.lexsort([keys, owners])
        read = functools.cache(lambda name: deliver(share.read(name, rows)[repeats])[order])
        values = {name: primitive(name, source.stored, read, source.attributes) for name in source.stored}
        values["potential"] = (
            values.get("potential", np.zeros((len(keys), 1 << self._ndim))) / source.attributes["boxlen"]
        )
        return HeldOcts(keys[order], deliver(share.refined[rows][repeats])[order], owners[order], values)

    def collect_particles(self, first: int, levels: list[HeldOcts], last_steps: np.ndarray) -> dict[str, np.ndarray]:
        part, deliver = self._round(self._particles["domain"], first)
        fields = {name: deliver(values[part]) for name, values in self._particles.items()}
        order = np.lexsort([fields["identity"], fields["family"]])
        fields = {name: values[order] for name, values in fields.items()}
        if "levelp" not in fields:
            fields["levelp"] = self._levels_of(fields, levels, last_steps)
        return fields | {"tag": np.zeros(len(order))}

    def _levels_of(
        self, fields: Mapping[str, np.ndarray], levels: list[HeldOcts], last_steps: np.ndarray
    ) -> np.ndarray:
        """The level of each one's last step: of those with a step of that length, the nearest to where it is."""
        positions, leaf = self._unit_positions(fields), np.full(len(fields["identity"]), self._levelmin)
        for level in range(self._levelmin + 1, max(self._source.oct_counts) + 1):
            rows = np.flatnonzero(leaf == level - 1)
            keys = encode((positions[rows] * 2 ** (level - 1)).astype(np.int64))
            leaf[rows[np.isin(keys, levels[level - 1].keys)]] = level
        found, distance = leaf.copy(), np.full(len(leaf), np.inf)
        for level in range(self._levelmin, self._levelmax + 1):
            fits = (fields.get("last_step", np.nan) == last_steps[level - 1]) & (abs(leaf - level) < distance)
            found[fits], distance[fits] = level, abs(leaf - level)[fits]
        return found


def _pick(values: Mapping[str, np.ndarray], name: str, rows: np.ndarray) -> np.ndarray:
    return values[name][rows]

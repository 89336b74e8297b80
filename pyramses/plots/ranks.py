"""Where the ranks' walls would stand. An output holds nothing about the ranks that wrote it."""

import math

import numpy as np

from pyramses.io.source import Source, position_names
from pyramses.mesh.balance import Costs
from pyramses.mesh.morton import decode
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.ksection import by_weight


def rank_boxes(source: Source, ranks: int) -> np.ndarray:
    """`[rank, axis, (lower, upper)]` in code units: the k-section that evens out the work."""
    given, finest, positions, weights = source.attributes, max(source.oct_counts), [], []
    costs = Costs.of(has_gas="density" in source.fields, solves_gravity="potential" in source.fields)
    subcycles, extent = [*source.parameters["run_params"].get("nsubcycle", []), *[2] * finest], 1 << finest - 1
    for level in source.oct_counts:
        for octs in source.octs(level, []):
            positions.append(decode(octs.keys, source.ndim).astype(np.int64) << finest - level)
            weights.append(costs.of_octs(octs.refined, source.ndim) * math.prod(subcycles[: level - given["levelmin"]]))
    for group, fields in source.particle_fields.items():
        for piece in source.particles(group, [*position_names(source.ndim), *{"last_step"} & set(fields)]):
            places = np.stack([piece[name] for name in position_names(source.ndim)], axis=1) / given["boxlen"]
            positions.append((places * extent).astype(np.int64).clip(0, extent - 1))
            last = piece.get("last_step", np.zeros(len(places)))
            steps = np.divide(given["dt"], last, out=np.ones(len(last)), where=last > 0)
            weights.append(np.maximum(np.rint(steps), 1).astype(np.int64))
    tree = by_weight(Communicator(), ranks, extent, np.concatenate(positions), np.concatenate(weights))
    return tree.boxes * (given["boxlen"] / extent)

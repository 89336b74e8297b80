"""Run the real decomposition, halo and routing code for pretended ranks. A model: nothing is sent or timed.

The mesh is a stack of nested cubes, whose weight in any box is known exactly. The walls come from the
run's own search, given those weights in place of a sum over ranks; each level's halos and partners come
from the run's own `Domain`; and the messages of some ranks are followed hop by hop along the tree.
"""

import argparse
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from pyramses.mesh.boundaries import Boundaries
from pyramses.mesh.domain import LEAN_BITS, Domain
from pyramses.parallel.backends import Exchanger
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.ksection import KSection, build, equal_weight_walls
from pyramses.parallel.routing import depths

OCT_BYTES = 5 * 8 * 8
ZOOM_CENTRE = np.array([0.41, 0.57, 0.62])
SAMPLED_RANKS = 50


class PretendedRank(Communicator):
    def __init__(self, rank: int, size: int) -> None:
        self.rank, self.size = rank, size


@dataclass(frozen=True)
class Cube:
    """The octs of one level."""

    level: int
    ranges: np.ndarray  # [axis, (first, end)], in that level's octs
    shift: int  # from its octs to the units of the walls
    weight: int  # of one oct
    leans: bool

    def octs_in(self, boxes: np.ndarray) -> np.ndarray:
        """For boxes `[..., axis, 2]`. Exact but for the lines where two walls pass through planes."""
        period, planes, past_corner = 1 << LEAN_BITS, -(-boxes >> self.shift), boxes & (1 << self.shift) - 1
        least, most = self.ranges[:, :1], self.ranges[:, 1:]
        lean = np.where(self.leans & (past_corner > 0), past_corner.clip(max=period), period)
        rows = np.roll(planes.clip(least, most), 1, axis=-2)[
            ..., None, :
        ]  # an oct leans by its place on the axis before
        leaning_less = np.diff(rows // period * lean[..., None] + np.minimum(rows % period, lean[..., None]))[..., 0]
        share = np.where(lean < period, leaning_less / np.diff(rows)[..., 0].clip(1), 1)
        return np.diff((planes - 1 + share).clip(least, most))[..., 0].prod(axis=-1)

    def shared_octs(self, own: np.ndarray, halo: np.ndarray) -> int:
        across, first, end = (
            1 << self.level - 1,
            np.maximum(own[:, 0], self.ranges[:, 0]),
            np.minimum(own[:, 1], self.ranges[:, 1]),
        )
        images = halo + across * np.array([-1, 0, 1])[:, None, None]
        overlaps = (np.minimum(images[..., 1], end) - np.maximum(images[..., 0], first)).clip(0).sum(axis=0)
        return int(np.minimum(overlaps, (end - first).clip(0)).prod())


def nested_cubes(ranks: int, octs_per_rank: int, depth: int) -> list[Cube]:
    """Each level is half as wide as the one before, so all have as many octs, and takes twice the steps."""
    base = 1 + math.ceil(math.log2(ranks * octs_per_rank / depth) / 3)
    side, cubes = 1 << base - 1, []
    for index in range(depth):
        first = (ZOOM_CENTRE * (side << index) - side / 2).astype(np.int64) * (index > 0)
        cubes.append(
            Cube(
                base + index,
                np.stack([first, first + side], axis=1),
                depth - 1 - index + LEAN_BITS,
                1 << index,
                index > 0,
            )
        )
    return cubes


def weights_in(cubes: list[Cube], boxes: np.ndarray) -> np.ndarray:
    return sum(cube.weight * cube.octs_in(boxes) for cube in cubes)


def decompose(ranks: int, cubes: list[Cube]) -> KSection:
    def place_walls(boxes: np.ndarray, axes: np.ndarray, parts: int) -> np.ndarray:
        nodes = np.arange(len(boxes))

        def weight_below(marks: np.ndarray) -> np.ndarray:
            flat = marks.reshape(len(boxes), -1)
            lower_parts = np.repeat(boxes[:, None], flat.shape[1], axis=1)
            lower_parts[nodes, :, axes, 1] = flat
            return weights_in(cubes, lower_parts).reshape(marks.shape)

        return equal_weight_walls(boxes[nodes, axes], parts, weight_below, 1 << LEAN_BITS)

    return build(ranks, 3, 1 << cubes[0].level - 1 + cubes[0].shift, place_walls, [])


def octs_sent(rank: int, tree: KSection, cubes: list[Cube]) -> Counter[int]:
    """By partner, in one exchange of every level."""
    exchanger, levels = Exchanger(PretendedRank(rank, len(tree.boxes))), range(cubes[0].level, cubes[-1].level + 1)
    domain, sent = Domain(exchanger, Boundaries(3, {}), levels, tree), Counter[int]()
    for cube in cubes:
        if cube.octs_in(tree.boxes[rank]):
            extents = domain.extents(cube.level)
            sent.update({partner: cube.shared_octs(extents.own, halo) for partner, halo in extents.partners})
    return +sent


def hops(ranks: int, rank: int, destination: int) -> int:
    path = [rank]
    for depth in depths(ranks):
        path.append(depth.next_hop(path[-1], destination))
    return len(set(path)) - 1


def report(name: str, ranks: int, cubes: list[Cube]) -> str:
    tree = decompose(ranks, cubes)
    weights, octs = weights_in(cubes, tree.boxes), sum(cube.octs_in(tree.boxes) for cube in cubes)
    sample = np.random.default_rng(0).choice(ranks, min(ranks, SAMPLED_RANKS), replace=False).tolist()
    sent = {rank: octs_sent(rank, tree, cubes) for rank in sample}
    partners, direct = [len(counts) for counts in sent.values()], sum(counts.total() for counts in sent.values())
    routed = sum(
        count * hops(ranks, rank, partner) for rank, counts in sent.items() for partner, count in counts.items()
    )
    columns = [
        name,
        f"{ranks:,}",
        f"{octs.mean():,.0f}",
        f"{weights.max() / weights.mean():.3f}",
        f"{np.mean(partners):.0f} / {max(partners)}",
        sum(len(depth.partners(0)) for depth in depths(ranks)),
        f"{direct * OCT_BYTES / len(sample) / 2**20:.1f}",
        f"{routed * OCT_BYTES / len(sample) / 2**20:.1f}",
    ]
    return "| " + " | ".join(map(str, columns)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ranks", nargs="*", type=int, default=[12, 1_000, 12_288, 100_000])
    parser.add_argument("--octs-per-rank", type=int, default=32_768, help="at least this many (default: 32768)")
    arguments = parser.parse_args()
    if not all(1 <= ranks <= 10**6 for ranks in arguments.ranks) or not 1 <= arguments.octs_per_rank <= 10**8:
        parser.error("give 1 to 1,000,000 ranks, and 1 to 100,000,000 octs for each")
    print("| Mesh | Ranks | Octs a rank | Load | Partners, mean / most | By the tree | MiB sent | By the tree |")
    print("|---" * 8 + "|")
    for name, depth in (("uniform", 1), ("zoom", 5)):
        for ranks in arguments.ranks:
            print(report(name, ranks, nested_cubes(ranks, max(arguments.octs_per_rank, 64 * depth), depth)), flush=True)


if __name__ == "__main__":
    main()

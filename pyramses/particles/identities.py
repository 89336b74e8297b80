"""Number new particles in a way that no decomposition changes."""

import numpy as np

from pyramses.mesh.morton import DEEPEST_LEVEL, encode
from pyramses.parallel.communicator import Communicator
from pyramses.parallel.exchange import Delivery

_SAMPLES_PER_RANK = 32


def places_in_order(comm: Communicator, unit_positions: np.ndarray) -> np.ndarray:
    """Each particle's place from 0 among those of all ranks, in Morton order. Ties keep their order. Collective."""
    keys = encode((unit_positions * 2.0 ** (DEEPEST_LEVEL[unit_positions.shape[1]] - 1)).astype(np.int64))
    stride = comm.total(len(keys)) // (comm.size * _SAMPLES_PER_RANK) + 1
    samples = np.sort(np.concatenate(comm.allgather(keys[::stride])))
    splitters = samples[len(samples) * np.arange(1, comm.size) // comm.size] if len(samples) else samples
    deliver = Delivery(comm, np.searchsorted(splitters, keys))
    arrived = deliver(keys)
    before = sum(comm.allgather(len(arrived))[: comm.rank])
    found, places = np.empty(len(arrived), np.int64), np.empty(len(keys), np.int64)
    found[np.argsort(arrived, kind="stable")] = before + np.arange(len(arrived))
    deliver.send_back(found, places)
    return places

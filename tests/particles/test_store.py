"""No particle is lost, doubled or mixed up, whatever is done to the store."""

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from support import launch

from pyramses.mesh.morton import encode
from pyramses.particles.store import ParticleStore


def new_store():
    return ParticleStore("test", 2, 3.0, {"charge": np.float64, "tag": np.int64}, chunk_bits=3)


def made_from(identities):
    """Every field follows from the identity, so that a mix-up shows."""
    x, y = (3.0 * (identities * step % 1) for step in (0.618034, 0.414214))
    return {
        "identity": identities,
        "position_x": x,
        "position_y": y,
        "charge": -0.5 * identities,
        "tag": identities << 40,
    }


class StoreAgainstASet(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.store, self.rows, self.made = new_store(), {}, 0

    def read_rows(self):
        rows = self.store.rows()
        return dict(zip(self.store.values("identity", rows).tolist(), rows.tolist(), strict=True))

    @rule(count=st.integers(0, 30))
    def add(self, count):
        identities, self.made = self.made + np.arange(count), self.made + count
        rows = self.store.add(self.store.packed(made_from(identities)))
        self.rows |= zip(identities.tolist(), rows.tolist(), strict=True)

    @rule(data=st.data())
    def remove(self, data):
        chosen = data.draw(st.lists(st.sampled_from(sorted(self.rows)), unique=True)) if self.rows else []
        self.store.remove(np.array([self.rows.pop(identity) for identity in chosen], np.int32))

    @rule()
    def compact(self):
        self.store.compact()
        now = self.read_rows()
        assert now.keys() == self.rows.keys()
        assert sorted(now.values()) == list(range(len(now)))
        assert all(now[identity] == row for identity, row in self.rows.items() if row < len(now))  # only the tail moves
        self.rows = now

    @rule()
    def sort(self):
        self.store.sort()
        assert self.read_rows().keys() == self.rows.keys()
        self.rows, positions = self.read_rows(), self.store.positions(self.store.take(self.store.rows()))
        assert (np.diff(encode((positions / 3.0 * 1024).astype(int))) >= 0).all()

    @invariant()
    def every_particle_is_whole_and_in_its_row(self):
        assert len(self.store) == len(self.rows)
        assert self.read_rows() == self.rows
        rows = np.array(list(self.rows.values()), np.int32)
        for name, expected in made_from(np.array(list(self.rows), np.int64)).items():
            assert np.array_equal(self.store.values(name, rows), expected)


TestStore = StoreAgainstASet.TestCase
TestStore.settings = settings(max_examples=60, stateful_step_count=25)


def test_growing_moves_no_chunk_and_shrinking_frees_them():
    store = new_store()
    store.add(store.packed(made_from(np.arange(20))))
    addresses = store.chunks.addresses.tolist()
    store.add(store.packed(made_from(np.arange(20, 200))))
    assert store.chunks.addresses.tolist()[:3] == addresses
    assert len(store.chunks.addresses) == 25
    store.remove(store.rows()[5:])
    store.compact()
    assert len(store.chunks.addresses) == 1


WANDER = """
import numpy as np
from pyramses.mesh.boundaries import OUTFLOW, Boundaries, Wall
from pyramses.mesh.domain import Domain
from pyramses.parallel.backends import Exchanger
from pyramses.parallel.startup import world
from pyramses.particles.migration import migrate, places
from pyramses.particles.store import ParticleStore

comm, random = world(), np.random.default_rng(1)  # the same draws on every rank
walls = {face: Wall(OUTFLOW, face, ((face * 2 - 1,) * 2, (0, 0))) for face in (0, 1)}
domain = Domain(Exchanger(comm), Boundaries(2, walls), range(3, 7))
store, where = ParticleStore("test", 2, 3.0, {"tag": np.int64}, chunk_bits=4), random.uniform(0, 3, (3000, 2))

def add(ids):
    x, y = where[ids].T
    return store.add(store.packed({"identity": ids, "tag": ~ids, "position_x": x, "position_y": y}))

rows, alive = add(np.arange(3000 * (comm.rank == 1))), np.ones(3000, bool)
for step in range(40):
    where += random.normal(size=where.shape) * random.choice([0, 1e-3, 0.2])
    where[:, 1] %= 3.0
    if step % 7 == 3:
        domain = domain.balanced(random.integers(domain.extent // (1 + step), size=(50, 2)), np.ones(50, np.int64))
    alive &= (where[:, 0] >= 0) & (where[:, 0] < 3)
    ids = store.values("identity", rows)
    store.remove(rows)
    rows = migrate(store, domain, add(ids))
    assert sorted(rows) == store.rows().tolist()
    words, ids = store.take(rows), store.values("identity", rows)
    assert (domain.tree.owners(places(store, domain, words)) == comm.rank).all()
    assert np.array_equal(store.positions(words), where[ids]) and np.array_equal(store.values("tag", rows), ~ids)
    assert np.array_equal(np.sort(np.concatenate(comm.allgather(ids))), np.flatnonzero(alive))
    if step % 3 == 0:
        store.compact()
        rows = store.rows()
assert 100 < alive.sum() < 2900
"""


def test_wandering_particles_end_on_their_ranks_once_each_or_leave_the_box():
    done = launch("-m", "mpi4py", "-c", WANDER, ranks=6)  # mpi4py ends all ranks when one fails
    assert done.returncode == 0, done.stderr

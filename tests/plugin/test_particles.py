"""The interface for particles, as a module from outside uses it."""

import numpy as np
import pytest
from support import blast, history, run, snapshots, steps

import pyramses
from pyramses.formulas import only_if, truncated, uniform, vexp, where

KEYS = blast(1, levelmin=4, levelmax=6, **steps(3))


def drift(particle, rate, dt, table):
    start, trail, total = particle.position, particle["trail"], particle.scratch(1)
    with trail.each() as index:
        trail[index] += dt * table[index]
        total[0] += trail[index]
    particle["decayed"], particle["luck"] = vexp(-rate * total[0]), uniform(7, particle["identity"])
    with only_if(~(particle["identity"] > 2)):
        particle["steps"] += 1
        particle["level"] = truncated(where(particle.dx < 0.02, 6.0, 0.0))
    particle.move_to([start[0] + 0.25 * dt])


class Drifters(pyramses.Module):
    def __init__(self, formula=drift, values=None):
        self.formula, self.values = formula, values or {"position_x": [0.9995, 0.32, 0.1], "age": 1.0}

    def setup(self, run):
        fields = {"age": float, "decayed": float, "luck": float, "steps": int, "level": int}
        self.group = run.declare_particles("dust", fields, {"trail": 3}, {"twice": lambda some: 2 * some["trail"]})

    def between_steps(self, levels):
        if not levels[0].time:
            self.group.add(self.values)

    def move_particles(self, cells, dt):
        cells.particles["dust"]["age"] += dt
        cells.particles["dust"].each(self.formula, 2.0, dt=dt, table=np.array([1.0, 2.0, 3.0]))


def test_particles_step_with_their_levels_by_arrays_and_by_formulas(tmp_path):
    snapshot = run(tmp_path, plugins=[Drifters()], **KEYS)
    dust, time = snapshot.particles["dust"], snapshot.time
    assert dust["position_x"] == pytest.approx((np.array([0.1, 0.32, 0.9995]) + 0.25 * time) % 1)
    assert dust["age"] == pytest.approx(1 + time) and dust["decayed"] == pytest.approx(np.exp(-12 * time))
    assert dust["twice"] == pytest.approx(np.tile([2 * time, 4 * time, 6 * time], (3, 1)))
    assert (dust["steps"][1:].tolist(), dust["level"].tolist()) == ([12, 0], [0, 6, 0])
    assert dust["luck"].tolist() == uniform(7, dust["identity"]).tolist()
    assert history(tmp_path)["dust_particles"].tolist() == [3] * 4


def bolt(particle, rate, dt, table):
    particle.move_to(
        [particle.position[0] + 1e30 * particle["age"] * (particle["identity"] - 2) / (particle["identity"] - 2)]
    )


def test_a_particle_that_bolts_stays_within_reach_of_the_gas(tmp_path):
    run(tmp_path, plugins=[Drifters(bolt)], **KEYS)
    first, last = (one.particles["dust"]["position_x"] for one in snapshots(tmp_path))
    assert ((last - first + 0.5) % 1 - 0.5 != 0).all() and ((last >= 0) & (last < 1)).all()


def misspelt(particle, rate, dt, table):
    particle["aeg"] += dt


def branching(particle, rate, dt, table):
    if particle["age"] > 1:
        particle["age"] = 0.0


@pytest.mark.parametrize(
    ("module", "error", "message"),
    [
        (Drifters(misspelt), pyramses.PyramsesError, "a particle has no number 'aeg'; there are position_x"),
        (Drifters(branching), TypeError, "cannot branch on its data"),
        (Drifters(lambda particle: None), pyramses.PyramsesError, "cannot be a formula\n  Define it at the top"),
        (Drifters(values={"age": [1.0]}), pyramses.PyramsesError, "need a position_x"),
        (Drifters(values={"position_x": [1.0]}), pyramses.PyramsesError, "outside the box"),
        (Drifters(values={"position_x": [0.5], "trail": [1, 2]}), pyramses.PyramsesError, r"trail of shape \(1, 3\)"),
        (Drifters(values={"position_x": [0.5], "identity": 4}), pyramses.PyramsesError, "cannot be given"),
    ],
)
def test_misuse_is_explained(tmp_path, module, error, message):
    with pytest.raises(error, match=message):
        run(tmp_path, plugins=[module], **KEYS)


def test_random_numbers_are_uniform_and_independent():
    counters = np.arange(200_000)
    draws = np.array([uniform(counters), uniform(counters + 1), uniform(0, counters), uniform(counters, 0)])
    assert uniform(0) == (0xE220A8397B1DCDAF >> 11) * 2.0**-53  # SplitMix64's first output
    assert abs(np.corrcoef(draws) - np.eye(4)).max() < 0.01
    assert np.histogram(draws, 20, (0, 1))[0] == pytest.approx(40_000, rel=0.03)

"""The tuner on made-up times, and the routes along the tree."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyramses.parallel.ksection import prime_factors
from pyramses.parallel.routing import depths
from pyramses.parallel.tuner import TRIAL_ROUNDS, Tuner


def exchange(tuner, costs, count):
    """The ways used."""
    used = []
    for _ in range(count):
        way, timed = tuner.next()
        if timed:
            tuner.record(costs[way])
        used.append(way)
    return used


def tuned(costs):
    tuner = Tuner(3, lambda seconds: seconds.copy())
    assert exchange(tuner, costs, 3 * TRIAL_ROUNDS) == [0, 1, 2] * TRIAL_ROUNDS
    return tuner


def test_the_trial_finds_the_fastest_and_probes_cost_less_than_a_hundredth():
    costs = [1.0, 0.95, 7.0]
    used = exchange(tuned(costs), costs, 20_000)
    assert used.count(0) == used.count(2) > 10
    assert sum(costs[way] for way in used) / len(used) < 1.01 * 0.95


@pytest.mark.parametrize(("cost", "chosen"), [(0.85, 0), (0.7, 2)])
def test_a_switch_needs_a_lasting_gain_of_a_fifth(cost, chosen):
    tuner = tuned([1.0, 2.0, 1.5])
    exchange(tuner, [1.0, 2.0, cost], 6000)
    assert tuner.chosen == 0
    exchange(tuner, [1.0, 2.0, cost], 100_000)
    assert tuner.chosen == chosen


def test_one_stall_switches_nothing():
    tuner = tuned([1.0, 1.1, 2.0])
    exchange(tuner, [1000.0, 1.1, 2.0], 1500)
    assert tuner.chosen == 0


@given(st.integers(1, 100_000).flatmap(lambda size: st.tuples(st.just(size), *[st.integers(0, size - 1)] * 2)))
def test_a_message_arrives_through_the_sum_of_k_minus_one_partners(job):
    size, rank, destination = job
    assert sum(len(depth.partners(rank)) for depth in depths(size)) == sum(k - 1 for k in prime_factors(size))
    for depth in depths(size):
        hop = depth.next_hop(rank, destination)
        assert hop == rank or (hop in depth.partners(rank) and rank in depth.partners(hop))
        rank = hop
    assert rank == destination

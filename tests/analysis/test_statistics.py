"""Profiles and power spectra of states whose answers are known."""

import numpy as np
import pytest
from support import cosmic, particles, run

from pyramses.analysis.power import power_spectrum
from pyramses.analysis.radial import cell_profile, densest_point, particle_profile
from pyramses.cli.main import main
from pyramses.cosmology.friedmann import Friedmann
from pyramses.io.opening import open_output


def gas(folder, density):
    (folder / "start.py").write_text(
        f"import numpy as np\ndef f(x, y, z): return {{'density': {density}, 'pressure': 1}}"
    )
    return open_output(run(folder, init_function="start.py:f", levelmin=5, levelmax=5, boxlen=2.0, nstepmax=0).path)


def test_a_profile_round_a_peak_at_the_periodic_edge(tmp_path):
    source = gas(tmp_path, "9 - np.sqrt(((x - 1 / 32 + 1) % 2 - 1) ** 2 + (y - 33 / 32) ** 2 + (z - 31 / 32) ** 2)")
    centre = densest_point(source)
    profile = cell_profile(source, "density", centre, np.linspace(0, 0.9, 10), "volume")
    assert centre * 32 == pytest.approx([1, 33, 31]) and len(profile.radius) == 9
    assert profile.mean == pytest.approx(9 - profile.radius) and (profile.least < profile.most).all()


def test_the_profile_of_particles_in_a_uniform_ball(tmp_path):
    rows = np.random.default_rng(1).uniform(-0.3, 0.3, (40_000, 7))
    rows[:, 6] = 0.6**3 / len(rows)
    source = open_output(run(tmp_path, **particles(tmp_path, rows), levelmin=3, levelmax=3, nstepmax=0).path)
    profile = particle_profile(source, "dm", np.full(3, 0.5), np.array([0.1, 0.2, 0.3]))
    assert profile.mean == pytest.approx([1, 1], rel=0.04)


def test_the_power_of_one_wave(tmp_path):
    """Two of the 18 modes of the first shell hold V (A/2)² each."""
    k, power = power_spectrum(gas(tmp_path, "1 + 0.2 * np.cos(np.pi * y)"))
    assert k[0] == pytest.approx(np.pi * (6 + 12 * 2**0.5) / 18)
    assert power[0] == pytest.approx(2 * 8 * 0.1**2 / 18, rel=0.005) and power[1:].max() < 1e-20


def test_initial_conditions_have_the_power_that_they_were_drawn_from(tmp_path):
    np.savetxt(tmp_path / "flat.dat", [(k, 300.0) for k in np.geomspace(1e-3, 1e2, 20)])
    assert (
        main(["ics", str(tmp_path / "ics"), "--level", "5", "--box", "100", "--spectrum", str(tmp_path / "flat.dat")])
        == 0
    )
    k, power = power_spectrum(open_output(run(tmp_path, **cosmic(tmp_path / "ics", 5), nstepmax=0).path))
    model, well_sampled = Friedmann(0.31, 0.69), (k > 2 * np.pi * 4) & (k < 2 * np.pi * 10)
    expected = 300 / 100**3 * (model.growth(0.02) / model.growth(1.0)) ** 2
    assert np.average(power[well_sampled], weights=k[well_sampled] ** 2) == pytest.approx(expected, rel=0.08)

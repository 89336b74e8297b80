"""The light of a power law of electrons, and its pictures."""

import numpy as np
import pytest
from lagrangian import CHARGE, ELECTRON, GAUSS, LIGHT, PARSEC, THOMSON, UNITS, still_gas
from PIL import Image
from scipy.special import gamma
from support import run

import pyramses
from pyramses.cli.main import main
from pyramses.io.opening import open_output
from pyramses.modules.spectra import radiation
from pyramses.modules.spectra.physics import Photons
from pyramses.plots import nonthermal
from pyramses.plots.panels import Options

FIELD = np.array([0.03, 0.02, -0.01])
WIDE = {"lp_energy_min": 1.0, "lp_energy_max": 1e8, "lp_initial_fraction": 1e-3, "nstepmax": 0, "foutput": 1}
MAGNETISED = {f"{letter}_region": part for letter, part in zip("abc", FIELD.tolist(), strict=True)}
NUMBER_DENSITY = 1.66e-24 / 1.66054e-24


def index_of(snapshot, frequency, **options):
    low, high = (snapshot.emissivity(frequency * factor, **options)["I"][0] for factor in (1, 10))
    return np.log10(low / high)


@pytest.mark.parametrize("p", [2.0, 2.5, 3.5])
def test_synchrotron_light_has_the_textbook_strength_index_and_polarisation(tmp_path, p):
    snapshot, sight = run(tmp_path, **still_gas(**WIDE, **MAGNETISED, lp_index=p)), np.array([1.0, -2.0, 2.0]) / 3
    light = {name: values[0] for name, values in snapshot.emissivity(1e9, sight).items()}
    across = np.linalg.norm(np.cross(FIELD, sight)) * GAUSS
    factor = gamma(p / 4 + 19 / 12) * gamma(p / 4 - 1 / 12) / (p + 1) * 1e-3 * (p - 1) * NUMBER_DENSITY
    critical = 3 * CHARGE * across / (2 * np.pi * ELECTRON * LIGHT)
    power = 3**0.5 * CHARGE**3 * across / (ELECTRON * LIGHT**2) * factor * (1e9 / critical) ** (-(p - 1) / 2)
    assert light["I"] == pytest.approx(power / (4 * np.pi), rel=0.01, abs=0)
    assert index_of(snapshot, 1e9, sight=sight) == pytest.approx((p - 1) / 2, abs=1e-4)
    assert np.hypot(light["Q"], light["U"]) / light["I"] == pytest.approx((p + 1) / (p + 7 / 3), abs=1e-4)


def test_the_light_is_polarised_across_the_field_as_the_picture_shows_it(tmp_path):
    snapshot = run(tmp_path, **still_gas(**WIDE, **MAGNETISED))
    for sight, (across, up) in {"x": FIELD[[1, 2]], "y": FIELD[[0, 2]], "z": FIELD[[0, 1]]}.items():
        light = snapshot.emissivity(1e9, sight)
        angle = 0.5 * np.arctan2(light["U"], light["Q"])[0]  # from up, towards the left
        assert -np.sin(angle) * across + np.cos(angle) * up == pytest.approx(0, abs=1e-15)
    assert snapshot.emissivity(1e9, FIELD)["I"][0] < 1e-30 * light["I"][0]


def test_a_tangled_field_shines_as_the_mean_over_all_angles():
    cosines, weights = np.polynomial.legendre.leggauss(200)
    energy = np.geomspace(1e3, 1e8, 30)
    ordered = radiation.synchrotron(1e9, energy, 1e-5 * np.sqrt(1 - cosines**2)[:, None])[0]
    assert radiation.tangled_synchrotron(1e9, energy, np.array(1e-5)) == pytest.approx(
        weights @ ordered / 2, rel=1e-4, abs=0
    )


def test_an_electron_radiates_what_it_loses():
    frequencies, energy = np.geomspace(1e-2, 1e20, 500), np.array([1e3])
    for power, energy_density in (
        (lambda frequency: radiation.tangled_synchrotron(frequency, energy, np.array(1e-5)), 1e-10 / (8 * np.pi)),
        (lambda frequency: radiation.compton(frequency, energy, Photons(2.7, 1e-12)), 1e-12),
    ):
        total = np.trapezoid([power(frequency)[0] * frequency for frequency in frequencies], np.log(frequencies))
        assert total == pytest.approx(4 / 3 * THOMSON * LIGHT * 1e6 * energy_density, rel=1e-4, abs=0)


def test_scattering_weakens_as_klein_and_nishina_found():
    """The extreme limit of the loss to a black body, from Blumenthal & Gould (1970)."""
    heat, rest, energy = 1.380649e-16 * 1e6, ELECTRON * LIGHT**2, np.array([1e8])
    left = np.geomspace(1e-9, 1 - 1e-9, 3000)
    frequencies = ((1 - left) * energy * rest / 6.62607e-27)[::-1]
    photons = Photons(1e6, 7.5657e-15 * 1e24)
    total = np.trapezoid([radiation.compton(frequency, energy, photons)[0] for frequency in frequencies], frequencies)
    bracket = np.log(4 * energy[0] * heat / rest) - 5 / 6 - 0.5772 - 0.5700
    assert total == pytest.approx(THOMSON / 16 * (ELECTRON * LIGHT * heat) ** 2 / 1.054572e-27**3 * bracket, rel=2e-3)


def test_scattered_light_has_the_same_index_and_grows_with_redshift(tmp_path):
    near, far = (run(tmp_path / str(z), **still_gas(**WIDE, lp_index=2.5, lp_redshift=z)) for z in (0.0, 1.0))
    assert index_of(near, 1e17, process="compton") == pytest.approx(0.75, abs=1e-3)
    ratio = far.emissivity(1e17, process="compton")["I"] / near.emissivity(1e17, process="compton")["I"]
    assert ratio == pytest.approx(2**3.75, rel=1e-3)


@pytest.fixture(scope="module")
def ball(tmp_path_factory):
    keys = {"lp_count": 3000, "lp_exp_region": 2, "lp_x_center": 0.6, "lp_index": 3.0}
    keys |= {f"lp_length_{axis}": 0.5 for axis in "xyz"}
    return run(tmp_path_factory.mktemp("ball"), **still_gas(**WIDE, **MAGNETISED, **keys, ndim=3))


@pytest.mark.parametrize(("sight", "across"), [("z", 0.6), ((0, 1, 0), 0.4), ((1, 1, 0), 0.5 - 0.1 / 2**0.5)], ids=str)
def test_a_ball_shines_by_its_depth(ball, sight, across):
    images, emissivity = ball.intensity(1e9, sight, pixels=64), ball.emissivity(1e9, sight)
    for name in "IQU":
        expected = emissivity[name][0] * PARSEC * np.pi / 6 * 0.5**3
        assert images[name].mean() == pytest.approx(expected, rel=0.005, abs=1e-9 * images["I"].mean())
    assert images["I"][29:35, round(64 * across) - 3 :][:, :6].mean() == pytest.approx(
        emissivity["I"][0] * 0.5 * PARSEC, rel=0.06, abs=0
    )
    assert np.average((np.arange(64) + 0.5) / 64, weights=images["I"].sum(axis=0)) == pytest.approx(across, abs=2e-3)


def test_the_maps_show_the_index_the_polarisation_and_the_field(ball):
    options = Options(["index", "polarisation"], "z", None, None, None, None, 64, 6, False)
    index, polarisation = nonthermal.light_maps("synchrotron", open_output(ball.path), options).panels
    assert index.values[32, 38] == pytest.approx(1.0, abs=0.01) and np.isnan(index.values[0, 0])
    assert polarisation.values[32, 38] == pytest.approx(0.75, abs=0.005)
    ticks = np.diff(polarisation.lines, axis=1)[:, 0]
    assert ticks[:, 1] / ticks[:, 0] == pytest.approx(FIELD[1] / FIELD[0])


def test_the_mean_spectrum_keeps_the_electrons(ball):
    options = Options([], "z", None, None, None, None, 64, 6, False)
    chosen, mean = nonthermal.spectra(open_output(ball.path), options).panels
    (energy, chi, *_), ratio = mean.curves[0], 10 ** (1 / 16)
    assert chi @ (energy * (ratio - 1 / ratio)) == pytest.approx(1e-3, rel=1e-12)
    assert np.array_equal(chosen.curves[0].y, ball.particles["lp"]["chi"][0])


@pytest.mark.parametrize(
    "words",
    ["spectra --particle 7 9", "synchrotron --field intensity polarisation U --sight 1 2 -3", "compton --axis x"],
)
def test_a_picture_is_drawn(ball, tmp_path, words):
    kind, *options = words.split()
    assert main(["plot", kind, str(ball.path), *options, "--pixels", "32", "-o", str(tmp_path / "a.png")]) == 0
    with Image.open(tmp_path / "a.png") as image:
        assert len(image.getcolors(1 << 24)) > 100


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("spectra --particle 3001", "no particle 3001"),
        ("synchrotron --field density", "no map of 'density' for synchrotron, only of intensity"),
        ("synchrotron --sight 0 0 0", "the line of sight is"),
        ("slice --frequency 1e9", "--frequency is only for plots of synchrotron and compton"),
    ],
)
def test_a_wrong_request_is_explained(ball, capsys, words, message):
    kind, *options = words.split()
    assert main(["plot", kind, str(ball.path), *options]) == 1
    assert message in capsys.readouterr().err


def test_tracers_have_no_light(tmp_path):
    with pytest.raises(pyramses.PyramsesError, match="it holds no spectra"):
        run(tmp_path, **still_gas(nbins=0, nstepmax=0, foutput=1)).emissivity(1e9)


def test_every_field_has_a_unit(ball):
    in_cgs, in_code = ball.in_cgs().particles["lp"], ball.particles["lp"]
    same = {name for name in in_code if np.array_equal(in_cgs[name], in_code[name])}
    assert {"energy", "chi", "gas_number_density"} <= same
    assert in_cgs["B_y"] == pytest.approx(FIELD[1] * GAUSS)
    assert in_cgs["loss_rate"] * UNITS["units_time"] == pytest.approx(in_code["loss_rate"], rel=1e-12, abs=0)

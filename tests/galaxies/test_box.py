"""A small universe with everything on: nothing is lost, no bit depends on the ranks, and other readers find it all."""

import numpy as np
import pytest
from PIL import Image
from support import ROOT, command, differing, files, history, snapshots, vectors

import pyramses
from pyramses.cli.main import main

pytestmark = pytest.mark.long
EXAMPLE = ROOT / "namelists/galaxies.nml"
SMALL = "levelmin=4 levelmax=7 aout=0.27,0.3 n_star=0.01 del_star=30 m_star=0.02 eps_star=0.1 r_gal=8 rmerge=32"
SMALL += " mass_sink_seed=1e6 acc_sink_boost=1e3 t_sne=60 outformat=both"


def run_box(folder, ranks, *options):
    changes = [word for setting in SMALL.split() for word in ("--set", setting)]
    folder.mkdir(exist_ok=True)
    done = command(EXAMPLE, *changes, "--set", "initfile=../small_ics", *options, ranks=ranks, cwd=folder)
    assert done.returncode == 0, done.stderr
    return files(folder)


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    folder = tmp_path_factory.mktemp("galaxies")
    assert main(["ics", str(folder / "small_ics"), "--level", "4", "--box", "4"]) == 0
    run_box(folder / "alone", 1)
    return folder / "alone"


def assert_conserved(rows):
    mass = rows["mass"] + rows["stellar_mass"] + rows["sink_mass"] + rows["radiated_mass"]
    metals = rows["scalar_mass_00"] + rows["stellar_metals"] + rows["sink_metals"] - rows["metals_made"]
    assert rows["radiated_mass"][-1] > 1e-9 * mass[0] and rows["metals_made"][-1] > 0.01 * metals[0]
    assert mass == pytest.approx(mass[0], rel=1e-12, abs=0)
    assert metals == pytest.approx(metals[0], rel=1e-12, abs=0)


def test_gas_stars_and_sinks_conserve_mass_and_metals(box):
    assert_conserved(history(box))
    sinks = snapshots(box)[-1].particles["sink"]
    assert 1 < len(sinks["identity"]) < sinks["identity"].max()  # so some have merged


@pytest.mark.parametrize(("ranks", "restart_ranks"), [(2, 1), (5, 2)])
def test_ranks_and_a_restart_change_no_bit(box, ranks, restart_ranks):
    assert (
        len(snapshots(box)[1].particles["sink"]["identity"])
        and not snapshots(box)[1].particles["star"]["has_exploded"].all()
    )
    together = box.with_name(f"on{ranks}")
    assert differing(files(box), run_box(together, ranks)) == []
    assert differing(files(box), run_box(together, restart_ranks, "--restart", "2", "--overwrite")) == []


def test_thermal_feedback_at_each_level_step_keeps_the_bits_too(box):
    alone, together = (run_box(box.with_name(f"thermal{ranks}"), ranks, "--set", "f_w=0") for ranks in (1, 3))
    assert differing(alone, together) == []
    assert_conserved(history(box.with_name("thermal1")))


def test_stars_age_by_proper_time(box):
    last = snapshots(box)[-1]
    universe, stars, rows = last.cosmology, last.particles["star"], history(box)
    ages = np.arcsinh((universe["omega_l"] / universe["omega_m"] * rows["aexp"] ** 3) ** 0.5)
    years = 2 / 3 * ages / (universe["omega_l"] ** 0.5 * universe["h0"] / 977792.2e6)
    suns = last.units["density"] * last.units["length"] ** 3 / 1.9891e33
    assert rows["star_formation_rate"][1:] @ np.diff(years) == pytest.approx(stars["birth_mass"].sum() * suns, rel=1e-4)
    age = years[-1] - np.interp(stars["birth_time"], rows["time"], years)
    assert stars["has_exploded"][age > 6.1e7].all() and not stars["has_exploded"][age < 5.9e7].any()


def test_ramsess_format_holds_stars_and_sinks(box):
    own = snapshots(box)[-1]
    theirs = pyramses.load(next(own.path.parent.glob("info_*.txt")))
    assert np.array_equal(theirs.cells["metallicity"], own.cells["metallicity"])
    for group, names in (
        ("star", ("mass", "birth_time", "metallicity")),
        ("sink", ("mass", "position_z", "black_hole_mass")),
    ):
        for name in ("identity", *names):
            assert np.array_equal(theirs.particles[group][name], own.particles[group][name]), (group, name)


@pytest.mark.filterwarnings("ignore")
def test_yt_finds_them(box):
    import yt

    own = snapshots(box)[-1]
    whole, stars = yt.load(own.path.parent).all_data(), own.in_cgs().particles["star"]
    assert whole["star", "particle_mass"].to_value("g").sum() == pytest.approx(stars["mass"].sum())
    assert np.sort(whole["star", "particle_metallicity"].d) == pytest.approx(np.sort(stars["metallicity"]))
    assert whole["gas", "metallicity"].d.max() == pytest.approx(own.cells["metallicity"].max())
    assert (whole["star", "star_age"].to_value("Myr") > 60).sum() == pytest.approx(stars["has_exploded"].sum(), abs=1)
    assert set(whole["sink_csv", "particle_position_x"].d.round(9)) == set(
        vectors(own.particles["sink"], "position")[0].round(9)
    )


@pytest.mark.parametrize("words", ["particles --field star sink", "history"])
def test_plots_show_them(box, tmp_path, words):
    kind, *options = words.split()
    assert main(["plot", kind, str(box), *options, "--pixels", "32", "-o", str(tmp_path / "a.png")]) == 0
    with Image.open(tmp_path / "a.png") as image:
        assert len(image.getcolors(1 << 24)) > 100

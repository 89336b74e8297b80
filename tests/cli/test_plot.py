"""Each kind of plot is drawn, and shows the right numbers in the right units."""

import numpy as np
import pytest
from PIL import Image
from support import blast, fortran_run, particles, run

import pyramses
from pyramses.cli.main import main
from pyramses.io.opening import open_output
from pyramses.plots import graphs, maps
from pyramses.plots.panels import Options
from pyramses.plots.ranks import rank_boxes

OPTIONS = Options([], "z", None, None, None, None, 64, 6, False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    fortran_run("cosmo", folder / "cosmo")
    run(folder / "tube", **blast(1, levelmin=4, levelmax=6), nstepmax=2, foutput=1)
    units = {"units_length": 3.0856776e19, "units_time": 3.0856776e13, "units_density": 1e-24}
    run(folder / "plane", **blast(2, levelmin=4, levelmax=5), **units, nstepmax=2, foutput=1)
    return folder


@pytest.fixture
def here(runs, monkeypatch):
    monkeypatch.chdir(runs)


@pytest.mark.parametrize(
    "words",
    [
        "tube",
        "history tube plane",
        "plane --field velocity_x temperature --centre peak --width 0.15",
        "mesh plane",
        "domains plane",
        "phase cosmo",
        "cosmo --axis x --range 0.1 10 --cmap viridis",
        "particles --field dm star cosmo",
        "profile cosmo",
        "power cosmo/output_00007 cosmo/output_00008",
    ],
)
def test_a_picture_is_drawn(here, tmp_path, words):
    assert main(["plot", *words.split(), "--pixels", "64", "-o", str(tmp_path / "a.png")]) == 0
    with Image.open(tmp_path / "a.png") as image:
        red, _, blue = np.asarray(image.convert("RGB"), int).T
    assert (abs(red - blue) > 30).mean() > 0.002 and [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_an_animation_has_a_frame_for_each_output(here, tmp_path):
    assert main(["plot", "plane", "--pixels", "32", "-o", str(tmp_path / "a.gif")]) == 0
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 3


def test_physical_units(runs):
    frame = maps.slices(open_output(runs / "plane/output_00001"), OPTIONS._replace(fields=["velocity_x"]))
    (panel,) = frame.panels
    assert (panel.across.label, panel.colour.label) == ("x [pc]", "Velocity along x [km s$^{-1}$]")
    assert panel.edges[0] == pytest.approx([0, 10]) and panel.values == pytest.approx(4.0)


def test_cosmic_columns_average_to_the_mean(runs):
    source = open_output(runs / "cosmo/output_00007")
    for make in (maps.projections, maps.particles):
        title, (panel,) = make(source, OPTIONS._replace(pixels=256))
        assert title == "z = 0.74" and panel.edges[1] == pytest.approx([0, 8], abs=1e-5)
        assert panel.values.mean() == pytest.approx(1, rel=0.02)


def test_a_lattice_of_particles_looks_smooth_from_close_by(tmp_path):
    places = np.stack(np.meshgrid(*[np.arange(-3.5, 4) / 8] * 3), axis=-1).reshape(-1, 3)
    rows = np.hstack([places, 0 * places, np.full((512, 1), 1 / 512)])
    source = open_output(run(tmp_path, **particles(tmp_path, rows), levelmin=3, levelmax=3, nstepmax=0).path)
    (panel,) = maps.particles(source, OPTIONS._replace(width=0.2, depth=1.0)).panels
    assert panel.values == pytest.approx(1, rel=0.1)


def test_a_phase_diagram_holds_all_the_mass_at_its_mean_density(runs):
    (panel,) = graphs.phase(open_output(runs / "cosmo/output_00007"), OPTIONS._replace(in_code_units=True)).panels
    cells, middles = pyramses.load(runs / "cosmo/output_00007").cells, np.sqrt(panel.edges[0][1:] * panel.edges[0][:-1])
    expected = np.average(cells["density"], weights=cells["density"] * cells["dx"] ** 3)
    assert np.nansum(panel.values * middles) == pytest.approx(expected, rel=0.03)


def test_the_ranks_boxes_fill_the_box_with_equal_work(tmp_path):
    snapshot = run(tmp_path, levelmin=6, levelmax=6, **blast(2), boxlen=3.0, nstepmax=0)
    areas = np.diff(rank_boxes(open_output(snapshot.path), 6))[..., 0].prod(axis=1)
    assert areas.sum() == pytest.approx(9) and areas == pytest.approx(1.5, rel=0.1)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("slise plane", "Did you mean slice"),
        ("plane --field densty", "did you mean 'density'"),
        ("plane --centre 0.5", "needs 2 coordinates"),
        ("plane --centre middle", "coordinates or 'peak'"),
        ("projection plane", "needs a 3-D output"),
        ("slice tube", "draw its profile"),
        ("particles plane", "has no particles"),
        ("power plane", "periodic 3-D box"),
        ("history cosmo", "cannot read the history"),
        ("plane --cmap magmaa", "Did you mean magma"),
        ("plane -o a.h5", "must end in one of"),
        ("plane -o none/a.png", "no folder none"),
        ("", "not an output"),
    ],
)
def test_a_wrong_request_is_explained(here, capsys, words, message):
    assert main(["plot", *words.split()]) == 1
    assert message in capsys.readouterr().err

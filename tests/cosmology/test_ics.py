"""`pyramses ics`."""

import numpy as np
import pytest
from support import command, files, snapshots

from pyramses.cli.main import main
from pyramses.cosmology.friedmann import Friedmann
from pyramses.cosmology.spectrum import sigma_8, smooth_spectrum
from pyramses.io.grafic import GraficFile

MODEL = Friedmann(0.31, 0.69)


def make(folder, options=""):
    assert main(["ics", str(folder), *options.split()]) == 0
    return folder


def read(path):
    file = GraficFile(path)
    return file.block(np.zeros(3, int), file.header.shape).astype(float)


def waves(side):
    return np.array(np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * 3, indexing="ij"))[::-1]


def test_the_field_has_the_tables_power_and_its_velocities_make_it_grow(tmp_path):
    k = np.logspace(-2, 1, 50)
    np.savetxt(tmp_path / "table", np.c_[k, 7 * k**-1.5, k], header="k P other")
    folder = make(tmp_path / "ics", f"--level 6 --box 100 --redshift 24 --spectrum {tmp_path / 'table'}")
    modes, k = np.fft.fftn(read(folder / "ic_deltab"), norm="forward"), 2 * np.pi / 100 * waves(64)
    size = np.linalg.norm(k, axis=0)
    for shell in ((size > 0.2) & (size < 0.8), (size > 1.5) & (size < 2)):
        power = (
            np.mean(abs(modes[shell]) ** 2 * size[shell] ** 1.5) * 100**3 * (MODEL.growth(1) / MODEL.growth(0.04)) ** 2
        )
        assert power == pytest.approx(7, rel=4 * np.sqrt(2 / shell.sum()))
    divergence = sum(
        1j * along * np.fft.fftn(read(folder / f"ic_velc{axis}"), norm="forward")
        for along, axis in zip(k, "xyz", strict=True)
    )
    rate = 100 * 0.04 * np.sqrt(0.31 / 0.04**3 + 0.69) * MODEL.growth_rate(0.04)
    assert abs(divergence + rate * modes).max() < 1e-5 * rate * abs(modes).max()


def test_the_built_in_spectrum_is_normalised_and_turns_over_at_equality(tmp_path):
    density = read(make(tmp_path, "--level 7 --box 400 --redshift 0 --sigma8 0.9") / "ic_deltab")
    x = np.maximum(8 * 2 * np.pi / 400 * np.linalg.norm(waves(128), axis=0), 1e-3)
    smoothed = np.fft.ifftn(np.fft.fftn(density) * 3 * (np.sin(x) - x * np.cos(x)) / x**3).real
    assert smoothed.std() == pytest.approx(0.9, rel=0.02)
    k, spectrum = np.logspace(-3, 0, 300), smooth_spectrum(0.31, 0.049, 0.68, 0.965)
    assert 0.014 < k[np.argmax(spectrum(k))] < 0.018
    assert sigma_8(lambda k: k**-1.0) ** 2 == pytest.approx(9 / 4 / 64 / (2 * np.pi**2), rel=1e-4)


def test_a_seed_gives_the_same_structures_at_every_level_and_centre(tmp_path):
    coarse, again, other, fine, moved = (
        read(make(tmp_path / str(index), options) / "ic_velcx")
        for index, options in enumerate(
            ("--level 4", "--level 4", "--level 4 --seed 2", "--level 5", "--level 4 --centre 0.75 0.5 0.5")
        )
    )
    assert np.array_equal(coarse, again)
    assert abs(np.corrcoef(coarse.flat, other.flat)[0, 1]) < 0.7
    assert np.corrcoef(coarse.flat, fine.reshape((16, 2) * 3).mean(axis=(1, 3, 5)).flat)[0, 1] > 0.99
    assert moved == pytest.approx(np.roll(coarse, -4, axis=2), abs=1e-4)


def test_a_zooms_grids_average_to_each_other(tmp_path):
    make(tmp_path, "--level 5 --zoom-levels 1")
    coarse, fine = (read(tmp_path / f"level_00{level}/ic_deltab") for level in (5, 6))
    half = len(fine) // 2
    inside = slice(16 - half // 2, 16 + half // 2)
    assert half < 32
    assert fine.reshape((half, 2) * 3).mean(axis=(1, 3, 5)) == pytest.approx(coarse[inside, inside, inside], abs=1e-7)
    assert read(tmp_path / "level_006/ic_refmap").sum() == pytest.approx(4 / 3 * np.pi * (0.12 * 64) ** 3, rel=0.03)


def test_earlier_files_stay_unless_overwritten_and_then_all_go(tmp_path, capsys):
    before = files(make(tmp_path, "--level 3 --zoom-levels 1"))
    assert main(["ics", str(tmp_path), "--level", "3"]) == 1
    assert "Add --overwrite" in capsys.readouterr().err
    assert files(tmp_path) == before
    (tmp_path / "ic_notes.txt").write_text("mine")
    make(tmp_path, "--level 3 --overwrite")
    assert sorted(files(tmp_path)) == ["ic_deltab", "ic_notes.txt", "ic_velcx", "ic_velcy", "ic_velcz"]


def test_the_printed_lines_are_a_namelist_that_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    make(tmp_path / "it's here", "--level 3 --zoom-levels 1")
    (tmp_path / "run.nml").write_text(capsys.readouterr().out)
    assert main(["run.nml", "--set", "nstepmax=0"]) == 0
    assert "note:" not in capsys.readouterr().out
    assert len(set(snapshots(tmp_path)[0].particles["dm"]["mass"])) == 2


def test_under_mpirun_one_rank_writes(tmp_path):
    done = command("ics", "--level", "3", ranks=2, cwd=tmp_path)
    assert (done.returncode, done.stdout.count("Wrote ics")) == (0, 1)


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ("--level 1", "", "--level: '1' is not a whole number from 2 to 12"),
        ("--box nan", "", "--box: 'nan' is not a number from"),
        ("--level 12 --zoom-levels 5", "", "level 17 is drawn whole"),
        ("--omega-m 0.1 --omega-l 2", "", "has no big bang"),
        ("--omega-b 0.5", "", "exceeds --omega-m"),
        ("--omega-m 0.01 --omega-b 0.01 --h0 10", "", "the built-in spectrum is a fit for"),
        ("--spectrum none", "", "none: cannot read the spectrum"),
        ("--spectrum table", "0.001 1\n1 1", "table: it has k from 0.001 to 1, and these grids need 0.126 to 6.96"),
        ("--spectrum table", "k P\n1 1", "table:1: the line does not start with two numbers"),
        ("--spectrum table", "-2 3", "table:1: k and P must be positive"),
        ("--spectrum table", "2 1\n1 1", "table:2: k must rise"),
        ("table/ics", "", "cannot write the initial conditions"),
    ],
)
def test_bad_options_are_explained_and_nothing_is_written(tmp_path, monkeypatch, capsys, options, table, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "table").write_text(table)
    assert main(["ics", *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["table"]

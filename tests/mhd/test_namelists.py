"""When a run has a field, and what it says of keys that do not fit."""

from pathlib import Path

import pytest
from support import blast, run, write_namelist

from pyramses.cli.main import main

FIELDS = Path(__file__).with_name("fields.py")
TUBE = {"nregion": 1, "d_region": 1.0, "p_region": 1.0, "tend": 1.0, "levelmin": 4, "levelmax": 4}


@pytest.mark.parametrize(
    ("keys", "flags", "words"),
    [
        ({"c_region": 1.0, "w_region": 1.0}, [], "1-D (inferred: no key is about y or z; MHD inferred from c_region)"),
        ({"riemann": "roe"}, [], "MHD inferred from riemann"),
        ({"vector_potential": f"{FIELDS}:loop"}, [], "2-D (inferred from vector_potential; MHD"),
        (
            {"init_function": f"{FIELDS}:alfven_wave"},
            [],
            "2-D (inferred from the initial function; MHD inferred from the",
        ),
        ({}, ["--mhd"], "MHD as asked"),
        ({"mhd": False, "a_region": 1.0}, [], "without mhd, there is no effect of a_region"),
        ({"mhd": True, "difmag": 0.1}, [], "no effect of difmag"),
    ],
)
def test_what_is_inferred(tmp_path, capsys, keys, flags, words):
    assert main(["check", str(write_namelist(tmp_path, **TUBE, **keys)), *flags]) == 0
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"a_region": 1.0, "riemann": "hllc"}, "not a solver for a run with MHD\n  Use one of llf, hll, hlld, roe"),
        ({"mhd": False, "riemann": "hlld"}, "not a solver for a run without MHD"),
        ({"eta_mag": 0.1}, "resistivity, which pyramses lacks"),
        ({"riemann2d": "roe"}, "which pyramses lacks"),
        ({"vector_potential": f"{FIELDS}:tangle", "ndim": 2}, "is 3-D, but ndim=2"),
        ({"vector_potential": f"{FIELDS}:alfven_wave"}, "returned the unknown 'density'"),
    ],
)
def test_what_is_refused(tmp_path, capsys, keys, words):
    assert main([str(write_namelist(tmp_path, **TUBE, **keys))]) == 1
    assert words in capsys.readouterr().err


def test_a_first_field_with_a_divergence_is_noted(tmp_path, capsys):
    run(tmp_path, **blast(2, riemann="hlld", levelmin=4, levelmax=4), a_region=(1.0, 0.5), nstepmax=0)
    assert "the first field has a divergence, up to 0.5 of its strength" in capsys.readouterr().out

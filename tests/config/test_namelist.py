"""Namelists as people type them: each gives Fortran's values, or an error with its line."""

from dataclasses import dataclass

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyramses import PyramsesError, key
from pyramses.config.namelist import parse, parse_assignment, read_text
from pyramses.config.settings import Settings


@dataclass(frozen=True)
class Keys:
    n: int = key("g", 0, "", least=0)
    x: float = key("g", 0.0, "")
    on: bool = key("g", True, "")
    s: str = key("g", "", "")
    colour: str = key("g", "red", "", choices=("red", "green"), lacking={"mauve": "dyeing"})
    a: tuple[int, ...] = key("g", 0, "", shape=(5,))
    v: tuple[tuple[int, ...], ...] = key("g", 0, "", shape=(3, 2))
    k: int = key("h", 0, "")


def settings(text, *overrides):
    return Settings(parse(text, "f.nml"), [Keys], [parse_assignment(one, "--set") for one in overrides])


@pytest.mark.parametrize("title", ["Sedov 3D", "-----", "R&D run", "in $HOME now", "the 90's", 'a 5" disc', "a/b ! c"])
def test_a_title_is_not_read(title):
    assert settings(f"{title}\n&g n=1 /\n{title}\n&h k=2 /").read(Keys) == Keys(n=1, k=2)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a(3)=7,8,9", {"a": (0, 0, 7, 8, 9)}),
        ("a(2)=3*7", {"a": (0, 7, 7, 7, 0)}),
        ("a=1", {"a": (1, 0, 0, 0, 0)}),
        ("a=5*4 a=1,,3,", {"a": (1, 4, 3, 4, 4)}),
        ("a=5*4 a=2*,9", {"a": (4, 4, 9, 4, 4)}),
        ("a(2:3)=5 6", {"a": (0, 5, 6, 0, 0)}),
        ("a(1:5:2)=1,2,3", {"a": (1, 0, 2, 0, 3)}),
        ("a=1,2, ! it's a / comment\n3,4", {"a": (1, 2, 3, 4, 0)}),
        ("a=-1,+1", {"a": (-1, 1, 0, 0, 0)}),
        ("v(1,2)=7,8", {"v": ((0, 0, 0), (7, 8, 0))}),
        ("v=1,2,3,4", {"v": ((1, 2, 3), (4, 0, 0))}),
        ("v=1,2\nv(1,2)=7", {"v": ((1, 2, 0), (7, 0, 0))}),
        ("v(2,:)=5,6", {"v": ((0, 5, 0), (0, 6, 0))}),
        ("n=,x=1d-5", {"x": 1e-5}),
        ("N = 3,\tX=2", {"n": 3, "x": 2.0}),
        ("x=.5e1 n=1 n=2", {"x": 5.0, "n": 2}),
        ("x=1.e3", {"x": 1000.0}),
        ("on=F", {"on": False}),
        ("on=.false", {"on": False}),
        ("on=false.", {"on": False}),
        ("a(3)=7", {"a": (0, 0, 7, 0, 0)}),
        ("v(:,2)=1,2,3 v(1,2)=7", {"v": ((0, 0, 0), (7, 2, 3))}),
        ("s='longer than ten'", {"s": "longer than ten"}),
        ("on=F, ! c\non=.t.", {"on": True}),
        ("on=.FLASE.", {"on": False}),
        ("s='a/b!c&d=''e'", {"s": "a/b!c&d='e"}),
        ("s='true'", {"s": "true"}),
        ('colour="GREEN "', {"colour": "green"}),
        ("colour=green n=2", {"colour": "green", "n": 2}),
    ],
)
def test_values_are_those_that_fortran_reads(body, expected):
    assert settings(f"&g\n{body}\n/\n").read(Keys) == Keys(**expected)


@pytest.mark.parametrize(
    "text", ["$g n=1 $END\n$h k=2 $end", "&g n=1 /\n&END\n&h k=2 /", "  &G n=1 &end ! done\n&h k=2/"]
)
def test_old_ways_to_end_a_group(text):
    assert settings(text).read(Keys) == Keys(n=1, k=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    (tmp_path / "f").write_bytes(newline.join(["&g ! é", "n=1", "/"]).encode(encoding))
    assert settings(read_text(tmp_path / "f")).read(Keys) == Keys(n=1)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("colur='red'", "unknown key colur\n  Did you mean colour?"),
        ("k=1", "k is not a key of &G\n  Move it to &H"),
        ("n=1e6", "it takes a whole number"),
        ("n=-1", "must be at least 0"),
        ("x=nan", "it takes a number"),
        ("x=1e999", "it takes a number"),
        ("on=1", "it takes .true. or .false."),
        ("x=1,4", "x takes one value here, but is given 2"),
        ("x=1.2.3", "cannot read '1.2.3'"),
        ("a=10*1", "at most 5 values"),
        ("a=999999999999*1", "more than 10000 values"),
        ("a(6)=1", r"Its bounds are a\(1:5\)"),
        ("a(0)=1", "not a valid subscript"),
        ("v(1)=1", "not a valid subscript"),
        ("n(1)=1", "n is not an array"),
        ("colour='gren'", "Did you mean 'green'"),
        ("colour='mauve'", "asks for dyeing, which pyramses lacks"),
        ("prad_region=1", "asks for non-thermal energies"),
        ("x=5/3", "ends &G, but '3' follows"),
        ("s=/data/ic", "Put a path in quotes"),
        ("s='open", "quote is not closed"),
        ("s=‘curly’", "plain quotes"),
    ],
)
def test_an_error_names_file_line_and_cause(body, message):
    with pytest.raises(PyramsesError, match=rf"(?s)^f\.nml:4: .*{message}"):
        settings(f"title\n&g\nn=1\n{body}\n/\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("&g n=1", "f.nml:1: &G is not closed"),
        ("&g n=1\n&h k=2 /", "f.nml:1: &G is not closed"),
        ("&g /\n&cooling_param /", "f.nml:2: unknown group &COOLING_PARAM\n  Did you mean &COOLING_PARAMS"),
        ("&turb_params\nturb=.true. /", "f.nml:2: turb=.true. asks for turbulent forcing"),
        ("&run_params\nrt=T /", "f.nml:2: rt=.true. asks for radiative transfer"),
        ("&physics_params\nneq_chem=T /", "f.nml:2: neq_chem=.true. asks for chemistry out of equilibrium"),
        ("&physics_params\nt_star=3 /", "f.nml:2: t_star asks for a time scale of star formation in place of eps_star"),
        ("&physics_params\nndebirs=8 /", "f.nml:2: unknown key ndebirs\n  Did you mean ndebris"),
        ("&rt_group /\n&run_params rt=T /", "f.nml:2: rt=.true. asks for radiative transfer"),
        ("n=1", "no namelist group"),
    ],
)
def test_errors_about_groups(text, message):
    with pytest.raises(PyramsesError, match=message):
        settings(text)


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("&g n=1 /\n&g n=2 /", "f.nml:2: a second &G is not read"),
        ("&g n=1 /\nx=2", "f.nml:2: 'x=' is outside any group"),
        ("#&g n=5 /\n&g n=1 /", "f.nml:1: '#&g' is outside any group"),
        ("&g n=1 a=0,0, ! c\n! d\n 0 /", "f.nml:1: the list goes on after this comment"),
        (
            "&physics_params n=1 ndebris=1 mass_gmc=-1 ind_rsink=4 /",
            "f.nml: accepted and not needed: ndebris, mass_gmc, ind_rsink",
        ),
        ("&g n=1\n#x=2\n/", "f.nml:2: # is taken as a comment"),
        ("&g n=1 /\n&turb_params turb=.false. /", "f.nml:2: &TURB_PARAMS has no effect"),
        ("&g n=1 /\n&feedback_params mass_gmc=1e6 /", "f.nml:2: mass_gmc has no effect: the models of pyramses lack"),
    ],
)
def test_what_is_not_read_is_noted(text, notice):
    read = settings(text)
    assert read.read(Keys) == Keys(n=1)
    assert [one[: len(notice)] for one in read.notices] == [notice]


def test_a_huge_file_is_refused_with_the_limit(tmp_path):
    with (tmp_path / "f").open("wb") as file:
        file.truncate(2**40)
    with pytest.raises(PyramsesError, match="larger than 1 MiB"):
        read_text(tmp_path / "f")


def test_overrides_win_and_need_no_quotes():
    read = settings("&g n=1 a=1,2 /", "n=2", "a(2)=5", "s=runs/a b", "h.k=3", "colour=green")
    assert read.read(Keys) == Keys(n=2, a=(1, 5, 0, 0, 0), s="runs/a b", k=3, colour="green")


@pytest.mark.parametrize("text", ["run-1", "2024", "f", "a,b"])
def test_an_override_of_text_is_taken_as_typed(text):
    assert settings("&g /", f"s={text}").read(Keys).s == text


def test_an_override_replaces_a_whole_list_and_cannot_be_empty():
    assert settings("&g a=1,2,3 /", "a=7").read(Keys).a == (7, 0, 0, 0, 0)
    with pytest.raises(PyramsesError, match="n is given no value"):
        settings("&g /", "n=")


@given(st.lists(st.sampled_from([*"nxasv=,*()/:'\"!&.-+ \n019ed", "on", "&g ", "true"]), max_size=14).map("".join))
def test_no_text_gives_a_traceback(body):
    try:
        assert isinstance(settings(f"&g a={body}\n/").read(Keys).a, tuple)
    except PyramsesError as error:
        assert str(error).startswith("f.nml:")

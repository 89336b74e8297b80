"""Cut a namelist file into assignments that remember their lines.

f90nml parses the values. It is not given whole files, because it keeps no line numbers and silently
drops a group after some titles, and the rest of a list that starts at an index.
"""

import codecs
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import f90nml

from pyramses.config.errors import InputError

MOST_BYTES = 1 << 20
MOST_VALUES = 10_000

_GROUP_START = re.compile(r"^[^\S\n]*[&$](?!end\b)([a-z]\w*)", re.MULTILINE | re.IGNORECASE)
_KEY = r"(?P<name>[a-z]\w*)\s*(?:\((?P<subscript>[^()=\n]*)\))?\s*="
_STRING = r"'(?:[^'\n]|'')*'|\"(?:[^\"\n]|\"\")*\""
_TOKEN = re.compile(
    rf"(?P<string>{_STRING})|(?P<comment>[!#].*)|(?P<end>/|[&$]end\b)|(?P<group>[&$]\w*)"
    rf"|(?P<key>{_KEY})|(?P<quote>['\"])|(?P<other>[\w.+-]+|\s+|.)",
    re.IGNORECASE,
)
_STRAY_KEY = re.compile(rf"^[^\S\n]*(?:{_KEY}|#\s*&\w+)", re.MULTILINE | re.IGNORECASE)
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+|[-+]\d+)?"
_ITEM = re.compile(rf"(?:(?P<repeat>[1-9]\d*)\*)?(?:{_STRING}|{_NUMBER}|\.?[a-z]\w*\.?)?", re.IGNORECASE | re.ASCII)
_NEXT_VALUE = re.compile(r"(?:\s|!.*+)*+[-+.\d'\"]")
_ITEMS = re.compile(rf"(?:{_STRING}|[^\s,])+")


@dataclass(frozen=True)
class Assignment:
    """`name(subscript) = values`. A None among the values leaves that element as it was."""

    group: str
    name: str
    subscript: str | None
    values: list[Any]
    place: str
    unparsed: str = ""  # from the command line, where the key's type says how to read it


@dataclass
class Namelist:
    source: str
    text: str
    groups: dict[str, str] = field(default_factory=dict)  # name: place
    assignments: list[Assignment] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)

    def place(self, offset: int) -> str:
        return f"{self.source}:{self.text.count(chr(10), 0, offset) + 1}"


def read_text(path: Path) -> str:
    """The file's text, in whichever encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(str(path), f"cannot read the namelist: {error.strerror}") from None
    if len(data) > MOST_BYTES:
        raise InputError(str(path), f"the file is larger than {MOST_BYTES >> 20} MiB, the limit for a namelist")
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    if "\0" in text:
        raise InputError(str(path), "this is not a text file in a known encoding", "Save the namelist as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def parse_values(text: str, name: str, place: str) -> list[Any]:
    """The list on the right of an equals sign."""
    count = 0
    for item in _ITEMS.findall(text):
        if not (match := _ITEM.fullmatch(item)) or len(item) > MOST_VALUES // 10:
            advice = "Write numbers as 1.5 or 2d-3, logicals as .true. or .false., and text in plain quotes."
            raise InputError(place, f"cannot read {item[:40]!r} in the value of {name}", advice)
        count += int(match["repeat"] or 1)
    if count + text.count(",") > 2 * MOST_VALUES or count > MOST_VALUES:
        raise InputError(place, f"{name} has more than {MOST_VALUES} values, the limit for one key")
    parser = f90nml.Parser()
    parser.strict_logical = True
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            values = parser.reads(f"&group key = {' '.join(_spaced(text))} /")["group"]["key"]
        except (ValueError, TypeError, KeyError, AssertionError, StopIteration, UserWarning):
            raise InputError(place, f"cannot read the value of {name}: {text.strip()[:40]!r}") from None
    return values if isinstance(values, list) else [values]


def _spaced(text: str) -> list[str]:
    """Items and commas, free of the unusual white space that editors leave between them. `false.` loses its dot."""
    items = re.findall(rf"{_ITEMS.pattern}|,", text)
    return [re.sub(r"(?i)^((?:\d+\*)?(?:true|false|t|f))\.$", r"\1", item) for item in items]


def parse_assignment(text: str, place: str) -> Assignment:
    """One `key=value` from the command line, where the group is implied and quotes are optional."""
    if not (key := re.match(rf"\s*(?:(?P<group>\w+)\.)?{_KEY}", text, re.IGNORECASE)):
        raise InputError(place, "expected key=value", "For example: --set levelmax=8")
    value = text[key.end() :].strip()
    if not value:
        raise InputError(place, f"{key['name']} is given no value")
    return Assignment((key["group"] or "").lower(), key["name"].lower(), key["subscript"], [], place, value)


def parse(text: str, source: str) -> Namelist:
    namelist, offset = Namelist(source, text), 0
    while start := _GROUP_START.search(text, offset):
        _notice_stray_keys(namelist, offset, start.start())
        name, place = start[1].lower(), namelist.place(start.start(1))
        assignments, offset = _read_group(namelist, name, start.end())
        if name in namelist.groups:
            namelist.notices.append(f"{place}: a second &{name.upper()} is not read, as in RAMSES")
        else:
            namelist.groups[name] = place
            namelist.assignments += assignments
    if not namelist.groups:
        raise InputError(source, "the file holds no namelist group", "A group looks like: &RUN_PARAMS hydro=.true. /")
    _notice_stray_keys(namelist, offset, len(text))
    return namelist


def _notice_stray_keys(namelist: Namelist, start: int, end: int) -> None:
    for stray in _STRAY_KEY.finditer(namelist.text, start, end):
        namelist.notices.append(f"{namelist.place(stray.end())}: {stray[0].strip()!r} is outside any group: not read")


def _read_group(namelist: Namelist, group: str, start: int) -> tuple[list[Assignment], int]:
    """A group's assignments, and the offset of the line after its end."""
    keys: list[tuple[re.Match[str], list[str]]] = []
    for token in _TOKEN.finditer(namelist.text, start):
        if token["end"]:
            assignments = []
            for key, pieces in keys:
                name, place = key["name"].lower(), namelist.place(key.start())
                values = parse_values("".join(pieces), name, place)
                assignments.append(Assignment(group, name, key["subscript"], values, place))
            return assignments, _after_end(namelist, group, token)
        if token["group"]:
            break
        if token["quote"]:
            raise InputError(namelist.place(token.start()), "a quote is not closed on its line")
        if token["key"]:
            keys.append((token, []))
            if len(keys) > MOST_VALUES:
                raise InputError(namelist.place(token.start()), f"a group may hold at most {MOST_VALUES} assignments")
        elif token["comment"]:
            if token[0].startswith("#"):
                namelist.notices.append(f"{namelist.place(token.start())}: # is taken as a comment; Fortran needs !")
            elif keys and _is_inside_a_list(namelist.text, token):
                remark = "the list goes on after this comment; gfortran would leave one element out here"
                namelist.notices.append(f"{namelist.place(token.start())}: {remark}")
        elif keys:
            keys[-1][1].append(token[0])
        elif token[0].strip(" \t\n,\xa0"):
            raise InputError(namelist.place(token.start()), f"expected key=value, found {token[0]!r}")
    raise InputError(namelist.place(start), f"&{group.upper()} is not closed", "End the group with a line holding /.")


def _is_inside_a_list(text: str, comment: re.Match[str]) -> bool:
    before = text[text.rfind("\n", 0, comment.start()) + 1 : comment.start()]
    return before.rstrip().endswith(",") and bool(_NEXT_VALUE.match(text, comment.end()))


def _after_end(namelist: Namelist, group: str, end: re.Match[str]) -> int:
    rest = namelist.text[end.end() :].partition("\n")[0]
    if extra := re.sub(r"[!#].*|[&$]end\b", "", rest, flags=re.IGNORECASE).strip():
        raise InputError(
            namelist.place(end.start()),
            f"the {end[0]} here ends &{group.upper()}, but {extra[:40]!r} follows it",
            "Put a path in quotes, write a fraction as a decimal, and start each group on a new line.",
        )
    return end.end() + len(rest)

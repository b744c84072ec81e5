"""A basis file's lines, through the readers of the Basis Set Exchange, with checks on those.

Several readers pass over what they do not understand, which would leave a smaller basis.
"""

import contextlib
import io
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from basis_set_exchange import readers

from huzinumba.basis.entries import Entry
from huzinumba.errors import InputError
from huzinumba.formats import text

SUFFIXES = {
    ".gbs": "gaussian94",
    ".nw": "nwchem",
    ".tm": "turbomole",
    ".bas": "gamess_us",
    ".mol": "dalton",
    ".molcas": "molcas",
    ".mpro": "molpro",
    ".libmol": "libmol",
    ".c4bas": "cfour",
    ".genbas": "genbas",
    ".gbasis": "gbasis",
    ".d2k": "demon2k",
    ".ricdlib": "ricdlib",
    ".cp2k": "cp2k",
    ".crystal": "crystal",
    ".vlx": "veloxchem",
    ".json": "json",
}

_HEADING = re.compile(r"([#!*].*|spherical|cartesian)?", re.IGNORECASE)
_NO_DATA = re.compile(r"[!#].*|^c\s*,?\s*\d+\.\d+|^[a-z]\s*,\s*[a-z]+\s*,", re.IGNORECASE)
# These refuse what they do not understand, and have numbers that they scale or do not need.
_STRICT_READERS = ("gaussian94", "molcas", "molcas_library", "ricdlib", "json")
_SET_STARTS = {"nwchem": r"basis\b", "molpro": r"set\s*[,\s]"}
_REMEDY = "Correct it, or save it in Gaussian's format (.gbs) or NWChem's (.nw)."


def read_entries(path: Path) -> dict[str, Entry]:
    """The file's entries by atomic number, in the format of its suffix or else any that fits."""
    # The readers would also break a comment at a file_format feed or at U+0085.
    lines = [" ".join(line.splitlines()).strip() for line in text.read_lines(path)]
    start = next((k for k, line in enumerate(lines) if not _HEADING.fullmatch(line)), len(lines))
    lines = [""] * start + lines[start:]
    unpacked = path.with_suffix("") if path.suffix.lower() in text.PACKED else path
    named = SUFFIXES.get(unpacked.suffix.lower())
    formats = readers.get_reader_formats()
    faults = {}
    for file_format in sorted(formats, key=lambda file_format: file_format != named):
        entries = _parsed(lines[start:], file_format)
        if isinstance(entries, str):
            faults[file_format] = entries
        elif fault := next(_signs_of_misreading(lines, file_format, entries), None):
            faults[file_format] = fault
            named = named or file_format
        else:
            return entries
    if named in faults:
        raise InputError(f"Cannot read {path} as {formats[named]}: {faults[named]}. {_REMEDY}")
    raise InputError(
        f"{path} is in no basis format that the Basis Set Exchange reads. To learn which line is "
        f"at fault, give it the suffix of its format: {', '.join(SUFFIXES)}."
    )


def _parsed(lines: list[str], file_format: str) -> dict[str, Entry] | str:
    """The entries that the reader of one format finds, or else the reason why it finds none."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            elements = readers.read_formatted_basis_str("\n".join(lines), file_format)["elements"]
        kept = ("electron_shells", "ecp_electrons", "ecp_potentials")
        entries = {
            str(z): {key: entry[key] for key in kept if entry.get(key)}
            for z, entry in elements.items()
        }
    except Exception as error:  # the readers fail in every way
        reason = str(error).partition(" Regex is")[0].rstrip(". ")
        reason = re.sub("Regex .* does not match line:", "its reader stops at", reason)[:160]
        return reason if isinstance(error, RuntimeError) else "its reader failed"
    return entries if any(entries.values()) else "it has no functions"


def _signs_of_misreading(
    lines: list[str], file_format: str, entries: dict[str, Entry]
) -> Iterator[str]:
    """Signs that the entries are not what the file says."""

    def count(pattern: str) -> int:
        return sum(re.match(pattern, line, re.IGNORECASE) is not None for line in lines)

    if file_format in _SET_STARTS and count(_SET_STARTS[file_format]) > 1:
        yield "it holds several sets, and each needs a file of its own"
    if file_format == "crystal" and any("ecp_potentials" in entry for entry in entries.values()):
        yield "its reader changes ECPs"
    if count(r"\w+\s+ul$") != count(r"\w+\s+nelec\b"):
        yield "each ECP needs one local part, marked ul, even if that is zero"
    for entry in entries.values() if file_format in ("molpro", "libmol") else ():
        shells = entry.get("electron_shells", [])
        if len({shell["angular_momentum"][0] for shell in shells}) < len(shells):
            yield "it has two blocks for one element and angular momentum"
        for shell in shells:
            rows = list(zip(*shell["coefficients"], strict=True))
            if not rows or not all(any(map(float, row)) for row in rows):
                yield "each exponent must be part of a contraction"
    if file_format not in _STRICT_READERS:
        yield from _passed_over(lines, file_format, entries)


def _passed_over(lines: list[str], file_format: str, entries: dict[str, Entry]) -> Iterator[str]:
    """A complaint for each number, in a line of numbers, that has not reached the entries."""
    taken = Counter(
        abs(text.number(word, "The basis"))
        for entry in entries.values()
        for block in (*entry.get("electron_shells", ()), *entry.get("ecp_potentials", ()))
        for row in (block.get("exponents", block.get("gaussian_exponents")), *block["coefficients"])
        for word in row
    )
    for line_number, line in enumerate(lines, 1):
        words = re.sub("[,;]", " ", _NO_DATA.sub("", line)).split()
        is_heading = file_format == "crystal" and len(words) > 3
        if not is_heading and all(map(text.is_number, words)):
            for size in (abs(text.number(w, f"Line {line_number}")) for w in words if "." in w):
                taken[size] -= 1
                if size and taken[size] < 0:
                    yield f"its reader passes over line {line_number}"

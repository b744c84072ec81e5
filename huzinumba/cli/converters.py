"""From the words of the command line to the values of its options."""

import argparse
import os
import re
import shlex
from decimal import Decimal

BasisWords = str | dict[str | int, str]


def basis(text: str) -> BasisWords:
    """A name or a file, or a mapping from elements and atoms, as for "def2-SVP Fe=def2-TZVP"."""
    if "=" not in text or os.path.isfile(text):
        return text
    names: dict[str | int, str] = {}
    for word in shlex.split(text):
        key, _, name = word.rpartition("=")
        if not key.isdecimal():
            names[key or "default"] = name
        elif int(key) == 0:
            raise argparse.ArgumentTypeError("atoms count from 1 here, so there is no atom 0")
        else:
            names[int(key) - 1] = name
    return names


def auxiliary_basis(text: str) -> BasisWords | None:
    """As ``basis``, or None for no density fitting."""
    return None if text.lower() == "none" else basis(text)


def memory(text: str) -> float:
    """A size in GiB. Units are powers of 1024, as a scheduler's are. A word has eight bytes."""
    match = re.fullmatch(r"(.*?)\s*(?:([kmgt])(i?b|w)?)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    number, prefix, unit = match.groups()
    scale = 1024.0 ** ("kmgt".index(prefix or "g") - 2)
    if unit == "w":
        scale *= 8
    try:
        return float(number) * scale
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a size such as 4, 4GB or 500MB"
        ) from None


def stability(text: str) -> bool | str:
    """True, False or "auto"."""
    words: dict[str, bool | str] = {"auto": "auto"}
    words |= dict.fromkeys(("true", "on", "yes"), True)
    words |= dict.fromkeys(("false", "off", "no"), False)
    if text.lower() not in words:
        raise argparse.ArgumentTypeError(f"{text!r} is not auto, true or false")
    return words[text.lower()]


def count(text: str) -> int:
    """A whole number, which may be written as 1e3."""
    if re.fullmatch(r"[0-9]{1,20}[eE]\+?[0-9]{1,2}", text):
        return int(Decimal(text))
    return int(text)


def counts(text: str) -> tuple[int, ...]:
    """One count, or two with a comma between them."""
    if not re.fullmatch(r"\s*[0-9]+\s*(,\s*[0-9]+\s*)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a count or a pair of counts")
    return tuple(int(word) for word in text.split(","))


def grid(text: str) -> str | tuple[int, ...]:
    """A preset's name, or the numbers of radial and angular points."""
    return counts(text) if "," in text else text


def symmetry_number(text: str) -> int | str:
    """A number, or a word such as "auto"."""
    return int(text) if text.isdecimal() else text

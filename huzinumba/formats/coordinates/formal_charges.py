"""Whole charges as files spell them, on their atoms or in a title."""

import re
from collections.abc import Sequence

from huzinumba.errors import warn
from huzinumba.formats import text

SIGNED = r"(?:[-+−–] ?[0-9]{1,2}|[0-9]{1,2} ?[-+−–]|\+{1,4}|[-−–]{1,4})"
"""A pattern for a charge with its sign: +2, 2+, ++ or a lone +."""

_END = r"(?![\w+-]|[.,][0-9])"
_CHARGE_IN_TITLE = re.compile(
    r"(?:(?:^|(?<=[^\w\s])|(?<=[0-9])|\b(?:total|net|formal|molecular))[ _]*charge *[=:]"
    rf"|(?<![\w-])charge *=) *([-+−–]?[0-9]{{1,9}}(?:\.0*)?|[0-9][-+−–]){_END}",
    re.IGNORECASE | re.MULTILINE,
)
_MULTIPLICITY_IN_TITLE = re.compile(
    rf"(?<![\w-])(?:(?:spin_)?multiplicity|mult) *= *([0-9]{{1,9}}){_END}", re.IGNORECASE
)


def parsed(word: str) -> int | None:
    """The charge that a word such as 2, +2, 2+, ++ or − spells, or None if it spells none."""
    word = word.strip()
    if not re.fullmatch(rf"{SIGNED}|[-+−–]?[0-9]{{1,9}}", word):
        return None
    digits = re.sub("[^0-9]", "", word)
    size = int(digits) if digits else len(word)
    return -size if re.search("[-−–]", word) else size


def number(word: str, place: str) -> float:
    """A charge in any of those spellings, or as a decimal number. ``place`` is for the refusal."""
    charge = parsed(word)
    return text.number(word, place) if charge is None else charge


def in_title(title: str) -> tuple[int | None, int | None]:
    """The charge and the multiplicity that free text states, as in "charge=-1 multiplicity=2"."""
    charge = _CHARGE_IN_TITLE.search(title)
    multiplicity = _MULTIPLICITY_IN_TITLE.search(title)
    return (
        parsed(charge[1].partition(".")[0]) if charge else None,
        int(multiplicity[1]) if multiplicity else None,
    )


def total(atom_charges: Sequence[float], stated_total: int | None, path: object) -> float:
    """The sum of the atoms' formal charges or, if no atom has one, the total that the file states.

    Where the two differ, the file has been edited, and a warning says which is taken.
    """
    atoms_sum = sum(atom_charges)
    if stated_total is None or stated_total == atoms_sum:
        return atoms_sum
    charge = atoms_sum if any(atom_charges) else stated_total
    warn(
        f"{path} states a total charge of {stated_total}, but its atoms' formal charges add up to "
        f"{atoms_sum:g}. The charge is taken as {charge:g}: give it yourself if that is wrong."
    )
    return charge

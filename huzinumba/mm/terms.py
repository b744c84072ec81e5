"""The forces of an OpenMM System, read from its XML, where all kinds of term look alike."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element

import numpy as np

from huzinumba.errors import InputError
from huzinumba.numerics.arrays import Array, Indices

BONDED = (
    *("HarmonicBondForce", "HarmonicAngleForce", "PeriodicTorsionForce", "RBTorsionForce"),
    *("CMAPTorsionForce", "CustomBondForce", "CustomAngleForce", "CustomTorsionForce"),
    "CustomCompoundBondForce",
)
RESTRAINTS = ("CustomExternalForce", "CustomCentroidBondForce")
_PAIRS = ("NonbondedForce", "CustomNonbondedForce")
_DYNAMICS = re.compile("CMMotionRemover|AndersenThermostat|MonteCarlo.*Barostat")
_REASONS = {
    "Amoeba|Hippo|Drude": "is polarizable, and the quantum atoms meet only fixed charges",
    "GBSA|CustomGB|LCPO": "has an implicit solvent, which the quantum atoms would not feel",
    "": "has a term that cannot be divided between quantum and classical atoms",
}
_PARTICLE = re.compile("[pab][0-9]+")
_LONGEST_BOND = 0.3  # nm
_ACROSS = 1.15  # an angle's ends are at least so much further apart than its bonds are long


def refuse(kind: str) -> None:
    """For a kind of force that cannot be embedded."""
    reason = next(own for names, own in _REASONS.items() if re.match(names, kind))
    raise InputError(
        f"The force field {reason} ({kind}): take one with fixed charges and explicit water, such "
        "as amber14-all.xml with amber14/tip3p.xml."
    )


def forces(system: Element, *kinds: str) -> list[Element]:
    """Those of some kinds."""
    return [own for own in system.iterfind("Forces/Force") if own.get("type") in kinds]


def term_list(force: Element) -> Element:
    """What lists a bonded force's terms."""
    return next(own for own in force if own.tag in ("Bonds", "Angles", "Torsions"))


def particles(term: Element) -> list[int]:
    """Those that a term acts on, in order."""
    keys = sorted((key[0], int(key[1:])) for key in term.attrib if _PARTICLE.fullmatch(key))
    return [int(term.attrib[f"{letter}{number}"]) for letter, number in keys]


def columns(elements: Iterable[Element], *keys: str) -> Array:
    """(elements, keys)."""
    return np.array([[float(own.attrib[key]) for key in keys] for own in elements]).reshape(
        -1, len(keys)
    )


def pairs(elements: Iterable[Element], second: str = "p2") -> Indices:
    """Two particles of each, the lower first."""
    return np.sort(columns(elements, "p1", second).astype(np.int64), axis=1)


def check(system: Element) -> None:
    """Refuse a system that would be computed wrongly."""
    kinds = [own.get("type", "") for own in system.iterfind("Forces/Force")]
    for kind in sorted(kinds):
        if kind not in (*BONDED, *RESTRAINTS, *_PAIRS) and not _DYNAMICS.fullmatch(kind):
            refuse(kind)
    if kinds.count("NonbondedForce") != 1:
        raise InputError(
            f"The system has {kinds.count('NonbondedForce')} NonbondedForce objects: give it one, "
            "since the quantum atoms feel its charges."
        )
    (nonbonded,) = forces(system, "NonbondedForce")
    offsets = (nonbonded.find(f"{own}Offsets/*") for own in ("Particle", "Exception"))
    if any(own is not None for own in offsets) or nonbonded.get("includeDirectSpace") == "0":
        refuse("a NonbondedForce with parameter offsets or no direct space")


def unsprung(system: Element) -> list[tuple[int, int]]:
    """The constrained pairs that have no bond or angle term in the constraint's place."""
    if not len(held := pairs(system.iterfind("Constraints/Constraint"))):
        return []
    sprung = set[tuple[int, ...]]()
    for kind, end in (("Bond", "p2"), ("Angle", "p3")):
        for force in forces(system, f"Harmonic{kind}Force", f"Custom{kind}Force"):
            sprung.update(map(tuple, pairs(term_list(force), end).tolist()))
    return [(a, b) for a, b in held.tolist() if (a, b) not in sprung]


def bonds(system: Element) -> list[tuple[int, int]]:
    """From the harmonic terms, less restraints and those across an angle (Urey–Bradley's)."""
    (nonbonded,) = forces(system, "NonbondedForce")
    excluded = set(map(tuple, pairs(nonbonded.iterfind("Exceptions/Exception")).tolist()))
    lengths: dict[int, dict[int, float]] = {}
    for force in forces(system, "HarmonicBondForce"):
        rows = zip(
            pairs(term_list(force)).tolist(), columns(term_list(force), "d")[:, 0], strict=True
        )
        for (a, b), length in rows:
            if (a, b) in excluded and 0 < length < _LONGEST_BOND:
                lengths.setdefault(a, {})[b] = lengths.setdefault(b, {})[a] = length
    return [
        (a, b)
        for a, own in lengths.items()
        for b, length in own.items()
        if a < b
        and all(_ACROSS * max(own[c], lengths[b][c]) > length for c in own if c in lengths[b])
    ]

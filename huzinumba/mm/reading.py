"""From a user's topology and force field to ``Parameters``."""

import io
import json
import os
import re
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from huzinumba.atoms import elements
from huzinumba.errors import InputError, suggestion
from huzinumba.formats import text
from huzinumba.formats.coordinates import mmcif, residues
from huzinumba.mm import terms
from huzinumba.mm.library import openmm
from huzinumba.mm.parameters import Parameters, packed

_PLAIN = {"constraints": None, "rigidWater": False, "removeCMMotion": False}
_KINDS = "a PDB or mmCIF file, an Amber prmtop, or an openmm.System or its XML"


@contextmanager
def blamed(what: object, remedy: str) -> Iterator[None]:
    """OpenMM's readers let whatever they meet escape, and leave files open."""
    try:
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(f"OpenMM cannot use {what} ({cause}): {remedy}.") from None


def names_of(force_field: object) -> tuple[str, ...]:
    """Its files, or the name of its type."""
    if force_field is None:
        return ()
    given = [force_field] if isinstance(force_field, str | os.PathLike) else force_field
    if not isinstance(given, Iterable):
        return (f"a {type(given).__name__}",)
    if not (files := list(given)) or not all(isinstance(f, str | os.PathLike) for f in files):
        raise InputError(
            f"force_field is {force_field!r:.80}: list OpenMM's files, such as "
            "['amber14-all.xml', 'amber14/tip3p.xml']."
        )
    return tuple(map(os.fspath, files))


def parameters(topology: Any, force_field: Any) -> Parameters:
    """docs/qmmm.md lists what the two may be."""
    mm, files = openmm(), names_of(force_field)
    is_file = isinstance(topology, str | os.PathLike)
    title = os.fspath(topology) if is_file else f"a {type(topology).__name__}"
    found = _file(topology) if is_file else topology
    if isinstance(found, mm.System | mm.app.AmberPrmtopFile):
        if files:
            raise InputError(f"The topology, {title}, has its parameters: leave force_field out.")
        if isinstance(found, mm.System):
            return _packed(found, None, (title,))
        with blamed(title, "check that it is whole"):
            system = found.createSystem(**_PLAIN)
        return _packed(system, found.topology, (title,))
    named = getattr(found, "topology", found)
    if not isinstance(named, mm.app.Topology):
        raise InputError(f"topology is {title}: give {_KINDS}.")
    if not files:
        raise InputError(
            f"The topology, {title}, has no parameters: add force_field (--force-field), such as "
            "amber14-all.xml and amber14/tip3p.xml."
        )
    if isinstance(force_field, mm.System):
        return _packed(force_field, named, (title, *files))
    if not isinstance(force_field, mm.app.ForceField):
        force_field = _force_field(files)
    return _packed(
        *_applied(force_field, named, getattr(found, "positions", None)), (title, *files)
    )


def _file(path: str | os.PathLike[str]) -> Any:
    content = "\n".join([*text.read_lines(path), ""])
    with blamed(path, f"give {_KINDS}"):
        if text.has(r"^%FLAG", content):
            with tempfile.TemporaryDirectory() as folder:
                (plain := Path(folder, "prmtop")).write_text(content.lstrip())
                return openmm().app.AmberPrmtopFile(str(plain))
        if content.lstrip().startswith("<"):
            terms.check(system := ElementTree.fromstring(content.lstrip()))
            return openmm().XmlSerializer.deserialize(ElementTree.tostring(system, "unicode"))
        if (found := macromolecule(content)) is None:
            raise InputError(f"{path} is no topology: give {_KINDS}.")
        return found


def macromolecule(content: str) -> Any:
    """OpenMM's reading of a PDB or mmCIF file, or None for another kind."""
    if text.has(mmcif.SIGN, content):
        return openmm().app.PDBxFile(io.StringIO(content))
    is_pdb = text.has(r"^(ATOM  |HETATM)", content)
    return openmm().app.PDBFile(io.StringIO(content)) if is_pdb else None


def _force_field(files: tuple[str, ...]) -> Any:
    app = openmm().app
    try:
        with blamed(f"the force field {' + '.join(files)}", "give OpenMM's XML files"):
            return app.ForceField(*files)
    except InputError as error:
        folder = Path(app.__file__).parent / "data"
        known = [own.relative_to(folder).as_posix() for own in folder.rglob("*.xml")]
        unknown = (own for own in files if own not in known and not os.path.isfile(own))
        raise InputError(f"{error}{suggestion(next(unknown, ''), known)}") from None


def _applied(force_field: Any, topology: Any, positions: Any) -> tuple[Any, Any]:
    """The system, and its topology with any virtual sites that the force field adds."""
    for generator in force_field.getGenerators():
        if re.match("AmoebaMultipole|Hippo|Drude", kind := type(generator).__name__):
            terms.refuse(kind.replace("Generator", "Force"))
    with blamed("the force field on this topology", "check the two against each other"):
        try:
            return force_field.createSystem(topology, **_PLAIN), topology
        except ValueError as error:
            failure = error
        if positions is not None and "template" in str(failure):
            try:
                (modeller := openmm().app.Modeller(topology, positions)).addExtraParticles(
                    force_field
                )
                return force_field.createSystem(modeller.topology, **_PLAIN), modeller.topology
            except ValueError as error:
                failure = error
        if "No template" not in str(failure):
            raise failure
        unmatched = force_field.getUnmatchedResidues(topology)
    unmatched = [own for own in unmatched if f"({own.name})" in str(failure)] or unmatched
    listed = ", ".join(f"{own.chain.id}/{own.name}{own.id}".lstrip(" /") for own in unmatched[:5])
    hint = " ".join(str(failure).partition(").")[2].partition("For more")[0].split())
    raise InputError(
        f"The force field has no template for the residue {listed}: add its hydrogens and missing "
        f"atoms, or a file with its parameters, or give a prmtop or a System. {hint}".rstrip()
    )


def _packed(system: Any, topology: Any, origin: tuple[str, ...]) -> Parameters:
    with blamed("the system", "leave out forces that are written in Python"):
        xml = re.sub(r' openmmVersion="[^"]*"', "", openmm().XmlSerializer.serialize(system))
    terms.check(tree := ElementTree.fromstring(xml))
    every = tree.findall("Particles/Particle")
    atoms = [k for k, own in enumerate(every) if not len(own)]
    symbols, names = [], []
    if topology is None:
        pairs = terms.bonds(tree)
    else:
        if len(listed := list(topology.atoms())) != len(every):
            raise InputError(
                f"The system has {len(every)} particles, and {origin[0]} has {len(listed)}: give "
                "the topology that the system was made from."
            )
        pairs = [(a.index, b.index) for a, b in topology.bonds()]
        for own in (listed[k] for k in atoms):
            residue, chain = own.residue, own.residue.chain.id.strip()
            number = f"{residue.id}{residue.insertionCode}"
            names.append(residues.naming(own.name, residue.name, number, chain))
            symbols.append(own.element and elements.SYMBOLS[own.element.atomic_number - 1])
    place = {particle: atom for atom, particle in enumerate(atoms)}
    joined = {(place[min(p)], place[max(p)]) for p in pairs if p[0] in place and p[1] in place}
    masses = terms.columns(every, "mass")[atoms, 0].tolist()
    catalogue = json.dumps([symbols if all(symbols) else [], names, masses, sorted(joined)])
    (nonbonded,) = terms.forces(tree, "NonbondedForce")
    charge = float(np.sum(terms.columns(nonbonded.iterfind("Particles/Particle"), "q")))
    box = topology and topology.getPeriodicBoxVectors()
    periodic = box is not None or system.usesPeriodicBoundaryConditions()
    sites = len(every) - len(atoms)
    found = Parameters(packed(xml), packed(catalogue), round(charge, 6), sites, periodic, origin)
    if missing := terms.unsprung(tree):
        a, b = (found.name(place[own]) for own in missing[0])
        raise InputError(
            f"The system has {len(missing)} constraints in place of bond or angle terms, first "
            f"between {a} and {b}, and nothing would hold those atoms: create it with "
            "constraints=None and rigidWater=False, or with flexibleConstraints=True."
        )
    return found

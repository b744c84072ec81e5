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
from huzinumba.formats.frame import Naming
from huzinumba.mm import terms
from huzinumba.mm.library import openmm
from huzinumba.mm.parameters import Parameters, packed

_UNCONSTRAINED = {"constraints": None, "rigidWater": False, "removeCMMotion": False}
_TOPOLOGY_FORMS = "a PDB or mmCIF file, an Amber prmtop, or an openmm.System or its XML"


@contextmanager
def openmm_errors(what: object, remedy: str) -> Iterator[None]:
    """Turn any exception of OpenMM's readers into an ``InputError`` about ``what`` they read.

    They also leave files open, so the warning about that is silenced.
    """
    try:
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        raise InputError(f"OpenMM cannot use {what} ({cause}): {remedy}.") from None


def names_of(force_field: object) -> tuple[str, ...]:
    """What to call a force field: the names of its files, or else that of its type."""
    if force_field is None:
        return ()
    if isinstance(force_field, str | os.PathLike):
        return (os.fspath(force_field),)
    if not isinstance(force_field, Iterable):
        return (f"a {type(force_field).__name__}",)
    files = list(force_field)
    if not files or not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError(
            f"force_field is {force_field!r:.80}: list OpenMM's files, such as "
            "['amber14-all.xml', 'amber14/tip3p.xml']."
        )
    return tuple(map(os.fspath, files))


def parameters(topology: Any, force_field: Any) -> Parameters:
    """The parameters of a topology in a force field. docs/qmmm.md lists what the two may be."""
    mm = openmm()
    files = names_of(force_field)
    if isinstance(topology, str | os.PathLike):
        title = os.fspath(topology)
        source = _read_topology(topology)
    else:
        title = f"a {type(topology).__name__}"
        source = topology
    origin = (title, *files)

    if isinstance(source, mm.System | mm.app.AmberPrmtopFile):
        if files:
            raise InputError(f"The topology, {title}, has its parameters: leave force_field out.")
        if isinstance(source, mm.System):
            return _parameters_of(source, None, origin)
        with openmm_errors(title, "check that it is whole"):
            system = source.createSystem(**_UNCONSTRAINED)
        return _parameters_of(system, source.topology, origin)

    openmm_topology = getattr(source, "topology", source)
    if not isinstance(openmm_topology, mm.app.Topology):
        raise InputError(f"topology is {title}: give {_TOPOLOGY_FORMS}.")
    if not files:
        raise InputError(
            f"The topology, {title}, has no parameters: add force_field (--force-field), such as "
            "amber14-all.xml and amber14/tip3p.xml."
        )
    if isinstance(force_field, mm.System):
        return _parameters_of(force_field, openmm_topology, origin)
    if not isinstance(force_field, mm.app.ForceField):
        force_field = _read_force_field(files)
    positions = getattr(source, "positions", None)
    system, topology_with_sites = _create_system(force_field, openmm_topology, positions)
    return _parameters_of(system, topology_with_sites, origin)


def _read_topology(path: str | os.PathLike[str]) -> Any:
    """OpenMM's object for a prmtop, a System's XML, or a PDB or mmCIF file, told by its content."""
    content = "\n".join([*text.read_lines(path), ""])
    with openmm_errors(path, f"give {_TOPOLOGY_FORMS}"):
        if text.has(r"^%FLAG", content):
            with tempfile.TemporaryDirectory() as folder:  # OpenMM reads it only from a plain file
                plain_copy = Path(folder, "prmtop")
                plain_copy.write_text(content.lstrip())
                return openmm().app.AmberPrmtopFile(str(plain_copy))
        if content.lstrip().startswith("<"):
            system = ElementTree.fromstring(content.lstrip())
            terms.check(system)
            return openmm().XmlSerializer.deserialize(ElementTree.tostring(system, "unicode"))
        structure = macromolecule(content)
        if structure is None:
            raise InputError(f"{path} is no topology: give {_TOPOLOGY_FORMS}.")
        return structure


def macromolecule(content: str) -> Any:
    """OpenMM's reading of a PDB or mmCIF file, or None for another format."""
    if text.has(mmcif.SIGN, content):
        return openmm().app.PDBxFile(io.StringIO(content))
    is_pdb = text.has(r"^(ATOM  |HETATM)", content)
    return openmm().app.PDBFile(io.StringIO(content)) if is_pdb else None


def _read_force_field(files: tuple[str, ...]) -> Any:
    """OpenMM's ForceField of these files. For a missing one, the error suggests OpenMM's own."""
    app = openmm().app
    try:
        with openmm_errors(f"the force field {' + '.join(files)}", "give OpenMM's XML files"):
            return app.ForceField(*files)
    except InputError as error:
        folder = Path(app.__file__).parent / "data"
        shipped = [path.relative_to(folder).as_posix() for path in folder.rglob("*.xml")]
        missing = (file for file in files if file not in shipped and not os.path.isfile(file))
        raise InputError(f"{error}{suggestion(next(missing, ''), shipped)}") from None


def _create_system(force_field: Any, topology: Any, positions: Any) -> tuple[Any, Any]:
    """The System, and its topology with any virtual sites that the force field adds."""
    for generator in force_field.getGenerators():
        generator_name = type(generator).__name__
        if re.match("AmoebaMultipole|Hippo|Drude", generator_name):
            terms.refuse(generator_name.replace("Generator", "Force"))
    with openmm_errors("the force field on this topology", "check the two against each other"):
        try:
            return force_field.createSystem(topology, **_UNCONSTRAINED), topology
        except ValueError as error:
            failure = error
        if positions is not None and "template" in str(failure):  # perhaps only sites are missing
            try:
                modeller = openmm().app.Modeller(topology, positions)
                modeller.addExtraParticles(force_field)
                system = force_field.createSystem(modeller.topology, **_UNCONSTRAINED)
                return system, modeller.topology
            except ValueError as error:
                failure = error
        if "No template" not in str(failure):
            raise failure
        unmatched = force_field.getUnmatchedResidues(topology)
    raise _missing_template(unmatched, str(failure))


def _missing_template(unmatched: list[Any], openmm_message: str) -> InputError:
    """The error for ``unmatched`` residues: those that OpenMM's message names, or else any."""
    named = [residue for residue in unmatched if f"({residue.name})" in openmm_message]
    labels = [
        f"{residue.chain.id}/{residue.name}{residue.id}".lstrip(" /")
        for residue in (named or unmatched)[:5]
    ]
    explanation = openmm_message.partition(").")[2].partition("For more")[0]
    message = (
        f"The force field has no template for the residue {', '.join(labels)}: add its hydrogens "
        "and missing atoms, or a file with its parameters, or give a prmtop or a System."
    )
    return InputError(" ".join([message, *explanation.split()]))


def _parameters_of(system: Any, topology: Any, origin: tuple[str, ...]) -> Parameters:
    """Check and pack an OpenMM System, with the names and bonds of its topology if it has one."""
    with openmm_errors("the system", "leave out forces that are written in Python"):
        xml = re.sub(r' openmmVersion="[^"]*"', "", openmm().XmlSerializer.serialize(system))
    tree = ElementTree.fromstring(xml)
    terms.check(tree)
    particles = tree.findall("Particles/Particle")
    particle_of_atom = np.flatnonzero(~terms.is_virtual_site(tree)).tolist()
    atom_of_particle = {particle: atom for atom, particle in enumerate(particle_of_atom)}

    symbols: list[str] = []
    names: list[Naming] = []
    if topology is None:
        bonded_particles = terms.bonds(tree)
    else:
        topology_atoms = list(topology.atoms())
        if len(topology_atoms) != len(particles):
            raise InputError(
                f"The system has {len(particles)} particles, and {origin[0]} has "
                f"{len(topology_atoms)}: give the topology that the system was made from."
            )
        bonded_particles = [(a.index, b.index) for a, b in topology.bonds()]
        atoms = [topology_atoms[particle] for particle in particle_of_atom]
        names = [_naming(atom) for atom in atoms]
        if all(atom.element for atom in atoms):
            symbols = [elements.SYMBOLS[atom.element.atomic_number - 1] for atom in atoms]
    bonds = {
        (atom_of_particle[min(a, b)], atom_of_particle[max(a, b)])
        for a, b in bonded_particles
        if a in atom_of_particle and b in atom_of_particle
    }
    masses = terms.columns(particles, "mass")[particle_of_atom, 0].tolist()
    has_box = topology is not None and topology.getPeriodicBoxVectors() is not None
    result = Parameters(
        system=packed(xml),
        atoms=packed(json.dumps([symbols, names, masses, sorted(bonds)])),
        charge=round(float(np.sum(terms.charges(tree))), 6),
        sites=len(particles) - len(particle_of_atom),
        periodic=has_box or system.usesPeriodicBoundaryConditions(),
        origin=origin,
    )
    if constraints := terms.constraints_without_terms(tree):
        first, second = (result.name(atom_of_particle[particle]) for particle in constraints[0])
        raise InputError(
            f"The system has {len(constraints)} constraints in place of bond or angle terms, first "
            f"between {first} and {second}, and nothing would hold those atoms: create it with "
            "constraints=None and rigidWater=False, or with flexibleConstraints=True."
        )
    return result


def _naming(atom: Any) -> Naming:
    """The name, residue and chain of an atom of an OpenMM topology."""
    residue = atom.residue
    number = f"{residue.id}{residue.insertionCode}"
    return residues.naming(atom.name, residue.name, number, residue.chain.id.strip())

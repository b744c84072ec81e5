"""A small peptide in water, and QM/MM summed with OpenMM and PySCF alone."""

from pathlib import Path

import numpy as np
import openmm
from common import MOLECULES, mole_of
from openmm import app, unit
from pyscf import qmmm, scf
from scipy import constants

import huzinumba as hz

AMBER = ["amber14-all.xml", "amber14/tip3p.xml"]
PDB = MOLECULES / "serine-water3.pdb"
VILLIN = Path(app.__file__).parent / "data" / "test.pdb"
PEPTIDE = hz.Molecule.read(PDB)
SIDE_CHAIN = list(range(10, 15))
HOST = 8
WATER = [23, 24, 25]
HF = hz.Single(method="HF", basis="STO-3G", fitting=None, convergence="tight")
NM = constants.value("Bohr radius") / constants.nano
KJ = constants.value("Hartree energy") * constants.Avogadro / 1000


def layered(model=HF, atoms=SIDE_CHAIN, topology=PDB, force_field=AMBER, **more):
    return hz.QMMM(model=model, atoms=atoms, topology=topology, force_field=force_field, **more)


def system_of(files=AMBER, path=PDB, **options):
    """The system, and the Modeller that has its sites."""
    pdb = app.PDBFile(str(path))
    force_field = app.ForceField(*files)
    modeller = app.Modeller(pdb.topology, pdb.positions)
    modeller.addExtraParticles(force_field)
    return force_field.createSystem(modeller.topology, **{"rigidWater": False} | options), modeller


def force_of(system, force_class):
    return next(force for force in system.getForces() if isinstance(force, force_class))


def by_openmm(system, coordinates):
    """The energy, the gradient on the atoms, and all particles' places, in atomic units."""
    atoms = [k for k in range(system.getNumParticles()) if not system.isVirtualSite(k)]
    places = np.zeros((system.getNumParticles(), 3))
    places[atoms] = coordinates * NM
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(system, openmm.VerletIntegrator(1), platform)
    context.setPositions(places)
    context.computeVirtualSites()
    state = context.getState(getEnergy=True, getForces=True, getPositions=True)
    quantities = state.getPotentialEnergy(), state.getForces(True), state.getPositions(True)
    energy, forces, places = (q.value_in_unit_system(unit.md_unit_system) for q in quantities)
    return energy / KJ, -forces[atoms] * NM / KJ, places / NM


def uncharged(system, quantum):
    """Take the charges of some particles out of the system. Returns all that are left."""
    force = force_of(system, openmm.NonbondedForce)
    for k in quantum:
        force.setParticleParameters(k, 0.0, *force.getParticleParameters(k)[1:])
    for k in range(force.getNumExceptions()):
        a, b, _, sigma, epsilon = force.getExceptionParameters(k)
        if inside := (a in quantum) + (b in quantum):
            force.setExceptionParameters(k, a, b, 0.0, sigma, epsilon * (inside < 2))
    charges = (force.getParticleParameters(k)[0] for k in range(force.getNumParticles()))
    return np.array([charge.value_in_unit(unit.elementary_charge) for charge in charges])


def without_terms(system, is_dropped):
    """Set the force constants of some bonds, angles and torsions to zero."""
    kinds = {"HarmonicBond": ("Bond", 2), "HarmonicAngle": ("Angle", 3)}
    for kind, (name, count) in (kinds | {"PeriodicTorsion": ("Torsion", 4)}).items():
        for force in system.getForces():
            if type(force).__name__ == f"{kind}Force":
                for k in range(getattr(force, f"getNum{name}s")()):
                    values = getattr(force, f"get{name}Parameters")(k)
                    if is_dropped(set(values[:count])):
                        getattr(force, f"set{name}Parameters")(k, *values[:-1], 0.0)


def by_pyscf(molecule, charges, places, basis="STO-3G"):
    field = scf.RHF(mole_of(molecule, basis))
    field = qmmm.mm_charge(field, places[charges != 0], charges[charges != 0], unit="bohr")
    return field.run(conv_tol=1e-11).e_tot


def water_sum(system, molecule, water, sites=0):
    """For a quantum water whose ``sites`` follow it, with no site before it."""
    quantum = range(water[0], water[-1] + 1 + sites)
    charges = uncharged(system, quantum)
    without_terms(system, lambda atoms: atoms <= set(quantum))
    energy, _, places = by_openmm(system, molecule.coordinates)
    alone = hz.Molecule(["O", "H", "H"], molecule.coordinates[water], "bohr")
    return energy + by_pyscf(alone, charges, places)


def water_prmtop(count):
    """TIP3P as LEaP writes it, with a bond between the hydrogens in place of an angle."""
    starts = range(0, 3 * count, 3)
    pointers = [3 * count, 2, 3 * count, *[0] * 7, 4 * count, count, 0, 0, 0, 2, 0, 0, 2]
    bonds = [(3 * (k + a), 3 * (k + b), 1 + a) for k in starts for a, b in ((0, 1), (0, 2), (1, 2))]
    sections = {
        "POINTERS": pointers + [0] * 12,
        "ATOM_NAME": ["O", "H1", "H2"] * count,
        "CHARGE": [18.2223 * q for q in (-0.834, 0.417, 0.417)] * count,
        "ATOMIC_NUMBER": [8, 1, 1] * count,
        "MASS": [16.0, 1.008, 1.008] * count,
        "ATOM_TYPE_INDEX": [1, 2, 2] * count,
        "NUMBER_EXCLUDED_ATOMS": [2, 1, 1] * count,
        "NONBONDED_PARM_INDEX": [1, 2, 2, 3],
        "RESIDUE_LABEL": ["WAT"] * count,
        "RESIDUE_POINTER": [k + 1 for k in starts],
        "BOND_FORCE_CONSTANT": [553.0, 553.0],
        "BOND_EQUIL_VALUE": [0.9572, 1.5136],
        "LENNARD_JONES_ACOEF": [581935.564, 0.0, 0.0],
        "LENNARD_JONES_BCOEF": [594.825035, 0.0, 0.0],
        "BONDS_INC_HYDROGEN": [number for bond in bonds for number in bond],
        "EXCLUDED_ATOMS_LIST": [atom for k in starts for atom in (k + 2, k + 3, k + 3, 0)],
        "AMBER_ATOM_TYPE": ["OW", "HW", "HW"] * count,
    }
    empty = ["ANGLE_FORCE_CONSTANT", "ANGLE_EQUIL_VALUE", "BONDS_WITHOUT_HYDROGEN"]
    empty += [f"DIHEDRAL_{suffix}" for suffix in ("FORCE_CONSTANT", "PERIODICITY", "PHASE")]
    empty += [f"{a}S_{b}_HYDROGEN" for a in ("ANGLE", "DIHEDRAL") for b in ("INC", "WITHOUT")]
    empty += ["HBOND_ACOEF", "HBOND_BCOEF"]
    forms = {int: ("10I8", 10, "8"), float: ("5E16.8", 5, "16.8E"), str: ("20a4", 20, "<4")}
    lines = ["%VERSION  VERSION_STAMP = V0001.000"]
    for name, values in (sections | {name: [] for name in empty}).items():
        form, width, spec = forms[type(values[0]) if values else int]
        rows = (values[k : k + width] for k in range(0, len(values) or 1, width))
        lines += [f"%FLAG {name}", f"%FORMAT({form})"]
        lines += ["".join(format(entry, spec) for entry in row) for row in rows]
    return "\n".join([*lines, ""])

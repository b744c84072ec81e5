"""The integration grid of the subsystem terms, E_xc of the active density at both levels.

The active orbitals are orthogonal to the environment's cores, so their density all but vanishes on
thin shells around the first atoms outside the region. The reduced gradient is huge there. In most
functionals that makes a narrow ridge, which an ordinary grid hits or misses as the molecule is
rotated. So each atom is put in a zone, and the zone decides how many points it gets.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from huzinumba.atoms import bonds
from huzinumba.basis.shells import Basis
from huzinumba.errors import InputError, warn
from huzinumba.grid.atomic import AtomicRule, GridRule
from huzinumba.hamiltonian.functional import Functional
from huzinumba.hamiltonian.system import System
from huzinumba.numerics.arrays import Array, Indices, Orbitals, occupancy

# The zones. Other atoms are in zone 0. Results store these numbers.
_POPULATED = 1  # has some of the active density
_BESIDE_CUT = 2  # is bonded to a _CUT atom, and is active or is hydrogen
_BEYOND_CUT = 3  # is bonded to a _CUT atom, and is a heavy atom of the environment
_CUT = 4  # is a heavy atom of the environment that shares an active orbital

_MIN_POPULATED_ELECTRONS = 0.004  # the Löwdin population of the active density on an atom
_MIN_CUT_ELECTRONS = 0.05
_MAX_HARMLESS_POTENTIAL = 0.1  # Eh, at an orbital's node
_MAX_USABLE_POTENTIAL = 100.0


def check_nodes(low: Functional, active: Sequence[int], occupied: Sequence[int]) -> None:
    """Warn of, or refuse, a low level whose potential is singular at a lone orbital's nodes.

    ``active`` and ``occupied`` count the orbitals of each spin. If a spin has one active orbital,
    its density has true nodes, and no grid resolves a singular potential across them.
    """
    has_lone_orbital = any(
        n_active == 1 and n_occupied > 1
        for n_active, n_occupied in zip(active, occupied, strict=True)
    )
    if low.is_smooth_at_nodes or not has_lone_orbital:
        return
    message = (
        "With one active orbital of a spin, the low level's potential {} that orbital's nodes{}: "
        "add active atoms, or use PBE as the low level."
    )
    if low.potential_at_node > _MAX_USABLE_POTENTIAL:
        raise InputError(message.format("diverges at", ""))
    is_open_shell = len(active) > 1
    if is_open_shell or low.is_grid_sensitive or low.potential_at_node > _MAX_HARMLESS_POTENTIAL:
        warn(message.format("is singular at", ", so the result changes as the molecule is turned"))


def zones(system: System, active: Orbitals, atoms: Sequence[int]) -> Indices:
    """The zone of each atom, given the active orbitals and atoms. A higher one gets more points."""
    ao_populations = sum(((system.overlap_root @ c) ** 2).sum(axis=1) for c in active)
    electrons = system.basis.by_atom(occupancy(active) * np.asarray(ao_populations))
    return _zones_of(system.basis, electrons, atoms)


def likely_zones(basis: Basis, atoms: Sequence[int]) -> Indices:
    """The same before any SCF, if the active density falls tenfold over each bond."""
    pairs = bonds.bonds(np.array([atom.number for atom in basis.atoms]), basis.coordinates)
    electrons = np.zeros(len(basis.atoms))
    electrons[list(atoms)] = 5.0
    for share in (0.5, 0.04, 0.005):
        electrons[bonds.leaving(pairs, np.flatnonzero(electrons))[:, 1]] = share
    return _zones_of(basis, electrons, atoms)


def _zones_of(basis: Basis, electrons: Array, atoms: Sequence[int]) -> Indices:
    numbers = np.array([atom.number for atom in basis.atoms])
    is_real = basis.nuclear_charges > 0  # a ghost has no core, and no bond
    heavy_environment = np.setdiff1d(np.flatnonzero(is_real & (numbers > 2)), atoms)
    cut_atoms = heavy_environment[electrons[heavy_environment] > _MIN_CUT_ELECTRONS]
    neighbours = bonds.leaving(bonds.bonds(numbers, basis.coordinates), cut_atoms)[:, 1]
    neighbours = neighbours[is_real[neighbours]]
    zone = np.where(electrons > _MIN_POPULATED_ELECTRONS, _POPULATED, 0)
    zone[neighbours] = np.where(np.isin(neighbours, heavy_environment), _BEYOND_CUT, _BESIDE_CUT)
    zone[cut_atoms] = _CUT
    return zone


def smoothed(
    rule: GridRule, zone: Indices, atoms: Sequence[int], high: Functional, low: Functional
) -> tuple[Functional, Functional, Functional]:
    """The functionals of the active density: the high level, the low one, and that in v.

    The low level's potential enters the energy, and would ripple it unless it is smoothed beside
    the cut. A grid-sensitive one has spikes in all the density's tails. Smoothing those would move
    E₂[D^A] by 1e-4 Eh, so only v is: it multiplies the much smaller D̃^A − D^A. A high level is
    smoothed, on any grid, if its SCF would else collapse. Equal levels must cancel exactly.
    """
    if low == high:
        return high, low, low
    cut_atoms = tuple(np.flatnonzero(zone == _CUT).tolist())
    if high.collapses_at_nodes:
        high = replace(high, smoothed_near=cut_atoms)
    if not rule.smooths_nodes or low.components <= 1:
        return high, low, low
    low = replace(low, smoothed_near=cut_atoms)
    tail_atoms = tuple(np.setdiff1d(np.flatnonzero(zone >= _POPULATED), atoms).tolist())
    if not (low.is_grid_sensitive and tail_atoms):
        return high, low, low
    return high, low, replace(low, smoothed_near=tail_atoms, is_smoothed_widely=True)


def subsystem_grids(
    system: System, zone: Indices, atoms: Sequence[int], high: Functional, low: Functional
) -> tuple[GridRule, GridRule]:
    """The grids of the high and the low level: the system's, with more points where needed.

    The two share one, so that its errors cancel. The exception is a grid-sensitive low level
    that is not smoothed. Its potential enters the energy, and has spikes a few thousandths of a
    bohr wide which nothing cancels. It is not iterated, so it can afford points that resolve them.
    """
    rule = system.rule
    if rule.at_nodes is None or (high.is_smooth_at_nodes and low.is_smooth_at_nodes):
        return rule, rule
    finer = rule.finer or rule
    lowest_refined_zone = (
        _POPULATED if high.is_grid_sensitive or low.is_grid_sensitive else _BESIDE_CUT
    )

    def refined(zone_rules: dict[int, AtomicRule]) -> GridRule:
        """The grid with these rules for the environment's zones, and the finer preset elsewhere."""
        atom_rules = []
        for atom in np.flatnonzero(zone >= lowest_refined_zone).tolist():
            atom_rule = finer.light if system.basis.atoms[atom].number <= 2 else finer.heavy
            if atom not in atoms:
                atom_rule = zone_rules.get(zone[atom], atom_rule)
            atom_rules.append((atom, atom_rule))
        return replace(rule, atom_rules=tuple(atom_rules))

    shared = refined({_CUT: rule.at_nodes})
    if not low.is_grid_sensitive or low == high:
        return shared, shared
    if not rule.at_spikes:
        if not low.exchange:
            shared = refined({_CUT: finer.at_nodes or rule.at_nodes, _BEYOND_CUT: rule.at_nodes})
        return shared, shared
    densest, dense, moderate = rule.at_spikes
    if low.exchange:  # a hybrid's spikes are much milder
        return shared, refined({_CUT: dense})
    zone_rules = {_CUT: densest, _BEYOND_CUT: dense, _BESIDE_CUT: moderate, _POPULATED: moderate}
    return shared, refined(zone_rules)

"""Harmonic frequencies, IR intensities and thermochemistry."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import constants

from huzinumba.drivers.coordinates import coordinates_of
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.surface import Request, Surface, opened
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions, thermochemistry
from huzinumba.errors import InputError, check_between, checked_atoms, is_whole, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, restart_of
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import Molecule, atomic_numbers, check_molecule
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric
from huzinumba.report import modes
from huzinumba.results.result import Result

_HARTREE = constants.value("hartree-inverse meter relationship") / 100  # in cm⁻¹
_DALTON = constants.atomic_mass / constants.m_e
_INTENSITY = (  # of (∂μ/∂Q)² in e²/u, in km/mol
    constants.Avogadro * constants.e**2 / (12 * constants.epsilon_0 * constants.c**2)
) / (1000 * constants.atomic_mass)
_NOT_STATIONARY = 2e-3
MOST_UNASKED = 300
"""QM/MM atoms that get a Hessian with no region named."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Vibrations(Outcome):
    """Energies are in hartree. The thermochemistry leaves imaginary modes out."""

    frequencies: Array
    """In cm⁻¹, rising. An imaginary one is negative."""
    intensities: Array = field(repr=False)
    """In km/mol."""
    modes: Array = field(repr=False)
    """(modes, atoms, 3): Cartesian displacements of unit length."""
    hessian: Array = field(repr=False)
    """Between the coordinates of the atoms that moved, in hartree/bohr²."""
    temperature: float
    pressure: float
    concentration: float | None = None
    """In mol/L, if that is the standard state. ``pressure`` is then an ideal gas's."""
    zero_point_energy: float
    enthalpy: float
    entropy: float
    """In hartree/K."""
    free_energy: float
    """Like the enthalpy, with the electronic energy in it."""
    quasi_rrho_free_energy: float | None = None
    """With the entropy of modes below about 100 cm⁻¹ taken from free rotors."""
    symmetry_number: int | None = None
    point_group: str | None = None
    """These two are None for a molecule that is held in place."""
    result: Result = field(repr=False)
    """At the structure itself."""

    @property
    def _main(self) -> Result:
        return self.result

    def _tables(self) -> list[Table]:
        pairs = zip(self.frequencies, self.intensities, strict=True)
        rows = [
            (str(k), _wavenumber(own), f"{intensity:.2f}")
            for k, (own, intensity) in enumerate(pairs, 1)
        ]
        terms = {
            "electronic energy": self.result.energy,
            "zero-point energy": self.zero_point_energy,
            "enthalpy": self.enthalpy,
            "T S": self.temperature * self.entropy,
            "free energy": self.free_energy,
        }
        if self.quasi_rrho_free_energy is not None:
            terms["quasi-RRHO free energy"] = self.quasi_rrho_free_energy
        state = f"{self.concentration:g} mol/L" if self.concentration else f"{self.pressure:g} Pa"
        caption = f"Thermochemistry at {self.temperature:g} K and {state}"
        return [
            ("Harmonic modes", ("mode", "1/cm", "km/mol"), rows),
            (caption, ("", "hartree"), [(name, f"{value:.8f}") for name, value in terms.items()]),
        ]

    def _closing(self) -> Iterator[str]:
        if self.symmetry_number:
            group = f"The point group is {self.point_group}."
            yield f"Symmetry number {self.symmetry_number} was used. {group}"
        elif self.quasi_rrho_free_energy is not None:
            yield "The molecule is held in place, so no symmetry number was used."

    def write_molden(self, path: Place) -> None:
        """Write the modes and their intensities."""
        self._write(
            path, modes.molden(self.result.molecule, self.frequencies, self.intensities, self.modes)
        )

    def write_animation(self, path: Place, mode: int = 0) -> None:
        """Write one period of a mode as XYZ. The first, 0, is a saddle's imaginary one."""
        if not is_whole(mode) or not -len(self.modes) <= mode < len(self.modes):
            raise InputError(f"There is no such mode: take one of the {len(self.modes)}.")
        title = f"{_wavenumber(self.frequencies[mode])} 1/cm"
        self._write(path, modes.animation(self.result.molecule, self.modes[mode], title))

    def _numbers(self) -> dict[str, Any]:
        return vibration_numbers(self)

    def _figure(self) -> Any:
        from huzinumba.report import plots

        return plots.spectrum(self.frequencies, self.intensities, str(self.result.model))


def vibration_numbers(found: Vibrations) -> dict[str, Any]:
    """Its part of a record, with the units."""
    units = {"frequencies": "1/cm", "intensities": "km/mol", "hessian": "hartree/bohr^2"}
    units |= {
        "temperature": "K",
        "pressure": "Pa",
        "concentration": "mol/L",
        "entropy": "hartree/K",
    }
    own = {name: value for name, value in vars(found).items() if name != "result"}
    return {"energy": found.result.energy, **own, "units": units}


def _wavenumber(frequency: float) -> str:
    return f"{abs(frequency):.1f}{'i' if frequency < 0 else ''}"


def warn_if_not_stationary(gradient: Array) -> None:
    """For work that presumes a minimum or a saddle."""
    if (force := largest(gradient)) > _NOT_STATIONARY:
        warn(f"The gradient is as large as {force:.1e} Eh/bohr: optimize the structure first.")


def moving_atoms(model: Model, molecule: Molecule, atoms: Sequence[int] | None) -> list[int]:
    """Those that a Hessian spans."""
    count = len(check_molecule(molecule))
    if atoms is None and count > MOST_UNASKED and qmmm_in(model):
        raise InputError(
            f"A Hessian of all {count} atoms would take {6 * count} quantum gradients: name the "
            "mobile ones (--mobile), such as the quantum atoms."
        )
    return sorted(checked_atoms("atoms", range(count) if atoms is None else atoms, count))


def frequencies(
    model: Model,
    molecule: Molecule,
    atoms: Sequence[int] | None = None,
    *,
    mobile: Sequence[int] | None = None,
    temperature: float = 298.15,
    pressure: float = ATMOSPHERE,
    concentration: float | None = None,
    symmetry_number: int | str = 1,
    masses: ArrayLike | None = None,
    step: float = hessians.STEP,
    previous: Result | None = None,
    checkpoint: Place | None = None,
    executor: Executor | None = None,
) -> Vibrations:
    """From six gradients for each atom that moves. docs/drivers.md has all the arguments.

    The step is in bohr, masses in daltons, the temperature in K, the pressure in Pa and the
    concentration in mol/L.
    """
    if atoms is not None and mobile is not None:
        raise InputError("atoms and mobile both name the atoms that move: leave one out.")
    moving = moving_atoms(model, molecule, mobile if atoms is None else atoms)
    check_between("step", step, 0)
    conditions = Conditions.of(temperature, pressure, concentration, symmetry_number)
    weights = masses_of(molecule, masses)
    job = {"driver": "frequencies", "step": step}  # other atoms or masses reuse the gradients
    with opened(model, [molecule], job, checkpoint, None, executor) as surface:
        surface.start("the structure", restart_of(previous))
        (result,) = surface.evaluate([centre := Request("the structure", molecule)])
        surface.review([centre.track])
        return vibrations_at(surface, centre, result, moving, conditions, weights, step)


def vibrations_at(
    surface: Surface,
    centre: Request,
    result: Result,
    moving: Sequence[int],
    conditions: Conditions,
    weights: Array,
    step: float = hessians.STEP,
) -> Vibrations:
    """Around a structure whose ``result`` has been found on a track of the surface."""
    molecule, count = centre.molecule, len(centre.molecule)
    warn_if_not_stationary(np.array(result.gradient)[list(moving)])
    forth, back = hessians.displaced(surface, centre, moving, [step, -step], "displacement")

    def derivative(name: str) -> Array:
        ahead, behind = (np.array([np.ravel(vars(r)[name]) for r in own]) for own in (forth, back))
        return (ahead - behind) / (2 * step)

    own = coordinates_of(moving)
    hessian, roots = symmetric(derivative("gradient")[:, own]), np.repeat(weights[moving], 3) ** 0.5
    space, is_free = np.eye(len(own)), len(moving) == count and not molecule.point_charges
    if is_free:
        space = scipy.linalg.null_space(hessians.rigid_motions(molecule, weights**0.5, hessian).T)
    curvatures, turn = np.linalg.eigh(space.T @ (hessian / np.outer(roots, roots)) @ space)
    displacements = (space @ turn).T / roots
    wavenumbers = np.sign(curvatures) * np.sqrt(np.abs(curvatures) / _DALTON) * _HARTREE
    shapes = np.zeros((len(curvatures), 3 * count))
    shapes[:, own] = displacements / np.linalg.norm(displacements, axis=1, keepdims=True)
    thermal = thermochemistry(result, wavenumbers, conditions, weights if is_free else None)
    return Vibrations(
        frequencies=wavenumbers,
        intensities=_INTENSITY * ((displacements @ derivative("dipole")) ** 2).sum(axis=1),
        modes=shapes.reshape(-1, count, 3),
        hessian=hessian,
        result=result,
        **thermal,
    )


def masses_of(molecule: Molecule, masses: ArrayLike | None) -> Array:
    """In daltons. Those of the commonest isotopes, unless they are given."""
    from ase.data import atomic_masses_common

    try:
        own = np.array(
            atomic_masses_common[atomic_numbers(molecule)] if masses is None else masses, float
        )
    except (TypeError, ValueError):
        own = np.zeros(0)
    if own.shape != (len(molecule),) or not np.all((own > 0) & np.isfinite(own)):
        raise InputError(f"masses is {masses!r}: give one in daltons for each of the atoms.")
    return own

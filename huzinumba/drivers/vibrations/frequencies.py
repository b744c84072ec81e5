"""Harmonic frequencies, IR intensities and thermochemistry."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from scipy import constants

from huzinumba.drivers import choices
from huzinumba.drivers.coordinates import coordinates_of
from huzinumba.drivers.outcome import Outcome, Table
from huzinumba.drivers.surface import Request, Surface, opened
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions, thermochemistry
from huzinumba.errors import InputError, check_between, checked_atoms, is_whole, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, check_model_type, restart_of
from huzinumba.molecule import Molecule, atomic_numbers, check_molecule, write_frames
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import largest, symmetric
from huzinumba.report import modes
from huzinumba.results.result import Result

_HARTREE = constants.value("hartree-inverse meter relationship") / 100  # in cm⁻¹
_DALTON = constants.atomic_mass / constants.m_e
_INTENSITY = (  # of (∂μ/∂Q)² in e²/u, in km/mol
    constants.Avogadro * constants.e**2 / (12 * constants.epsilon_0 * constants.c**2)
) / (1000 * constants.atomic_mass)
_LARGEST_STATIONARY_GRADIENT = 2e-3  # Eh/bohr
MOST_QMMM_ATOMS_MOVED = 300
"""The largest QM/MM structure whose atoms all move in a Hessian or an IRC without being named."""


class NotStationaryWarning(UserWarning):
    """Frequencies or an IRC start from a structure that is no minimum or transition state."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Vibrations(Outcome):
    """Harmonic modes and thermochemistry. Energies are in hartree, without imaginary modes."""

    frequencies: Array
    """The wavenumbers in cm⁻¹, rising. An imaginary one is negative."""
    intensities: Array = field(repr=False)
    """The IR intensities, in km/mol."""
    modes: Array = field(repr=False)
    """(modes, atoms, 3): Cartesian displacements of unit length."""
    hessian: Array = field(repr=False)
    """The second derivatives by the coordinates of the atoms that moved, in hartree/bohr²."""
    temperature: float
    pressure: float
    concentration: float | None = None
    """In mol/L, if that is the standard state. ``pressure`` is then an ideal gas's."""
    zero_point_energy: float
    enthalpy: float
    entropy: float
    """In hartree/K."""
    free_energy: float
    """The Gibbs energy. Like the enthalpy, it includes the electronic energy."""
    quasi_rrho_free_energy: float | None = None
    """The Gibbs energy with the entropy of modes below about 100 cm⁻¹ taken from free rotors."""
    symmetry_number: int | None = None
    point_group: str | None = None
    """These two are None for a molecule that is held in place."""
    result: Result = field(repr=False)
    """The result at the structure itself."""
    gradient_calls: int | None = field(default=None, repr=False)
    """How many gradients they took, with the structure's own. None if from release 0.2."""

    @property
    def _main(self) -> Result:
        return self.result

    def _tables(self) -> list[Table]:
        pairs = zip(self.frequencies, self.intensities, strict=True)
        rows = [
            (str(number), _wavenumber(frequency), f"{intensity:.2f}")
            for number, (frequency, intensity) in enumerate(pairs, 1)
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
        caption = f"Thermochemistry at {conditions_text(self)}"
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
        """Write one period of a mode as a trajectory. Mode 0 is the lowest, even if imaginary."""
        if not is_whole(mode) or not -len(self.modes) <= mode < len(self.modes):
            raise InputError(f"There is no such mode: take one of the {len(self.modes)}.")
        molecule = self.result.molecule
        if isinstance(path, str | Path) and Path(path).suffix.lower() == ".xyz":
            title = f"{_wavenumber(self.frequencies[mode])} 1/cm"
            self._write(path, modes.animation(molecule, self.modes[mode], title))
        else:
            write_frames(path, modes.frames(molecule, self.modes[mode]))

    def _numbers(self) -> dict[str, Any]:
        return vibration_numbers(self)

    def _figure(self) -> Any:
        from huzinumba.report import plots

        return plots.spectrum(self.frequencies, self.intensities, str(self.result.model))


def conditions_text(vibrations: Vibrations) -> str:
    """The temperature and the standard state, as in "298.15 K and 1 mol/L"."""
    if vibrations.concentration:
        return f"{vibrations.temperature:g} K and {vibrations.concentration:g} mol/L"
    return f"{vibrations.temperature:g} K and {vibrations.pressure:g} Pa"


def vibration_numbers(vibrations: Vibrations) -> dict[str, Any]:
    """The entries of the JSON for one structure's vibrations, with their units."""
    units = {
        "frequencies": "1/cm",
        "intensities": "km/mol",
        "hessian": "hartree/bohr^2",
        "temperature": "K",
        "pressure": "Pa",
        "concentration": "mol/L",
        "entropy": "hartree/K",
    }
    numbers = {
        name: value
        for name, value in vars(vibrations).items()
        if name not in ("result", "_program")
    }
    return {"energy": vibrations.result.energy, **numbers, "units": units}


def _wavenumber(frequency: float) -> str:
    return f"{-frequency:.1f}i" if frequency < 0 else f"{abs(frequency):.1f}"


def warn_if_not_stationary(gradient: Array, subject: str = "") -> None:
    """Warn of a gradient that is too large for a minimum or a transition state.

    The ``subject`` says whose it is, as in " for the product".
    """
    force = largest(gradient)
    if force > _LARGEST_STATIONARY_GRADIENT:
        finding = f"The gradient is as large as {force:.1e} Eh/bohr{subject}"
        warn(f"{finding}: optimize the structure first.", NotStationaryWarning)


def moving_atoms(model: Model, molecule: Molecule, atoms: Sequence[int] | None) -> list[int]:
    """The checked atoms that a Hessian spans: ``atoms``, or else all."""
    check_model_type(model)
    count = len(check_molecule(molecule))
    if atoms is None and count > MOST_QMMM_ATOMS_MOVED and model.has_force_field():
        raise InputError(
            f"A Hessian of all {count} atoms would take {6 * count} quantum gradients: name the "
            "mobile ones (--mobile), such as the quantum atoms."
        )
    return sorted(checked_atoms("atoms", range(count) if atoms is None else atoms, count))


def _is_free(molecule: Molecule, moving: Sequence[int]) -> bool:
    """Whether the molecule can translate and rotate as a whole."""
    return len(moving) == len(molecule) and not molecule.point_charges


def most_modes(molecule: Molecule, moving: Sequence[int]) -> int:
    """The number of modes, known with no Hessian. A nearly linear molecule may have one fewer."""
    if not _is_free(molecule, moving):
        return 3 * len(moving)
    weights = masses_of(molecule, None) ** 0.5
    return 3 * len(moving) - hessians.fewest_rigid_motions(molecule, weights)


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
    """Harmonic frequencies and thermochemistry, from six gradients for each atom that moves.

    The step is in bohr, masses in daltons, the temperature in K, the pressure in Pa and the
    concentration in mol/L. docs/drivers.md has all the arguments.
    """
    if atoms is not None and mobile is not None:
        raise InputError("atoms and mobile both name the atoms that move: leave one out.")
    moving = moving_atoms(model, molecule, mobile if atoms is None else atoms)
    check_between("step", step, 0)
    conditions = Conditions.of(temperature, pressure, concentration, symmetry_number)
    atomic_masses = masses_of(molecule, masses)
    job = {"driver": "frequencies", "step": step}  # other atoms or masses reuse the gradients
    with opened(model, [molecule], job, checkpoint, None, executor) as surface:
        centre = Request("the structure", molecule, is_point=True)
        surface.start(centre.track, restart_of(previous))
        (result,) = surface.evaluate([centre])
        choices.review(surface, [centre.track])
        return vibrations_at(surface, centre, result, moving, conditions, atomic_masses, step)


def vibrations_at(
    surface: Surface,
    centre: Request,
    result: Result,
    moving: Sequence[int],
    conditions: Conditions,
    masses: Array,
    step: float = hessians.STEP,
) -> Vibrations:
    """The vibrations about the structure of ``centre``, whose gradient is in ``result``."""
    molecule = centre.molecule
    warn_if_not_stationary(np.array(result.gradient)[list(moving)])
    plus, minus = hessians.displaced(surface, centre, moving, [step, -step], "displacement")

    def derivative(quantity: str) -> Array:
        """Central differences, with a row for each displaced coordinate."""
        ahead = np.array([np.ravel(getattr(moved, quantity)) for moved in plus])
        behind = np.array([np.ravel(getattr(moved, quantity)) for moved in minus])
        return (ahead - behind) / (2 * step)

    columns = coordinates_of(moving)
    hessian = symmetric(derivative("gradient")[:, columns])
    root_masses = np.repeat(masses[moving], 3) ** 0.5
    is_free = _is_free(molecule, moving)
    space = np.eye(len(columns))
    if is_free:
        space = scipy.linalg.null_space(hessians.rigid_motions(molecule, masses**0.5, hessian).T)
    mass_weighted = hessian / np.outer(root_masses, root_masses)
    curvatures, eigenvectors = np.linalg.eigh(space.T @ mass_weighted @ space)
    displacements = (space @ eigenvectors).T / root_masses
    wavenumbers = np.sign(curvatures) * np.sqrt(np.abs(curvatures) / _DALTON) * _HARTREE
    normal_modes = np.zeros((len(curvatures), 3 * len(molecule)))
    normal_modes[:, columns] = displacements / np.linalg.norm(displacements, axis=1, keepdims=True)
    return Vibrations(
        frequencies=wavenumbers,
        intensities=_INTENSITY * ((displacements @ derivative("dipole")) ** 2).sum(axis=1),
        modes=normal_modes.reshape(-1, len(molecule), 3),
        hessian=hessian,
        result=result,
        gradient_calls=1 + len(plus) + len(minus),
        **thermochemistry(result, wavenumbers, conditions, masses if is_free else None),
    )


def masses_of(molecule: Molecule, masses: ArrayLike | None) -> Array:
    """The checked ``masses`` in daltons, or else those of the commonest isotopes."""
    from ase.data import atomic_masses_common

    if masses is None:
        masses = atomic_masses_common[atomic_numbers(molecule)]
    try:
        daltons = np.array(masses, float)
    except (TypeError, ValueError):
        daltons = np.zeros(0)
    if daltons.shape != (len(molecule),) or not np.all((daltons > 0) & np.isfinite(daltons)):
        raise InputError(f"masses is {masses!r}: give one in daltons for each of the atoms.")
    return daltons

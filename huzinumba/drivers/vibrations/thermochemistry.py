"""Enthalpy and entropy from harmonic modes, through ASE. Imaginary modes are left out."""

import inspect
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from huzinumba.atoms.symmetry import point_group
from huzinumba.errors import InputError, check_between, check_count
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

ATMOSPHERE = 101325.0
_SOFT = 100.0  # cm⁻¹
_INERTIA = 1e-44  # kg m²; it keeps the rotor of a very soft mode finite
_BOLTZMANN = constants.k / constants.value("Hartree energy")


class Conditions(NamedTuple):
    """Checked ones. With a concentration, the pressure is that of an ideal gas."""

    temperature: float
    pressure: float
    concentration: float | None
    symmetry_number: int | None
    """None if it is to be found."""

    @classmethod
    def of(
        cls, temperature: float, pressure: float, concentration: float | None, symmetry_number: Any
    ) -> "Conditions":
        """From a driver's arguments."""
        check_between("temperature", temperature, 0)
        check_between("pressure", pressure, 0)
        if concentration is not None:
            check_between("concentration (mol/L)", concentration, 0)
            if pressure != ATMOSPHERE:
                raise InputError("Both a pressure and a concentration are given: leave one out.")
            pressure = concentration / constants.liter * constants.R * temperature
        if str(symmetry_number).strip().lower() == "auto":
            return cls(temperature, pressure, concentration, None)
        check_count("symmetry_number, unless it is 'auto',", symmetry_number)
        return cls(temperature, pressure, concentration, int(symmetry_number))


def thermochemistry(
    result: Result, wavenumbers: Array, conditions: Conditions, masses: Array | None
) -> dict[str, Any]:
    """An ideal gas of rigid rotors or, with no ``masses``, a held molecule's oscillators."""
    from ase import thermochemistry, units

    quanta = (real := wavenumbers[wavenumbers > 0]) * units.invcm
    molecule, (temperature, pressure, concentration, number) = result.molecule, conditions
    found: dict[str, Any] = {
        "temperature": temperature,
        "pressure": pressure,
        "concentration": concentration,
    }
    if masses is None:
        held = thermochemistry.HarmonicThermo(quanta)
        heat = held.get_internal_energy(temperature, verbose=False)
        entropy = held.get_entropy(temperature, verbose=False)
    else:
        atoms = molecule.to_ase()
        atoms.set_masses(masses)
        shape = {3: "monatomic", 5: "linear", 6: "nonlinear"}[3 * len(atoms) - len(wavenumbers)]
        group = point_group(masses, molecule.coordinates, is_linear=shape == "linear")
        found |= {
            "symmetry_number": (number := number or group.symmetry_number),
            "point_group": group.name,
        }
        facts: dict[str, Any] = {"symmetrynumber": number, "spin": (molecule.multiplicity - 1) / 2}
        if "vib_selection" in inspect.signature(thermochemistry.IdealGasThermo).parameters:
            facts["vib_selection"] = "all"  # as older releases do, where a mode is imaginary
        free = thermochemistry.IdealGasThermo(quanta, shape, atoms=atoms, **facts)
        heat = free.get_enthalpy(temperature, verbose=False)
        entropy = free.get_entropy(temperature, pressure, verbose=False)
    enthalpy, entropy = result.energy + float(heat) / units.Hartree, float(entropy) / units.Hartree
    softened = entropy + _towards_rotors(real, temperature)
    return found | {
        "zero_point_energy": float(quanta.sum()) / 2 / units.Hartree,
        "enthalpy": enthalpy,
        "entropy": entropy,
        "free_energy": enthalpy - temperature * entropy,
        "quasi_rrho_free_energy": enthalpy - temperature * softened,
    }


def _towards_rotors(wavenumbers: Array, temperature: float) -> float:
    """The change in entropy as soft modes become free rotors (Grimme 2012), in hartree/K."""
    h, heat, frequencies = constants.h, constants.k * temperature, 100 * constants.c * wavenumbers
    x = np.minimum(h * frequencies / heat, 500)
    oscillator = x / np.expm1(x) - np.log(-np.expm1(-x))
    inertia = 1 / (8 * np.pi**2 * frequencies / h + 1 / _INERTIA)
    rotor = 0.5 + 0.5 * np.log(8 * np.pi**3 * inertia * heat / h**2)
    return _BOLTZMANN * float(np.sum((rotor - oscillator) / (1 + (wavenumbers / _SOFT) ** 4)))

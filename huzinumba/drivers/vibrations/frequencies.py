"""Harmonic frequencies, IR intensities and thermochemistry."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.drivers import choices
from huzinumba.drivers.surface import Request, Surface, opened
from huzinumba.drivers.vibrations import central
from huzinumba.drivers.vibrations import hessian as hessians
from huzinumba.drivers.vibrations.equivalent import symmetry_of
from huzinumba.drivers.vibrations.normal_modes import Masses
from huzinumba.drivers.vibrations.normal_modes import masses_of as masses_of
from huzinumba.drivers.vibrations.sparse import sparse_hessian
from huzinumba.drivers.vibrations.spectrum import Vibrations, analysis
from huzinumba.drivers.vibrations.stationary import is_stationary, warn_if_not_stationary
from huzinumba.drivers.vibrations.thermochemistry import ATMOSPHERE, Conditions
from huzinumba.drivers.vibrations.uncertainty import Uncertainty
from huzinumba.errors import InputError, check_between, checked_atoms, one_of, warn
from huzinumba.formats.files import Place
from huzinumba.models.model import Model, check_model_type, restart_of
from huzinumba.models.xtb import is_xtb
from huzinumba.molecule import Molecule, check_molecule
from huzinumba.numerics.arrays import Array
from huzinumba.results.result import Result

SCHEMES = ("auto", "central", "sparse")
_MOST_CENTRAL_ATOMS = 20
_LARGEST_FREQUENCY_ERROR = 5.0  # cm⁻¹, RMS; beyond these two, the estimates draw a warning
_LARGEST_FREE_ENERGY_ERROR = 0.3 / KCAL
MOST_QMMM_ATOMS_MOVED = 300
"""The largest QM/MM structure whose atoms all move in a Hessian or an IRC without being named."""


def moving_atoms(model: Model, molecule: Molecule, atoms: Sequence[int] | None) -> list[int]:
    """The checked atoms that a Hessian spans: ``atoms``, or else all."""
    check_model_type(model)
    count = len(check_molecule(molecule))
    if atoms is None and count > MOST_QMMM_ATOMS_MOVED and model.has_force_field():
        raise InputError(
            f"A Hessian of all {count} atoms is too large: name the "
            "mobile ones (--mobile), such as the quantum atoms."
        )
    return sorted(checked_atoms("atoms", range(count) if atoms is None else atoms, count))


def frequencies(
    model: Model,
    molecule: Molecule,
    atoms: Sequence[int] | None = None,
    *,
    mobile: Sequence[int] | None = None,
    scheme: str = "auto",
    temperature: float = 298.15,
    pressure: float = ATMOSPHERE,
    concentration: float | None = None,
    symmetry_number: int | str = 1,
    masses: Masses | None = None,
    step: float = hessians.STEP,
    previous: Result | None = None,
    checkpoint: Place | None = None,
    executor: Executor | None = None,
) -> Vibrations:
    """Harmonic frequencies, IR intensities and thermochemistry, from differences of gradients.

    Args:
        model: The level of theory.
        molecule: A minimum or a transition state of that model.
        atoms: The only atoms that move, counted from 0. By default all do.
        mobile: Another name for ``atoms``.
        scheme: "central" takes six gradients for each atom that moves, or fewer with symmetry.
            "sparse" takes about fifty in all, and estimates its own error. "auto" is central up
            to 20 moving atoms, and for a checkpoint that began so.
        temperature: In K.
        pressure: Of the standard state, in Pa.
        concentration: Of the standard state instead, in mol/L.
        symmetry_number: For the entropy of rotation, or "auto" for the point group's.
        masses: One for each atom, in daltons, or only some, as in ``{2: "D"}``. By default they
            are those of the commonest isotopes.
        step: The size of a displacement, in bohr.
        previous: A result to take orbitals and discrete choices from.
        checkpoint: A file that holds each finished gradient. The same call resumes from it.
        executor: A ``concurrent.futures.Executor`` that shares out the gradients.

    Returns:
        The modes and the thermochemistry, which can be saved and taken to other conditions.

    Example:
        >>> model = hz.Single(method="HF", basis="STO-3G")
        >>> hydrogen = hz.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.712]])
        >>> print(hz.frequencies(model, hydrogen).frequencies.round(-1))
        [5490.]
    """
    scheme = one_of("scheme", scheme, SCHEMES)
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
        return vibrations_at(
            surface, centre, result, moving, conditions, atomic_masses, step, scheme
        )


def vibrations_at(
    surface: Surface,
    centre: Request,
    result: Result,
    moving: Sequence[int],
    conditions: Conditions,
    masses: Array,
    step: float = hessians.STEP,
    scheme: str = "auto",
) -> Vibrations:
    """The vibrations about the structure of ``centre``, whose gradient is in ``result``."""
    gradient = np.array(result.gradient)[list(moving)]
    warn_if_not_stationary(gradient)
    if scheme == "auto":
        is_small = len(moving) <= _MOST_CENTRAL_ATOMS
        is_central = is_small or central.has_begun(surface, centre, moving, step)
        scheme = "central" if is_central else "sparse"
    if len(centre.molecule) == 1:  # it has no internal coordinates
        scheme = "central"
    group = symmetry_of(centre.model or surface.model, result, moving)
    if scheme == "central":
        derivatives = central.central_differences(surface, centre, moving, step, group)
    else:
        derivatives = sparse_hessian(surface, centre, result, moving, step, group)
    hessian = derivatives.hessian
    vibrations = Vibrations(
        hessian=hessian,
        dipole_derivatives=derivatives.dipole,
        atoms=tuple(moving),
        result=result,
        gradient_calls=0 if is_xtb(result.model) else 1 + derivatives.gradient_count,
        scheme=scheme,
        symmetry_operations=derivatives.symmetry_operations,
        **analysis(result, moving, hessian, derivatives.dipole, conditions, masses),
    )
    if scheme == "central" and is_stationary(gradient):  # or else it has had a graver warning
        central.warn_of_soft_modes(vibrations.frequencies, centre.place or centre.track)
    if not derivatives.hessian_errors:
        return vibrations
    uncertainty = Uncertainty(
        result.molecule, moving, hessian, derivatives.hessian_errors, masses, conditions.temperature
    )
    frequency_error = uncertainty.frequency_error()
    free_energy_error = uncertainty.free_energy_error()
    if frequency_error > _LARGEST_FREQUENCY_ERROR or free_energy_error > _LARGEST_FREE_ENERGY_ERROR:
        warn(
            f"The gradients about {centre.place or centre.track} contradict each other, so the "
            f"frequencies err by about {frequency_error:.0f} 1/cm, and the free energy by "
            f"{KCAL * free_energy_error:.1f} kcal/mol: use convergence='tight' and a finer grid, "
            "and check that the SCF state is stable."
        )
    return replace(vibrations, frequency_error=frequency_error, free_energy_error=free_energy_error)

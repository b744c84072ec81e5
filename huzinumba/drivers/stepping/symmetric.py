"""The check of a symmetric stationary point for a way down that breaks its symmetry.

Forces have the symmetry of their structure, so no optimizer ever tries such a direction.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from huzinumba.atoms.symmetry import operations
from huzinumba.drivers.coordinates import FixedCoordinates
from huzinumba.drivers.stepping.frame import Frame, longest_move, mobile_atoms
from huzinumba.drivers.stepping.quadratic import NEGATIVE_CURVATURE, Evaluate, Quadratic
from huzinumba.molecule import Molecule, atomic_numbers
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.results.result import Result

_MOST_PROBES = 6
_STIFFEST_PROBED_MODE = 0.6  # Eh/bohr²; stiffer ones stretch whole bonds, and do not turn over
_MODE_TOLERANCE = 0.5  # the share of the softest mode that may be left unprobed
_FIRM_CURVATURE = 0.5  # as a share of the empirical one
_STEP_DOWN = 0.3  # bohr

Operation = tuple[Array, Indices]
"""A symmetry operation, as a 3 × 3 matrix and the atom that it takes each one to."""


def _operations(molecule: Molecule, held: FixedCoordinates) -> list[Operation]:
    """The operations that take each atom to one of its element, and frozen ones to frozen ones."""
    labels = atomic_numbers(molecule).astype(float)
    labels[list(held.frozen)] += 0.5
    return operations(labels, molecule.coordinates)


def shared_operations(
    molecule: Molecule, others: Sequence[Molecule], held: FixedCoordinates
) -> list[Operation]:
    """The symmetry operations of a structure that the others have too, however they are turned."""

    def signature(operation: Operation) -> tuple[object, ...]:
        matrix, images = operation
        return bool(np.linalg.det(matrix) > 0), *images.tolist()

    shared = _operations(molecule, held)
    for other in others:
        if len(shared) > 1:
            signatures = {signature(operation) for operation in _operations(other, held)}
            shared = [operation for operation in shared if signature(operation) in signatures]
    return shared


def way_down(
    probe: Evaluate, result: Result, held: FixedCoordinates, symmetry: Sequence[Operation]
) -> Molecule | None:
    """A structure below a stationary one along a mode that breaks its ``symmetry``, or None."""
    molecule = result.molecule
    if len(symmetry) < 2:
        return None
    frame = Frame(molecule, held)
    # The mean of the operations keeps the totally symmetric part of a displacement.
    mean = np.zeros((len(molecule), 3, len(molecule), 3))
    for matrix, images in symmetry:
        mean[images, :, np.arange(len(molecule))] += matrix / len(symmetry)
    mobile = mobile_atoms(molecule, held)
    projector = mean[mobile][:, :, mobile].reshape(3 * len(mobile), -1)
    allowed = scipy.linalg.orth(frame.space)
    symmetric_shares, directions = np.linalg.eigh(allowed.T @ projector @ allowed)
    breaking = allowed @ directions[:, symmetric_shares < 0.9]
    curvatures, modes = np.linalg.eigh(breaking.T @ frame.model_hessian @ breaking)
    is_soft = curvatures < _STIFFEST_PROBED_MODE
    if not is_soft.any():
        return None
    frame.space = breaking @ (modes / curvatures**0.5)[:, is_soft]
    model = Quadratic(frame, result)
    model.probe(probe, model.soft_mixture())
    while True:
        curvatures, modes = model.measured_modes()
        if curvatures[0] < NEGATIVE_CURVATURE:
            return frame.displaced(modes[:, 0] * _STEP_DOWN / longest_move(modes[:, 0]))
        estimates, estimated_modes = model.modes(frame.model_hessian)
        unprobed_share = model.unprobed(estimated_modes[:, 0])[1]
        is_firm = model.probe_count > 1 and estimates[0] > _FIRM_CURVATURE
        is_known = unprobed_share < _MODE_TOLERANCE * min(1, max(estimates[0], 0.01))
        if is_firm or is_known or model.probe_count == min(_MOST_PROBES, is_soft.sum()):
            return None
        model.probe(probe, estimated_modes[:, 0])

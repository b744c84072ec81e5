"""A Hessian from a few dozen gradients, whatever the size of the molecule.

1. One-sided differences along random directions give some products of the force constants.
2. ``completion`` finds the rest, starting from xTB's and from empirical ones.
3. Further differences check the prediction, along the modes that most endanger the free energy and
   along random directions. They join the others, until the estimated errors are small.
4. Each mode that is or may be imaginary gets a difference of its own.
"""

from collections.abc import Sequence

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.drivers.progress import log
from huzinumba.drivers.surface import Request, Surface
from huzinumba.drivers.vibrations import dipoles
from huzinumba.drivers.vibrations.equivalent import Operation
from huzinumba.drivers.vibrations.fit import Fit
from huzinumba.drivers.vibrations.hessian import Derivatives
from huzinumba.drivers.vibrations.prior import xtb_prior
from huzinumba.drivers.vibrations.sampling import Sampler
from huzinumba.drivers.vibrations.scaled import ScaledCoordinates
from huzinumba.drivers.vibrations.stationary import is_stationary
from huzinumba.drivers.vibrations.uncertainty import Uncertainty
from huzinumba.errors import warn
from huzinumba.models.xtb import is_xtb
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import complement
from huzinumba.results.result import Result

_FREQUENCY_TARGET = 2.0  # cm⁻¹, RMS
_FREE_ENERGY_TARGET = 0.08 / KCAL
_FIRST_DIRECTIONS = 24  # and a tenth of all
_MOST_FIRST_DIRECTIONS = 60
_FEWEST_FIRST_DIRECTIONS = 6  # with symmetry, whose check needs a few
_FULL_STEP_SIZE = 60  # coordinates
_CHECKED_MODES = 4
_CHECKED_RANDOM_DIRECTIONS = 4  # and a fiftieth of all
_SIGN_MARGIN = 3.0  # a curvature has a sure sign if it is this many times its error
_CONFIRMED_SHARE = 0.9  # of a mode, that lies in the directions that were measured for it
_MOST_CONFIRMATIONS = 5


def sparse_hessian(
    surface: Surface,
    centre: Request,
    result: Result,
    moving: Sequence[int],
    step: float,
    group: Sequence[Operation],
) -> Derivatives:
    """The derivatives by the ``moving`` atoms, with random samples of the Hessian's error."""
    coordinates = ScaledCoordinates(result.molecule, moving)
    prior = xtb_prior(surface, centre, coordinates)
    guesses = [coordinates.empirical, *([prior.force_constants] if prior else [])]
    # The error of one-sided differences averages out over many coordinates, and not over few.
    step *= np.clip(coordinates.size / _FULL_STEP_SIZE, 0.1, 1) ** 0.5
    sampler = Sampler(surface, centre, result, coordinates, step)
    fit = Fit(coordinates, sampler.gradient_term, guesses, group)
    random = np.random.default_rng(1)

    count = min(_FIRST_DIRECTIONS + coordinates.size // 10, _MOST_FIRST_DIRECTIONS)
    count = max(-(-count // len(group)), _FEWEST_FIRST_DIRECTIONS)
    directions = np.linalg.qr(random.normal(size=(coordinates.size, count)))[0]
    fit.add(sampler.one_sided(directions, "displacement"))
    _refine(fit, sampler, random)
    _confirm_signs(fit, sampler, is_stationary(np.array(result.gradient)[list(moving)]))

    gradient_count = sampler.count
    if prior and is_xtb(centre.model or surface.model):
        dipole_derivatives = dipoles.from_samples(coordinates, result, prior.samples)
    else:
        dipole_derivatives = dipoles.from_fields(surface, centre, result, list(moving), fit.samples)
        gradient_count += 3
    errors = fit.hessian_errors(with_noise=True)
    return Derivatives(fit.hessian(), dipole_derivatives, gradient_count, len(fit.group), errors)


def _uncertainty(fit: Fit, *, with_noise: bool) -> Uncertainty:
    """With the commonest isotopes, so that a checkpoint serves for all masses and conditions."""
    coordinates = fit.coordinates
    errors = fit.hessian_errors(with_noise=with_noise)
    return Uncertainty(coordinates.molecule, coordinates.moving, fit.hessian(), errors)


def _refine(fit: Fit, sampler: Sampler, random: np.random.Generator) -> None:
    """Check the fit along new directions and add them to it, at least once."""
    coordinates = fit.coordinates
    uncertainty = _uncertainty(fit, with_noise=False)
    worst_misfits = np.zeros((coordinates.size, 0))
    while not fit.is_complete():
        by_risk = np.argsort(-uncertainty.mode_free_energy_errors(), kind="stable")
        modes = coordinates.dual.T @ uncertainty.modes.displacements[by_risk[:_CHECKED_MODES]].T
        count = -(-(_CHECKED_RANDOM_DIRECTIONS + coordinates.size // 50) // len(fit.group))
        wanted = np.hstack([modes, worst_misfits, random.normal(size=(coordinates.size, count))])
        unmeasured = complement(fit.measured_directions())
        directions = unmeasured @ np.linalg.qr(unmeasured.T @ wanted)[0]
        samples = sampler.one_sided(directions, "check")
        # Where the prediction fails most is where the next directions should look.
        worst_misfits = np.linalg.svd(fit.check(samples), full_matrices=False)[0][:, :2]
        fit.add(samples)
        uncertainty = _uncertainty(fit, with_noise=False)
        frequency_error = uncertainty.frequency_error()
        free_energy_error = uncertainty.free_energy_error()
        message = "after %d gradients, the Hessian errs by about %.1f 1/cm and %.2f kcal/mol"
        log.info(message, sampler.count, frequency_error, KCAL * free_energy_error)
        if frequency_error < _FREQUENCY_TARGET and free_energy_error < _FREE_ENERGY_TARGET:
            return


def _confirm_signs(fit: Fit, sampler: Sampler, at_stationary_point: bool) -> None:
    """Measure the curvature of each mode that is not surely real, until no new one turns up.

    Away from a stationary point dozens may be imaginary, and their count classifies nothing. There
    a one-sided difference is enough, and only along those that the fit finds imaginary.
    """
    margin = _SIGN_MARGIN if at_stationary_point else 0.0
    difference = sampler.two_sided if at_stationary_point else sampler.one_sided
    confirmed = np.zeros((len(fit.coordinates.basis), 0))  # orthonormal, mass-weighted columns
    for passes_left in reversed(range(_MOST_CONFIRMATIONS + 1)):
        uncertainty = _uncertainty(fit, with_noise=True)
        modes = uncertainty.modes
        root_masses = uncertainty.root_masses[:, None]
        vectors = modes.displacements.T * root_masses
        is_doubtful = modes.curvatures < margin * uncertainty.curvature_errors()
        is_new = ((confirmed.T @ vectors) ** 2).sum(axis=0) < _CONFIRMED_SHARE
        doubtful = vectors[:, is_doubtful & is_new]
        if not doubtful.size:
            return
        if not passes_left:
            warn(
                "Direct differences do not settle whether the softest modes are imaginary: "
                "optimize more tightly, on a finer grid, or use scheme='central'."
            )
            return
        new = _orthonormal_beside(confirmed, doubtful) / root_masses
        samples = difference(fit.coordinates.dual.T @ new, "soft mode")
        fit.impose(samples)
        without_rigid_motion = vectors @ (vectors.T @ (samples.displacements * root_masses))
        confirmed = np.hstack([confirmed, _orthonormal_beside(confirmed, without_rigid_motion)])


def _orthonormal_beside(known: Array, columns: Array) -> Array:
    """The parts of the columns that the orthonormal ``known`` ones lack, made orthonormal."""
    return np.linalg.qr(np.hstack([known, columns]))[0][:, known.shape[1] :]

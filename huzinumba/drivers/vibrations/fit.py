"""The force constants that explain the sparse scheme's gradients, and their probable errors."""

from collections.abc import Sequence

import numpy as np

from huzinumba.drivers.progress import log
from huzinumba.drivers.vibrations.completion import LocalErrors, Products
from huzinumba.drivers.vibrations.equivalent import Operation, identity, symmetrized
from huzinumba.drivers.vibrations.sampling import Samples
from huzinumba.drivers.vibrations.scaled import ScaledCoordinates
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.linalg import symmetric

_LEAST_OVERLAP = 0.4  # a new direction has 1, and only images under symmetry have less
_ERROR_SAMPLES = 3
_NOISE_SAMPLES = 4  # for each of those
_SYMMETRY_MARGIN = 3.0  # images may be this many times as inconsistent as the gradients themselves
_LEAST_INCONSISTENCY = 1e-4


class Fit:
    """The force constants F, from ``guesses`` at them and from the samples that are added."""

    def __init__(
        self,
        coordinates: ScaledCoordinates,
        gradient_term: Array,
        guesses: Sequence[Array],
        group: Sequence[Operation],
    ) -> None:
        self.coordinates = coordinates
        self.group = group
        """The symmetry that the samples bear out."""
        self._gradient_term = gradient_term
        self._guesses = np.array(guesses)
        self._random = np.random.default_rng(2)
        self._local_errors = LocalErrors(coordinates, self._random)
        none = np.zeros((len(coordinates.basis), 0))
        self.samples = Samples(none, none, np.zeros((3, 0)))
        self._imposed = self.samples
        self._force_constants = guesses[-1]
        self._unseen: list[Array] = []  # samples of the error that more directions would remove
        self._noise: list[Array] = []  # and of the error that is in the gradients themselves
        self._noise_size = 0.0  # of one element of a product
        self._underestimate = 1.0

    def hessian(self) -> Array:
        """The Cartesian Hessian."""
        hessian = self._gradient_term + self._cartesian(self._force_constants)
        return symmetrized(hessian, self.group)

    def hessian_errors(self, *, with_noise: bool) -> list[Array]:
        """Random samples of its error."""
        errors = [self._underestimate * error for error in self._unseen]
        if with_noise:
            errors = [errors[k % len(errors)] + noise for k, noise in enumerate(self._noise)]
        return [self._cartesian(error) for error in errors]

    def measured_directions(self) -> Array:
        """Orthonormal columns, along which F is known."""
        return self._products(self.samples).directions

    def is_complete(self) -> bool:
        """Whether it is known along all."""
        return bool(self.measured_directions().shape[1] == self.coordinates.size)

    def check(self, samples: Samples) -> Array:
        """By how much new samples differ from their prediction, with a column for each.

        If that is more than the samples of the error let expect, those are scaled up.
        """
        directions, products = samples.scaled(self.coordinates)
        misfits = products - self._force_constants @ directions
        unseen = np.mean([np.sum((error @ directions) ** 2) for error in self._unseen])
        noise = np.sum(self._sampled_noise(samples) ** 2)
        self._underestimate = max(1.0, float(np.sqrt(np.sum(misfits**2) / (unseen + 2 * noise))))
        return np.asarray(misfits)

    def add(self, samples: Samples) -> None:
        """Fit again, with these one-sided differences too."""
        refits = 1 if self._unseen else 2
        self.samples = self.samples.joined(samples)
        if not self._has_symmetry():
            log.info("the Hessian lacks the structure's symmetry")
            self.group = identity(self.coordinates.moving)
        inconsistencies = [self._inconsistency(operation) for operation in self.group]
        self._noise_size = float(np.sqrt(np.mean(np.square(inconsistencies)) / 2))
        products = self._products(self.samples)
        directions = products.directions
        design = (self._guesses @ directions).reshape(len(self._guesses), -1)
        weights = np.linalg.lstsq(design.T, products.values.ravel())[0]
        guess = np.tensordot(weights, self._guesses, 1)
        zero = np.zeros_like(guess)
        if self.is_complete():
            self._force_constants = products.imposed_on(guess)
            self._unseen = [zero]
        else:
            for _ in range(refits):
                self._local_errors.refit(products.less(guess))
            self._force_constants = guess + self._local_errors.completed(products.less(guess))
            self._unseen = [self._local_errors.unseen(directions) for _ in range(_ERROR_SAMPLES)]
        self._noise = [
            self._noise_products(self.samples).imposed_on(zero)
            for _ in range(_ERROR_SAMPLES * _NOISE_SAMPLES)
        ]

    def impose(self, samples: Samples) -> None:
        """Let these differences overrule the fit along their directions."""
        self._imposed = self._imposed.joined(samples)
        products = Products.fitted(*self._imposed.scaled(self.coordinates), 0.01)
        self._force_constants = products.imposed_on(self._force_constants)
        exact = Products(products.directions, np.zeros_like(products.values))
        self._unseen = [exact.imposed_on(error) for error in self._unseen]

    def _cartesian(self, force_constants: Array) -> Array:
        dual = self.coordinates.dual
        return symmetric(dual @ force_constants @ dual.T)

    def _image(self, samples: Samples, operation: Operation) -> tuple[Array, Array]:
        """The directions and products that an operation makes of the samples."""
        return samples._replace(
            displacements=operation.applied(samples.displacements),
            gradient_changes=operation.applied(samples.gradient_changes),
        ).scaled(self.coordinates)

    def _products(self, samples: Samples) -> Products:
        directions, products = zip(*(self._image(samples, op) for op in self.group), strict=True)
        return Products.fitted(np.hstack(directions), np.hstack(products), _LEAST_OVERLAP)

    def _inconsistency(self, operation: Operation) -> float:
        """The RMS of uᵀ(F v) − vᵀ(F u), for directions u and images v, which only errors cause."""
        directions, products = self.samples.scaled(self.coordinates)
        image_directions, image_products = self._image(self.samples, operation)
        differences = directions.T @ image_products - products.T @ image_directions
        return float(np.sqrt(np.mean(differences**2)))

    def _has_symmetry(self) -> bool:
        (unchanged,) = identity(self.coordinates.moving)
        bound = _SYMMETRY_MARGIN * self._inconsistency(unchanged) + _LEAST_INCONSISTENCY
        return all(self._inconsistency(operation) < bound for operation in self.group)

    def _sampled_noise(self, samples: Samples) -> Array:
        """Random errors of the samples' products, as large as their inconsistency shows them."""
        size = self._noise_size
        return size * self._random.normal(
            size=(self.coordinates.size, len(samples.displacements.T))
        )

    def _noise_products(self, samples: Samples) -> Products:
        directions, _ = samples.scaled(self.coordinates)
        return Products.fitted(directions, self._sampled_noise(samples), _LEAST_OVERLAP)

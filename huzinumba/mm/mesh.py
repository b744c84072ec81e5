"""A smooth pair potential, summed over all pairs on a mesh with no periodic images.

It is interpolated by B-splines in both particles (Essmann and others 1995), and convolved on a mesh
of twice the size (Hockney and Eastwood 1988). The gradient is that of the interpolated energy.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import fft

from huzinumba.machine import parallel
from huzinumba.machine.simd import inlined, kernel
from huzinumba.numerics.arrays import Array, batches

_PARTICLES_PER_BATCH = 2048


class Mesh:
    """A cubic mesh around some particles, with B-splines of the given ``order``.

    It is tied to the particles' centroid, so that they feel no net force.
    """

    def __init__(self, positions: Array, spacing: float, order: int) -> None:
        scaled = (positions - positions.mean(axis=0)) / spacing
        self._scaled = scaled - np.floor(scaled.min(axis=0))
        self._spacing = spacing
        self._order = order
        self._occupied_shape = [int(extent) + order for extent in self._scaled.max(axis=0)]
        # The potential has a kink where the mesh wraps around, which the splines must not reach.
        self.shape = [
            2 * fft.next_fast_len(size + order, real=True) for size in self._occupied_shape
        ]

    def sum(
        self, potential: Callable[[Array], Array], strengths: Array, signs: Array
    ) -> tuple[float, Array]:
        """½ Σ_k sign_k Σ_ij s_ki s_kj potential(r_ij²), i = j included, and its gradient."""
        energy = 0.0
        gradient = np.zeros_like(self._scaled)
        spectrum = self._spectrum(potential)
        for strengths_k, sign in zip(np.ascontiguousarray(strengths), signs, strict=True):
            sources = self._spread_on_mesh(strengths_k)
            field = sign * self._convolved(sources, spectrum)
            energy += float((sources * field).sum()) / 2
            self._add_gradient(strengths_k, field, gradient)
        return energy, (gradient - gradient.mean(axis=0)) / self._spacing

    def _spread_on_mesh(self, strengths: Array) -> Array:
        """The particles' strengths, shared out among the mesh points around them."""

        def spread(particle_batches: Sequence[slice]) -> Array:
            sources = np.zeros(self._occupied_shape)
            for batch in particle_batches:
                _spread(self._scaled[batch], strengths[batch], self._order, sources)
            return sources

        return parallel.sum_over_threads(spread, batches(len(strengths), _PARTICLES_PER_BATCH))

    def _add_gradient(self, strengths: Array, field: Array, gradient: Array) -> None:
        """Add the slope of ``field`` at each particle, in mesh units, times its strength."""

        def gather(particle_batches: Sequence[slice]) -> None:
            for batch in particle_batches:
                _gather(self._scaled[batch], strengths[batch], self._order, field, gradient[batch])

        parallel.on_threads(gather, batches(len(strengths), _PARTICLES_PER_BATCH))

    def _spectrum(self, potential: Callable[[Array], Array]) -> Array:
        """The Fourier transform of the spline coefficients that interpolate the potential."""
        octant = np.ogrid[tuple(slice(size // 2 + 1) for size in self.shape)]
        r_squared: Any = sum((self._spacing * indices) ** 2 for indices in octant)
        spectrum: Array = fft.dctn(potential(r_squared), type=1, workers=parallel.thread_count())
        knot_values = np.zeros((3, self._order))
        _splines(np.zeros(3), knot_values, np.zeros_like(knot_values))
        for wave_numbers, size in zip(octant, self.shape, strict=True):
            spectrum /= abs(fft.rfft(knot_values[0], size))[wave_numbers] ** 2
        # The potential is even, so the other octants are mirror images.
        x, y = (np.minimum(np.arange(size), size - np.arange(size)) for size in self.shape[:2])
        return spectrum[x][:, y]

    def _convolved(self, sources: Array, spectrum: Array) -> Array:
        """The sources' potential. Transforming axis by axis spares most of the zero padding."""
        nx, ny, nz = self.shape
        occupied_x, occupied_y, occupied_z = self._occupied_shape
        options: dict[str, Any] = {"workers": parallel.thread_count(), "overwrite_x": True}
        waves = fft.rfft(sources, nz, 2, workers=options["workers"])
        waves = fft.fft(waves, ny, 1, **options)
        waves = fft.fft(waves, nx, 0, **options)
        waves *= spectrum
        waves = fft.ifft(waves, axis=0, **options)[:occupied_x]
        waves = fft.ifft(waves, axis=1, **options)[:, :occupied_y]
        return np.ascontiguousarray(fft.irfft(waves, nz, 2, **options)[:, :, :occupied_z])


@kernel
def _splines(position: Array, values: Array, slopes: Array) -> None:
    """Fill (3, order) arrays with the B-splines at a position and their derivatives.

    On each axis they are the weights of the mesh points from the particle's cell on, by the
    recursion of de Boor 1972.
    """
    order = values.shape[1]
    for axis in range(3):
        t = position[axis] - int(position[axis])
        weights = values[axis]
        weights[0] = 1.0
        for degree in range(1, order):
            weights[degree] = 0.0
            previous = 0.0
            scale = 1 / degree
            for k in range(degree + 1):
                current = weights[k]
                slopes[axis, k] = previous - current
                weights[k] = scale * ((t + degree - k) * previous + (k + 1 - t) * current)
                previous = current


@inlined
def _cell(position: Array) -> tuple[int, int, int]:
    return int(position[0]), int(position[1]), int(position[2])


@kernel
def _spread(positions: Array, strengths: Array, order: int, out: Array) -> None:
    """Add each particle's strength to the order³ mesh points around it."""
    values = np.zeros((3, order))
    slopes = np.zeros((3, order))
    for i in range(len(positions)):
        if strengths[i] != 0.0:
            _splines(positions[i], values, slopes)
            x, y, z = _cell(positions[i])
            for a in range(order):
                for b in range(order):
                    weight = strengths[i] * values[0, a] * values[1, b]
                    line = out[x + a, y + b, z:]
                    for c in range(order):
                        line[c] += weight * values[2, c]


@kernel
def _gather(positions: Array, strengths: Array, order: int, field: Array, out: Array) -> None:
    """Add to ``out`` each particle's strength times the gradient of the interpolated field."""
    values = np.zeros((3, order))
    slopes = np.zeros((3, order))
    for i in range(len(positions)):
        if strengths[i] != 0.0:
            _splines(positions[i], values, slopes)
            x, y, z = _cell(positions[i])
            dV_dx = dV_dy = dV_dz = 0.0
            for a in range(order):
                for b in range(order):
                    line = field[x + a, y + b, z:]
                    line_value = line_slope = 0.0
                    for c in range(order):
                        line_value += values[2, c] * line[c]
                        line_slope += slopes[2, c] * line[c]
                    dV_dx += slopes[0, a] * values[1, b] * line_value
                    dV_dy += values[0, a] * slopes[1, b] * line_value
                    dV_dz += values[0, a] * values[1, b] * line_slope
            out[i, 0] += strengths[i] * dV_dx
            out[i, 1] += strengths[i] * dV_dy
            out[i, 2] += strengths[i] * dV_dz

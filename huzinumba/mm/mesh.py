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

_AT_ONCE = 2048  # particles


class Mesh:
    """It is tied to the particles' centroid, so that they feel no net force."""

    def __init__(self, positions: Array, spacing: float, order: int) -> None:
        scaled = (positions - positions.mean(axis=0)) / spacing
        self._scaled = scaled - np.floor(scaled.min(axis=0))
        self._spacing, self._order = spacing, order
        self._filled = [int(own) + order for own in self._scaled.max(axis=0)]
        # The potential has a kink where the mesh wraps around, which the splines must not feel.
        self.shape = [2 * fft.next_fast_len(own + order, real=True) for own in self._filled]

    def sum(
        self, potential: Callable[[Array], Array], strengths: Array, signs: Array
    ) -> tuple[float, Array]:
        """½ Σ_k sign_k Σ_ij s_ki s_kj potential(r_ij²), i = j included, and its gradient."""
        energy, gradient = 0.0, np.zeros_like(self._scaled)
        spectrum, scaled, order = self._spectrum(potential), self._scaled, self._order
        for own, sign in zip(np.ascontiguousarray(strengths), signs, strict=True):

            def spread(hand: Sequence[slice], own: Array = own) -> Array:
                out = np.zeros(self._filled)
                for run in hand:
                    _spread(scaled[run], own[run], order, out)
                return out

            sources = parallel.summed(spread, runs := batches(len(own), _AT_ONCE))
            field = sign * self._convolved(sources, spectrum)
            energy += float((sources * field).sum()) / 2

            def gather(hand: Sequence[slice], own: Array = own, field: Array = field) -> None:
                for run in hand:
                    _gather(scaled[run], own[run], order, field, gradient[run])

            parallel.share(gather, runs)
        return energy, (gradient - gradient.mean(axis=0)) / self._spacing

    def _spectrum(self, potential: Callable[[Array], Array]) -> Array:
        """Of the spline coefficients that reproduce the potential between mesh points."""
        halves = np.ogrid[tuple(slice(size // 2 + 1) for size in self.shape)]
        samples = potential(sum((self._spacing * own) ** 2 for own in halves))  # type: ignore[arg-type]
        spectrum: Array = fft.dctn(samples, type=1, workers=parallel.thread_count())
        _splines(np.zeros(3), knots := np.zeros((3, self._order)), np.zeros_like(knots))
        for waves, size in zip(halves, self.shape, strict=True):
            spectrum /= abs(fft.rfft(knots[0], size))[waves] ** 2
        x, y = (np.minimum(np.arange(size), size - np.arange(size)) for size in self.shape[:2])
        return spectrum[x][:, y]

    def _convolved(self, sources: Array, spectrum: Array) -> Array:
        """Axis by axis, which spares the transforms of the padding."""
        (x, y, z), (a, b, c) = self.shape, self._filled
        options: dict[str, Any] = {"workers": parallel.thread_count(), "overwrite_x": True}
        waves = fft.rfft(sources, z, 2, workers=options["workers"])
        waves = fft.fft(fft.fft(waves, y, 1, **options), x, 0, **options)
        waves *= spectrum
        waves = fft.ifft(fft.ifft(waves, axis=0, **options)[:a], axis=1, **options)[:, :b]
        return np.ascontiguousarray(fft.irfft(waves, z, 2, **options)[:, :, :c])


@kernel
def _splines(place: Array, values: Array, slopes: Array) -> None:
    """On each axis, the weights of the mesh points from the particle's cell on (de Boor 1972)."""
    order = values.shape[1]
    for axis in range(3):
        t, own = place[axis] - int(place[axis]), values[axis]
        own[0] = 1.0
        for n in range(1, order):
            own[n], before, share = 0.0, 0.0, 1 / n
            for k in range(n + 1):
                here = own[k]
                slopes[axis, k] = before - here
                own[k], before = share * ((t + n - k) * before + (k + 1 - t) * here), here


@inlined
def _cell(place: Array) -> tuple[int, int, int]:
    return int(place[0]), int(place[1]), int(place[2])


@kernel
def _spread(places: Array, strengths: Array, order: int, out: Array) -> None:
    values, slopes = np.zeros((3, order)), np.zeros((3, order))
    for i in range(len(places)):
        if strengths[i] != 0.0:
            _splines(places[i], values, slopes)
            x, y, z = _cell(places[i])
            for a in range(order):
                for b in range(order):
                    weight, line = strengths[i] * values[0, a] * values[1, b], out[x + a, y + b, z:]
                    for c in range(order):
                        line[c] += weight * values[2, c]


@kernel
def _gather(places: Array, strengths: Array, order: int, field: Array, out: Array) -> None:
    values, slopes = np.zeros((3, order)), np.zeros((3, order))
    for i in range(len(places)):
        if strengths[i] != 0.0:
            _splines(places[i], values, slopes)
            x, y, z = _cell(places[i])
            on_x = on_y = on_z = 0.0
            for a in range(order):
                for b in range(order):
                    plain, sloped, line = 0.0, 0.0, field[x + a, y + b, z:]
                    for c in range(order):
                        plain += values[2, c] * line[c]
                        sloped += slopes[2, c] * line[c]
                    on_x += slopes[0, a] * values[1, b] * plain
                    on_y += values[0, a] * slopes[1, b] * plain
                    on_z += values[0, a] * values[1, b] * sloped
            out[i, 0] += strengths[i] * on_x
            out[i, 1] += strengths[i] * on_y
            out[i, 2] += strengths[i] * on_z

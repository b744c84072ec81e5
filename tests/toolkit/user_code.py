"""A user's terms and methods, in a module that a worker process can import."""

from dataclasses import dataclass, replace

import numpy as np

import huzinumba as hz
from huzinumba import toolkit


class Field(toolkit.Term):
    field = np.array([0.003, -0.002, 0.01])
    is_linear = True

    def at(self, density):
        system = self.level.system
        potential = np.tensordot(self.field, system.position_about([0, 0, 0]), 1)
        nuclei = -system.basis.nuclear_charges @ system.basis.coordinates @ self.field
        return {"field": float(np.sum(potential * density.matrices) + nuclei)}, potential

    @classmethod
    def gradient(cls, system, densities):
        total = np.zeros_like(system.basis.coordinates)
        for share in densities.shares:
            basis = share.level.system.basis
            weights = np.multiply.outer(cls.field, share.weighted(1.0).sum(axis=0))
            total += toolkit.position_gradient(basis, weights, origin=[0, 0, 0])
            total -= share.energy_weight * np.outer(basis.nuclear_charges, cls.field)
        return total


@dataclass(frozen=True)
class Tether(toolkit.GeometryTerm):
    stiffness: float = 0.01
    name = "tether"

    def energy_and_gradient(self, atomic_numbers, coordinates, charge):
        offsets = coordinates - coordinates.mean(axis=0)
        return 0.5 * self.stiffness * np.sum(offsets**2), self.stiffness * offsets


class HalfMP2(hz.MP2):
    def solve(self, task):
        wavefunction = super().solve(task)
        return replace(wavefunction, energy=wavefunction.energy / 2)

    def densities(self, task, wavefunction):
        return hz.MP2(opposite_spin=0.5, same_spin=0.5).densities(task, wavefunction)

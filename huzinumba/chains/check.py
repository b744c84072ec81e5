"""What is learnt of an embedding's error from the orbitals that it has left."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from huzinumba.chains import shared
from huzinumba.chains.embedding import EmbeddingChain
from huzinumba.chains.environments import Layout, with_common_environment
from huzinumba.chains.even_handed import with_common_counts
from huzinumba.chains.size import size_of
from huzinumba.embedding import bonding
from huzinumba.embedding.check import whole_energy
from huzinumba.embedding.forecast import Forecast
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.term import Level
from huzinumba.machine import parallel
from huzinumba.methods.method import Method
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array, Atoms
from huzinumba.results.restart import Restart
from huzinumba.results.result import Result
from huzinumba.scf.mean_field import spin_squared
from huzinumba.scf.problem import Problem
from huzinumba.scf.space import Space

RELAXATION = "relaxation, estimated"


class CheckChain(EmbeddingChain):
    """The high level's functional on the whole molecule, at an embedding's D̃^A + D^B.

    Its error is of second order in the density's. One component is an estimate of that error.
    """

    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        job = self.job(molecule, previous)
        system = job.system
        embedding = job.previous
        assert embedding.whole.occupied and not with_gradient
        size_of(job, self.high).check(system.budget)
        level = job.hamiltonian(self.high)
        with job.timed("check"):
            orbitals = embedding.whole.occupied  # of a molecule that has no active atom
            if embedding.partition:
                assert embedding.high.occupied
                kept = system.basis.keeping(embedding.less.shells if embedding.less else None)
                environment = embedding.partition.environment
                channels = zip(embedding.high.occupied, environment, strict=True)
                orbitals = tuple(np.hstack([kept.spread(high), c_b]) for high, c_b in channels)
            space = Space.of(system, embedding.whole.dropped)
            problem = Problem("check", level, (space,) * len(job.counts), job.counts, 0)
            occupied = problem.nearest(orbitals)  # LESS and the level shift spoil orthogonality
            energy, relaxation = whole_energy(level, space, occupied)
        job.components["high level, whole"] = energy + system.sites.repulsion()
        shared.add_corrections(job, self.high, range(len(molecule)))
        shared.add_user_geometry_terms(job)
        job.components[RELAXATION] = relaxation
        return Result(
            energy=sum(job.components.values()),
            components=job.components,
            timings=job.timed.timings,
            iterations={},
            spin_squared=spin_squared(problem.density(occupied).matrices, system.overlap),
            model=self.model,
            molecule=molecule,
        )


def bonds_left_out(chain: EmbeddingChain, restart: Restart) -> Array:
    """The bond orders between all atoms, less what the active orbitals hold of them."""
    assert restart.whole.occupied
    system = chain.job(restart.molecule).system
    orders = bonding.bond_orders(system, restart.whole.occupied)
    if restart.partition:
        orders -= bonding.bond_orders(system, restart.partition.active)
    return orders


def forecast(
    chains: Sequence[EmbeddingChain],
    lows: Sequence[Restart],
    near: Atoms,
    layout: Layout | None = None,
) -> Callable[[Atoms], Array]:
    """From any region among the ``near`` atoms to the species' energies, less a constant.

    Each species has its chain. With no ``layout`` they are alike.
    """
    high_method, low_method = chains[0].high, chains[0].low
    high, low = functional(high_method.functional), functional(low_method.functional)

    def local(species: int, atoms: Atoms) -> Atoms:
        return layout.local(species, atoms) if layout else atoms

    systems, forecasts = [], {}
    for species, (chain, restart) in enumerate(zip(chains, lows, strict=True)):
        job = chain.job(restart.molecule)
        systems.append(job.system)
        if local(species, near) and any(job.counts):
            auxiliary = job.bases.auxiliary(chain.model.fitting or "auto", "jkfit")
            level = Level(job.system, high, auxiliary)
            occupied = restart.whole.occupied or ()
            forecasts[species] = Forecast(level, low, occupied, local(species, near))

    def corrections(method: Method, atoms: Atoms) -> Array:
        """The method's dispersion and counterpoise among these atoms, in each species."""
        energies = np.zeros(len(lows))
        for term in shared.corrections_of(method):
            for species in forecasts:
                if region := local(species, atoms):
                    molecule = lows[species].molecule
                    energies[species] += shared.evaluate_among(term, molecule, region)[0]
        return energies

    def partition(species: int, atoms: Atoms) -> Any:
        if species not in forecasts or not local(species, atoms):
            return None
        partitioner = replace(chains[species].partitioner, atoms=tuple(local(species, atoms)))
        return partitioner.forward(systems[species], lows[species].whole.occupied or (), None)

    def energies(atoms: Atoms) -> Array:
        differences = np.zeros(len(lows))
        with parallel.blas_threads_for(systems[0].basis.size, exchange=False):
            partitions: list[Any] = [partition(species, atoms) for species in range(len(lows))]
            if layout:
                partitions = with_common_environment(partitions, lows, layout)
            else:
                partitions, _ = with_common_counts(partitions, is_fixed=False)
            for species, structure in forecasts.items():
                if region := partitions[species]:
                    differences[species] = structure.difference(region.active)
        return differences + corrections(high_method, atoms) - corrections(low_method, atoms)

    return energies

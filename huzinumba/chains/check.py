"""What is learnt of an embedding's error from the orbitals that it has left."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from huzinumba.chains import shared
from huzinumba.chains.embedding import EmbeddingChain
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
        assert embedding.high.occupied and embedding.partition and not with_gradient
        size_of(job, self.high).check(system.budget)
        level = job.hamiltonian(self.high)
        with job.timed("check"):
            kept = system.basis.keeping(embedding.less.shells if embedding.less else None)
            channels = zip(embedding.high.occupied, embedding.partition.environment, strict=True)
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
    assert restart.whole.occupied and restart.partition
    system = chain.job(restart.molecule).system
    active = bonding.bond_orders(system, restart.partition.active)
    return bonding.bond_orders(system, restart.whole.occupied) - active


def forecast(
    chain: EmbeddingChain, lows: Sequence[Restart], near: Atoms
) -> Callable[[Atoms], Array]:
    """From any region among the ``near`` atoms to the structures' energies, less a constant."""
    high = functional(chain.high.functional)
    low = functional(chain.low.functional)
    systems, forecasts = [], []
    for restart in lows:
        job = chain.job(restart.molecule)
        auxiliary = job.bases.auxiliary(chain.model.fitting or "auto", "jkfit")
        level = Level(job.system, high, auxiliary)
        forecasts.append(Forecast(level, low, restart.whole.occupied or (), near))
        systems.append(job.system)

    def corrections(method: Method, atoms: Atoms) -> Array:
        """The method's dispersion and counterpoise among these atoms, in each structure."""
        energies = np.zeros(len(lows))
        for term in shared.corrections_of(method):
            energies += [shared.evaluate_among(term, r.molecule, atoms)[0] for r in lows]
        return energies

    def energies(atoms: Atoms) -> Array:
        partitioner = replace(chain.partitioner, atoms=tuple(atoms))
        with parallel.blas_threads_for(systems[0].basis.size, exchange=False):
            partitions = [
                partitioner.forward(system, restart.whole.occupied or (), None)
                for system, restart in zip(systems, lows, strict=True)
            ]
            partitions, _ = with_common_counts(partitions, is_fixed=False)
            differences = [
                structure.difference(partition.active)
                for structure, partition in zip(forecasts, partitions, strict=True)
            ]
        return differences + corrections(chain.high, atoms) - corrections(chain.low, atoms)

    return energies

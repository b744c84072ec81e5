"""Two checks of why a refined barrier differs from BH9's DLPNO-CCSD(T), in kcal/mol.

    python tests/benchmarks/refinement_reference.py {basis,triples} GEOMETRIES NAME [NAME ...]

GEOMETRIES and the names are those of refinement.py.

"basis" gives MP2/CBS from aug-cc-pV[TQ]Z, beside that from the refinement's own bases.

"triples" gives what (T) adds to the barrier in def2-SVP, and what (T0) adds. That is the default of
DLPNO-CCSD(T): it drops the Fock matrix's elements between localized orbitals (Riplinger and others
2013). Both are summed over the same domains, with the same amplitudes, and are not extrapolated.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.linalg
from refinement import barriers

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.correlation.local import factors, natural, triples
from huzinumba.drivers.reactions.refinement import calculations
from huzinumba.drivers.reactions.stages import reaction_of

MODEL = hz.Single(method="PBE", basis="STO-3G", stability=False, memory=10)


def compare_bases(stages):
    def barrier():
        return KCAL * np.diff(hz.profile(MODEL, stages, refine="MP2/CBS").refined_energies)[0]

    own = barrier()
    names = {2: "def2-SVP", 3: "aug-cc-pVTZ", 4: "aug-cc-pVQZ"}
    with mock.patch.object(calculations, "basis_for", lambda _, cardinal: names[cardinal]):
        return f"MP2/CBS is {own:.2f}, and from aug-cc-pV[TQ]Z {barrier():.2f}"


def diagonal_focks(window):
    """The occupied Fock matrices for one spin channel and for two, less those elements."""
    orbitals = window.restricted
    localized = orbitals.holes.vectors @ natural.localized(window)
    closed = localized[:, : orbitals.closed_count]

    def diagonal(fock, vectors):
        return vectors * np.diag(vectors.T @ fock @ vectors) @ vectors.T

    alpha, beta = orbitals.fock
    return {
        1: [diagonal((alpha + beta) / 2, closed)],
        2: [diagonal(alpha, localized), diagonal(beta, closed)],
    }


def in_eigenvectors(cluster, focks):
    """The same cluster, in the occupied orbitals that these Fock matrices have."""
    channels = zip(cluster.higher_orders.occupied, focks, strict=True)
    energies, vectors = zip(*(np.linalg.eigh(c.T @ fock @ c) for c, fock in channels), strict=True)
    rotations = [u.astype(cluster.t1[0].dtype) for u in vectors]

    def rotated(blocks):
        return [u.T @ block for u, block in zip(rotations, blocks, strict=False)]

    def rotated_factors(u, matrix):
        whole = scipy.linalg.block_diag(u, np.eye(len(matrix) - len(u)))
        return factors.rotated(matrix, whole, whole)

    def rotated_doubles(s, t):
        operands = cluster.t2[s, t], rotations[s], rotations[t]
        return np.ascontiguousarray(np.einsum("iajb,iI,jJ->IaJb", *operands, optimize=True))

    return replace(
        cluster,
        window=replace(cluster.window, occupied_energies=energies),
        factors=list(map(rotated_factors, rotations, cluster.factors)),
        f_ov=rotated(cluster.f_ov),
        central=rotated(cluster.central),
        t1=rotated(cluster.t1),
        t2={spins: rotated_doubles(*spins) for spins in cluster.t2},
    )


def both_triples(molecule):
    """(T) and (T0), from each localized orbital's largest domain."""
    sums = np.zeros(2)
    share_of, energy = hz.LocalCoupledCluster._share_of, triples.energy
    focks = {}
    last = []

    def noting_energy(cluster, points):
        last[:] = cluster, energy(cluster, points)
        return last[1]

    def noting_share(method, domain, in_domain, mp2, task):
        share = share_of(method, domain, in_domain, mp2, task)
        if not focks:
            focks.update(diagonal_focks(task.window))
        cluster, exact = last
        sums[:] += exact, energy(in_eigenvectors(cluster, focks[len(cluster.t1)]), 1)
        return share

    with (
        mock.patch.object(triples, "energy", noting_energy),
        mock.patch.object(hz.LocalCoupledCluster, "_share_of", noting_share),
    ):
        replace(MODEL, method="LNO-CCSD(T)", basis="def2-SVP").energy(molecule)
    return sums


def compare_triples(stages):
    reaction = reaction_of(MODEL, stages)
    by_species = np.array([both_triples(molecule) for molecule in reaction.species])
    exact, diagonal = (KCAL * np.diff(reaction.layout.total(row))[0] for row in by_species.T)
    return f"(T) adds {exact:.2f}, and (T0) {diagonal:.2f}"


def main():
    checks = {"basis": compare_bases, "triples": compare_triples}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=checks)
    parser.add_argument("geometries", type=Path)
    parser.add_argument("names", nargs="+", metavar="NAME")
    options = parser.parse_args()
    listed = barriers(options.geometries)
    for name in options.names:
        print(f"{name}: {checks[options.check](listed[name][0])}", flush=True)


if __name__ == "__main__":
    main()

"""The checks of huzinumba.testing pass what is right, and name what is wrong."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from common import MINIMAL, WATER
from solvers import FCI

import huzinumba as hz
from huzinumba import testing
from huzinumba.hamiltonian.term import Term
from huzinumba.hamiltonian.terms import TERMS
from huzinumba.integrals import one_electron
from huzinumba.localization.criteria import Boys, PipekMezey
from huzinumba.localization.spade import Spade
from huzinumba.models.embedding import CRITERIA
from huzinumba.models.wrapper import Wrapper
from huzinumba.testing import samples
from huzinumba.toolkit import resolve


class Square(Term):
    """½ g (Tr T D)², of the kinetic energy."""

    g = 1e-5

    @property
    def kinetic(self):
        return one_electron.kinetic(self.level.system.basis)

    def trace(self, matrices):
        return np.sum(self.kinetic * matrices)

    def at(self, density):
        t = self.trace(density.matrices)
        return {"square": self.g * t**2 / 2}, self.g * t * self.kinetic

    def response(self, density):
        return lambda change: self.g * self.trace(change.matrices) * self.kinetic[None]

    @classmethod
    def gradient(cls, system, densities):
        total = 0
        for share in densities.shares:
            term = cls(share.level)
            d = share.density.matrices
            p = share.weighted(0.5)
            weights = cls.g * (term.trace(d) * p + term.trace(p) * d).sum(axis=0)
            total += one_electron.kinetic_gradient(share.level.system.basis, weights)
        return total


class HalfPotential(Square):
    def at(self, density):
        energies, potential = super().at(density)
        return energies, potential / 2


class NoResponse(Square):
    is_linear = True


class NoMultiplier(Square):
    @classmethod
    def gradient(cls, system, densities):
        densities.shares = [replace(share, multiplier=None) for share in densities.shares]
        return super().gradient(system, densities)


class OneLevelOnly(Square):
    """Its force is right at one level, but leaves out an embedding's other levels."""

    @classmethod
    def gradient(cls, system, densities):
        first_level = densities.shares[0].level
        kept = [share for share in densities.shares if share.level is first_level]
        return super().gradient(system, SimpleNamespace(shares=kept))


class Nothing(Square):
    g = 0.0


def test_a_right_term():
    before = list(TERMS)
    assert 0 < testing.check_term(Square) < 2e-8
    assert before == TERMS


@pytest.mark.parametrize(
    ("term", "finding"),
    [
        (HalfPotential, "The potential is off"),
        (NoResponse, "The response is off"),
        (NoMultiplier, "The term's force is off"),
        (OneLevelOnly, "The gradient is off"),
        (Nothing, "nothing is tested"),
        (TERMS[-1], "does not apply"),
    ],
)
def test_a_wrong_term(term, finding):
    before = list(TERMS)
    with pytest.raises(AssertionError, match=finding):
        testing.check_term(term)
    assert before == TERMS


class NoIntegrals(PipekMezey):
    def matrices_backward(self, system, orbitals, weights, effective):
        return super().matrices_backward(system, orbitals, weights, type(effective)(system.basis))


class Doubled(Boys):
    def matrices_backward(self, *arguments):
        return 2 * super().matrices_backward(*arguments)


class Lopsided(Boys):
    """Its derivatives are exact, but it prefers one axis."""

    axes = np.array([1.0, 0.5, 0.2])[:, None, None]

    def matrices(self, system, orbitals):
        return self.axes * super().matrices(system, orbitals)

    def matrices_backward(self, system, orbitals, weights, effective):
        return super().matrices_backward(system, orbitals, self.axes * weights, effective)


class NoMultipliers(Spade):
    def backward(self, system, block, atoms, orbital_gradient, effective):
        return super().backward(system, block, atoms, 0 * orbital_gradient, effective)


class Skewed(Spade):
    def localize(self, *arguments):
        rotation, populations = super().localize(*arguments)
        return rotation + 1e-6, populations


@pytest.mark.parametrize(
    ("partition", "finding"),
    [
        (NoIntegrals(), "by the integrals is off"),
        (Doubled(), "by the orbitals is off"),
        (Lopsided(), "The result changes"),
        (NoMultipliers(), "The gradient is off|The result changes"),
        (Skewed(), "orbitals overlap"),
    ],
)
def test_a_wrong_partition(partition, finding):
    with pytest.raises(AssertionError, match=finding):
        testing.check_partition(partition)


@dataclass(frozen=True, kw_only=True)
class Spoilt(hz.MP2):
    """MP2 whose density of this ``name`` has been passed through ``change``."""

    name: str
    change: object

    def densities(self, task, wavefunction):
        densities = super().densities(task, wavefunction)
        spoilt = self.change(getattr(densities, self.name))
        return replace(densities, **{self.name: spoilt})


@pytest.mark.parametrize(
    ("name", "change", "finding"),
    [
        ("one_particle", lambda channels: tuple(1.01 * d for d in channels), "one_particle is off"),
        (
            "one_particle",
            lambda channels: tuple(np.diag(np.diag(d)) for d in channels),
            "The (forces|res|grad)",
        ),
        ("orbitals", lambda channels: tuple(1.01 * d for d in channels), "orbitals is off"),
        ("gradient", lambda gradient: 1.01 * gradient, "^gradient is off"),
    ],
)
def test_a_wrong_correlation_method(name, change, finding):
    with pytest.raises(AssertionError, match=finding):
        testing.check_correlation(Spoilt(name=name, change=change))


def test_a_method_for_closed_shells_is_tried_on_those():
    class Closed(hz.MP2):
        def check(self, channels):
            if channels > 1:
                raise hz.InputError("Closed shells only.")

    assert 0 < testing.check_correlation(Closed()) < 2e-8
    with pytest.raises(hz.InputError, match="Closed shells only"):
        testing.check_correlation(Closed(), hz.Molecule(["H"], [[0, 0, 0]], multiplicity=2))


@dataclass(frozen=True, kw_only=True)
class InAField(Wrapper):
    def outer(self, molecule, inner):
        return replace(inner, energy=inner.energy + 1e-3 * molecule.coordinates.sum())


def test_symmetry_is_tested_without_being_told_how():
    with pytest.raises(AssertionError, match="The result changes"):
        testing.check_symmetry(InAField(model=hz.Single(method="HF", **MINIMAL)), WATER)


@pytest.mark.parametrize(
    "basis", [["STO-3G", "3-21G", "STO-3G"], {"default": "STO-3G", 1: "3-21G"}]
)
def test_a_basis_follows_its_renumbered_atom(basis):
    model = hz.Single(method="HF", basis=basis, fitting=None, convergence="tight")
    assert testing.check_symmetry(model, WATER, order=[1, 2, 0]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("term", TERMS)
def test_the_built_in_terms(term):
    solvent = "water" if term.__name__ == "Solvent" else None
    assert testing.check_term(term, method="PBE0", solvent=solvent) < 2e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", CRITERIA)
def test_the_built_in_partitions(name):
    assert testing.check_partition(CRITERIA[name]) < 2e-8


@pytest.mark.slow
@pytest.mark.parametrize("fitting", [None, "def2-universal-jfit"])
@pytest.mark.parametrize("name", ["SCS-MP2", "CCSD(T)"])
def test_the_built_in_correlation_methods(name, fitting):
    solver = resolve(name).correlation
    assert testing.check_correlation(solver, correlation_fitting=fitting) < 2e-8


def test_a_failure_names_the_molecule_and_both_values():
    both_values = r"(?s)It gives \S+, and differences give \S+\n.*multiplicity 1"
    with pytest.raises(AssertionError, match=both_values):
        testing.check_term(HalfPotential, method=hz.Method(functional="HF"))


def test_a_term_may_be_tied_to_some_functions():
    class Tied(Term):
        is_linear = True

        @staticmethod
        def weights(basis):
            is_tied = basis.function_atom < 2
            return 0.1 * np.outer(is_tied, is_tied)

        def at(self, density):
            field = self.weights(self.level.system.basis) * self.level.system.overlap
            return {"tied": float(np.sum(field * density.matrices))}, field

        @classmethod
        def gradient(cls, system, densities):
            weights = cls.weights(system.basis) * densities.one_particle()
            return one_electron.overlap_gradient(system.basis, weights)

    with pytest.raises(AssertionError, match="pass symmetry=False"):
        testing.check_term(Tied, samples.CLOSED)
    assert testing.check_term(Tied, samples.CLOSED, symmetry=False) < 2e-8


def test_a_solver_is_checked_as_a_correlation_method():
    assert testing.check_correlation(FCI(), WATER, active=[0, 1, 2]) < 2e-8

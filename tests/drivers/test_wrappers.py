"""Wrappers around QM/MM and around other wrappers, in the drivers and the reports."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from common import METHANOL, MINIMAL, embedding
from mm_common import HF, PEPTIDE, SIDE_CHAIN, layered

import huzinumba as hz
from huzinumba import testing
from huzinumba.ase import Calculator
from huzinumba.drivers.coordinates import measure, with_value
from huzinumba.formats.values import storable
from huzinumba.models.wrapper import Wrapper
from huzinumba.report import inspection, text


@storable
@dataclass(frozen=True, kw_only=True)
class Spring(Wrapper):
    """E = (r - length)² between two atoms, in bohr."""

    pair: tuple[int, int]
    length: float

    def energy_at(self, molecule):
        return (
            np.linalg.norm(np.subtract(*molecule.coordinates[list(self.pair)])) - self.length
        ) ** 2

    def outer(self, molecule, inner):
        if inner.gradient is not None:
            bond = np.subtract(*molecule.coordinates[list(self.pair)])
            pull = 2 * (1 - self.length / np.linalg.norm(bond)) * bond
            gradient = inner.gradient.copy()
            gradient[list(self.pair)] += [pull, -pull]
            inner = replace(inner, gradient=gradient)
        components = inner.components | {f"spring {self.length}": self.energy_at(molecule)}
        return replace(inner, energy=sum(components.values()), components=components)


@dataclass(frozen=True, kw_only=True)
class Pulled(Wrapper):
    """A constant force on every atom, as a uniform field exerts on an ion."""

    claimed_force: float = 1e-3

    def outer(self, molecule, inner):
        gradient = None if inner.gradient is None else inner.gradient + self.claimed_force
        energy = inner.energy + 1e-3 * molecule.coordinates.sum()
        return replace(inner, energy=energy, gradient=gradient)


QMMM = layered(replace(HF, convergence="default"))
MOBILE = [*SIDE_CHAIN, 26, 27, 28]


def twice_wrapped(model, pair):
    return Spring(model=Spring(model=model, pair=pair, length=2.0), pair=pair, length=2.2)


def test_a_wrapped_qmmm_is_reported_as_qmmm():
    model = twice_wrapped(QMMM, (13, 14))
    assert inspection.findings(model, PEPTIDE) == inspection.findings(QMMM, PEPTIDE)
    page = text.report(model.gradient(PEPTIDE))
    assert "Spring(Spring(HF/MM))" in page and "Quantum atoms    5: C11" in page
    assert "and 26 classical atoms" in page and "O24" not in page
    with pytest.raises(hz.InputError, match="around the QMMM"):
        layered(Spring(model=HF, pair=(13, 14), length=2.0))


def test_a_wrapped_qmmm_is_optimized_by_microiterations(tmp_path):
    model = Spring(model=QMMM, pair=(13, 14), length=2.2)
    minimum = hz.optimize(model, PEPTIDE, mobile=MOBILE, tolerance="loose")
    assert np.abs(minimum.result.gradient[MOBILE]).max() < 2.5e-3 and len(minimum.energies) < 15
    assert measure(minimum.molecule, (13, 14)) > 1.08
    assert "Final quantum atoms and links" in str(minimum)
    minimum.save(tmp_path / "minimum.json")
    assert hz.Result.load(tmp_path / "minimum.json").model == model
    atoms = minimum.molecule.to_ase()
    atoms.pbc = True
    atoms.calc = Calculator(model)
    with pytest.warns(UserWarning, match="finite cluster"):
        atoms.get_potential_energy()
    assert atoms.calc.result.energy == pytest.approx(minimum.energy, abs=1e-7)


@pytest.mark.parametrize("is_qmmm", [False, True])
def test_the_choice_and_the_check_reach_through_two_wrappers(is_qmmm):
    model = embedding("HF", "LDA", "auto", **MINIMAL, convergence="default")
    pair = (13, 14) if is_qmmm else (0, 1)
    first = PEPTIDE if is_qmmm else METHANOL
    if is_qmmm:
        model = layered(model)
    structures = [first, with_value(first, pair, 1.25)]
    bare = hz.profile(model, structures, check=True, tolerance=3)
    outer = twice_wrapped(model, pair)
    wrapped = hz.profile(outer, structures, check=True, tolerance=3)
    springs = [outer.energy_at(at) + outer.model.energy_at(at) for at in structures]
    assert wrapped.model.model.model == bare.model
    assert wrapped.corrected_energies - bare.corrected_energies == pytest.approx(springs, abs=1e-6)
    assert "Active atoms" in str(wrapped) and "changes" in str(wrapped)


def test_a_region_follows_its_renumbered_atoms_through_a_wrapper():
    model = Pulled(model=embedding("MP2", "HF", **MINIMAL))
    assert testing.check_symmetry(model, METHANOL, order=[2, 3, 0, 1, 4, 5]) < 1e-8


def test_an_external_force_is_allowed_without_symmetry_and_still_checked():
    model = Pulled(model=HF)
    hydrogen = hz.Molecule(["H", "H"], [[0, 0, 0], [0.1, 0.2, 0.9]])
    with pytest.raises(AssertionError, match="forces' sum misses zero"):
        testing.check_gradient(model, hydrogen)
    for check in (testing.check_gradient, testing.check_model):
        assert check(model, hydrogen, symmetry=False) < 2e-8
        with pytest.raises(AssertionError, match="The gradient is off"):
            check(replace(model, claimed_force=2e-3), hydrogen, symmetry=False)

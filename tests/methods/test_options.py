"""Other names for a model's arguments, and names of methods that set an argument."""

from dataclasses import replace

import pytest
from common import METHANOL, MINIMAL, QUICK, WATER, embedding, read

import huzinumba as hz
from huzinumba.cli.main import main
from huzinumba.testing import check_gradient
from huzinumba.toolkit import resolve


def test_auxbasis_is_another_name_for_fitting():
    model = hz.Single(method="HF", basis="3-21G", auxbasis="def2-universal-jfit")
    assert model == hz.Single(method="HF", basis="3-21G", fitting="def2-universal-jfit")
    assert replace(model, memory=1).fitting == model.fitting
    assert hz.Single(method="HF", basis="3-21G", auxbasis=None).fitting is None
    with pytest.raises(hz.InputError, match="give only one of them"):
        hz.Single(method="HF", **QUICK, auxbasis="def2-universal-jkfit")


FEW = hz.Virtuals(count=4)
FNO_CCSD = hz.Method(correlation=resolve("CCSD").correlation, virtuals=FEW)


def test_fno_in_a_name_is_the_default_rule():
    named = embedding("FNO-CCSD", "HF", basis="6-31G*").energy(METHANOL)
    spelled_out = embedding("CCSD", "HF", basis="6-31G*", virtuals=hz.Virtuals()).energy(METHANOL)
    assert named.energy == spelled_out.energy and "dropped virtuals, MP2" in named.components
    assert embedding("FNO-CCSD", "HF", virtuals=FEW).energy(METHANOL).n_virtual == (4,)


def test_fnos_on_a_whole_molecule_are_those_of_an_embedding_of_all_its_atoms():
    model = hz.Single(method=FNO_CCSD, **QUICK, correlation_fitting="def2-SVP-RIFIT")
    result = model.energy(WATER)
    embedded = embedding("CCSD", "HF", [0, 1, 2], virtuals=FEW).energy(WATER)
    assert result.n_virtual == (4,) and result.energy == pytest.approx(embedded.energy, abs=1e-9)
    assert check_gradient(model, WATER) < 2e-8
    other_rule = replace(model, method=replace(FNO_CCSD, virtuals=hz.Virtuals(count=6)))
    assert other_rule.energy(WATER, previous=result).n_virtual == (6,)


def test_fnos_in_oniom():
    model = hz.Oniom(high=FNO_CCSD, low="HF", active=range(5), convergence="tight", **MINIMAL)
    ethanol = read("ethanol-distorted")
    result = model.energy(ethanol)
    full = replace(model, high="CCSD").energy(ethanol)
    assert result.n_virtual == (4,) and 1e-6 < abs(result.energy - full.energy) < 0.01
    assert check_gradient(model, ethanol) < 2e-8


def test_the_command_line_sets_the_rule_of_an_fno_method(tmp_path, capsys):
    WATER.write(tmp_path / "water.xyz")
    words = ["energy", str(tmp_path / "water.xyz"), "--basis", "3-21G", "--virtual-count", "4"]
    assert main([*words, "--method", "FNO-CCSD(T)"]) == 0
    assert "4 natural orbitals of 8" in capsys.readouterr().out
    assert main([*words, "--method", "CCSD(T)"]) == 2

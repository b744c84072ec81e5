"""A user's own basis from a file, and the names that other programs have for the catalogue's."""

import gzip
import pickle
from dataclasses import replace

import basis_set_exchange as bse
import pytest
from common import METHANOL, MOLECULES, WATER, pair

import huzinumba as hz
from huzinumba.basis import library, names
from huzinumba.basis.user_file import BasisFile
from huzinumba.cli.main import main

HYDROGEN = "H 0\nS 2 1.00\n 1.31 0.43\n 0.233 0.68\nP 1 1.00\n 0.8 1.0\n****\n"
IODIDE = pair("I", "H", 1.61)


def exported(name, form="gaussian94", symbols="H,C,O"):
    return bse.get_basis(name, symbols, fmt=form)


@pytest.fixture
def write(tmp_path):
    def written(text, name="own.gbs", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return written


def single(basis, method="HF", **more):
    return hz.Single(method=method, basis=basis, **more)


def content(source, number):
    element = library.atom_basis(source, number)
    shells = [
        (s.ell, round(sum(s.exponents), 5), round(sum(s.coefficients), 4)) for s in element.shells
    ]
    return sorted(shells), element.ecp_electrons, set(element.ecp)


@pytest.mark.parametrize(
    ("form", "name"),
    [
        *((form, "def2-SVP") for form in ("gaussian94", "psi4", "nwchem", "turbomole", "json")),
        *((form, "def2-SVP") for form in ("gamess_us", "cfour", "demon2k", "molcas_library")),
        *((form, "cc-pVTZ") for form in ("orca", "dalton", "cp2k", "molpro", "libmol", "crystal")),
        ("nwchem", "6-31G*"),
    ],
)
def test_a_format_is_known_without_its_suffix(form, name, write):
    numbers = [1, 8, 53] if name == "def2-SVP" else [1, 8]
    file = BasisFile.read(write(exported(name, form, numbers), "basis"))
    for number in numbers:
        assert content(file, number) == content(name, number)


def test_encodings_and_packing_give_the_same_content(write, tmp_path):
    (packed := tmp_path / "own.gbs.gz").write_bytes(gzip.compress(HYDROGEN.encode()))
    files = [BasisFile.read(packed)]
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        text = f"! Schäfer\n{HYDROGEN}".replace("\n", "\r\n")
        files.append(BasisFile.read(write(text, encoding=encoding)))
    files.append(BasisFile.read(write(HYDROGEN.replace("P 1", "! page\ftwo\nP 1"))))
    assert {file.content for file in files} == {BasisFile.read(write(HYDROGEN)).content}


def test_a_file_brings_its_ecp(write):
    path = write(exported("def2-SVP", "nwchem", "H,I"), "own.nw")
    from_file, named = (single(basis, fitting=None).energy(IODIDE) for basis in (path, "def2-SVP"))
    assert from_file.energy == pytest.approx(named.energy, abs=1e-9)


@pytest.mark.parametrize("name", ["6-31G*", "cc-pVTZ"])
def test_a_file_is_fitted_well(name, write):
    path = write(exported(name))
    fitted, exact = (single(path, "MP2", fitting=f).energy(WATER).energy for f in ("auto", None))
    assert fitted == pytest.approx(exact, abs=1e-4)


def test_a_file_goes_wherever_a_name_does(write):
    named = {"a": "3-21G", "b": "STO-3G", "j": "def2-universal-JFIT", "c": "def2-SVP-RIFIT"}
    files = {key: write(exported(name), f"{key}.gbs") for key, name in named.items()}

    def energies(a, b, j, c):
        shared = {"high": "MP2", "low": "HF", "active": [0, 1], "correlation_fitting": c}
        shared |= {"basis": {"O": a, "default": str(b)}, "fitting": {"default": j}}
        embedded = hz.Embedding(environment_basis=[b] * 6, **shared)
        layered = hz.Oniom(low_basis=b, scheme="mechanical", **shared)
        models = embedded, embedded.low_level(METHANOL), layered
        return [model.energy(METHANOL).energy for model in models]

    assert energies(**files) == pytest.approx(energies(**named), abs=1e-8)


def test_the_content_outlives_the_file(write, tmp_path):
    path = write(HYDROGEN)
    model = single(path)
    molecule = pair("H", "H", 0.8)
    assert {model, single(str(path)), replace(model)} == {model}
    first = model.energy(molecule)
    first.save(tmp_path / "result.json")
    best = hz.optimize(model, molecule, checkpoint=tmp_path / "steps.npz")

    changed = single(write(HYDROGEN.replace("0.233", "0.25")))
    assert changed != model
    with pytest.raises(hz.InputError, match="another basis"):
        changed.energy(molecule, previous=first)
    with pytest.raises(hz.InputError, match="another model"):
        hz.optimize(changed, molecule, checkpoint=tmp_path / "steps.npz")

    path.unlink()
    for kept in (pickle.loads(pickle.dumps(model)), hz.Result.load(tmp_path / "result.json").model):
        assert kept == model
        assert kept.energy(molecule, previous=first).energy == pytest.approx(
            first.energy, abs=1e-10
        )
    assert str(hz.optimize(kept, molecule, checkpoint=tmp_path / "steps.npz")) == str(best)


def test_a_pickle_with_the_class_s_first_module_opens(write):
    model = single(write(HYDROGEN))
    stored = pickle.dumps(model, protocol=0)
    assert b"basis.user_file" in stored
    assert pickle.loads(stored.replace(b"basis.user_file", b"basis.own")) == model


def test_a_name_goes_before_a_file_on_the_command_line(write, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, expected in (("mine", "mine ["), ("sto3g", "STO-3G, 7 spherical functions")):
        write(exported("3-21G"), name)
        main(["energy", str(MOLECULES / "water.xyz"), "--method", "HF", "--basis", name])
        assert expected in capsys.readouterr().out


NWCHEM = exported("def2-SVP", "nwchem", "H,I")
FAULTS = {
    "no basis format.*suffix": ("own.txt", "3\nwater\nO 0 0 0\n"),
    "as Gaussian94: .*terminating": ("own.gbs", HYDROGEN.replace("****", "")),
    "unusable for H .*not positive": ("own.gbs", HYDROGEN.replace("0.8", "-0.8")),
    "unusable for H .*zero coefficients": ("own.gbs", HYDROGEN.replace("0.8 1.0", "0.8 0.0")),
    "unusable for H .*duplicate": (
        "own.gbs",
        HYDROGEN.replace("****", "P 2 1.0\n.8 1.\n.3 0.\n****"),
    ),
    "passes over line 5": ("own.bas", "HYDROGEN\nS 1\n1 0.3 1.0\np 1\n1 1.0 1.0\n"),
    "passes over line": ("own.libmol", exported("def2-SVP", "libmol", "H,I")),
    "changes ECPs": ("own.crystal", exported("def2-SVP", "crystal", "H,I")),
    "part of a contraction": ("own.mpro", "basis={\ns, H, 1.3, 0.2\nc, 1.1, 1.0\n}"),
    "several sets": ("own.nw", 2 * exported("STO-3G", "nwchem")),
    "local part": ("own.nw", NWCHEM.replace("I ul", "I F")),
    "cannot replace 60": ("own.nw", NWCHEM.replace("nelec 28", "nelec 60")),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_faulty_file_is_refused_when_the_model_is_built(message, write):
    name, text = FAULTS[message]
    with pytest.raises(hz.InputError, match=message):
        single(write(text, name))


def test_what_is_missing_is_named(write, tmp_path):
    for path in (tmp_path / "def2-SVP", "nowhere.gbs"):
        with pytest.raises(hz.InputError, match=r"Cannot read .* No such file"):
            single(path)
    with pytest.raises(hz.InputError, match=r"own.gbs \[\w+\] has no functions for O: add"):
        single(write(HYDROGEN)).energy(WATER)
    with pytest.raises(hz.InputError, match=r"For I, .* without its ECP"):
        single(write(NWCHEM.partition("ECP\n")[0], "own.nw")).energy(IODIDE)


SPELLINGS = {
    "def2-SVP": "def2svp Def2SVP def2_svp def2\N{EN DASH}SVP",
    "def2-SV(P)": "def2sv(p) Def2SVPP",
    "def2-TZVPP": "def2tzvpp",
    "def2-universal-JFIT": "def2/J def2-SVP/J def2-tzvp-jfit W06",
    "def2-universal-JKFIT": "def2/JK def2-TZVPP/JK def2-svp-jkfit",
    "def2-SV(P)-JKFIT": "def2-SV(P)/JK",
    "def2-SVP-RIFIT": "def2-SVP/C def2-svp-ri",
    "def2-mTZVPP-RIJ": "def2-mTZVPP/J",
    "cc-pVTZ-JKFIT": "cc-pVTZ/JK",
    "aug-cc-pVDZ-RIFIT": "aug-cc-pVDZ/C aug-cc-pvdz-ri",
    "6-31G*": "6-31G(d) 631g*",
    "6-31+G**": "6-31+G(d,p)",
    "6-311++G(2d,2p)": "6311++g(2d,2p)",
    "cc-pVDZ": "ccpvdz",
    "aug-cc-pVTZ": "augccpvtz",
    "STO-3G": "sto3g",
    "LANL2DZ": "LanL2DZ lanl2-dz",
    "dgauss-dzvp": "DGDZVP",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(name):
    for spelling in SPELLINGS[name].split():
        kept = single("STO-3G", fitting=spelling).fitting
        assert library.atom_basis(kept, 8).name == name


def test_no_spelling_joins_two_sets():
    for entry in bse.get_metadata().values():
        name = entry["display_name"]
        assert names.listed(name.lower()) == name.lower()
        assert names.entry(" ".join(name))["basename"] == entry["basename"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("def2tzpv", "Did you mean def2-TZVP"),
        ("6-311+G(2d,2p)", r"Did you mean 6-311\+\+G\(2d,2p\)"),
        ("cc-pVDZ/JK", "Did you mean cc-pV.Z-JKFIT"),
        ("def2-SVPP", "Did you mean def2-SVP "),
        ("def2/J", "auxiliary set"),
    ],
)
def test_other_names_get_the_nearest(name, message):
    with pytest.raises(hz.InputError, match=message):
        single(name)

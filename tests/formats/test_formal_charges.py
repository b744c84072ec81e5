"""A charge that a coordinate file states is read, however it is spelled."""

import json

import pytest
from common import METHOXIDE

import huzinumba as hz

ZINC = "HETATM    1 ZN    ZN A   1       1.000   2.000   3.000  1.00  0.00          "
SULFUR = "HETATM    1  S   LIG A   1       1.000   2.000   3.000  1.00  0.00          "


def sdf(code="0", properties="", fields="", title=""):
    atom = f"    1.0000    2.0000    3.0000 Zn  0{code:>3}  0  0"
    counts = "  1  0  0  0  0  0  0  0  0  0999 V2000"
    return f"{title}\n\n\n{counts}\n{atom}\n{properties}M  END\n{fields}$$$$\n"


def v3000(keys):
    entries = ["BEGIN CTAB", "COUNTS 1 0 0 0 0", "BEGIN ATOM", f"1 Zn 1 2 3 0 {keys}", "END ATOM"]
    table = "".join(f"M  V30 {entry}\n" for entry in [*entries, "END CTAB"])
    return f"\n\n\n  0  0  0  0  0  0  0  0  0  0999 V3000\n{table}M  END\n"


def mol2(partial="", attribute="", title="zinc"):
    unity = f"@<TRIPOS>UNITY_ATOM_ATTR\n1 1\n{attribute}\n" if attribute else ""
    return f"@<TRIPOS>MOLECULE\n{title}\n1 0\n@<TRIPOS>ATOM\n1 ZN 1 2 3 Zn 1 ZN {partial}\n{unity}"


def cif(charge, category="_atom_site", tag="pdbx_formal_charge", header=""):
    tags = ["type_symbol", "Cartn_x", "Cartn_y", "Cartn_z", tag]
    loop = "".join(f"{category}.{name}\n" for name in tags)
    return f"data_a\n{header}loop_\n{loop}ZN 1 2 3 {charge}\n"


def xyz(comment, label="Zn", columns=""):
    return f"1\n{comment}\n{label} 1 2 3 {columns}\n"


def read(tmp_path, name, content, **arguments):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return hz.Molecule.read(tmp_path / name, **arguments)


@pytest.mark.parametrize(
    ("line", "charge"),
    [
        *((ZINC + end, 2) for end in ["ZN2+", "ZN+2", "Zn++", "ZN 2", "ZN2", "  +2", "ZN 2+"]),
        *((ZINC + end, 2) for end in [" ZN+2", "ZN2+ remark", "ZN+2   "]),
        *((ZINC[:-shift] + "ZN2+", 2) for shift in (1, 2, 3, 5)),
        *((ZINC + end, 1) for end in ["ZN+", "ZN +", "ZN1+", "ZN+1"]),
        *((SULFUR + end, -2) for end in [" S2-", " S-2", "S2-", "S-2", " S--", " S2−"]),
        *((SULFUR + end, -1) for end in [" S-", " S -", " S-1"]),
        *((ZINC + end, 0) for end in ["ZN", "ZN 0", "ZN+0", "ZN0", ""]),
        (ZINC[:72] + "1ABC   2", 0),  # an entry's code and a line number
        (ZINC[:72] + "1ABC 112", 0),
        (ZINC[:72] + "A-2", 0),  # a segment
        (ZINC[:72] + "A-2 ZN", 0),
    ],
)
def test_pdb(tmp_path, line, charge):
    molecule = read(tmp_path, "a.pdb", line + "\nEND\n", multiplicity=1 + charge % 2)
    assert molecule.symbols in [("Zn",), ("S",)]
    assert molecule.charge == charge


@pytest.mark.parametrize(
    ("name", "content", "charge"),
    [
        ("a.cif", cif("2"), 2),
        ("a.cif", cif("+2"), 2),
        ("a.cif", cif("2+"), 2),
        ("a.cif", cif("2-"), -2),
        ("a.cif", cif("?"), 0),
        ("a.sdf", sdf("2"), 2),
        ("a.sdf", sdf("002"), 2),
        ("a.sdf", sdf("-2"), -2),
        ("a.sdf", sdf("2", "M  RAD  1   1   0\n"), 2),
        ("a.sdf", sdf("3", "M  CHG  1   1  +2\n"), 2),
        ("a.sdf", sdf("0", "M CHG 1 1 2-\n"), -2),
        ("a.sdf", sdf("2", fields="> <PUBCHEM_TOTAL_CHARGE>\n2\n\n"), 2),
        ("a.mol", v3000("CHG=+2"), 2),
        ("a.mol", v3000("chg=-2"), -2),
        ("a.mol2", mol2("+2"), 2),
        ("a.mol2", mol2("0.0", "charge 2-"), -2),
        ("a.mol2", mol2("0.0", "Charge +2"), 2),
        ("a.mol2", mol2(title="zinc charge=2"), 2),
        (
            "a.gro",
            "Zinc, total charge: +2\n1\n    1ZN      ZN    1   0.100   0.200   0.300\n1 1 1",
            2,
        ),
        ("a.crd", "* CHARGE=2+\n*\n    1\n    1    1 ZN2  ZN     1.00000   2.00000   3.00000\n", 2),
        ("a.pqr", "HETATM 1 Zn ZN 1 1.0 2.0 3.0 +2.0 1.1\n", 2),
        ("a.json", json.dumps({"symbols": ["Zn"], "geometry": [1, 2, 3], "charge": 2}), 2),
        *(("a.xyz", xyz(key), 2) for key in ["charge=+2", "charge=2+", "Charge 2", "chrg=2"]),
        *(("a.xyz", xyz(key), 2) for key in ["net_charge=2", "zinc ion charge +2 mult 1"]),
        ("a.xyz", xyz("zinc, charge -2, multiplicity 1"), -2),
        ("a.xyz", xyz("charge=2", "Zn2+"), 2),
        ("a.xyz", xyz("Properties=species:S:1:pos:R:3:formal_charges:I:1", columns="2"), 2),
        *(
            ("a.xyz", xyz(text), 0)
            for text in ["near point charge 2", "charge 2.5 e", "0 1", "1 1"]
        ),
    ],
)
def test_other_formats(tmp_path, name, content, charge):
    molecule = read(tmp_path, name, content)
    assert (molecule.symbols, molecule.charge) == (("Zn",), charge)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.pdb", f"REMARK Total charge: +2\n{ZINC}ZN\n"),
        ("a.pdb", f"REMARK 999 charge=0 multiplicity=1\n{ZINC}ZN2+\n"),
        ("a.cif", cif("?", header="_struct.title 'charge=2'\n")),
        ("a.cif", cif("?", "_chem_comp_atom", "charge", "_chem_comp.pdbx_formal_charge 2\n")),
        ("a.sdf", sdf(title="charge=2")),
        ("a.sdf", sdf(fields=">  <charge>  (1)\n2.0\n\n")),
        ("a.xyz", xyz("", "Zn2+")),
        ("a.xyz", xyz("2 1")),
    ],
)
def test_a_doubtful_charge_is_read_with_a_warning(tmp_path, name, content):
    with pytest.warns(UserWarning, match="is taken as"):
        assert read(tmp_path, name, content).charge == 2
    assert read(tmp_path, name, content, charge=0, multiplicity=1).charge == 0


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.pdb", ZINC + "ZN+?\n", "no element and formal charge"),
        ("a.pqr", "HETATM 1 Zn ZN 1 1.0 2.0 3.0 1.8 1.1\n", "add up to 1.8"),
    ],
)
def test_an_unreadable_charge_is_refused_unless_one_is_given(tmp_path, name, content, message):
    with pytest.raises(hz.InputError, match=message):
        read(tmp_path, name, content)
    assert read(tmp_path, name, content, charge=2).charge == 2


def test_a_remark_on_something_else_is_no_charge(tmp_path):
    METHOXIDE.write(tmp_path / "a.pdb")
    atoms = (tmp_path / "a.pdb").read_text().partition("\n")[2]
    remarks = "REMARK   3 SURFACE CHARGE : 2\nREMARK partial charge=0.5\n"
    assert read(tmp_path, "b.pdb", remarks + atoms).charge == -1

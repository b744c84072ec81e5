"""Small outputs in each program's layout. All end on the water cation at the geometry of WATER."""

from common import WATER

from huzinumba.atoms.units import BOHR

START = WATER.moved(WATER.coordinates * 1.05)
RULE = " " + "-" * 60 + "\n"


def rows(line, molecule=WATER):
    """One line for each atom. x, y and z are in ångström, and X, Y and Z in bohr."""
    lines = ""
    for k, (symbol, position) in enumerate(
        zip(molecule.symbols, molecule.coordinates, strict=True)
    ):
        in_bohr = dict(zip("XYZ", (f"{length:15.9f}" for length in position), strict=True))
        in_angstrom = dict(
            zip("xyz", (f"{length:15.9f}" for length in position * BOHR), strict=True)
        )
        number = {"H": 1, "O": 8}[symbol]
        lines += line.format(k=k + 1, s=symbol, n=number, **in_bohr, **in_angstrom) + "\n"
    return lines


def repulsion(molecule=WATER):
    oxygen, first, second = molecule.coordinates
    pairs = ((8, oxygen - first), (8, oxygen - second), (1, first - second))
    return f"{sum(product / (vector @ vector) ** 0.5 for product, vector in pairs):.10f}"


def nwchem_table(molecule=WATER, name="geometry", unit="angstroms"):
    to_bohr = "1.889725989" if unit == "angstroms" else "1.000000000"
    position = "{x}{y}{z}" if unit == "angstroms" else "{X}{Y}{Z}"
    return (
        f'   Geometry "{name}" -> ""\n   ------\n\n'
        f" Output coordinates in {unit} (scale by  {to_bohr} to convert to a.u.)\n\n"
        f"  No.  Tag  Charge  X  Y  Z\n{RULE}"
        f"{rows('  {k} {s}{k}  {n}.0000 ' + position, molecule)}\n"
        f" Effective nuclear repulsion energy (a.u.)  {repulsion(molecule)}\n\n"
    )


def nwchem_dft(charge=1, multiplicity=2, electrons=9):
    return (
        f"  No. of atoms     :  3\n  No. of electrons :  {electrons}\n   Alpha electrons :  5\n"
        f"    Beta electrons :  4\n  Charge           :  {charge}\n"
        f"  Spin multiplicity:  {multiplicity}\n\n  Nuclear repulsion energy = {repulsion()}\n"
    )


def turbomole_table(molecule):
    return (
        " ridft (node) : TURBOMOLE rev. V7.5\n\n"
        " | Atomic coordinate, charge and isotop information |\n\n"
        "   atomic coordinates   atom shells charge pseudo isotop\n"
        f"{rows('{X}{Y}{Z}  {s}  3  {n}.000  0  0', molecule).lower()}\n"
    )


def molpro_table(molecule):
    return (
        " ATOMIC COORDINATES\n\n NR  ATOM    CHARGE       X    Y    Z\n\n"
        f"{rows('   {k}  {s}{k}  {n}.00 {X}{Y}{Z}', molecule)}\n NUCLEAR CHARGE:   10\n"
        f" NUCLEAR REPULSION ENERGY   {repulsion(molecule)}\n\n"
    )


NWCHEM = "  Northwest Computational Chemistry Package (NWChem) 7.2.0\n\n"
MOLPRO = "   ***  PROGRAM SYSTEM MOLPRO  ***\n\n"
ADF = " *   Amsterdam Density Functional  (ADF)   2017  *\n\n"
ADF_STATE = " Net Charge: 1 (Nuclei minus Electrons)\n Spin polar: 1 (Spin_A minus Spin_B)\n\n"
ADF_ATOM = f"{ADF} Net Charge: 0 (Nuclei minus Electrons)\n\n"
XTB = (
    "   |     x T B     |\n   program call    : xtb w.xyz --opt\n   coordinate file    : w.xyz\n"
    "   :  net charge     1   :\n   :  unpaired electrons    0   :\n"
)
FINAL = "================\n final structure:\n================\n"
XYZ = f"3\n\n{rows('{s} {x}{y}{z}')}"
OUTPUTS = {
    "NWChem": NWCHEM + nwchem_table(START) + nwchem_dft() + nwchem_table(unit="a.u.") + " Done\n",
    "NWChem UHF": NWCHEM
    + nwchem_table()
    + "  atoms           =  3\n  alpha electrons =  5\n  beta  electrons =  4\n  charge  =  1.00\n",
    "NWChem ECP": NWCHEM
    + nwchem_table()
    + ' ECP  "ecp basis" -> ""\n  O (Oxygen) Replaces    2 electrons\n'
    + nwchem_dft(electrons=7),
    "NWChem named": NWCHEM + nwchem_table(name="a") + nwchem_table(START, "b") + nwchem_dft(),
    "NWChem fragment": NWCHEM + nwchem_table() + nwchem_dft() + nwchem_dft(0, 1, electrons=2),
    "NWChem MCSCF": NWCHEM
    + nwchem_table()
    + nwchem_dft(multiplicity=4)
    + " Active electrons: 3\n Symmetry: a\n Multiplicity:  2\n",
    "NWChem dynamics": NWCHEM
    + nwchem_table(START)
    + nwchem_dft()
    + " NWChem QMD Module\n  DFT ENERGY GRADIENTS\n\n atom  coordinates  gradient\n"
    + rows("  {k} {s} {X}{Y}{Z}  0.01  -0.02  0.03")
    + "\n Done\n",
    "NWChem plane waves": NWCHEM
    + nwchem_table()
    + " total charge:  1.000\n\n number of electrons: spin up=  4  down=  3 (Fourier space)\n",
    "NWChem ONIOM": NWCHEM
    + nwchem_table()
    + nwchem_dft()
    + nwchem_table(START).replace('-> ""', '-> "oniom model"')
    + " Done\n",
    "NWChem quiet": f"===== echo of input deck =====\ncharge 1\ngeometry noprint\n{XYZ[3:]}end\n"
    f"scf; doublet; end\ntask mp2\n{'=' * 80}\n{NWCHEM}",
    "Molpro": MOLPRO
    + molpro_table(START)
    + " NUMBER OF ELECTRONS:   5+   4-  SPACE SYMMETRY=1\n\n"
    + f" Current geometry (xyz format, in Angstrom)\n\n 3\n RHF\n{XYZ[3:]}\n Done\n",
    "Molpro 2020": MOLPRO + molpro_table(WATER) + " NELEC=    9   SYM=2   MS2= 1   THRE=1.0D-08\n",
    "Turbomole": turbomole_table(START)
    + " UHF mode switched on !\n IRREP  alpha occ.  beta occ.\n\n a  5.0  4.0\n\n sum  5.0  4.0\n\n"
    + turbomole_table(WATER)
    + " Done\n",
    "Turbomole moments": turbomole_table(WATER)
    + f" UHF mode switched on !\n    charge\n{RULE}   10.000  -9.000  1.000\n a-b   1.000\n",
    "GAMESS": " *  GAMESS VERSION = 30 SEP 2021  *\n ATOM      ATOMIC      COORDINATES (BOHR)\n"
    f"    CHARGE   X   Y   Z\n{rows(' ATOM{k}  {n}.0 {X}{Y}{Z}', START)}\n"
    " NUMBER OF ELECTRONS  =  9\n CHARGE OF MOLECULE   =  1\n SPIN MULTIPLICITY  =  2\n"
    " TOTAL NUMBER OF ATOMS  =  3\n  ***** EQUILIBRIUM GEOMETRY LOCATED *****\n"
    + "".join(
        f" COORDINATES OF ALL ATOMS ARE (ANGS)\n  ATOM CHARGE X Y Z\n{RULE}"
        f"{rows(' ATOM{k}  {n}.0 {x}{y}{z}', molecule)}\n Next\n"
        for molecule in (WATER, START)
    ),
    "Jaguar": "  |  Jaguar version 11.2  |\n  net molecular charge:  1\n  multiplicity:  2\n\n"
    f" final geometry:\n   angstroms\n  atom  x  y  z\n{rows('  {s}{k} {x}{y}{z}')}"
    f"  X4  0.0  0.0  3.0\n\n  nuclear repulsion energy.......  {repulsion()} hartrees\n",
    "ADF": f"{ADF_ATOM}{ADF} ATOMS\n =====   X Y Z   CHARGE\n"
    f"  (Angstrom)  Nucl +Core At.Mass\n{RULE}"
    f"{rows('  {k}  {s} {x}{y}{z}  {n}.00  1.00  1.0078', START)}\n{ADF_STATE}"
    f" Coordinates (Cartesian)\n ======\n\n  Atom  bohr  angstrom\n  X Y Z X Y Z\n{RULE}"
    f"{rows('  {k} {s}.w {X}{Y}{Z}{x}{y}{z}  1  2  3')}"
    f"  4 XX {'  0.0' * 6}  0  0  0\n{RULE}{ADF_ATOM}",
    "AMS": " * Amsterdam Modeling Suite (AMS) 2022 *\n"
    "  Index Symbol   x (angstrom)   y (angstrom)   z (angstrom)\n"
    f"{rows('  {k}  {s} {x}{y}{z}')}\nTotal System Charge  1.00000\n{ADF_ATOM}{ADF}{ADF_STATE}",
    "Dalton": " ***** Dalton - An Electronic Structure Program *****\n\n"
    f"  label  atoms  charge  prim  cont  basis\n{RULE}"
    f"  Oxy  1  8.0000  15  5  [6s3p|2s1p]\n  Ho  2  1.0000  3  1  [3s|1s]\n{RULE}\n"
    "  Cartesian Coordinates (a.u.)\n  -----\n\n  Total number of coordinates:  9\n"
    f"{rows('  {s}  / {k} :  1  x {X}  2  y {Y}  3  z {Z}', START)}\n"
    "@  Number of closed shell electrons  8\n@  Number of electrons in active shells  1\n"
    "@  Total charge of the molecule  1\n\n@  Spin multiplicity and 2 M_S  2  1\n\n"
    f"   Final geometry (bohr)\n   -----\n\n{rows(' {s}  _1 {X}{Y}{Z}')}\n Done\n",
    "MOPAC": " **   MOPAC v22.0.6   **\n  PM7 CALCULATION RESULTS\n *   CHARGE ON SYSTEM = +1\n\n"
    "  NUMBER   SYMBOL   (ANGSTROMS)   (ANGSTROMS)   (ANGSTROMS)\n\n"
    f"{rows('  {k}  {s} {x} * {y} * {z} *')}\n"
    "    CARTESIAN COORDINATES\n\n  NO. ATOM X Y Z\n\n"
    f"{rows('  {k}  {s}  {k}.0000  0.0000  0.0000')}\n"
    "  Empirical Formula: H2 O  =  3 atoms\n",
    "xtb": f"{XTB}  0  0 \0\0\0\0  0.0\n{FINAL}{XYZ}",
    "xtb coord": f"{XTB}{FINAL}$coord\n{rows('{X}{Y}{Z} {s}')}$end\n\n Bond Distances\n",
    "CREST": " | Conformer-Rotamer Ensemble Sampling Tool |\n"
    " $ crest w.xyz --chrg 1 --uhf 1 --opt\n"
    f" Output structure:\n ----------\n{XYZ}",
}

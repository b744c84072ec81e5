"""Solvents by name. The dielectric constants are those of the Minnesota solvent database."""

import re
from contextlib import suppress

from huzinumba.errors import InputError, as_number, suggestion

_TABLE = """
78.3553 water|H2O|aqueous
32.613  methanol|MeOH|CH3OH
24.852  ethanol|EtOH
20.524  1-propanol|propanol|n-propanol|propan-1-ol|nPrOH
19.264  2-propanol|isopropanol|propan-2-ol|isopropyl alcohol|iPrOH|IPA
17.332  1-butanol|butanol|n-butanol|butan-1-ol|nBuOH
12.47   tert-butanol|t-butanol|2-methyl-2-propanol|tBuOH
9.8629  1-octanol|octanol|n-octanol
26.726  2,2,2-trifluoroethanol|trifluoroethanol|TFE
40.245  ethylene glycol|1,2-ethanediol|glycol
6.2528  acetic acid|ethanoic acid|AcOH|HOAc
20.493  acetone|propanone
35.688  acetonitrile|MeCN|CH3CN|ACN
25.592  benzonitrile|PhCN
46.826  dimethyl sulfoxide|dimethyl sulphoxide|DMSO
37.219  dimethylformamide|N,N-dimethylformamide|DMF
37.781  dimethylacetamide|N,N-dimethylacetamide|DMA|DMAc
108.94  formamide
36.562  nitromethane|MeNO2|CH3NO2
34.809  nitrobenzene|PhNO2
12.978  pyridine
2.3832  triethylamine|Et3N|NEt3
5.9867  ethyl acetate|ethyl ethanoate|EtOAc|AcOEt
7.4257  tetrahydrofuran|THF|oxolane
4.24    diethyl ether|ether|Et2O
2.2099  1,4-dioxane|dioxane
4.2247  anisole|methoxybenzene
8.93    dichloromethane|methylene chloride|DCM|CH2Cl2
4.7113  chloroform|trichloromethane|CHCl3
2.228   carbon tetrachloride|tetrachloromethane|CCl4
10.125  1,2-dichloroethane|dichloroethane|DCE
2.6105  carbon disulfide|CS2
5.6968  chlorobenzene|PhCl
2.2706  benzene|C6H6|PhH
2.3741  toluene|PhMe|methylbenzene
2.3879  xylene|xylenes
2.0165  cyclohexane
1.8371  pentane|n-pentane
1.8819  hexane|n-hexane|hexanes
1.9113  heptane|n-heptane
"""
_ROWS = [(float(row[:8]), row[8:].split("|")) for row in _TABLE.strip().splitlines()]
DIELECTRICS = {names[0]: constant for constant, names in _ROWS}
"""The dielectric constant ε of each solvent, by its usual name."""


def _plain(name: str) -> str:
    """A name without its letter case and its separators."""
    return re.sub(r"[-_,\s]", "", name.lower())


def checked(solvent: object) -> str | float:
    """The usual name of a solvent, or the dielectric constant that was given for one."""
    if isinstance(solvent, str):
        for _, names in _ROWS:
            if _plain(solvent) in map(_plain, names):
                return names[0]
        with suppress(ValueError):
            solvent = float(solvent)
    if isinstance(solvent, str):
        hint = suggestion(solvent, [name for _, names in _ROWS for name in names])
        raise InputError(
            f"Unknown solvent {solvent!r}: give a common name, or a dielectric constant.{hint}"
        )
    constant = as_number(solvent)
    if not constant >= 1:  # which NaN fails too
        raise InputError(
            f"solvent is {solvent!r}: give a name such as 'water', a finite dielectric constant "
            "from 1, or None."
        )
    return constant


def dielectric(solvent: str | float) -> float:
    """The dielectric constant ε of a solvent that ``checked`` has returned."""
    return DIELECTRICS[solvent] if isinstance(solvent, str) else solvent

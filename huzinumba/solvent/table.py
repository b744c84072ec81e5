"""The solvents of the Minnesota solvent descriptor database (Winget and others 1999)."""

from typing import NamedTuple


class Descriptors(NamedTuple):
    """The properties of a solvent that SMD depends on."""

    eps: float
    """The dielectric constant."""
    n: float
    """The refractive index at 293 K."""
    alpha: float
    """Abraham's hydrogen-bond acidity."""
    beta: float
    """Abraham's hydrogen-bond basicity."""
    gamma: float
    """The surface tension at 298 K, in cal/(mol Å²)."""
    phi: float = 0.0
    """The share of its atoms, hydrogen aside, that are aromatic carbons."""
    psi: float = 0.0
    """The share of them that are F, Cl or Br."""
    is_water: bool = False
    """Water has atomic surface tensions of its own, so only its ε and α are used."""


# The descriptors in that order, the usual name, and other names.
_TABLE = """
6.2528  1.372  0.61 0.44 39.01 0     0     acetic acid|ethanoic acid|AcOH|HOAc
20.493  1.3588 0.04 0.49 33.77 0     0     acetone|propanone
35.688  1.3442 0.07 0.32 41.25 0     0     acetonitrile|MeCN|CH3CN|ACN
17.44   1.5372 0    0.48 56.19 0.667 0     acetophenone
6.8882  1.5863 0.26 0.41 60.62 0.857 0     aniline
4.2247  1.5174 0    0.29 50.52 0.75  0     anisole|methoxybenzene
18.22   1.5463 0    0.39 54.69 0.857 0     benzaldehyde
2.2706  1.5011 0    0.14 40.62 1     0     benzene|C6H6|PhH
25.592  1.5289 0    0.33 55.83 0.75  0     benzonitrile|PhCN
12.457  1.5396 0.33 0.56 52.96 0.75  0     benzyl alcohol
6.7175  1.5391 0    0.33 53.04 0.75  0.125 benzyl chloride|a-chlorotoluene
7.7792  1.4348 0    0.12 34.69 0     0.2   1-bromo-2-methylpropane
5.3954  1.5597 0    0.09 50.72 0.857 0.143 bromobenzene
9.01    1.4239 0    0.12 34    0     0.333 bromoethane
4.2488  1.6005 0.15 0.06 64.58 0     0.75  bromoform
5.0244  1.4524 0    0.12 41.28 0     0.111 1-bromooctane
6.269   1.4447 0    0.12 38.7  0     0.167 1-bromopentane
8.0496  1.4343 0    0.12 36.36 0     0.25  1-bromopropane
9.361   1.4251 0    0.14 33.46 0     0.25  2-bromopropane
13.45   1.3843 0    0.45 35.06 0     0     butanal
24.291  1.3842 0    0.36 38.75 0     0     butanenitrile|butanonitrile|butyronitrile
2.9931  1.398  0.6  0.45 37.49 0     0     butanoic acid
15.944  1.3978 0.33 0.56 32.44 0     0     2-butanol
17.332  1.3993 0.37 0.48 35.88 0     0     1-butanol|butanol|n-butanol|butan-1-ol|nBuOH
12.47   1.3878 0.31 0.6  28.73 0     0     tert-butanol|t-butanol|2-methyl-2-propanol|tBuOH
18.246  1.3788 0    0.51 34.5  0     0     butanone|2-butanone
4.9941  1.3941 0    0.45 35.81 0     0     butyl ethanoate|butyl acetate
4.6178  1.4031 0.16 0.61 33.74 0     0     butylamine
2.3446  1.4895 0    0.16 40.35 0.6   0     sec-butylbenzene
2.3447  1.4927 0    0.16 39.78 0.6   0     tert-butylbenzene
2.36    1.4898 0    0.15 41.33 0.6   0     butylbenzene|n-butylbenzene
2.6105  1.6319 0    0.07 45.45 0     0     carbon disulfide|CS2
2.228   1.4601 0    0    38.04 0     0.8   carbon tetrachloride|tetrachloromethane|CCl4
5.6968  1.5241 0    0.07 47.48 0.857 0.143 chlorobenzene|PhCl
8.393   1.3971 0    0.12 31.1  0     0.2   2-chlorobutane
4.7113  1.4459 0.15 0.02 38.39 0     0.75  chloroform|trichloromethane|CHCl3
5.9491  1.4199 0    0.1  37.03 0     0.143 1-chlorohexane
6.5022  1.4127 0    0.1  35.12 0     0.167 1-chloropentane
8.3548  1.3879 0    0.1  30.66 0     0.25  1-chloropropane
4.6331  1.5268 0    0.07 47.43 0.75  0.125 o-chlorotoluene
12.44   1.5438 0.57 0.34 51.37 0.75  0     m-cresol
6.76    1.5361 0.52 0.3  53.11 0.75  0     o-cresol
2.0165  1.4266 0    0    35.48 0     0     cyclohexane
15.619  1.4507 0    0.56 49.76 0     0     cyclohexanone
1.9608  1.4065 0    0    31.49 0     0     cyclopentane
16.989  1.453  0.32 0.56 46.8  0     0     cyclopentanol
13.58   1.4366 0    0.52 47.21 0     0     cyclopentanone
2.1781  1.4695 0    0    42.19 0     0     trans-decalin
2.196   1.4753 0    0    43.82 0     0     decalin
2.2139  1.481  0    0    45.45 0     0     cis-decalin
1.9846  1.4102 0    0    33.64 0     0     decane|n-decane
7.5305  1.4372 0.37 0.48 41.04 0     0     1-decanol
4.9313  1.5387 0.1  0.17 56.93 0     0.5   1,2-dibromoethane
7.2273  1.542  0.1  0.1  56.21 0     0.667 dibromomethane
3.0473  1.3992 0    0.45 35.98 0     0     dibutyl ether|butyl ether
9.9949  1.5515 0    0.04 52.72 0.75  0.25  o-dichlorobenzene|1,2-dichlorobenzene
10.125  1.4448 0.1  0.11 45.86 0     0.5   1,2-dichloroethane|dichloroethane|DCE
2.14    1.4454 0.09 0.05 37.13 0     0.5   E-1,2-dichloroethene
9.2     1.449  0.11 0.05 39.8  0     0.5   Z-1,2-dichloroethene
8.93    1.4242 0.1  0.05 39.15 0     0.667 dichloromethane|methylene chloride|DCM|CH2Cl2
4.24    1.3526 0    0.41 23.96 0     0     diethyl ether|ether|Et2O
5.723   1.443  0    0.32 35.36 0     0     diethyl sulfide
3.5766  1.3864 0.08 0.69 28.57 0     0     diethylamine
5.32    1.7425 0.05 0.23 95.25 0     0     diiodomethane
3.38    1.3679 0    0.41 24.86 0     0     diisopropyl ether
9.6     1.5289 0    0.28 48.06 0     0     dimethyl disulfide
46.826  1.4783 0    0.88 61.78 0     0     dimethyl sulfoxide|dimethyl sulphoxide|DMSO
37.781  1.438  0    0.78 47.62 0     0     dimethylacetamide|N,N-dimethylacetamide|DMA|DMAc
2.06    1.436  0    0    36.28 0     0     cis-1,2-dimethylcyclohexane
37.219  1.4305 0    0.74 49.56 0     0     dimethylformamide|N,N-dimethylformamide|DMF
1.8939  1.3815 0    0    25.42 0     0     2,4-dimethylpentane
7.1735  1.4953 0    0.63 44.64 0.625 0     2,6-dimethylpyridine
9.4176  1.501  0    0.63 46.86 0.625 0     2,4-dimethylpyridine
2.2099  1.4224 0    0.64 47.14 0     0     1,4-dioxane|dioxane
3.73    1.5787 0    0.2  38.5  0.923 0     diphenyl ether
2.9112  1.405  0.08 0.69 32.11 0     0     dipropylamine
2.006   1.4216 0    0    35.85 0     0     dodecane|n-dodecane
6.667   1.431  0    0.24 33.22 0     0     ethanethiol
24.852  1.3611 0.37 0.48 31.62 0     0     ethanol|EtOH
5.9867  1.3723 0    0.45 33.67 0     0     ethyl acetate|ethyl ethanoate|EtOAc|AcOEt
8.331   1.3599 0    0.38 33.36 0     0     ethyl methanoate|ethyl formate
4.1797  1.5076 0    0.32 46.65 0.667 0     ethyl phenyl ether|phenetole
2.4339  1.4959 0    0.15 41.38 0.75  0     ethylbenzene
40.245  1.4318 0.58 0.78 69.07 0     0.5   ethylene glycol|1,2-ethanediol|glycol
5.42    1.4684 0    0.1  38.37 0.857 0.143 fluorobenzene
3.89    1.3935 0    0.1  33.92 0     0.111 1-fluorooctane
108.94  1.4472 0.62 0.6  82.08 0     0     formamide
51.1    1.3714 0.75 0.38 53.44 0     0     formic acid
1.9113  1.3878 0    0    28.28 0     0     heptane|n-heptane
11.321  1.4249 0.37 0.48 38.5  0     0     1-heptanol
11.658  1.4088 0    0.51 37.6  0     0     2-heptanone
12.257  1.4069 0    0.51 35.98 0     0     4-heptanone
2.0402  1.4345 0    0    38.93 0     0     hexadecane|n-hexadecane
1.8819  1.3749 0    0    25.75 0     0     hexane|n-hexane|hexanes
2.6     1.4163 0.6  0.45 39.65 0     0     hexanoic acid
12.51   1.4178 0.37 0.48 37.15 0     0     1-hexanol
14.136  1.4007 0    0.51 36.63 0     0     2-hexanone
2.0717  1.3837 0    0.07 25.76 0     0     1-hexene
2.615   1.3989 0.12 0.1  28.79 0     0     1-hexyne
4.547   1.62   0    0.12 55.72 0.857 0     iodobenzene
6.173   1.5001 0    0.15 40.65 0     0     1-iodobutane
7.6177  1.5133 0    0.15 40.96 0     0     iodoethane
3.5338  1.4806 0    0.15 46.48 0     0     1-iodohexadecane
6.865   1.538  0    0.13 43.67 0     0     iodomethane
5.6973  1.4959 0    0.15 41.56 0     0     1-iodopentane
6.9626  1.5058 0    0.15 41.45 0     0     1-iodopropane
2.3712  1.4915 0    0.16 39.85 0.667 0     isopropylbenzene
2.2322  1.4909 0    0.19 38.34 0.6   0     p-isopropyltoluene
2.265   1.4994 0    0.19 39.65 0.667 0     mesitylene
32.613  1.3288 0.43 0.47 31.77 0     0     methanol|MeOH|CH3OH
17.2    1.4024 0.3  0.84 44.39 0     0     2-methoxyethanol
6.7367  1.5164 0    0.46 53.5  0.6   0     methyl benzoate
5.5607  1.3878 0    0.45 35.44 0     0     methyl butanoate
6.8615  1.3614 0    0.45 35.59 0     0     methyl ethanoate|methyl acetate
8.8377  1.3433 0    0.38 35.06 0     0     methyl methanoate|methyl formate
6.0777  1.3775 0    0.45 35.18 0     0     methyl propanoate
16.777  1.3955 0.37 0.48 32.38 0     0     2-methyl-1-propanol
12.887  1.3962 0    0.51 33.83 0     0     4-methyl-2-pentanone
5.96    1.5684 0.17 0.43 53.11 0.75  0     N-methylaniline
2.024   1.4231 0    0    33.52 0     0     methylcyclohexane
181.56  1.4319 0.4  0.55 55.44 0     0     N-methylformamide
1.89    1.3715 0    0    24.3  0     0     2-methylpentane
11.645  1.504  0    0.54 49.61 0.714 0     3-methylpyridine
11.957  1.5037 0    0.54 50.17 0.714 0     4-methylpyridine
9.9533  1.4957 0    0.58 47.5  0.714 0     2-methylpyridine
34.809  1.5562 0    0.28 57.54 0.667 0     nitrobenzene|PhNO2
28.29   1.3917 0.02 0.33 46.25 0     0     nitroethane
36.562  1.3817 0.06 0.31 52.58 0     0     nitromethane|MeNO2|CH3NO2
23.73   1.4018 0    0.31 43.32 0     0     1-nitropropane
25.654  1.3944 0    0.33 42.16 0     0     2-nitropropane
25.669  1.545  0    0.27 59.12 0.6   0     o-nitrotoluene
1.9605  1.4054 0    0    32.21 0     0     nonane|n-nonane
8.5991  1.4333 0.37 0.48 40.14 0     0     1-nonanol
10.6    1.4195 0    0.51 37.83 0     0     5-nonanone
1.9406  1.3974 0    0    30.43 0     0     octane|n-octane
9.8629  1.4295 0.37 0.48 39.01 0     0     1-octanol|octanol|n-octanol
9.4678  1.4151 0    0.51 37.29 0     0     2-octanone
2.0333  1.4315 0    0    38.34 0     0     pentadecane|n-pentadecane
10      1.3944 0    0.4  36.62 0     0     pentanal
1.8371  1.3575 0    0    22.3  0     0     pentane|n-pentane
2.6924  1.4085 0.6  0.45 38.4  0     0     pentanoic acid
15.13   1.4101 0.37 0.48 36.5  0     0     1-pentanol
15.2    1.3895 0    0.51 33.46 0     0     2-pentanone
16.78   1.3924 0    0.51 35.61 0     0     3-pentanone
1.9905  1.3715 0    0.07 22.24 0     0     1-pentene
2.051   1.3793 0    0.07 23.62 0     0     E-2-pentene
4.7297  1.4023 0    0.45 36.23 0     0     pentyl ethanoate|pentyl acetate
4.201   1.448  0.16 0.61 35.54 0     0     pentylamine
2.029   1.3777 0    0    31.74 0.5   0.5   perfluorobenzene|hexafluorobenzene
18.5    1.3636 0    0.45 32.48 0     0     propanal
29.324  1.3655 0.02 0.36 38.5  0     0     propanenitrile|propanonitrile|propionitrile
3.44    1.3869 0.6  0.45 37.71 0     0     propanoic acid
19.264  1.3776 0.33 0.56 30.13 0     0     2-propanol|isopropanol|propan-2-ol|isopropyl alcohol|iPrOH|IPA
20.524  1.385  0.37 0.48 33.57 0     0     1-propanol|propanol|n-propanol|propan-1-ol|nPrOH
19.011  1.4135 0.38 0.48 36.39 0     0     2-propen-1-ol
5.5205  1.3842 0    0.45 34.26 0     0     propyl ethanoate|propyl acetate
4.9912  1.387  0.16 0.61 31.31 0     0     propylamine
12.978  1.5095 0    0.52 52.62 0.833 0     pyridine
43.962  1.4833 0    0.88 87.49 0     0     sulfolane|tetrahydrothiophene-S,S-dioxide
2.268   1.5053 0    0    45.19 0     0.667 tetrachloroethene
7.4257  1.405  0    0.48 39.44 0     0     tetrahydrofuran|THF|oxolane
2.771   1.5413 0    0.19 47.74 0.6   0     tetralin
2.727   1.5289 0    0.15 44.16 0.8   0     thiophene
4.2728  1.5893 0.09 0.16 55.24 0.857 0     thiophenol
2.3741  1.4961 0    0.14 40.2  0.857 0     toluene|PhMe|methylbenzene
8.1781  1.4224 0    1.21 27.55 0     0     tributyl phosphate
7.0826  1.4379 0    0.09 36.24 0     0.6   1,1,1-trichloroethane
7.1937  1.4717 0.13 0.13 48.97 0     0.6   1,1,2-trichloroethane
3.422   1.4773 0.08 0.03 41.45 0     0.6   trichloroethene
2.3832  1.401  0    0.79 29.1  0     0     triethylamine|Et3N|NEt3
26.726  1.2907 0.57 0.25 42.02 0     0.5   2,2,2-trifluoroethanol|trifluoroethanol|TFE
2.3653  1.5048 0    0.19 42.03 0.667 0     1,2,4-trimethylbenzene
1.9358  1.3915 0    0    26.38 0     0     2,2,4-trimethylpentane|isooctane
1.991   1.4398 0    0    34.85 0     0     undecane|n-undecane
78.3553 1.3328 0.82 0.35 0     0     0     water|H2O|aqueous
2.2705  1.4958 0    0.16 40.32 0.75  0     p-xylene
2.3478  1.4972 0    0.16 40.98 0.75  0     m-xylene
2.5454  1.5055 0    0.16 42.83 0.75  0     o-xylene
2.3879  1.4995 0    0.16 41.38 0.75  0     xylene|xylenes
"""  # noqa: E501
_ROWS = [
    (row[-1].split("|"), row[:-1])
    for row in (line.split(maxsplit=7) for line in _TABLE.strip().splitlines())
]
DESCRIPTORS = {
    names[0]: Descriptors._make([*map(float, numbers), names[0] == "water"])
    for names, numbers in _ROWS
}
"""Each solvent's descriptors, by its usual name."""
USUAL_NAMES = {name: names[0] for names, _ in _ROWS for name in names}
"""The usual name for each name that a solvent has."""

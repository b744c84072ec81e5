"""The works to cite for a model. A new method adds a row to ``WORKS``."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import basis_set_exchange as bse

from huzinumba.basis.names import MINIMALLY_AUGMENTED
from huzinumba.correlation.local.method import LocalCoupledCluster
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.names import plain
from huzinumba.hamiltonian.references import libxc_reference, references_of
from huzinumba.methods.method import Method, resolve
from huzinumba.models.embedding import Embedding
from huzinumba.models.oniom import Oniom
from huzinumba.models.xtb import Xtb


class Work(NamedTuple):
    """A paper, and when it is to be cited."""

    subject: str
    reference: str
    applies: Callable[[Any], bool]
    """Whether it does to a Single, an Embedding or an Oniom."""


def methods_of(model: Any) -> list[Method]:
    """A quantum model's levels of theory, the highest first."""
    arguments = ("method", "high", "low")
    return [resolve(getattr(model, name)) for name in arguments if hasattr(model, name)]


def is_seminumerical(model: Any) -> bool:
    """Whether a quantum model has exact exchange, and computes it seminumerically."""
    has_exchange = any(functional(method.functional).exchange for method in methods_of(model))
    return has_exchange and model.exchange == "cosx"


def _embedding_with(argument: str, value: str) -> Callable[[Any], bool]:
    return lambda model: isinstance(model, Embedding) and getattr(model, argument) == value


def _has_dispersion(*names: str) -> Callable[[Any], bool]:
    return lambda model: any(
        method.dispersion is not None and method.dispersion_model in names
        for method in methods_of(model)
    )


def _has_name(letters: str) -> Callable[[Any], bool]:
    """Whether a level's name, in its ``plain`` form, has these letters."""
    return lambda model: any(letters in plain(str(method)) for method in methods_of(model))


WORKS = [
    Work(
        "Huzinaga embedding",
        "B. Hégely, P. R. Nagy, G. G. Ferenczy, and M. Kállay, J. Chem. Phys. 145, 064107 (2016)",
        _embedding_with("projector", "huzinaga"),
    ),
    Work(
        "level-shift embedding",
        "F. R. Manby, M. Stella, J. D. Goodpaster, and T. F. Miller III, J. Chem. Theory Comput. "
        "8, 2564 (2012)",
        _embedding_with("projector", "level-shift"),
    ),
    Work(
        "level-shift gradients",
        "S. J. R. Lee, F. Ding, F. R. Manby, and T. F. Miller III, J. Chem. Phys. 151, 064112 "
        "(2019)",
        _embedding_with("projector", "level-shift"),
    ),
    Work(
        "Huzinaga gradients",
        "J. Csóka, B. Hégely, P. R. Nagy, and M. Kállay, J. Chem. Phys. 160, 124113 (2024)",
        _embedding_with("projector", "huzinaga"),
    ),
    Work(
        "LESS",
        "J. Csóka, D. Berta, and P. R. Nagy, Hybrid DFT quality thermochemistry and environment "
        "effects at GGA cost via local quantum embedding (2025)",
        lambda model: getattr(model, "less", None) is not None,
    ),
    Work(
        "SPADE",
        "D. Claudino and N. J. Mayhall, J. Chem. Theory Comput. 15, 1053 (2019)",
        _embedding_with("partition", "spade"),
    ),
    Work(
        "Pipek-Mezey orbitals",
        "J. Pipek and P. G. Mezey, J. Chem. Phys. 90, 4916 (1989)",
        _embedding_with("partition", "pipek-mezey"),
    ),
    Work(
        "Boys orbitals",
        "J. M. Foster and S. F. Boys, Rev. Mod. Phys. 32, 300 (1960)",
        _embedding_with("partition", "boys"),
    ),
    Work(
        "intrinsic bond orbitals",
        "G. Knizia, J. Chem. Theory Comput. 9, 4834 (2013)",
        _embedding_with("partition", "ibo"),
    ),
    Work(
        "ONIOM",
        "S. Dapprich, I. Komáromi, K. S. Byun, K. Morokuma, and M. J. Frisch, J. Mol. Struct. "
        "THEOCHEM 461-462, 1 (1999)",
        lambda model: isinstance(model, Oniom),
    ),
    Work(
        "EE-ONIOM-CT",
        "V. Tripathy and K. Raghavachari, J. Chem. Theory Comput. 19, 5791 (2023)",
        lambda model: isinstance(model, Oniom) and model.scheme != "mechanical",
    ),
    Work(
        "D3",
        "S. Grimme, J. Antony, S. Ehrlich, and H. Krieg, J. Chem. Phys. 132, 154104 (2010)",
        _has_dispersion("D3BJ", "D3ZERO"),
    ),
    Work(
        "Becke-Johnson damping",
        "S. Grimme, S. Ehrlich, and L. Goerigk, J. Comput. Chem. 32, 1456 (2011)",
        _has_dispersion("D3BJ"),
    ),
    Work(
        "D4",
        "E. Caldeweyher and others, J. Chem. Phys. 150, 154122 (2019)",
        _has_dispersion("D4"),
    ),
    Work(
        "double hybrids",
        "S. Grimme, J. Chem. Phys. 124, 034108 (2006)",
        lambda model: any(m.correlation and m.functional != "HF" for m in methods_of(model)),
    ),
    Work(
        "B2GP-PLYP",
        "A. Karton and others, J. Phys. Chem. A 112, 12868 (2008)",
        _has_name("B2GPPLYP"),
    ),
    Work(
        "PWPB95",
        "L. Goerigk and S. Grimme, J. Chem. Theory Comput. 7, 291 (2011)",
        _has_name("PWPB95"),
    ),
    Work(
        "DSD-BLYP",
        "S. Kozuch and J. M. L. Martin, J. Comput. Chem. 34, 2327 (2013)",
        _has_name("DSDBLYP"),
    ),
    Work(
        "revDSD",
        "G. Santra, N. Sylvetsky, and J. M. L. Martin, J. Phys. Chem. A 123, 5129 (2019)",
        _has_name("REVDSD"),
    ),
    Work(
        "VV10",
        "O. A. Vydrov and T. Van Voorhis, J. Chem. Phys. 133, 244103 (2010)",
        lambda model: any(functional(method.functional).vv10 for method in methods_of(model)),
    ),
    Work(
        "local natural orbitals",
        "Z. Rolik, L. Szegedy, I. Ladjánszki, B. Ladóczki, and M. Kállay, J. Chem. Phys. 139, "
        "094105 (2013)",
        lambda model: isinstance(methods_of(model)[0].correlation, LocalCoupledCluster),
    ),
    Work(
        "COSX",
        "F. Neese, F. Wennmohs, A. Hansen, and U. Becker, Chem. Phys. 356, 98 (2009)",
        is_seminumerical,
    ),
    Work(
        "overlap fitting",
        "R. Izsák and F. Neese, J. Chem. Phys. 135, 144105 (2011)",
        is_seminumerical,
    ),
    Work(
        "C-PCM",
        "V. Barone and M. Cossi, J. Phys. Chem. A 102, 1995 (1998)",
        lambda model: model.solvent is not None and "SMD" not in str(model.solvent).upper(),
    ),
    Work(
        "SMD",
        "A. V. Marenich, C. J. Cramer, and D. G. Truhlar, J. Phys. Chem. B 113, 6378 (2009)",
        lambda model: "SMD" in str(model.solvent).upper(),
    ),
    Work(
        "PySCF, for integrals",
        "Q. Sun and others, J. Chem. Phys. 153, 024109 (2020)",
        lambda model: True,
    ),
]
EVEN_HANDED = "M. Welborn, F. R. Manby, and T. F. Miller III, J. Chem. Phys. 149, 144101 (2018)"
_MINIMAL_AUGMENTATION = "J. Zheng, X. Xu, and D. G. Truhlar, Theor. Chem. Acc. 128, 295 (2011)"
_XTB = {
    "GFN2-xTB": "C. Bannwarth, S. Ehlert, and S. Grimme, J. Chem. Theory Comput. 15, 1652 (2019)",
    "GFN1-xTB": "S. Grimme, C. Bannwarth, and P. Shushkov, J. Chem. Theory Comput. 13, 1989 (2017)",
}
_ALPB = "S. Ehlert, M. Stahn, S. Spicher, and S. Grimme, J. Chem. Theory Comput. 17, 4250 (2021)"
EXTRAPOLATION = "F. Neese and E. F. Valeev, J. Chem. Theory Comput. 7, 33 (2011)"
QUASI_RRHO = "S. Grimme, Chem. Eur. J. 18, 9955 (2012)"


def works_for(model: Any, bases: Iterable[tuple[str, int]]) -> dict[str, str]:
    """From each reference to its subject. ``bases`` are names, each with an atomic number."""
    works = {work.reference: work.subject for work in WORKS if work.applies(model)}
    for method in methods_of(model):
        for reference in references_of(functional(method.functional)):
            works.setdefault(reference, str(method))
            works[libxc_reference()] = "Libxc"
    for name, number in bases:
        for reference in _basis_references(name, number):
            works.setdefault(reference, name)
    return works


def works_for_xtb(model: Xtb) -> dict[str, str]:
    """From each reference to its subject."""
    works = {_XTB[model.method]: model.method}
    if model.solvent is not None:
        works[_ALPB] = "ALPB"
    return works


@functools.cache
def _basis_references(name: str, number: int) -> list[str]:
    """The articles that the Basis Set Exchange lists for one element, if it knows the basis."""
    if name in MINIMALLY_AUGMENTED:
        return [*_basis_references(MINIMALLY_AUGMENTED[name], number), _MINIMAL_AUGMENTATION]
    try:
        groups = bse.get_references(name, elements=[number])
    except KeyError:  # a user's file, or a generated auxiliary basis
        return []
    return [
        f"{_authors(entry['authors'])}, {entry['journal']} {entry['volume']}, {entry['pages']} "
        f"({entry['year']})"
        for entry in _entries(groups)
        if {"authors", "journal", "volume", "pages", "year"} <= entry.keys()
    ]


def _entries(groups: Any) -> Iterator[dict[str, Any]]:
    for group in groups:
        for part in group["reference_info"]:
            yield from (entry for _, entry in part["reference_data"])


def _authors(names: list[str]) -> str:
    """Names such as "Weigend, Florian" as running text, with the given names first."""
    written = [" ".join(reversed(name.split(", ", 1))) for name in names]
    return " and ".join(written) if len(written) <= 2 else f"{written[0]} and others"

"""A user's own basis: the content of a file, as a value that outlives the file."""

import functools
import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from huzinumba.atoms import elements
from huzinumba.basis import entries, reading
from huzinumba.errors import InputError
from huzinumba.formats.values import storable


@storable
@dataclass(frozen=True)
class BasisFile:
    """A basis from a file. ``name`` has a digest of the content, so it tells two versions apart."""

    name: str
    content: str = field(repr=False)
    """JSON of the entries by atomic number, laid out as in the Basis Set Exchange."""

    def __post_init__(self) -> None:
        _entries(self)

    def __str__(self) -> str:
        return self.name

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "BasisFile":
        """Read a file in any format that the Basis Set Exchange reads."""
        path = Path(os.path.expanduser(path))
        content = json.dumps(reading.read_entries(path), sort_keys=True, separators=(",", ":"))
        return cls(f"{path.name} [{hashlib.sha256(content.encode()).hexdigest()[:8]}]", content)

    def entry(self, number: int) -> entries.Entry:
        """The entry for the element with this atomic number. It is empty if the file has none."""
        return _entries(self).get(number, {})


@functools.cache
def _entries(file: BasisFile) -> dict[int, entries.Entry]:
    """The entries by atomic number, checked, and shortened as those of the catalogue are."""
    checked = {}
    for key, entry in json.loads(file.content).items():
        number = elements.atomic_number(int(key) if key.isdecimal() else key)
        try:
            _check(number, entry)
            checked[number] = entries.shortened(number, entry)
        except (ArithmeticError, LookupError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"The basis {file} is unusable for {elements.SYMBOLS[number - 1]} ({error}): "
                "correct that entry of the file."
            ) from None
    return checked


def _check(number: int, entry: entries.Entry) -> None:
    """Raise ValueError, with the cause, for an entry that cannot be used."""
    shells = entry.get("electron_shells", [])
    function_types = {shell["function_type"][:3] for shell in shells}
    ecp_types = {potential["ecp_type"] for potential in entry.get("ecp_potentials", [])}
    if not function_types | ecp_types <= {"gto", "scalar_ecp"}:
        raise ValueError("only Gaussians and scalar ECPs are supported")
    exponents = [x for shell in shells for x in shell["exponents"]]
    if not all(0 < float(x) < np.inf for x in exponents):
        raise ValueError("an exponent is not positive")
    if not all(any(map(float, column)) for shell in shells for column in shell["coefficients"]):
        raise ValueError("a function has only zero coefficients")
    with np.errstate(all="raise", under="ignore"):
        basis = entries.functions("", number, {"electron_shells": []} | entry)
    if not all(term.exponent > 0 and term.power >= 0 for term in basis.ecp):
        raise ValueError("an ECP has an exponent that is not positive, or a power below r⁻²")
    if not 0 <= basis.ecp_electrons < number or (basis.ecp_electrons and not basis.ecp):
        raise ValueError(f"its ECP cannot replace {basis.ecp_electrons} electrons")

"""The results that drivers keep, which have no matrices but can still write their orbitals."""

import functools
from dataclasses import dataclass, fields

from huzinumba.errors import InputError
from huzinumba.formats.files import Place
from huzinumba.results import cubes
from huzinumba.results.result import Result

_SAME_STATE_TOLERANCE = 1e-5  # Eh; a new SCF that ends further off has found another state


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class KeptResult(Result):
    """A result without stages. To write a file, it runs its model again from its ``restart``."""

    def write_molden(self, path: Place, orbitals: str = "all") -> None:
        _computed_again(self).write_molden(path, orbitals)

    def write_cube(
        self, path: Place, what: str = "density", spacing: float = cubes.DEFAULT_SPACING
    ) -> None:
        _computed_again(self).write_cube(path, what, spacing)


def without_matrices(result: Result, *, keep_restart: bool = False) -> Result:
    """The result without the stages' matrices, and by default without orbitals to restart from."""
    values = {field.name: getattr(result, field.name) for field in fields(Result) if field.init}
    values["stages"] = None
    if not keep_restart:
        values["restart"] = None
    return KeptResult(**values)


@functools.lru_cache(maxsize=1)  # several files of one result take one calculation
def _computed_again(kept: KeptResult) -> Result:
    result: Result = kept.model.energy(kept.molecule, previous=kept.restart)
    difference = result.energy - kept.energy
    if abs(difference) > _SAME_STATE_TOLERANCE:
        raise InputError(
            f"The orbitals of this result were not kept, and a new SCF ends {difference:+.1e} Eh "
            "away from it: run the model on its molecule, with a nearby result as previous=."
        )
    return result

"""Knowles and Handy's FCIDUMP, with Molpro's layout for unrestricted orbitals."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from huzinumba.errors import InputError
from huzinumba.formats import files
from huzinumba.numerics.arrays import Array

_SMALLEST_INTEGRAL = 1e-14


def check_new(path: files.Place) -> None:
    """Refuse to replace a file: FCIDUMPs tend to share one name, and do not name their job."""
    files.check_writable([path])
    if Path(path).is_file() and Path(path).stat().st_size:
        raise InputError(f"Writing {path} would overwrite it: remove it, or choose another name.")


def pieces(
    constant: float, one_electron: Array, two_electron: Array, electrons: tuple[int, int]
) -> Iterator[str]:
    """The file's text, a little at a time.

    The integrals are h[spin, p, q] and (pq|rs)[block, p, q, r, s]. Unrestricted ones have the
    spins α, β and the blocks αα, αβ, ββ.
    """
    size = one_electron.shape[-1]
    is_unrestricted = len(one_electron) > 1
    yield f" &FCI NORB={size},NELEC={sum(electrons)},MS2={electrons[0] - electrons[1]},\n"
    yield f"  ORBSYM={'1,' * size}\n  ISYM=1,\n"
    if is_unrestricted:
        yield "  IUHF=1,\n"
    yield " &END\n"
    p, q = np.tril_indices(size)
    labels = [_label(*pair) for pair in np.transpose([p + 1, q + 1]).tolist()]
    no_pair = _label(0, 0)
    end_of_block = f"{0.0: .16e}{no_pair}{no_pair}\n" if is_unrestricted else ""
    for block in (0, 2, 1) if is_unrestricted else (0,):
        for k, bra in enumerate(labels):
            kets = slice(None if block == 1 else k + 1)  # like spins may swap their electrons
            yield _lines(two_electron[block, p[k], q[k]][p[kets], q[kets]], bra, labels, "")
        yield end_of_block
    for matrix in one_electron:
        yield _lines(matrix[p, q], "", labels, no_pair) + end_of_block
    yield f"{constant: .16e}{no_pair}{no_pair}\n"


def _label(p: int, q: int) -> str:
    return f" {p:3d} {q:3d}"


def _lines(integrals: Array, before: str, labels: list[str], after: str) -> str:
    """A line for each integral, with its pair's label between the indices that all share."""
    return "".join(
        f"{integral: .16e}{before}{label}{after}\n"
        for integral, label in zip(integrals.tolist(), labels, strict=False)
        if abs(integral) > _SMALLEST_INTEGRAL
    )

"""Normal modes for other programs to show."""

from collections.abc import Iterator

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array

_FRAMES_PER_PERIOD = 20
_AMPLITUDE = 0.3  # Å, of the atom that moves most


def _rows(rows: Array, symbols: tuple[str, ...] | None = None) -> Iterator[str]:
    for symbol, row in zip(symbols or [""] * len(rows), rows, strict=True):
        yield f"{symbol:<2}" + "".join(f" {value:z14.8f}" for value in row)


def molden(molecule: Molecule, frequencies: Array, intensities: Array, modes: Array) -> str:
    """The text of a Molden file of normal modes, in which an imaginary frequency is negative."""
    lines = ["[Molden Format]", "[FREQ]", *_rows(frequencies[:, None])]
    lines += ["[FR-COORD]", *_rows(molecule.coordinates, molecule.symbols), "[FR-NORM-COORD]"]
    for number, mode in enumerate(modes, 1):
        lines += [f"vibration {number}", *_rows(mode)]
    return "\n".join([*lines, "[INT]", *_rows(intensities[:, None]), ""])


def frames(molecule: Molecule, mode: Array) -> list[Molecule]:
    """The structures of one period of a mode (atoms, 3)."""
    widest = _AMPLITUDE / BOHR * mode / np.linalg.norm(mode, axis=1).max()
    phases = 2 * np.pi * np.arange(_FRAMES_PER_PERIOD) / _FRAMES_PER_PERIOD
    return [molecule.moved(molecule.coordinates + np.sin(phase) * widest) for phase in phases]


def animation(molecule: Molecule, mode: Array, title: str) -> str:
    """The text of an XYZ file of those frames, which has the ``title`` in its comment lines."""
    comment = f'mode="{title}" charge={molecule.charge} multiplicity={molecule.multiplicity}'
    lines = []
    for frame in frames(molecule, mode):
        lines += [str(len(frame)), comment, *_rows(frame.coordinates * BOHR, frame.symbols)]
    return "\n".join([*lines, ""])

"""A molecule with its active region. A large one gets an overview and a close-up."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial.transform import Rotation

from huzinumba.molecule import Molecule, atomic_numbers, bonded_pairs, formula, label, namings
from huzinumba.numerics.arrays import Array, Indices, Mask
from huzinumba.report.plots import BLUE, ORANGE, RED, Picture

_MOST_LABELLED_ATOMS = 90  # the labels of more could not be read
_MOST_LABELLED_RESIDUES = 12


def structure(molecule: Molecule, active: Sequence[int], quantum: Sequence[int] = ()) -> Figure:
    """The molecule from its flattest side, with halos on the active and ``quantum`` atoms."""
    all_atoms = np.arange(len(molecule))
    other_quantum = np.setdiff1d(quantum, active).astype(int)
    marked = [*active, *other_quantum.tolist()]
    is_marked = np.isin(all_atoms, marked)
    pairs = bonded_pairs(molecule)
    has_overview = len(molecule) > _MOST_LABELLED_ATOMS
    close_up = _surroundings(molecule, marked) if has_overview else all_atoms

    # Sizes are in inches, and the scale in inches to the bohr.
    panel_widths = [6.0] if has_overview else []
    panel_height = 5.0 if has_overview else 0.0
    if len(close_up):
        width, height = np.ptp(_flattened(molecule, close_up)[close_up, :2], axis=0) + 4
        scale = float(np.clip(9 / width, 0.12, 0.55))
        panel_widths.append(max(scale * width, 6))
        panel_height = max(scale * height, panel_height)
    figure = Picture(figsize=(sum(panel_widths), panel_height + 0.5), layout="constrained")
    title = formula(molecule)
    if marked:
        title += ": active atoms in orange, cut bonds in red"
    if len(other_quantum):
        title += ", other quantum atoms in blue"
    figure.suptitle(title, parse_math=False)
    panels = figure.subplots(1, len(panel_widths), width_ratios=panel_widths, squeeze=False)[0]
    for axes in panels:
        axes.set_aspect("equal")
        axes.set_axis_off()
    if has_overview:
        _draw_overview(panels[0], molecule, pairs, is_marked)
    if len(close_up):
        close_pairs = pairs[np.isin(pairs, close_up).all(axis=1)]
        _draw_close_up(panels[-1], molecule, close_pairs, is_marked, close_up, scale, other_quantum)
    return figure


def _surroundings(molecule: Molecule, region: Sequence[int]) -> Indices:
    """The region with as many atoms around it as can be labelled, or no atoms."""
    if region:
        for bond_count in (2, 1):
            atoms = molecule.grow(region, bond_count)
            if len(atoms) <= _MOST_LABELLED_ATOMS:
                return np.array(atoms, dtype=int)
    return np.array([], dtype=int)


def _flattened(molecule: Molecule, atoms: Indices) -> Array:
    """Each atom's x, y and depth, along the principal axes of some ``atoms``."""
    centred = molecule.coordinates - molecule.coordinates[atoms].mean(axis=0)
    principal_axes = np.linalg.eigh(centred[atoms].T @ centred[atoms])[1][:, ::-1]
    tilt = Rotation.from_euler("xy", (20, 12), degrees=True).as_matrix()  # or CH2 hides an H
    return centred @ principal_axes @ tilt


def _draw_overview(axes: Any, molecule: Molecule, pairs: Indices, is_marked: Mask) -> None:
    """Draw the bonds between heavy atoms as lines, and the names of the marked residues."""
    points = _flattened(molecule, np.arange(len(molecule)))[:, :2]
    is_heavy = atomic_numbers(molecule) > 1
    marked_ends = is_marked[pairs].sum(axis=1)
    is_drawn = is_heavy[pairs].all(axis=1) | (marked_ends > 0)
    for count, colour, width in ((0, "grey", 0.7), (2, ORANGE, 3), (1, RED, 3)):
        segments = points[pairs[is_drawn & (marked_ends == count)]]
        axes.add_collection(LineCollection(list(segments), colors=colour, linewidths=width))
    axes.scatter(*points[is_marked].T, 12, ORANGE, zorder=3)
    axes.scatter(*points[is_heavy & ~is_marked].T, 1, "grey")
    residues = [naming.residue + naming.number for naming in namings(molecule)]
    marked_residues = dict.fromkeys(itertools.compress(residues, is_marked))
    box = {"fc": "w", "ec": "none"}
    for name in list(marked_residues)[:_MOST_LABELLED_RESIDUES]:
        centre = points[is_marked & np.equal(residues, name)].mean(axis=0)
        axes.annotate(
            name, centre, (12, 12), textcoords="offset points", bbox=box, parse_math=False
        )


def _draw_close_up(
    axes: Any,
    molecule: Molecule,
    pairs: Indices,
    is_marked: Mask,
    shown: Indices,
    scale: float,
    other_quantum: Indices,
) -> None:
    """Draw the ``shown`` atoms as labelled balls, from the back to the front."""
    from ase.data.colors import jmol_colors

    numbers = atomic_numbers(molecule)
    x, y, depth = _flattened(molecule, shown).T
    axes.set_xlim(x[shown].min() - 2, x[shown].max() + 2)
    axes.set_ylim(y[shown].min() - 2, y[shown].max() + 2)
    areas = (72 * scale * np.where(numbers == 1, 0.8, 1.15)) ** 2
    marked = np.flatnonzero(is_marked)
    halos = np.where(np.isin(marked, other_quantum), BLUE, ORANGE).tolist()
    axes.scatter(x[marked], y[marked], 2.2 * areas[marked], halos or None, alpha=0.7, linewidths=0)
    for pair in pairs:
        if is_marked[pair].sum() == 1:
            axes.plot(x[pair], y[pair], color=RED, linewidth=14 * scale, zorder=2)
        else:
            axes.plot(x[pair], y[pair], color="grey", linewidth=6 * scale, zorder=2)
    font_size = min(27 * scale, 10) * min(1, 3.4 / len(label(molecule, shown.max())))
    font = {"size": font_size, "ha": "center", "va": "center_baseline"}
    rim = {"edgecolors": "black", "linewidths": 0.5}
    for layer, atom in enumerate(shown[np.argsort(depth[shown])], 3):
        element_colour = jmol_colors[min(numbers[atom], len(jmol_colors) - 1)]  # they end at Mt
        colour = 0.45 + 0.55 * element_colour  # pale enough to read the label on
        opacity = 0.25 if atom in molecule.ghosts else None
        axes.scatter(
            x[atom], y[atom], areas[atom], color=colour, alpha=opacity, zorder=layer, **rim
        )
        axes.text(x[atom], y[atom], label(molecule, atom), zorder=layer + 0.5, **font)

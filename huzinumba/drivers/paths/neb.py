"""The nudged elastic band on ASE, from an IDPP path and with a climbing image."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from huzinumba.atoms.units import BOHR
from huzinumba.drivers import microiterations
from huzinumba.drivers.coordinates import Held, frozen_atoms
from huzinumba.drivers.profiles import Profile
from huzinumba.drivers.reactions import regions
from huzinumba.drivers.surface import (
    Request,
    Surface,
    check_alike,
    log,
    opened,
    warn_of_outer_bonds,
)
from huzinumba.errors import ConvergenceError, InputError, check_between, check_count, check_flag
from huzinumba.formats.files import Place
from huzinumba.models.model import Model
from huzinumba.models.qmmm import qmmm_in
from huzinumba.molecule import Molecule, label
from huzinumba.results.result import Result

_SPRING = 2.0  # eV/Å²
_CLIMB_BELOW = 1e-2  # Eh/bohr; before that, the highest image may be far from the saddle
_LONGEST = 0.1  # Å


def neb(
    model: Model,
    reactant: Molecule,
    product: Molecule,
    images: int = 7,
    *,
    climb: bool = True,
    frozen: Any = (),
    mobile: Any = None,
    max_force: float = 1e-3,
    max_steps: int = 200,
    checkpoint: Place | None = None,
    trajectory: Place | None = None,
    executor: Executor | None = None,
) -> Profile:
    """The path between two minima, which count among the ``images``. See docs/drivers.md.

    ``max_force`` is in hartree/bohr.
    """
    check_alike([reactant, product])
    check_count("images", images, 3)
    check_count("max_steps", max_steps)
    check_flag("climb", climb)
    check_between("max_force (Eh/bohr)", max_force, 0)
    held = frozen_atoms(reactant, frozen, mobile)
    job = {"driver": "neb", "images": images, "climb": climb, "frozen": held}
    if getattr(model, "active", None) == "auto":  # the middle of the first path is like a saddle
        first, *between, last = _Band(
            model, (reactant, product), images, held, max_force
        ).molecules()
        path = [first, between[len(between) // 2], last]
        model = regions.choose_active(model, path, executor=executor)  # type: ignore[type-var]
    with opened(model, [reactant, product], job, checkpoint, trajectory, executor) as surface:
        warn_of_outer_bonds(model, [reactant, product])
        band = _Band(model, (reactant, product), images, held, max_force)
        surface.choose_even_handedly(band.tracks, band.molecules(), connected=True)
        band.relax(surface, max_force, max_steps, climb=climb)
        surface.review(band.tracks)
        places = np.array([result.molecule.coordinates.ravel() for result in band.results]) * BOHR
        lengths = np.cumsum([0.0, *np.linalg.norm(np.diff(places, axis=0), axis=1)])
        found = Profile(tuple(lengths.tolist()), tuple(band.results), "path (Å)", _job=job)
        if trajectory is not None:
            found.write(trajectory)
        return found


class _Band:
    """ASE's band, whose images are evaluated all at once, so that an executor can share them.

    In QM/MM it has only the core, and each image's surroundings relax around that.
    """

    def __init__(
        self,
        model: Model,
        ends: tuple[Molecule, Molecule],
        count: int,
        frozen: tuple[int, ...],
        force: float,
    ) -> None:
        from ase.build import minimize_rotation_and_translation
        from ase.constraints import FixAtoms
        from ase.mep import NEB

        reactant, product = ends
        self._molecules = [reactant] * (count - 1) + [product]
        first, last = reactant.to_ase(), product.to_ase()
        _check_surroundings(reactant, product, frozen)
        if not (frozen or reactant.point_charges):
            minimize_rotation_and_translation(first, last)
        self._surroundings: list[microiterations.Surroundings] = []
        if layered := qmmm_in(model):
            core = microiterations.core_of(layered.layers, reactant, Held(frozen, ()))
            places = np.linspace(reactant.coordinates, last.positions / BOHR, count)
            places[:, list(frozen)] = reactant.coordinates[list(frozen)]
            self._molecules[-1] = product.moved(places[-1])
            self._surroundings = [
                microiterations.Surroundings(layered.layers, reactant, own, core, frozen, force)
                for own in places[1:-1]
            ]
            first, last, self._core = first[core], last[core], core
            frozen = tuple(np.flatnonzero(np.isin(core, frozen)).tolist())
        if np.abs(first.positions - last.positions).max() < 1e-3:
            where = " in their quantum atoms" * bool(layered)
            raise InputError(
                f"The reactant and the product are one structure{where}: give two minima."
            )
        self._images = [*(first.copy() for _ in range(count - 1)), last]
        for image in self._images if frozen else ():
            image.set_constraint(FixAtoms(frozen))
        self._neb = NEB(self._images, k=_SPRING, method="improvedtangent")
        self._neb.interpolate("idpp", apply_constraint=True)
        self.tracks = [f"image {number}" for number in range(1, count + 1)]
        self.results: list[Result] = []

    def molecules(self) -> list[Molecule]:
        if self._surroundings:
            between = zip(self._surroundings, self._images[1:-1], strict=True)
            relaxed = (own.around(image.positions / BOHR) for own, image in between)
            return [self._molecules[0], *relaxed, self._molecules[-1]]
        pairs = zip(self._molecules, self._images, strict=True)
        return [molecule.moved(image.positions / BOHR) for molecule, image in pairs]

    def _evaluate(self, surface: Surface) -> None:
        from ase import units
        from ase.calculators.singlepoint import SinglePointCalculator

        moved = slice(1, -1) if self.results else slice(None)
        requests = list(map(Request, self.tracks, self.molecules(), [None, *self.tracks]))
        self.results[moved] = surface.evaluate(requests[moved], "image")
        seen = list(self.results)
        for k, own in enumerate(self._surroundings, 1):
            seen[k] = own.seen(seen[k])
        for k in (0, -1) if self._surroundings else ():
            seen[k] = replace(seen[k], gradient=np.array(seen[k].gradient)[self._core])
        for image, result in zip(self._images, seen, strict=True):
            forces = -np.array(result.gradient) * units.Hartree / units.Bohr
            energy = result.energy * units.Hartree
            image.calc = SinglePointCalculator(image, energy=energy, forces=forces)
        surface.last_good = max(self.results, key=lambda result: result.energy).molecule
        surface.show(self.results)

    def _force(self) -> float:
        from ase import units

        largest = float(np.linalg.norm(self._neb.get_forces(), axis=1).max())
        return max(
            [largest * units.Bohr / units.Hartree, *(s.residual for s in self._surroundings)]
        )

    def relax(self, surface: Surface, max_force: float, max_steps: int, *, climb: bool) -> None:
        from ase.optimize import BFGS

        optimizer = BFGS(self._neb, logfile=None, maxstep=_LONGEST)
        for step in range(max_steps + 1):
            self._evaluate(surface)
            if climb and self._force() < max(_CLIMB_BELOW, max_force):
                self._neb.climb = True
            force, top = self._force(), max(result.energy for result in self.results)
            log.info("step %3d  highest energy %.8f  largest force %.1e", step, top, force)
            if force < max_force:
                return
            optimizer.step()
        raise ConvergenceError(
            f"The band did not converge in {max_steps} steps (largest force {force:.1e}, wanted "
            f"{max_force:.0e}): raise max_steps and resume, or search from the highest image."
        )


def _check_surroundings(reactant: Molecule, product: Molecule, frozen: tuple[int, ...]) -> None:
    for atom in frozen:
        if np.abs(reactant.coordinates[atom] - product.coordinates[atom]).max() > 1e-3:
            raise InputError(
                f"Frozen atom {label(reactant, atom)} has two places: put it where it is in the "
                "reactant, or free it."
            )
    first, last = (
        np.column_stack([own.charges, own.coordinates]) if (own := m.point_charges) else np.zeros(0)
        for m in (reactant, product)
    )
    if not np.array_equal(first, last):
        raise InputError("The reactant and the product have other point charges: give one set.")

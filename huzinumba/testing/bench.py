"""What the checks of single parts share: a mean field to work on, and a comparison."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from huzinumba.hamiltonian.grid_check import CoarseGridWarning
from huzinumba.localization.partition import MarginalOrbitalWarning
from huzinumba.methods import terms
from huzinumba.methods.method import Method, resolve
from huzinumba.methods.options import Options
from huzinumba.models.embedding import Embedding
from huzinumba.models.single import Single
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array
from huzinumba.numerics.differences import slope
from huzinumba.numerics.linalg import largest
from huzinumba.testing import samples
from huzinumba.testing.checks import check_model, noting, within

# A gradient is exact on any grid and in any state, so the cheapest test it as well as any.
_CHEAP: dict[str, Any] = {
    "basis": "STO-3G",
    "fitting": None,
    "grid": (16, 38),
    "convergence": "tight",
    "stability": False,
}
TOLERANCE = 1e-7
_LEAST_SIGNAL = 100 * TOLERANCE
NOISE = 0.02
"""The size of a random change, which is small so that differences along it are exact."""


class Bench:
    """A molecule's mean field, and the same basis as the nuclei move along one direction."""

    def __init__(self, molecule: Molecule, method: str | Method, options: dict[str, Any]) -> None:
        self.molecule = molecule
        self.method = resolve(method)
        self._options = _CHEAP | options
        if "auxbasis" in options:
            self._options["fitting"] = options.get("fitting", "auto")
        shared = {"auxbasis", *(field.name for field in fields(Options))} & self._options.keys()
        self.model = Single(method=method, **{name: self._options[name] for name in shared})
        with warnings.catch_warnings(action="ignore", category=CoarseGridWarning):
            stages = self.model.energy(molecule).stages
        assert stages is not None
        self.stages = stages
        self._random = np.random.default_rng(0)
        direction = self._random.normal(size=(len(molecule), 3))
        self._direction = direction / np.linalg.norm(direction)

    def moved(self, distance: float) -> Molecule:
        """The molecule, so many bohr along the direction."""
        return self.molecule.moved(self.molecule.coordinates + distance * self._direction)

    def job(self, distance: float = 0.0) -> Any:
        """The integrals and bases of that molecule."""
        return self.model.chain.job(self.moved(distance))

    def along(self, gradient: Array) -> float:
        """A gradient's component along the direction."""
        return float(np.vdot(gradient[: len(self.molecule)], self._direction))

    def noise(self, like: Array) -> Array:
        """A small random change of an array."""
        return NOISE * self._random.normal(size=like.shape)

    def check_embedding(
        self, *, symmetry: bool = True, added_term: Any = None, **arguments: Any
    ) -> float:
        """``check_model`` of an embedding, by default MP2-in-HF on the first atom's group."""
        usual = {"high": "MP2", "low": "HF", "active": self.molecule.grow([0], by=0)}
        arguments = usual | arguments | self._options
        other_terms = terms.checked(arguments.get("terms"))
        if added_term is not None and added_term not in other_terms:
            arguments["terms"] = (*other_terms, added_term)
        with warnings.catch_warnings():
            # One structure has one partition, however marginal.
            warnings.simplefilter("ignore", MarginalOrbitalWarning)
            warnings.simplefilter("ignore", CoarseGridWarning)
            return check_model(Embedding(**arguments), self.molecule, symmetry=symmetry)


def molecules(molecule: Molecule | None) -> list[Molecule]:
    """The user's molecule, or else a tiny closed shell and a tiny open one."""
    return [samples.CLOSED, samples.RADICAL] if molecule is None else [molecule]


def confirm(analytic: Any, function: Callable[[float], Any], what: str) -> float:
    """Compare a derivative with the function's finite differences, and return its size."""
    analytic, numerical = (np.ravel(a) for a in np.broadcast_arrays(analytic, slope(function)))
    worst = np.abs(analytic - numerical).argmax()
    with noting(f"It gives {analytic[worst]:+.6e}, and differences give {numerical[worst]:+.6e}."):
        within(abs(analytic[worst] - numerical[worst]), TOLERANCE, f"{what} is off")
    return largest(numerical)


def require_signal(size: float, what: str) -> None:
    """Fail if a derivative is so small that agreeing on it would show nothing."""
    if size < _LEAST_SIGNAL:
        raise AssertionError(f"{what} hardly changes, so nothing is tested: try another molecule.")

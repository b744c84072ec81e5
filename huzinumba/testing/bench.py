"""What the checks of single parts share: a mean field to work on, and a comparison."""

import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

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

_CHEAP: dict[str, Any] = {
    "basis": "STO-3G",
    "fitting": None,
    "grid": (16, 38),
    "convergence": "tight",
}
_CHEAP |= {"stability": False}  # any state has a gradient
TOLERANCE = 1e-7
_SIGNAL = 100 * TOLERANCE
SMALL = 0.02  # of a random change, so that differences along it are exact


class Bench:
    """A molecule's mean field, and the same basis as the nuclei move along one direction."""

    def __init__(self, molecule: Molecule, method: str | Method, options: dict[str, Any]) -> None:
        self.molecule, self.method, self._options = molecule, resolve(method), _CHEAP | options
        shared = {field.name for field in fields(Options)} & self._options.keys()
        self.model = Single(method=method, **{name: self._options[name] for name in shared})
        stages = self.model.energy(molecule).stages
        assert stages is not None
        self.stages, self._random = stages, np.random.default_rng(0)
        direction = self._random.normal(size=(len(molecule), 3))
        self._direction = direction / np.linalg.norm(direction)

    def job(self, distance: float = 0.0) -> Any:
        places = self.molecule.coordinates + distance * self._direction
        return self.model.chain.job(self.molecule.moved(places))

    def along(self, gradient: Array) -> float:
        return float(np.vdot(gradient[: len(self.molecule)], self._direction))

    def noise(self, like: Array) -> Array:
        return SMALL * self._random.normal(size=like.shape)

    def check_embedding(self, *, symmetry: bool = True, **defaults: Any) -> float:
        usual: Any = {"high": "MP2", "low": "HF", "active": self.molecule.grow([0], by=0)}
        with warnings.catch_warnings():  # one structure has one partition, however marginal
            warnings.filterwarnings("ignore", "An orbital's population")
            model = Embedding(**usual | defaults | self._options)
            return check_model(model, self.molecule, symmetry=symmetry)


def molecules(given: Molecule | None) -> list[Molecule]:
    return [samples.CLOSED, samples.RADICAL] if given is None else [given]


def confirm(analytic: Any, function: Callable[[float], Any], what: str) -> float:
    """The size of a derivative that differences confirm."""
    ours, numerical = map(np.ravel, np.broadcast_arrays(analytic, slope(function)))
    worst = np.abs(ours - numerical).argmax()
    with noting(f"It gives {ours[worst]:+.6e}, and differences give {numerical[worst]:+.6e}."):
        within(abs(ours[worst] - numerical[worst]), TOLERANCE, f"{what} is off")
    return largest(numerical)


def require_signal(size: float, what: str) -> None:
    if size < _SIGNAL:
        raise AssertionError(f"{what} hardly changes, so nothing is tested: try another molecule.")

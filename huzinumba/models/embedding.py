"""A high level on the active atoms inside a low level on all: the arguments, and their checks."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from huzinumba.basis import choice
from huzinumba.basis.choice import BasisChoice
from huzinumba.errors import InputError, check_between, one_of
from huzinumba.less.options import Less
from huzinumba.localization.criteria import Boys, PipekMezey
from huzinumba.localization.partition import Criterion, Partitioner
from huzinumba.localization.spade import Spade
from huzinumba.models import chain
from huzinumba.models.job import Job
from huzinumba.models.method import Method, resolve
from huzinumba.models.model import Model
from huzinumba.models.options import check_flag, is_whole
from huzinumba.models.previous import Carried, Previous
from huzinumba.models.region import Recipe
from huzinumba.models.result import Result
from huzinumba.molecule import Molecule

CRITERIA: dict[str, Criterion] = {"spade": Spade(), "boys": Boys(), "pipek-mezey": PipekMezey()}
PROJECTORS = ("huzinaga", "level-shift")


@dataclass(frozen=True, kw_only=True)
class Embedding(Model):
    """``Embedding(high="PBE0", low="PBE", basis="def2-SVP", active=[0, 1])``.

    Atoms count from 0. docs/reference.md has all the arguments.
    """

    high: str | Method
    low: str | Method
    active: Sequence[int]
    environment_basis: BasisChoice | None = None
    partition: str | Criterion = "spade"
    population_threshold: float = 0.4
    n_active: int | Sequence[int] | None = None
    separate_core: bool = True
    projector: str = "huzinaga"
    level_shift: float = 1e6
    less: Less | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        resolve(self.high)
        if resolve(self.low).correlation is not None:
            raise InputError(
                f"The low level {self.low} is correlated: use Hartree–Fock or a functional "
                "without MP2."
            )
        self._set("active", _checked_atoms(self.active))
        if self.environment_basis is not None:
            self._set(
                "environment_basis", choice.checked(self.environment_basis, "environment_basis")
            )
        if not isinstance(self.partition, Criterion) or isinstance(self.partition, type):
            self._set("partition", one_of("partition", self.partition, CRITERIA))
        check_between("population_threshold", self.population_threshold, 0, 1)
        if isinstance(self.n_active, Iterable):
            self._set("n_active", tuple(self.n_active))
        counts = self._counts()
        if counts is not None and not (all(is_whole(n) and n >= 0 for n in counts) and any(counts)):
            raise InputError(
                f"n_active is {self.n_active!r}: give a count from 1, or one for each spin."
            )
        check_flag("separate_core", self.separate_core)
        self._set("projector", one_of("projector", self.projector, PROJECTORS))
        check_between("level_shift", self.level_shift, 0)
        if not isinstance(self.less, Less | None):
            raise InputError(f"less is {self.less!r}: give a value such as Less(), or None.")

    def _counts(self) -> tuple[int, ...] | None:
        if self.n_active is None:
            return None
        return tuple(self.n_active) if isinstance(self.n_active, Iterable) else (self.n_active,)

    def _partitioner(self) -> Partitioner:
        criterion = CRITERIA[self.partition] if isinstance(self.partition, str) else self.partition
        atoms = tuple(sorted(self.active))
        return Partitioner(
            criterion, atoms, self.population_threshold, self._counts(), self.separate_core
        )

    def _run(self, molecule: Molecule, previous: Result | None, *, backward: bool) -> Result:
        if max(self.active) >= len(molecule):
            raise InputError(
                f"Active atom {max(self.active)} does not exist: the molecule has {len(molecule)} "
                "atoms, counted from 0."
            )
        if backward and self.less and self.less.fit_reduction == "naf":
            raise InputError(
                "Natural auxiliary functions have no gradient here: use fit_reduction='domains'."
            )
        outer = self.environment_basis or self.basis
        names = [
            choice.name_for(self.basis if atom in self.active else outer, molecule, atom)
            for atom in range(len(molecule))
        ]
        job = Job(self, molecule, names, previous)
        _check_counts(self._counts(), job.counts)
        recipe = Recipe(
            high=resolve(self.high),
            low=resolve(self.low),
            partitioner=self._partitioner(),
            level_shift=self.level_shift if self.projector == "level-shift" else None,
            less=self.less,
        )
        return chain.run(job, recipe, self._carried(job.previous), backward=backward)

    def _carried(self, previous: Previous | None) -> Carried:
        """Choices that were made by other rules are not this model's, and are made afresh."""
        if previous is None or not isinstance(before := previous.model, Embedding):
            return Carried()
        if before._partitioner() != self._partitioner():
            return Carried()
        return previous.embedding(with_high_level=before.less == self.less)


def _checked_atoms(active: object) -> tuple[int, ...]:
    atoms = list(active) if isinstance(active, Iterable) else []
    if not atoms or not all(map(is_whole, atoms)):
        raise InputError(f"active is {active!r}: list the active atoms' indices, such as [0, 1].")
    if min(atoms) < 0:
        raise InputError(f"Active atom {min(atoms)} does not exist: atoms count from 0.")
    atom, times = Counter(atoms).most_common(1)[0]
    if times > 1:
        raise InputError(f"Active atom {atom} is listed {times} times: list each atom once.")
    return tuple(map(int, atoms))


def _check_counts(active: tuple[int, ...] | None, occupied: tuple[int, ...]) -> None:
    if active is None:
        return
    if len(active) != len(occupied):
        wanted = "one count" if len(occupied) == 1 else "two counts, (alpha, beta)"
        shell = "closed" if len(occupied) == 1 else "open"
        raise InputError(f"n_active does not fit this {shell} shell: give {wanted}.")
    for asked, present in zip(active, occupied, strict=True):
        if asked > present:
            raise InputError(f"n_active asks for {asked} of {present} occupied orbitals: lower it.")

"""Running the parts of a refinement on a profile's surface, each only once."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from huzinumba.basis import choice
from huzinumba.chains.job import Job
from huzinumba.correlation.local.method import LocalCoupledCluster, RestrictedMP2
from huzinumba.drivers.kept_results import without_matrices
from huzinumba.drivers.reactions.checks import restarts_of
from huzinumba.drivers.reactions.refinement.bases import basis_for, fitting_for, projected
from huzinumba.drivers.reactions.refinement.recipe import LARGEST_CARDINAL, Energies, Part
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.drivers.surface import Request, Surface
from huzinumba.methods.method import Method
from huzinumba.models.single import Single
from huzinumba.numerics.arrays import Orbitals
from huzinumba.results.restart import Restart, Stability, WholeScfRestart
from huzinumba.results.result import Result

_FIRST_FUNCTIONAL = "PBE"


class Calculations:
    """The parts of one reaction's refinement. ``options`` are arguments of every model.

    All parts of a species rest on one state. A functional finds it in double zeta, since the lowest
    Hartree–Fock state of a radical or a metal is often the wrong one. The orbitals of each basis
    then start the SCF in the next.
    """

    def __init__(self, reaction: Reaction, method: str, options: Mapping[str, Any]) -> None:
        self.species = reaction.species
        self.method = method
        cardinals = range(2, LARGEST_CARDINAL + 1)
        self.bases = {cardinal: basis_for(self.species, cardinal) for cardinal in cardinals}
        self.options = {"fitting": fitting_for(self.bases[2]), **options}
        self.results: dict[Part, list[Result]] = {}
        """With one for each species."""
        self.spin_squared: list[float] = []
        """⟨S²⟩ of each species in unrestricted Hartree–Fock."""
        self._names = reaction.species_names()
        self._orbitals: dict[int, list[Orbitals]] = {}  # by the cardinal number
        self._jobs: dict[tuple[int, int], Job] = {}

    def energies(self, part: Part) -> Energies:
        """Those of a finished part, in hartree."""
        rows = []
        for result in self.results[part]:
            correlation = result.components["correlation"]
            series = result.correlation_series or {}
            mp2 = series.get("MP2", correlation)
            dropped = series.get("MP2 beyond the domains", 0.0)
            extrapolation = correlation - series.get("not extrapolated", correlation)
            scf = result.energy - correlation
            rows.append((scf, mp2, correlation - mp2, dropped, extrapolation))
        return Energies(*np.transpose(rows))

    def model_of(self, part: Part) -> Single:
        """The model that computes a part. It follows the state that it is given."""
        method = Method(correlation=RestrictedMP2(), name="MP2")
        if part.threshold is not None:
            has_triples = self.method == "CCSD(T)"
            local = LocalCoupledCluster(threshold=part.threshold, triples=has_triples)
            method = Method(correlation=local, name=f"LNO-{self.method}")
        options: dict[str, Any] = self.options | {"stability": False, "unrestricted": False}
        return Single(method=method, basis=self.bases[part.cardinal], **options)

    def job(self, species: int, cardinal: int) -> Job:
        """A species in a basis, for its sizes."""
        if (species, cardinal) not in self._jobs:
            chain = self.model_of(Part(cardinal)).chain
            self._jobs[species, cardinal] = chain.job(self.species[species])
        return self._jobs[species, cardinal]

    def run(self, surface: Surface, parts: Sequence[Part]) -> None:
        """Compute the parts that are lacking, in their order, or take them from the checkpoint."""
        if not self._orbitals:
            self._find_states(surface)
        for part in parts:
            if part not in self.results:
                self._run_part(surface, part)

    def _find_states(self, surface: Surface) -> None:
        """Solve the functional, and from there unrestricted Hartree–Fock for its ⟨S²⟩."""
        model = Single(method=_FIRST_FUNCTIONAL, basis=self.bases[2], grid="coarse", **self.options)
        requests = [self._request(species, model, None) for species in range(len(self.species))]
        results = surface.evaluate(requests, f"refinement, {model}, molecule")
        self._keep_orbitals(2, results)

        model = replace(model, method="HF", stability=False)
        open_shells = [k for k, orbitals in enumerate(self._orbitals[2]) if len(orbitals) == 2]
        requests = [
            self._request(k, model, self._restart(k, model, self._orbitals[2][k]))
            for k in open_shells
        ]
        requests = [replace(request, keeps_orbitals=False) for request in requests]
        results = surface.evaluate(requests, "refinement, UHF, molecule")
        self.spin_squared = [0.0] * len(self.species)
        for species, result in zip(open_shells, results, strict=True):
            self.spin_squared[species] = result.spin_squared

    def _run_part(self, surface: Surface, part: Part) -> None:
        model = self.model_of(part)
        nearest = max(cardinal for cardinal in self._orbitals if cardinal <= part.cardinal)
        requests = []
        for species, orbitals in enumerate(self._orbitals[nearest]):
            old, new = (self.job(species, x) for x in (nearest, part.cardinal))
            # Of a singlet with broken symmetry, the α orbitals are guess enough.
            orbitals = projected(orbitals[: len(new.counts)], old.system.basis, new.system.basis)
            start = self._restart(species, model, orbitals)
            if part.has_one_scf_step:
                start = replace(start, one_scf_step=True, loose_thresholds=False)
            request = self._request(species, model, start, part.threshold)
            requests.append(replace(request, keeps_orbitals=part.cardinal < LARGEST_CARDINAL))
        title = f"refinement, {model}/{choice.spelled(model.basis)}, molecule"
        results = surface.evaluate(requests, title)
        if part.cardinal < LARGEST_CARDINAL:
            self._keep_orbitals(part.cardinal, results)
        self.results[part] = [without_matrices(result) for result in results]

    def _keep_orbitals(self, cardinal: int, results: Sequence[Result]) -> None:
        self._orbitals[cardinal] = [start.whole.occupied or () for start in restarts_of(results)]

    def _restart(self, species: int, model: Single, orbitals: Orbitals) -> Restart:
        """These orbitals, as a state to follow. With no gradient, a large SCF may stop early."""
        whole = WholeScfRestart(orbitals)
        stability = Stability(is_pending=False)
        is_loose = model.convergence == "default" and model.strategy.loose_steps.suits(
            len(orbitals[0])
        )
        molecule = self.species[species]
        return Restart(model, molecule, whole=whole, stability=stability, loose_thresholds=is_loose)

    def _request(
        self, species: int, model: Single, start: Restart | None, threshold: float | None = None
    ) -> Request:
        """Its track's name holds all that decides its energy, since a checkpoint goes by that."""
        level = f"{model}/{choice.spelled(model.basis)}"
        track = f"species {species + 1}, {level}"
        if threshold is not None:
            track += f", threshold {threshold:.1e}"
        place = f"{level} of {self._names[species]}"
        molecule = self.species[species]
        return Request(track, molecule, model=model, backward=False, start=start, place=place)

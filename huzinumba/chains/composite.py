"""A weighted sum of chains. Each part keeps its own choices, and equal SCFs are solved once."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NoReturn

from huzinumba.basis import choice
from huzinumba.chains.chain import Chain, Molecules, Restarts
from huzinumba.chains.embedding import EmbeddingChain
from huzinumba.chains.size import Size
from huzinumba.correlation.stage import Correlation
from huzinumba.errors import InputError
from huzinumba.hamiltonian.functional import functional
from huzinumba.hamiltonian.terms.solvent import Cds
from huzinumba.machine.memory import Budget
from huzinumba.methods.options import Options
from huzinumba.molecule import Molecule
from huzinumba.results.restart import CorrelationRestart, LowerState, Restart, Stability
from huzinumba.results.result import Result
from huzinumba.scf.mean_field import MeanField

_NO_PART_OF_AN_SCF = ("basis", "correlation_fitting", "frozen_core", "max_iterations", "memory")
_NO_HAMILTONIAN = "{} is a sum of models, and has no one Hamiltonian: use one of its parts."
_SOLVENT_COMPONENTS = ("solvation", Cds.name)  # they keep their names in a sum


def part_label(model: Any) -> str:
    """A part's method and basis, and the size of any region: "MP2-in-PBE/cc-pVDZ on 5 atoms"."""
    label = f"{model}/{choice.spelled(model.basis)}"
    if active := model.active_atoms():
        label += f" on {len(active)} atom{'s' if len(active) > 1 else ''}"
    return label


def whole_scf_of(model: Any, molecule: Molecule) -> tuple[Any, ...]:
    """All that decides the model's SCF of the whole molecule."""
    whole = model.low_level(molecule) or model
    settings = [f.name for f in fields(Options) if f.name not in _NO_PART_OF_AN_SCF]
    return (
        choice.names_for(whole.basis, molecule),
        functional(whole.chain.high.functional).code,
        whole.chain.high.has_restricted_reference and molecule.multiplicity > 1,
        *(getattr(whole, setting) for setting in settings),
    )


def joined(model: Any, summands: Sequence[Restart]) -> Restart:
    """A Composite's restart from its parts'. To other models it lends the first one's orbitals."""
    lower_states = dict.fromkeys(state for s in summands for state in s.stability.lower_states)
    is_pending = any(summand.stability.is_pending for summand in summands)
    return replace(
        summands[0].only_orbitals(),
        model=model,
        stability=Stability(is_pending, tuple(lower_states)),
        summands=tuple(summands),
    )


def split(restart: Restart) -> list[Restart]:
    """The restart of each part of a Composite, or the one restart of another model."""
    summands = restart.summands or (restart,)
    return [replace(summand, loose_thresholds=restart.loose_thresholds) for summand in summands]


def weighted_sum(model: Any, results: Sequence[Result]) -> Result:
    """A Composite's result from its parts'. What does not add up is the first part's."""
    weights = [weight for weight, _ in model.parts]
    components: dict[str, float] = {}
    from_solvent = {
        name: 0.0
        for name in _SOLVENT_COMPONENTS
        if any(name in result.components for result in results)
    }
    timings: dict[str, float] = {}
    iterations: Counter[str] = Counter()
    for number, ((weight, part), result) in enumerate(zip(model.parts, results, strict=True), 1):
        of_solvent = {name: result.components.get(name, 0.0) for name in from_solvent}
        label = f"{number}: {weight:+.4g} {part_label(part)}"
        components[label] = weight * (result.energy - sum(of_solvent.values()))
        for name, energy in of_solvent.items():
            from_solvent[name] += weight * energy
        iterations.update(result.iterations)
        for stage, seconds in result.timings.items():
            timings[stage] = timings.get(stage, 0.0) + seconds
    components |= from_solvent
    derivatives: dict[str, Any] = {}
    for name in ("gradient", "point_charge_gradient", "dipole"):
        if getattr(results[0], name) is not None:
            pairs = zip(weights, results, strict=True)
            derivatives[name] = sum(weight * getattr(result, name) for weight, result in pairs)
    diagnostics = [result.t1_diagnostic for result in results if result.t1_diagnostic is not None]
    restarts = [result.restart for result in results if result.restart]
    return replace(
        results[0],
        energy=sum(components.values()),
        components=components,
        timings=timings,
        iterations=dict(iterations),
        spin_squared=max(result.spin_squared for result in results),
        t1_diagnostic=max(diagnostics, default=None),
        correlation_series=None,
        model=model,
        restart=joined(model, restarts) if len(restarts) == len(results) else None,
        **derivatives,
    )


@dataclass(frozen=True)
class CompositeChain(Chain):
    """The parts' chains, one after another. ``high`` is the first part's."""

    model: Any

    def compute(self, molecule: Molecule, previous: Restart | None, with_gradient: bool) -> Result:
        if previous is None:
            self.size(molecule)  # a part that cannot run is refused before any other has
        models = self.model.models
        scfs = [whole_scf_of(model, molecule) for model in models]
        solved: dict[int, MeanField] = {}  # by the first part that has this SCF
        results: list[Result] = []
        for index, start in enumerate(self._starts(molecule, previous)):
            model = models[index]
            first = scfs.index(scfs[index])
            if first < index:
                start = _after_same_region(model, start, results) or start
                start = start or Restart(model, molecule)
                start = replace(start, whole=replace(start.whole, solved=solved[first]))
            result = model.chain.run(molecule, start, backward=with_gradient)
            assert result.stages is not None
            if first == index and scfs.count(scfs[index]) > 1:
                solved[index] = replace(result.stages.whole, iterations=0)
            results.append(replace(result, stages=None) if results else result)
            del result  # or its matrices would outlive the next part
        return weighted_sum(self.model, results)

    def check_gradient(self) -> None:
        for model in self.model.models:
            model.chain.check_gradient()

    def _starts(self, molecule: Molecule, previous: Restart | None) -> list[Restart | None]:
        """Each part's own restart or, from another model, one that has its basis."""
        models = self.model.models
        if previous is None:
            return [None] * len(models)
        offered = split(previous)
        if [restart.model for restart in offered] == list(models):
            return list(offered)
        starts: list[Restart | None] = []
        for index, model in enumerate(models):
            basis = (model.low_level(molecule) or model).chain.job(molecule).system.basis
            names = tuple(atom.name for atom in basis.atoms)
            same_model = [restart for restart in offered if restart.model == model]
            # With one setting changed, such as the solvent, the parts are still in their places.
            candidates = (*same_model, *offered[index : index + 1], *offered)
            starts.append(next((start for start in candidates if start.bases == names), None))
        if not any(starts):
            starts[0] = offered[0]  # whose chain says how it differs
        return starts

    def size(self, molecule: Molecule) -> Size:
        """That of the largest part, since they run in turn."""
        sizes = [model.chain.size(molecule) for model in self.model.models]
        for model, size in zip(self.model.models, sizes, strict=True):
            if model.memory != self.model.memory:
                size.check(Budget(model.memory))
        largest = max(sizes, key=lambda size: size.least)
        label = part_label(self.model.models[sizes.index(largest)])
        notes = [f"These are the sizes of the largest part, {label}", *largest.notes]
        return replace(largest, ample=max(size.ample for size in sizes), notes=notes)

    def correlated_by(self, correlation: Correlation) -> NoReturn:
        raise InputError(_NO_HAMILTONIAN.format(self.model))

    def hamiltonian(self, molecule: Molecule, previous: Restart | None) -> NoReturn:
        raise InputError(_NO_HAMILTONIAN.format(self.model))

    def even_handed(self, molecules: Molecules, lows: Restarts, connected: bool) -> Restarts:
        """Each part's own selection. A low level that ``lows`` lack is computed here."""
        # A checkpoint calls a plain low level's restart this model's.
        plain_low = self.model.low_level(molecules[0])
        given = [low if low.summands else replace(low, model=plain_low) for low in lows if low]
        offered = list(zip(*map(split, given), strict=True))
        by_part = []
        for model in self.model.models:
            scf = whole_scf_of(model, molecules[0])
            same_scf = [rs for rs in offered if whole_scf_of(rs[0].model, molecules[0]) == scf]
            same_model = [restarts for restarts in same_scf if restarts[0].model == model]
            low_level = model.low_level(molecules[0])
            if same_model:
                restarts = same_model[0]
            elif same_scf:
                restarts = tuple(_for_model(restart, model) for restart in same_scf[0])
            elif low_level is None:
                restarts = tuple(Restart(model, molecule) for molecule in molecules)
            else:
                offered.append(_low_levels(low_level, molecules, connected))
                restarts = tuple(_for_model(restart, model) for restart in offered[-1])
            by_part.append(model.chain.even_handed(molecules, restarts, connected))
        return [joined(self.model, summands) for summands in zip(*by_part, strict=True)]

    def review(self, kept: Restart) -> tuple[list[str], Restart | None]:
        summands = split(kept)
        findings: list[str] = []
        widened = []
        for model, summand in zip(self.model.models, summands, strict=True):
            differences, wider = model.chain.review(summand)
            findings += [difference for difference in differences if difference not in findings]
            widened.append(wider or summand)
        return findings, None if widened == summands else joined(self.model, widened)

    def lower_states(self, kept: Restart) -> tuple[LowerState, ...]:
        pairs = zip(self.model.models, split(kept), strict=True)
        states = (state for model, summand in pairs for state in model.chain.lower_states(summand))
        return tuple(dict.fromkeys(states))


def _for_model(restart: Restart, model: Any) -> Restart:
    """The SCF of the whole molecule, as a start for a model that has the same."""
    return replace(restart.only_whole_scf(), model=model, stability=restart.stability)


def _low_levels(low_level: Any, molecules: Molecules, connected: bool) -> tuple[Restart, ...]:
    """The orbitals of each structure. Along a ``connected`` path each starts from the last."""
    restarts: list[Restart] = []
    for molecule in molecules:
        previous = restarts[-1] if connected and restarts else None
        restarts.append(low_level.energy(molecule, previous=previous).restart)
    return tuple(restarts)


def _after_same_region(
    model: Any, start: Restart | None, results: Sequence[Result]
) -> Restart | None:
    """A start from a finished part that differs only in its correlation method, if there is one.

    The high-level SCF is then converged already, and the two parts cannot differ in their choices.
    """
    chain = model.chain
    if not isinstance(chain, EmbeddingChain):
        return None
    arguments = [f.name for f in fields(model) if f.name not in ("high", "virtuals")]
    for result in results:
        other = result.model
        if type(other) is not type(model) or result.restart is None:
            continue
        high = other.chain.high
        is_same_scf = all(getattr(other, name) == getattr(model, name) for name in arguments)
        # Only a correlated part has made all the choices of LESS.
        if is_same_scf and high.functional == chain.high.functional and high.correlation:
            counts = start.correlation.virtual_counts if start and start.model == model else None
            return replace(
                result.restart,
                model=model,
                correlation=CorrelationRestart(virtual_counts=counts),
                loose_thresholds=bool(start and start.loose_thresholds),
            )
    return None

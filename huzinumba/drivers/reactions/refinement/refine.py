"""A refinement from start to end: it takes steps until it is certain enough, or too dear."""

import re
from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

import numpy as np

from huzinumba.atoms.units import KCAL
from huzinumba.basis import choice
from huzinumba.basis.extrapolation import extrapolation_from
from huzinumba.drivers.progress import log
from huzinumba.drivers.reactions.refinement import cost, diagnostics
from huzinumba.drivers.reactions.refinement.calculations import Calculations
from huzinumba.drivers.reactions.refinement.recipe import (
    ROUGH,
    SOURCES,
    THRESHOLDS,
    Formula,
    Part,
    Recipe,
    total,
)
from huzinumba.drivers.reactions.refinement.refined import Refinement
from huzinumba.drivers.reactions.stages import Reaction
from huzinumba.drivers.surface import Surface
from huzinumba.errors import ConvergenceError, InputError, TooLittleMemory, warn
from huzinumba.machine.memory import Budget
from huzinumba.models.composite import Composite
from huzinumba.models.model import Model
from huzinumba.models.xtb import is_xtb
from huzinumba.report import citations
from huzinumba.report.provenance import Provenance

_METHODS = ("CCSD(T)", "CCSD", "MP2")
_BUDGET = 3e13  # operations for each stage after the first, at the usual tolerance
_LONG_JOB = 4e14  # operations, from which the first recipe draws a warning
_USUAL_TOLERANCE = 0.5  # kcal/mol
_ROUGH_TOLERANCE = 2.0  # kcal/mol; from here on, it starts with the rough recipe
_WORTH_A_STEP = 1 / 2  # of the tolerance; three sources below it are within it together
_PHYSICS = ("solvent", "terms")
_SETTINGS = (
    "frozen_core",
    "unrestricted",
    "convergence",
    "max_iterations",
    "memory",
    "shortcuts",
)


class Refiner:
    """The refinement of one reaction. Building it checks the input, and runs no SCF.

    The ``tolerance`` is in kcal/mol. Inside wrappers, the quantum part is refined.
    """

    def __init__(self, refine: object, model: Model, reaction: Reaction, tolerance: float) -> None:
        method = _checked_method(refine)
        if len(reaction.names) < 2:
            raise InputError("refine converges the differences between stages: give two or more.")
        if reaction.is_alike:
            inner_molecules = [model.quantum_molecule(molecule) for molecule in reaction.species]
            reaction = Reaction.of_alike(inner_molecules, reaction.names)
        self._reaction = reaction
        self._tolerance = tolerance
        self.calculations = Calculations(reaction, method, _options(model))
        self.budget = _BUDGET * (len(reaction.names) - 1) * (_USUAL_TOLERANCE / tolerance) ** 3
        """The most operations that it goes on to. Its first recipe runs whatever that costs."""
        self.first_recipe = ROUGH if tolerance >= _ROUGH_TOLERANCE else Recipe()
        for part, molecule in product(self.formula.parts(self.first_recipe), reaction.species):
            of_part = self.calculations.model_of(part)
            of_part.chain.size(molecule).check(Budget(of_part.memory))

    @property
    def formula(self) -> Formula:
        """The sums over the calculations that have run."""
        calculations = self.calculations
        return Formula(
            energies_of=calculations.energies,
            by_stage=self._reaction.layout.total,
            extrapolations={x: extrapolation_from(calculations.bases[x]) for x in (3, 4)},
            has_coupled_cluster=calculations.method != "MP2",
        )

    def cost_of(self, recipe: Recipe) -> float:
        """The operations that a recipe takes beyond what has run."""
        parts = self.formula.parts(recipe)
        return self._operations(part for part in parts if part not in self.calculations.results)

    def announce(self) -> None:
        """Say what the refinement will cost, with a warning if that is over its budget."""
        least = self.cost_of(self.first_recipe)
        name = f"{self.calculations.method}/CBS"
        if least > max(self.budget, _LONG_JOB):
            warn(
                f"The least refinement to {name} takes about {cost.spelled(least)}. If that is too "
                "long, stop now, and refine a smaller molecule, or the quantum part of a QMMM."
            )
        elif least > self.budget:
            log.info("refining to %s will take about %s", name, cost.spelled(least))
        else:
            message = "refining to %s will take from about %s to at most about %s"
            log.info(message, name, cost.spelled(least), cost.spelled(self.budget))

    def run(self, surface: Surface) -> Refinement:
        """The refined energies, with a warning of all that makes them doubtful."""
        recipe, obstacles = self._converge(surface)
        refinement = self._refinement(recipe)
        diagnostics.warn_of_references(self._reaction, refinement)
        uncertainty = KCAL * refinement.uncertainties.max()
        if uncertainty > self._tolerance:
            warn(
                f"The refined energies are uncertain by {uncertainty:.2f} kcal/mol, more than the "
                f"tolerance of {self._tolerance:g} ({refinement.spelled_sources()}): "
                f"{'; '.join(obstacles)}."
            )
        return refinement

    def _converge(self, surface: Surface) -> tuple[Recipe, list[str]]:
        """The last recipe, and what has kept it from going further."""
        recipe = self.first_recipe
        self.calculations.run(surface, self.formula.parts(recipe))
        failures: dict[str, str] = {}
        while True:
            sources = self.formula.uncertainties(recipe)
            uncertainty = KCAL * total(sources).max()
            if uncertainty <= self._tolerance:
                return recipe, []
            sizes = {setting: KCAL * source.max() for setting, source in sources.items()}
            steps, obstacles = self._possible_steps(recipe, sizes, failures)
            if not steps:
                return recipe, obstacles
            # The step that promises to take the most variance away for its cost.
            setting = min(steps, key=lambda name: self.cost_of(steps[name]) / sizes[name] ** 2)
            message = "uncertain by %.2f kcal/mol: a step in the %s takes about %s"
            price = cost.spelled(self.cost_of(steps[setting]))
            log.info(message, uncertainty, SOURCES[setting], price)
            try:
                self.calculations.run(surface, self.formula.parts(steps[setting]))
                recipe = steps[setting]
            except (TooLittleMemory, ConvergenceError) as error:  # the last recipe still stands
                failures[setting] = str(error).rstrip(".")

    def _possible_steps(
        self, recipe: Recipe, sizes: dict[str, float], failures: dict[str, str]
    ) -> tuple[dict[str, Recipe], list[str]]:
        """The steps that are needed and can be paid, by setting, and why the others cannot."""
        left = self.budget - self._spent()
        steps = {}
        obstacles = []
        for setting, size in sizes.items():
            if size <= _WORTH_A_STEP * self._tolerance:
                continue
            further = recipe.stepped(setting)
            source = SOURCES[setting]
            if further is None:
                obstacles.append(f"the {source} can go no further")
            elif setting in failures:
                obstacles.append(f"a step in the {source} failed ({failures[setting]})")
            elif (price := self.cost_of(further)) > max(left, 0):
                obstacles.append(
                    f"a step in the {source} takes {cost.spelled(price)}, for which lower the "
                    "tolerance"
                )
            else:
                steps[setting] = further
        return steps, obstacles

    def _spent(self) -> float:
        return self._operations(self.calculations.results)

    def _operations(self, parts: Iterable[Part]) -> float:
        calculations = self.calculations
        return sum(
            cost.operations(part, calculations.job(species, part.cardinal))
            for part in parts
            for species in range(len(calculations.species))
        )

    def _refinement(self, recipe: Recipe) -> Refinement:
        calculations = self.calculations
        formula = self.formula
        results = calculations.results[formula.part(recipe, recipe.basis)]
        works = {citations.EXTRAPOLATION: "basis-set extrapolation"}
        for part in formula.parts(recipe):
            for result in calculations.results[part]:
                works |= Provenance(result.model, result.molecule).works
        return Refinement(
            method=f"{calculations.method}/CBS",
            species_energies=formula.energy(recipe),
            sources=formula.uncertainties(recipe),
            description=self._description(recipe),
            spin_squared=tuple(calculations.spin_squared),
            t1_diagnostics=tuple(result.t1_diagnostic for result in results),
            operations=self._spent(),
            works=works,
        )

    def _description(self, recipe: Recipe) -> str:
        calculations = self.calculations
        bases = {x: choice.spelled(basis) for x, basis in calculations.bases.items()}
        larger = recipe.mp2_basis
        phrases = [f"MP2 extrapolated from {bases[larger - 1]} and {bases[larger]}"]
        if self.formula.part(recipe, larger).has_one_scf_step:
            phrases[0] += ", the latter with a dual-basis SCF"
        if self.formula.has_coupled_cluster:
            phrases.append(
                f"plus LNO-{calculations.method} - MP2 in {bases[recipe.basis]}, with natural "
                f"orbitals above {THRESHOLDS[recipe.domains]:.1e}"
            )
        if any(molecule.multiplicity > 1 for molecule in calculations.species):
            phrases.append("open shells on ROHF, with ZAPT2 for MP2")
        is_frozen = calculations.options.get("frozen_core", True)
        phrases.append("frozen cores" if is_frozen else "all electrons correlated")
        return "; ".join(phrases)


def _checked_method(refine: object) -> str:
    """The correlation method of a name such as "CCSD(T)/CBS"."""
    name = re.sub(r"\s", "", refine).upper() if isinstance(refine, str) else None
    for method in _METHODS:
        if refine is True or name == f"{method}/CBS":
            return method
    raise InputError(
        f"refine is {refine!r:.60}: give 'CCSD(T)/CBS', 'CCSD/CBS' or 'MP2/CBS'. For a level in "
        "one basis, run another profile with that model."
    )


def _options(model: Model) -> dict[str, Any]:
    """The arguments that the refinement takes over from the model. It chooses the bases itself."""
    quantum_model = model.with_registered_terms().quantum_model()
    if is_xtb(model):
        if quantum_model.solvent is not None:
            raise InputError(
                f"{model} is in ALPB, which coupled cluster cannot be: run the profile with a "
                "cheap functional in the solvent that you want, and refine that."
            )
        return {}
    parts: Sequence[tuple[float, Any]] = [(1.0, quantum_model)]
    if isinstance(quantum_model, Composite):
        parts = quantum_model.parts
    options = {name: getattr(parts[0][1], name) for name in _SETTINGS}
    for name in _PHYSICS:  # in a sum, what does not cancel
        values = [getattr(part, name) for _, part in parts]
        weights = np.array([weight for weight, _ in parts])
        lasting = [v for v in values if abs(weights[[v == w for w in values]].sum()) > 1e-9]
        if any(value != lasting[0] for value in lasting):
            raise InputError(
                f"The parts of {model} differ in {name}, so refine cannot tell which to take: give "
                "them the same, or refine a simpler model."
            )
        options[name] = lasting[0]
    return options

"""What it takes to repeat a calculation: the settings as they were resolved, and what to cite."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any

from huzinumba.basis.choice import names_for
from huzinumba.basis.functions import AtomBasis
from huzinumba.chains.bases import Bases
from huzinumba.chains.shared import fno_rule
from huzinumba.correlation.local.method import LocalCoupledCluster
from huzinumba.grid import atomic
from huzinumba.hamiltonian import cosx
from huzinumba.hamiltonian.functional import functional
from huzinumba.less.options import fit_threshold
from huzinumba.methods.options import Options
from huzinumba.models.composite import Composite
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model
from huzinumba.models.oniom import Oniom
from huzinumba.models.xtb import is_xtb
from huzinumba.molecule import Molecule
from huzinumba.numerics.precision import PRECISIONS
from huzinumba.report import citations
from huzinumba.results import records
from huzinumba.scf.atoms import core_count


class Provenance:
    """The settings and the references of a model on one structure. Finding them takes no SCF."""

    def __init__(self, model: Model, molecule: Molecule, computed_by: str | None = None) -> None:
        self.settings = {"Program": computed_by or program()}
        """From titles to text."""
        self.works: dict[str, str] = {}
        """From each reference to what it is cited for."""
        if is_xtb(model):
            version = records.versions().get("tblite")
            self.settings["xTB"] = f"tblite {version}, with Fermi smearing at 300 K"
            self.works = citations.works_for_xtb(model.quantum_model())
        if isinstance(model.quantum_model(), Composite):
            self._add_parts(model.chain.model, model.quantum_molecule(molecule))
        if not isinstance(model.quantum_model(), Options):
            return
        options: Any = model.chain.model
        molecule = model.quantum_molecule(molecule)
        methods = citations.methods_of(options)
        high_bases, low_bases = _bases(options, molecule)
        auxiliary = {"the SCF": high_bases.for_scf(*methods)}
        if len(methods) > 1:
            in_region = methods[:1] if isinstance(options, Oniom) else methods
            auxiliary = {
                "the low level": low_bases.for_scf(methods[1]),
                "the high level": high_bases.for_scf(*in_region),
            }
        if methods[0].correlation:
            auxiliary["correlation"] = high_bases.for_correlation(methods[0])
        self.settings["Auxiliary bases"] = "; ".join(
            f"{_names(basis.basis.atoms) if basis else 'none (exact integrals)'} for {use}"
            for use, basis in auxiliary.items()
        )
        self.settings["Grid"] = _grid(options)
        if citations.is_seminumerical(options):
            sizes = _grid_sizes(cosx.grid_rule(options.grid, atomic.rule(options.grid)))
            self.settings["Exact exchange"] = (
                f"seminumerical (COSX) and overlap-fitted, with radial and angular points {sizes}"
            )
        self.settings["Frozen core"] = _frozen_core(options, high_bases)
        self.settings["Thresholds"] = "; ".join(_thresholds(options))
        atoms = [*high_bases.orbital.atoms, *low_bases.orbital.atoms]
        atoms += [atom for basis in auxiliary.values() if basis for atom in basis.basis.atoms]
        named = dict.fromkeys((atom.name, atom.number) for atom in atoms)
        self.works = citations.works_for(options, named)

    def _add_parts(self, composite: Any, molecule: Molecule) -> None:
        """The works of all the parts, and their settings with the parts that have them."""
        numbers: dict[str, dict[str, list[str]]] = {}  # of the parts, by title and setting
        for number, part in enumerate(composite.models, 1):
            of_part = Provenance(part, molecule, self.settings["Program"])
            self.works |= of_part.works
            for title, setting in of_part.settings.items():
                numbers.setdefault(title, {}).setdefault(setting, []).append(str(number))
        for title, by_setting in numbers.items():
            labelled = [
                f"Part {', '.join(parts)}: {setting}" for setting, parts in by_setting.items()
            ]
            self.settings[title] = ". ".join(labelled if len(labelled) > 1 else by_setting)
        if "/CBS" in str(composite):
            self.works[citations.EXTRAPOLATION] = "basis-set extrapolation"

    def fields(self, further_works: Mapping[str, str] | None = None) -> Iterator[tuple[str, str]]:
        """The titles and text of a report's last section. References lose their accents."""
        yield from self.settings.items()
        title = "Please cite"
        for reference, subject in (self.works | dict(further_works or {})).items():
            letters = unicodedata.normalize("NFKD", reference.replace("–", "-"))
            yield title, f"{subject}: {letters.encode('ascii', errors='ignore').decode()}"
            title = ""


def program() -> str:
    """The versions of this package and of those that give its integrals and bases."""
    versions = records.versions()
    names = {"pyscf": "PySCF", "basis_set_exchange": "Basis Set Exchange"}
    libraries = " and ".join(f"{title} {versions.get(name)}" for name, title in names.items())
    return f"huzinumba {versions.get('huzinumba')}, with {libraries}"


def _bases(options: Any, molecule: Molecule) -> tuple[Bases, Bases]:
    """The bases of the high and of the low level, which differ only in ONIOM."""
    if isinstance(options, Embedding):
        bases = Bases(options, molecule, options.chain.basis_names(molecule))
        return bases, bases
    low_basis = getattr(options, "low_basis", None) or options.basis
    low_names = names_for(low_basis, molecule)
    if not isinstance(options, Oniom):
        return Bases(options, molecule, low_names), Bases(options, molecule, low_names)
    high_names = dict(
        zip(options.active, names_for(options.basis, molecule, options.active), strict=True)
    )
    names = [high_names.get(atom, name) for atom, name in enumerate(low_names)]
    return Bases(options, molecule, names), Bases(options, molecule, low_names)


def _names(atoms: tuple[AtomBasis, ...]) -> str:
    return " + ".join(dict.fromkeys(atom.name for atom in atoms))


def _grid(options: Any) -> str:
    """The grid's name, and its points on the lighter elements for each functional."""
    preset = atomic.rule(options.grid)
    rules: dict[str, list[str]] = {}
    for method in citations.methods_of(options):
        level = functional(method.functional)
        if level.components:
            rule = preset.finer if level.is_grid_sensitive and preset.finer else preset
            rules.setdefault(_grid_sizes(rule), []).append(str(method))
    if not rules:
        return "none, since there is no density functional"
    if not isinstance(options.grid, str):
        return f"{options.grid} radial and angular points, not pruned"
    sizes = "; ".join(f"{size} for {' and '.join(names)}" for size, names in rules.items())
    return f"{options.grid}, pruned, with radial and angular points {sizes}"


def _grid_sizes(rule: atomic.GridRule) -> str:
    light, heavy = (
        f"({atom.radial}, {max(points for _, points in atom.angular)})"
        for atom in (rule.light, rule.heavy)
    )
    return f"{light} on H and {heavy} on C"


def _frozen_core(options: Any, bases: Bases) -> str:
    if options.chain.high.correlation is None:
        return "none, since there is no correlation method"
    if not options.frozen_core:
        return "none: all electrons are correlated"
    atoms = options.active_atoms() or range(len(bases.orbital.atoms))
    count = core_count(bases.orbital, atoms)
    return f"{count} orbital{'' if count == 1 else 's'}"


def _thresholds(options: Any) -> Iterator[str]:
    precision = PRECISIONS[options.convergence]
    yield f"SCF residual {precision.orbitals:g}"
    yield f"integrals {precision.integrals:g}"
    if isinstance(options, Embedding):
        if options.n_active is None:
            yield f"population of an active orbital {options.population_threshold:g}"
        if options.projector == "level-shift":
            yield f"level shift {options.level_shift:g} hartree"
        if less := options.less:
            yield f"LESS AOs {less.ao_threshold or 0:g}"
            if less.fit_reduction:
                yield f"LESS auxiliary basis {fit_threshold(less):g} ({less.fit_reduction})"
    if isinstance(local := options.chain.high.correlation, LocalCoupledCluster):
        yield f"LNO occupation {local.threshold:.2g}"
    if rule := fno_rule(options.chain.high):
        yield f"FNO occupation {rule.threshold:g}" if rule.count is None else f"{rule.count} FNOs"

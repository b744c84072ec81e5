"""Quantum embedding with exact analytic forces."""

from importlib.metadata import version

from huzinumba import _environment, _released  # noqa: F401  (_environment must come before NumPy)
from huzinumba.correlation.local.method import LocalCoupledCluster
from huzinumba.correlation.mp2 import MP2
from huzinumba.correlation.virtuals import Virtuals
from huzinumba.drivers.interaction import counterpoise
from huzinumba.drivers.optimization import optimize
from huzinumba.drivers.paths.irc import irc
from huzinumba.drivers.paths.neb import neb
from huzinumba.drivers.paths.scan import scan
from huzinumba.drivers.reactions.profile import profile
from huzinumba.drivers.reactions.regions import choose_active
from huzinumba.drivers.solvation import solvation
from huzinumba.drivers.transition_states.find import find_transition_state
from huzinumba.drivers.transition_states.found import TransitionState
from huzinumba.drivers.vibrations.frequencies import frequencies
from huzinumba.drivers.vibrations.spectrum import Vibrations
from huzinumba.errors import ConvergenceError, InputError
from huzinumba.less.options import Less
from huzinumba.localization.criteria import Localization
from huzinumba.methods.method import Method
from huzinumba.models.composite import Composite
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import numerical_gradient
from huzinumba.models.oniom import Oniom
from huzinumba.models.qmmm import QMMM
from huzinumba.models.restrained import Restrained
from huzinumba.models.single import Single
from huzinumba.models.xtb import Xtb
from huzinumba.molecule import Molecule, PointCharges
from huzinumba.report.viewer import view
from huzinumba.results.result import Result

_released.forward()

__version__ = version("huzinumba")
__all__ = [
    "MP2",
    "QMMM",
    "Composite",
    "ConvergenceError",
    "Embedding",
    "InputError",
    "Less",
    "LocalCoupledCluster",
    "Localization",
    "Method",
    "Molecule",
    "Oniom",
    "PointCharges",
    "Restrained",
    "Result",
    "Single",
    "TransitionState",
    "Vibrations",
    "Virtuals",
    "Xtb",
    "choose_active",
    "counterpoise",
    "find_transition_state",
    "frequencies",
    "irc",
    "neb",
    "numerical_gradient",
    "optimize",
    "profile",
    "scan",
    "solvation",
    "view",
]

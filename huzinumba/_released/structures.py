"""Old names of bases, densities and what a molecule holds."""

from huzinumba._released.forwarding import moved, moved_module
from huzinumba.basis.functions import AtomBasis, EcpTerm, Shell


def forward() -> None:
    moved_module("density", "basis.density")
    moved_module("basis.own", "basis.user_file")
    moved("basis.library:Shell", Shell)
    moved("basis.library:EcpTerm", EcpTerm)
    moved("basis.library:AtomBasis", AtomBasis)

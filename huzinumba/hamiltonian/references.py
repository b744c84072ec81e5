"""The papers that Libxc asks its users to cite."""

from pyscf.dft import libxc

from huzinumba.hamiltonian.functional import Functional


def references_of(functional: Functional) -> list[str]:
    """The papers that define a functional's semilocal parts. Hartree–Fock has none."""
    if not functional.components:
        return []
    return [" ".join(reference.split()) for reference in libxc.xc_reference(functional.recipe)]


def libxc_reference() -> str:
    """The paper on Libxc itself."""
    return " ".join(libxc.libxc_reference().split())

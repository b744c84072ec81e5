"""One file for each term of the Hamiltonian."""

from huzinumba.hamiltonian.term import Term
from huzinumba.hamiltonian.terms import exchange_correlation, one_electron, solvent, two_electron

PLAIN_TERMS: tuple[type[Term], ...] = (
    one_electron.OneElectron,
    two_electron.TwoElectron,
    exchange_correlation.ExchangeCorrelation,
)
TERMS: list[type[Term]] = [*PLAIN_TERMS, solvent.Solvent]

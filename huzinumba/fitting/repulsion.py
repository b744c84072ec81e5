"""Density-fitted repulsion, (μν|λσ) = Σ (μν|P) V⁻¹_PQ (Q|λσ) (Csóka 2025 Eq. 7)."""

from collections.abc import Sequence

from huzinumba.coulomb.engine import Engine
from huzinumba.fitting import gradient
from huzinumba.fitting.auxiliary import AuxiliaryBasis
from huzinumba.fitting.builders import FittedCoulomb, FittedExchange, FittedMOIntegrals
from huzinumba.fitting.integrals import FittedIntegrals
from huzinumba.integrals.pairs import Pairs
from huzinumba.integrals.repulsion import CoulombTerm, ExchangeTerm, PairTerm
from huzinumba.machine.memory import Budget
from huzinumba.numerics.arrays import Array


class FittedRepulsion:
    """See ``Repulsion``. The three builders share one set of fitted ``integrals``."""

    def __init__(
        self,
        pairs: Pairs,
        engine: Engine,
        auxiliary: AuxiliaryBasis,
        budget: Budget,
        omega: float = 0.0,
    ) -> None:
        self.omega = omega
        self.integrals = FittedIntegrals(pairs, engine, auxiliary, budget, omega)
        self.tensor = self.integrals.tensor
        self.coulomb = FittedCoulomb(self.integrals)
        self.exchange = FittedExchange(self.integrals)
        self.mo = FittedMOIntegrals(self.integrals)

    def gradient(
        self,
        coulomb: Sequence[CoulombTerm] = (),
        exchange: Sequence[ExchangeTerm] = (),
        pairs: Sequence[PairTerm] = (),
    ) -> Array:
        return gradient.nuclear_gradient(self.integrals, coulomb, exchange, pairs)

    def naf_derivative(
        self, coulomb: Sequence[CoulombTerm], exchange: Sequence[ExchangeTerm]
    ) -> Array:
        """The derivative of these mean-field terms by the NAFs' coefficients."""
        return gradient.naf_derivative(self.integrals, coulomb, exchange, ())

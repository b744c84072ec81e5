"""ONIOM's three calculations, forwards for the energy and backwards for the gradient.

The Lagrangian is E_RL + E_MH − E_ML + E_Int + B′ (q_I^RL − q_I^ML), for every scheme.

The first-order interaction of a correlated density would need second-order response for its
gradient. So in the stepwise scheme only the SCF's density enters E_Int, and the correlation energy
is taken among the background charges. That agrees with Eq. 15 to first order in those charges.
"""

from dataclasses import dataclass, replace

import numpy as np

from huzinumba.chains import finish, shared
from huzinumba.chains.single import Calculation
from huzinumba.embedding import bonding
from huzinumba.errors import warn
from huzinumba.gradient.assembly import padded_sum
from huzinumba.molecule import Molecule
from huzinumba.numerics.arrays import Array, Indices
from huzinumba.oniom import charges, electrostatics
from huzinumba.oniom.links import Links
from huzinumba.oniom.populations import CHARGE_MODELS, ChargeModel
from huzinumba.results.result import Result

_STRAY_CHARGE = 1.25  # polar cuts and diffuse functions explain less than this

Layers = tuple[Calculation, Calculation, Calculation]
"""The real system's low level, and the model system's low and high levels."""
Signed = list[tuple[float, Calculation]]
"""Calculations on the model system, each with the sign of its energy."""


@dataclass(frozen=True)
class Scheme:
    """Which of the missing interactions are put back, and how."""

    polarized: bool = False
    """The background charges are in the model system's Hamiltonians (Tripathy 2023 Eq. 10)."""
    first_order: bool = False
    """They only meet its finished densities (Eq. 15)."""
    transfer: bool = False
    """The links bear the charge z (Eq. 4)."""
    charge_model: ChargeModel = CHARGE_MODELS["mulliken"]
    """For the background charges and for the balance that fixes z."""


SCHEMES = {
    "mechanical": Scheme(),
    "ee": Scheme(polarized=True),
    "ct": Scheme(transfer=True),
    "stepwise": Scheme(first_order=True, transfer=True),
    "simultaneous": Scheme(polarized=True, transfer=True),
}


def walk(scheme: Scheme, links: Links, layers: Layers, backward: bool) -> Result:
    """Tripathy 2023 Eqs. 2, 4, 10, 14 and 35."""
    real, low, high = layers
    job, at = real.job, links.background_sites
    real.solve()
    atomic = scheme.charge_model.charges(job.system, real.state)
    _check_state(real, low.job.molecule, links, atomic)
    q, balance, z, steps = atomic[links.background], None, 0.0, 0
    if scheme.polarized:
        _add_charges((low, high), at, q)
    if scheme.transfer and len(links.cuts):
        inner = np.pad(np.ones(len(links.active)), (0, len(links.cuts)))
        target = atomic[links.active].sum()
        balance = charges.Balance(scheme.charge_model, inner, links.link_sites, target)
        z = job.previous.link_charge
        _add_charges((low,), links.link_sites, z)
    low.solve()
    if balance:
        with job.timed("link charge"):
            limit = job.model.max_iterations
            level, low.state, z, steps = balance.solve(low.level, low.state, z, limit)
        low.job.system = level.system
        _add_charges((high,), links.link_sites, z)
        if abs(z) > 1:
            warn(f"The link charge is {z:+.2f}: check active_charge, or move the boundary.")
    high.solve()
    is_apart = scheme.first_order and high.method.correlation is not None and len(at) > 0
    apart = _correlation_among(high, at, q) if is_apart else []

    terms = {
        "low level, real": real.finish(),
        "low level, model": -low.finish(),
        "high level, model": high.finish(correlate=not apart),
    }
    if apart:
        terms["correlation, model"] = apart[0][1].job.components["correlation"]
    if scheme.first_order:
        terms["interaction"] = float(q @ (_potentials(high, at) - _potentials(low, at)))
    slopes = _backward(scheme, links, layers, apart, q, balance) if backward else None
    job.components, top = terms, high.stages()
    if apart:
        top = replace(top, correlated=apart[0][1].stages().correlated)
    stages = replace(real.stages(), model_low=low.stages(), model_high=top)
    result = finish.result(job, stages, real.state.density.matrices, slopes)
    parts = finish.restart(low.job, low.stages()), finish.restart(high.job, top)
    restart = replace(finish.restart(job, stages), cuts=links.cuts, link_charge=z, parts=parts)
    flat = replace(stages, high=top.whole, correlated=top.correlated)
    notes = finish.diagnostics(replace(flat, high_multipliers=top.whole_multipliers))
    notes["iterations"] |= {"link charge": steps} if balance else {}
    return replace(result, link_charge=z, restart=restart, **notes)


def _check_state(real: Calculation, capped: Molecule, links: Links, atomic: Array) -> None:
    """The count of electrons lets a wrong state pass if it errs by two, or in charge and spin."""
    spin = abs(bonding.spins(real.job.system, real.state.occupied)[links.active].sum())
    charge = atomic[links.active].sum()
    if abs(spin - (capped.multiplicity - 1)) > 0.5 or abs(charge - capped.charge) > _STRAY_CHARGE:
        warn(
            f"The model system has charge {capped.charge} and multiplicity {capped.multiplicity}, "
            f"but in the real one its atoms bear a charge of {charge:+.1f} and {spin:.1f} unpaired "
            "electrons: set active_charge and active_multiplicity, or add the atoms with the rest."
        )


def _add_charges(layers: tuple[Calculation, ...], at: Indices, added: Array | float) -> None:
    for layer in layers:
        layer.job.system = charges.with_added(layer.job.system, at, added)


def _correlation_among(high: Calculation, at: Indices, q: Array) -> Signed:
    """The high level among more charges, less its SCF there."""
    whole = high.branch(charges.with_added(high.job.system, at, q))
    whole.follow()
    reference = whole.branch(whole.job.system)
    whole.finish()
    reference.finish(correlate=False)
    return [(1.0, whole), (-1.0, reference)]


def _potentials(layer: Calculation, at: Indices, *, relaxed: bool = False) -> Array:
    """φ of the SCF's density, or of the relaxed one: the Lagrangian's derivative by the charge."""
    system = layer.job.system
    density = layer.job.effective.one_particle() if relaxed else layer.state.density.matrices.sum(0)
    return electrostatics.potentials(system, density, at)


def _relaxed_potentials(layers: Signed, at: Indices) -> Array | float:
    return sum(sign * _potentials(layer, at, relaxed=True) for sign, layer in layers)


def _backward(
    scheme: Scheme,
    links: Links,
    layers: Layers,
    apart: Signed,
    q: Array,
    balance: charges.Balance | None,
) -> tuple[Array, Array]:
    """One Z-vector for each layer (Eqs. 21–25), and the response to z for B′."""
    real, low, high = layers
    at, weights = links.background_sites, np.zeros(len(real.job.molecule))
    (on_high, explicit_high), (on_low, explicit_low) = (
        _interaction(layer, at, q * scheme.first_order) for layer in (high, low)
    )
    high.backward(on_high)
    for _, layer in apart:
        layer.backward()
    upper, model = [(1.0, high), *apart], scheme.charge_model
    if balance:
        system, limit = low.job.system, low.job.model.max_iterations
        with low.job.timed("link charge"):
            tolerance = system.precision.response
            by_z = charges.link_response(low.level, low.state, balance.links, tolerance, limit)
        # Eq. 25. The relaxed density holds the high level's Σ q ∂φ/∂z already.
        delta = _relaxed_potentials(upper, balance.links) - _potentials(low, balance.links)
        b_prime = (delta.sum() - np.vdot(on_low, by_z)) / balance.slope(system, by_z)
        weights[links.active] = b_prime
        on_low = on_low + model.backward(
            system, low.state, b_prime * balance.inner, low.job.effective
        )
    low.backward(on_low)
    if scheme.polarized or scheme.first_order:
        above, below = (_potentials(layer, at, relaxed=scheme.polarized) for layer in (high, low))
        weights[links.background] = above - below + _relaxed_potentials(apart, at)
    job = real.job
    real.backward(model.backward(job.system, real.state, weights, job.effective))

    (gradient, dipole), total = shared.derivatives(job), padded_sum(explicit_high, -explicit_low)
    for sign, layer in (*upper, (-1.0, low)):
        own_gradient, own_dipole = shared.derivatives(layer.job)
        total, dipole = padded_sum(total, sign * own_gradient), dipole + sign * own_dipole
    ends = [links.placement.shape[0], len(high.job.system.sites.charges)]
    on_model, on_charges, on_cavity = np.split(total, ends)
    gradient += padded_sum(np.vstack([links.placement.T @ on_model, on_charges]), on_cavity)
    return gradient, dipole


def _interaction(layer: Calculation, at: Indices, q: Array) -> tuple[Array, Array]:
    """The operator of Σ_A q_A φ_A, and that sum's gradient at a fixed density (Eqs. 26–29).

    The density's own derivative multiplies V, not V's derivative as Eq. 26 has it.
    """
    system, density = layer.job.system, layer.state.density.matrices.sum(axis=0)
    if not q.any():
        return np.zeros_like(density), np.zeros((0, 3))
    return electrostatics.operator(system, at, q), electrostatics.gradient(system, density, at, q)

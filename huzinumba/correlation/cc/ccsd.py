"""The CCSD equations with T1-dressed integrals (Koch, Christiansen, Kobayashi, Jørgensen and
Helgaker 1994), for restricted and unrestricted orbitals alike.

i, j, k, l are occupied and a, b, c, d virtual. T₂ = ½ Σ t[i, a, j, b] E_ai E_bj, where each E keeps
to one spin channel, and a sum over an index runs over the channels too. A closed loop of a diagram
counts the n electrons of an orbital. The singles dress the orbitals: ĩ = i + Σ t_ic c and
ã = a − Σ t_ka k.

Integrals come as factors, (kq|rs) = Σ_P bra[k, q, P] ket[r, s, P], so that none with three virtual
indices is formed. The Fock matrix need not be diagonal.
``c`` is ``contract``, which reads as ``np.einsum`` does.
"""

from collections.abc import Callable
from dataclasses import dataclass

from huzinumba.correlation.contractions.spins import Tensor
from huzinumba.correlation.contractions.spins import contract as c


@dataclass(frozen=True, eq=False)
class Operators:
    """The Hamiltonian between the correlated orbitals, in its occupied and virtual blocks."""

    occupancy: float
    """n, the number of electrons in an occupied orbital."""
    f_oo: Tensor
    f_vv: Tensor
    bra_oo: Tensor
    bra_ov: Tensor
    oo: Tensor
    ov: Tensor
    vv: Tensor
    """These three are the kets. With density fitting, the bras are the same."""
    ladder: Callable[[Tensor, str], Tensor]
    """Σ_cd (pc|qd) x[i, c, j, d] as [i, p, j, q], for p and q in "vv", "vo" or "oo"."""
    hole_ladder: Callable[[Tensor, Tensor], Tensor]
    """Σ_kl x[i, k, j, l] y[k, a, l, b]. Both ladders work on packed pairs."""
    f_ov: Tensor | None = None
    """Only a restricted open shell has this block."""

    @property
    def ovov(self) -> Tensor:
        """The integrals (ia|jb)."""
        return c("iaP,jbP->iajb", self.bra_ov, self.ov)


@dataclass(frozen=True, eq=False)
class Equations:
    """The CCSD energy, and the residuals that vanish at the solution."""

    energy: Tensor
    singles: Tensor
    half_doubles: Tensor
    """The doubles' residual is this [i, a, j, b] plus this [j, b, i, a]. Between two electrons of
    the same spin, only the part that is antisymmetric in a and b need vanish."""
    tau: Tensor
    """τ = t[i, a, j, b] + t_ia t_jb."""


def exchanged(x: Tensor) -> Tensor:
    """x[i, b, j, a] as [i, a, j, b]."""
    return x.transposed("ibja->iajb")


def equations(h: Operators, t1: Tensor, t2: Tensor, t2_copy: Tensor | None = None) -> Equations:
    """The energy and the residuals at the amplitudes t₁ and t₂.

    In a closed shell four of the products cost o³v³, and one ladder o²v⁴/4.

    The rings' exchange is quadratic and symmetric in t₂. So its derivative by t₂ is also that with
    a constant ``t2_copy`` in place of t₂/2, which takes half the products.
    """
    n = h.occupancy
    tau = t2 + c("ia,jb->iajb", t1, t1)
    u = _contravariant(n, t2)
    u_ket = c("iakc,kcP->iaP", u, h.ov)
    u_bra = c("iakc,kcP->iaP", u, h.bra_ov)

    # The dressed factors (kĩ|, |kĩ) and |ãĩ), the last as [i, a]; and (kĩ|ãc).
    t_oo = c("kcP,ic->kiP", h.ov, t1)
    t_ov = c("ic,caP->iaP", t1, h.vv)
    bra_oo = h.bra_oo + c("kcP,ic->kiP", h.bra_ov, t1)
    oo = h.oo + t_oo
    vo = h.ov + t_ov - c("ka,kiP->iaP", t1, oo)
    ooov = c("kiP,lcP->kilc", bra_oo, h.ov)
    oovv = (c("kiP,acP->iakc", bra_oo, h.vv) - c("la,kilc->iakc", t1, ooov)).added_up()

    # The dressed Fock matrix, with what the doubles add to it.
    coulomb = n * c("kc,kcP->P", t1, h.bra_ov)
    exchange = t_ov - c("la,lkP->kaP", t1, t_oo) + u_ket
    j_ov = c("kcP,P->kc", h.ov, coulomb)
    j_vv = c("acP,P->ac", h.vv, coulomb) - c("ka,kc->ac", t1, j_ov)
    f_ov = j_ov - c("klP,lcP->kc", t_oo, h.bra_ov)
    f_vv = h.f_vv + j_vv - c("kaP,kcP->ac", exchange, h.bra_ov)
    f_oo = h.f_oo + c("kiP,P->ki", oo, coulomb) - c("klP,liP->ki", t_oo, bra_oo)
    f_oo += c("kcP,icP->ki", h.bra_ov, u_ket)

    energy = n / 2 * (c("kcP,kcP->", u_ket, h.bra_ov) + c("kc,kc->", t1, f_ov))
    singles = (
        c("ic,ac->ia", t1, h.f_vv)
        - c("ki,ka->ia", h.f_oo + c("kcP,icP->ki", h.ov, u_bra), t1)
        + c("iaP,P->ia", vo, coulomb)
        - c("kiP,kaP->ia", bra_oo, exchange)
        + c("icP,acP->ia", u_bra, h.vv)
        + c("iakc,kc->ia", u, f_ov)
    )
    if h.f_ov is not None:
        dressed_oo = c("kc,ic->ki", h.f_ov, t1)
        f_oo += dressed_oo
        f_vv -= c("ka,kc->ac", t1, h.f_ov)
        energy += n * c("kc,kc->", t1, h.f_ov)
        singles += h.f_ov + c("iakc,kc->ia", u, h.f_ov) - c("ki,ka->ia", dressed_oo, t1)
    inner_t2 = 0.5 * t2 if t2_copy is None else t2_copy
    half_doubles = (
        _rings(h, t2, inner_t2, oovv, vo + 0.5 * u_ket)
        + c("iajc,bc->iajb", t2, f_vv)
        - c("ki,kajb->iajb", f_oo, t2)
        + _ladders(h, t1, tau, 0.5 * h.oo + t_oo, 0.5 * h.ov + t_ov)
    )
    return Equations(energy, singles, half_doubles, tau)


def singles_coupling(h: Operators, x: Tensor) -> Tensor:
    """Σ [n (ia|kc) − (ki|ac)] x_kc: the singles' Jacobian at t = 0, less its ε_a − ε_i, times x."""
    direct = c("iaP,P->ia", h.ov, c("kc,kcP->P", x, h.bra_ov))
    return h.occupancy * direct - c("kiP,kaP->ia", h.bra_oo, c("kc,caP->kaP", x, h.vv))


def _contravariant(n: float, t2: Tensor) -> Tensor:
    """The amplitudes u that meet a closed loop: 2 t[i, a, j, b] − t[i, b, j, a] if restricted."""
    return n * t2 - exchanged(t2).same_spin()


def _rings(h: Operators, t2: Tensor, inner_t2: Tensor, oovv: Tensor, vo: Tensor) -> Tensor:
    """The ring terms: a particle and a hole scatter, with the pair's spin kept or flipped.

    ``inner_t2`` are the amplitudes inside the intermediates W.
    """
    n = h.occupancy
    ovov_exchanged = exchanged(h.ovov)
    w_kept = n * c("iaP,kcP->iakc", vo, h.bra_ov) - oovv.same_spin()
    w_kept -= c("iald,ldkc->iakc", _contravariant(n, inner_t2), ovov_exchanged.same_spin())
    w_flipped = c("iald,ldkc->iakc", exchanged(inner_t2), ovov_exchanged) - oovv
    kept = c("iakc,kcjb->iajb", w_kept, _contravariant(n, t2))
    flipped = c("iakc,kcjb->iajb", w_flipped, exchanged(t2))
    if n == 1:
        return kept + exchanged(flipped.mixed_spin())
    # In a closed shell the first is a singlet, and the triplet has a part with no flip as well.
    return 0.5 * (kept + flipped) + exchanged(flipped)


def _ladders(h: Operators, t1: Tensor, tau: Tensor, oo: Tensor, ov: Tensor) -> Tensor:
    """The ladder terms, from K[i, p, j, q] = (pĩ|qj̃) + Σ_cd (pc|qd) t[i, c, j, d].

    p and q are dressed last, since bare orbitals keep the integrals' eightfold symmetry. ``oo`` and
    ``ov`` are the factors |p, ĩ − i/2).
    """
    k_oo = c("kiP,jlP->ikjl", oo, h.bra_oo)
    k_oo = h.ladder(tau, "oo") + k_oo + k_oo.transposed("jlik->ikjl")
    k_vo = h.ladder(tau, "vo") + c("iaP,jkP->iajk", ov, h.bra_oo) + c("iaP,kjP->iajk", h.bra_ov, oo)
    return (
        c("iaP,jbP->iajb", ov, h.bra_ov)
        - c("iajk,kb->iajb", k_vo, t1)
        + 0.5 * (h.ladder(tau, "vv") + h.hole_ladder(k_oo, tau))
    )

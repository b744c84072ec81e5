"""The CCSD equations with T1-dressed integrals (Koch, Christiansen, Kobayashi, Jørgensen and
Helgaker 1994), for restricted and unrestricted orbitals alike.

i, j, k, l are occupied and a, b, c, d virtual. T₂ = ½ Σ t[i, a, j, b] E_ai E_bj, where each E keeps
to one spin channel, and a sum over an index runs over the channels too. A closed loop counts the n
electrons of an orbital. The singles dress the orbitals: ĩ = i + Σ t_ic c and ã = a − Σ t_ka k.

Integrals come as factors, (kq|rs) = Σ_P bra[k, q, P] ket[r, s, P], so that none with three virtual
indices is formed. The Fock matrix has no occupied–virtual block, but need not be diagonal.
"""

from collections.abc import Callable
from dataclasses import dataclass

from huzinumba.correlation.contractions.spins import Tensor
from huzinumba.correlation.contractions.spins import contract as c


@dataclass(frozen=True, eq=False)
class Operators:
    """The Hamiltonian between the correlated orbitals."""

    occupancy: float
    f_oo: Tensor
    f_vv: Tensor
    bra_oo: Tensor
    bra_ov: Tensor
    oo: Tensor
    ov: Tensor
    vv: Tensor
    """These three are the kets. With fitting, the bras are the same."""
    ladder: Callable[[Tensor, str], Tensor]
    """Σ_cd (pc|qd) x[i, c, j, d] as [i, p, j, q], for p and q in "vv", "vo" or "oo"."""
    hole_ladder: Callable[[Tensor, Tensor], Tensor]
    """Σ_kl x[i, k, j, l] y[k, a, l, b]. Both ladders make use of the pairs' symmetry."""

    @property
    def ovov(self) -> Tensor:
        """(ia|jb)."""
        return c("iaP,jbP->iajb", self.bra_ov, self.ov)


@dataclass(frozen=True, eq=False)
class Equations:
    """They are solved when the singles vanish, and so does half[i, a, j, b] + half[j, b, i, a].

    Between two electrons of the same spin, only the part that is odd in a and b need vanish.
    """

    energy: Tensor
    singles: Tensor
    half: Tensor
    tau: Tensor


def crossed(x: Tensor) -> Tensor:
    """x[i, b, j, a]."""
    return x.turned("ibja->iajb")


def equations(h: Operators, t1: Tensor, t2: Tensor, in_rings: Tensor | None = None) -> Equations:
    """Four of the products cost o³v³ in a closed shell, and one ladder o²v⁴/4.

    The rings' exchange is quadratic and symmetric in t₂. So its derivative by t₂ is also that with
    a constant copy of t₂ ``in_rings`` in place of t₂/2, which takes half the products.
    """
    n = h.occupancy
    tau, u = t2 + c("ia,jb->iajb", t1, t1), _looped(n, t2)
    u_ket, u_bra = (c("iakc,kcP->iaP", u, factor) for factor in (h.ov, h.bra_ov))

    # The dressed factors (kĩ|, |kĩ) and |ãĩ), the last as [i, a]; and (kĩ|ãc).
    t_oo, t_ov = c("kcP,ic->kiP", h.ov, t1), c("ic,caP->iaP", t1, h.vv)
    bra_oo, oo = h.bra_oo + c("kcP,ic->kiP", h.bra_ov, t1), h.oo + t_oo
    vo = h.ov + t_ov - c("ka,kiP->iaP", t1, oo)
    ooov = c("kiP,lcP->kilc", bra_oo, h.ov)
    oovv = (c("kiP,acP->iakc", bra_oo, h.vv) - c("la,kilc->iakc", t1, ooov)).gathered()

    # The dressed Fock matrix, with what the doubles add to it.
    field = n * c("kc,kcP->P", t1, h.bra_ov)
    exchange = t_ov - c("la,lkP->kaP", t1, t_oo) + u_ket
    j_ov = c("kcP,P->kc", h.ov, field)
    j_vv = c("acP,P->ac", h.vv, field) - c("ka,kc->ac", t1, j_ov)
    f_ov = j_ov - c("klP,lcP->kc", t_oo, h.bra_ov)
    f_vv = h.f_vv + j_vv - c("kaP,kcP->ac", exchange, h.bra_ov)
    f_oo = h.f_oo + c("kiP,P->ki", oo, field) - c("klP,liP->ki", t_oo, bra_oo)
    f_oo += c("kcP,icP->ki", h.bra_ov, u_ket)

    energy = n / 2 * (c("kcP,kcP->", u_ket, h.bra_ov) + c("kc,kc->", t1, f_ov))
    singles = (
        c("ic,ac->ia", t1, h.f_vv)
        - c("ki,ka->ia", h.f_oo + c("kcP,icP->ki", h.ov, u_bra), t1)
        + c("iaP,P->ia", vo, field)
        - c("kiP,kaP->ia", bra_oo, exchange)
        + c("icP,acP->ia", u_bra, h.vv)
        + c("iakc,kc->ia", u, f_ov)
    )
    half = (
        _rings(h, t2, in_rings or 0.5 * t2, oovv, vo + 0.5 * u_ket)
        + c("iajc,bc->iajb", t2, f_vv)
        - c("ki,kajb->iajb", f_oo, t2)
        + _ladders(h, t1, tau, 0.5 * h.oo + t_oo, 0.5 * h.ov + t_ov)
    )
    return Equations(energy, singles, half, tau)


def coupling(h: Operators, x: Tensor) -> Tensor:
    """Σ [n (ia|kc) − (ki|ac)] x_kc: what the singles' Jacobian has beside the gaps, at t = 0."""
    direct = c("iaP,P->ia", h.ov, c("kc,kcP->P", x, h.bra_ov))
    return h.occupancy * direct - c("kiP,kaP->ia", h.bra_oo, c("kc,caP->kaP", x, h.vv))


def _looped(n: float, t2: Tensor) -> Tensor:
    """u = 2 t[i, a, j, b] − t[i, b, j, a] in a closed shell: what meets a closed loop."""
    return n * t2 - crossed(t2).like()


def _rings(h: Operators, t2: Tensor, inner: Tensor, oovv: Tensor, vo: Tensor) -> Tensor:
    """A particle and a hole scatter, with the pair's spin kept and with it flipped."""
    n, ovov = h.occupancy, crossed(h.ovov)
    w_kept = n * c("iaP,kcP->iakc", vo, h.bra_ov) - oovv.like()
    w_kept -= c("iald,ldkc->iakc", _looped(n, inner), ovov.like())
    w_flipped = c("iald,ldkc->iakc", crossed(inner), ovov) - oovv
    kept = c("iakc,kcjb->iajb", w_kept, _looped(n, t2))
    flipped = c("iakc,kcjb->iajb", w_flipped, crossed(t2))
    if n == 1:
        return kept + crossed(flipped.unlike())
    # In a closed shell the first is a singlet, and the triplet has a part with no flip as well.
    return 0.5 * (kept + flipped) + crossed(flipped)


def _ladders(h: Operators, t1: Tensor, tau: Tensor, oo: Tensor, ov: Tensor) -> Tensor:
    """From K[i, p, j, q] = (pĩ|qj̃) + Σ_cd (pc|qd) t[i, c, j, d], with p and q not yet dressed.

    Bare orbitals keep the integrals' eightfold symmetry. ``oo`` and ``ov`` are |p, ĩ − i/2).
    """
    k_oo = c("kiP,jlP->ikjl", oo, h.bra_oo)
    k_oo = h.ladder(tau, "oo") + k_oo + k_oo.turned("jlik->ikjl")
    k_vo = h.ladder(tau, "vo") + c("iaP,jkP->iajk", ov, h.bra_oo) + c("iaP,kjP->iajk", h.bra_ov, oo)
    return (
        c("iaP,jbP->iajb", ov, h.bra_ov)
        - c("iajk,kb->iajb", k_vo, t1)
        + 0.5 * (h.ladder(tau, "vv") + h.hole_ladder(k_oo, tau))
    )

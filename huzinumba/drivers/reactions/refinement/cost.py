"""What a refinement's calculations cost, in floating-point operations, before any has run.

o and v count the correlated occupied and virtual orbitals, n the AOs and p the auxiliary functions.
The figures are meant as a time: so many operations of a large matrix product in double precision
take as long.
"""

from huzinumba.chains.job import Job
from huzinumba.drivers.reactions.refinement.recipe import Part
from huzinumba.methods.method import resolve
from huzinumba.scf.atoms import core_count

_SPEED = 1e11  # operations a second, of about two cores
_PER_INTEGRAL = 300  # for each pair of AOs and auxiliary function
_FOCK_BUILDS = 7  # an SCF's cheap builds and its exact ones cost as much as so many of the latter
_SINGLE_PRECISION = 0.65  # of an operation in double precision, with the sorting beside it
_USUAL_THRESHOLD = 3e-5
_OCCUPIED_IN_A_DOMAIN = 18  # at that threshold, in the mean that is weighted by the cost
_VIRTUAL_IN_A_DOMAIN = 66
_GROWTH_OF_A_DOMAIN = 0.3  # the power of the threshold with which both fall
_NATURAL_FUNCTIONS_PER_ORBITAL = 5
_CCSD_ITERATIONS = 6  # with those in the smaller domains
_OPEN_SHELL_FACTOR = 2.5  # a domain with the open orbitals costs 3.5 times as much, and not all do


def operations(part: Part, job: Job) -> float:
    """The cost of a part for one species. The ``job`` is that species' in the part's basis."""
    basis = job.system.basis
    mp2 = resolve("MP2")
    for_scf, for_correlation = job.bases.for_scf(mp2), job.bases.for_correlation(mp2)
    assert for_scf and for_correlation
    n = basis.size

    p = for_scf.size
    fock_build = sum(job.counts) * n * p * (3 * n + p)
    scf = _PER_INTEGRAL * n**2 * p * len(job.counts)
    scf += fock_build * (1 if part.has_one_scf_step else _FOCK_BUILDS)

    p = for_correlation.size
    o = max(job.counts[0] - core_count(basis, range(len(basis.atoms))), 0)
    v = n - job.counts[-1]
    integrals = _PER_INTEGRAL * n**2 * p
    transformation: float = integrals + o * n * p * (3 * n + p)
    if part.threshold is None:
        return float(scf + transformation + _SINGLE_PRECISION * o**2 * v**2 * p)

    transformation += integrals + n**2 * p**2 / 2
    growth = (_USUAL_THRESHOLD / part.threshold) ** _GROWTH_OF_A_DOMAIN
    domain = min(o, _OCCUPIED_IN_A_DOMAIN * growth), min(v, _VIRTUAL_IN_A_DOMAIN * growth)
    natural_orbitals = 2 * o**2 * v**2 * (p + v)
    of_factors = 1.5 * sum(domain) * n**2 * p + 15 * p**3
    in_domain = _coupled_cluster(*domain) * (_OPEN_SHELL_FACTOR if len(job.counts) > 1 else 1)
    single = natural_orbitals + o * (of_factors + in_domain)
    return float(scf + transformation + _SINGLE_PRECISION * single)


def _coupled_cluster(o: float, v: float) -> float:
    """CCSD and (T) in one domain of a closed shell."""
    p = _NATURAL_FUNCTIONS_PER_ORBITAL * (o + v)
    iteration = 8 * o**3 * v**3 + o**2 * v**4 / 2 + 10 * o**2 * v**2 * p
    return _CCSD_ITERATIONS * iteration + v**4 * p / 4 + 11 * o**2 * v**3 * (o + v)


def spelled(count: float) -> str:
    """So many operations, with the time that they take."""
    minutes = count / _SPEED / 60
    time = f"{minutes:.0f} minutes" if minutes < 180 else f"{minutes / 60:,.0f} hours"
    if minutes < 1.5:
        time = "a minute or less"
    return f"{count:.1e} operations ({time} at {_SPEED / 1e9:.0f} GFLOP/s)"

"""One energy and gradient by another program, as compare.py runs it. It writes JSON to a file.

The peers have our orbital and auxiliary bases. Their default grids have fewer angular points than
ours, they stop at an energy change of 1e-6 to 1e-9 Eh, and they omit the grid's response.
"""

import json
import os
import sys
import time

import numpy as np


def pyscf(file, method, basis, mode):
    """Yield PySCF's energy and then its gradient, so that each can be timed."""
    from pyscf import cc, dft, gto, scf, sgx
    from pyscf.grad import ccsd_t

    assert mode in ("fitted", "exact", "sgx"), "PySCF is fitted, exact or sgx"
    mole = gto.M(atom=file, basis=basis, verbose=0, max_memory=16000)
    if not method.upper().startswith("CCSD"):
        mean_field = dft.RKS(mole, xc=method)
        if mode == "fitted":
            role = "jkfit" if dft.libxc.is_hybrid_xc(method) else "jfit"
            mean_field = mean_field.density_fit(f"def2-universal-{role}")
        elif mode == "sgx":
            mean_field = sgx.sgx_fit(mean_field, "def2-universal-jfit", pjs=True)
        yield mean_field.kernel()
        assert mean_field.converged
        yield mean_field.nuc_grad_method().kernel()
        return
    cluster = cc.CCSD(scf.RHF(mole).run()).set_frozen()
    integrals = cluster.ao2mo()
    cluster.kernel(eris=integrals)
    if method.upper() == "CCSD":
        yield cluster.e_tot
        yield cluster.nuc_grad_method().kernel(eris=integrals)
        return
    from pyscf.cc import ccsd_t_lambda

    yield cluster.e_tot + cluster.ccsd_t(eris=integrals)
    _, l1, l2 = ccsd_t_lambda.kernel(cluster, integrals, cluster.t1, cluster.t2, verbose=0)
    yield ccsd_t.Gradients(cluster).kernel(cluster.t1, cluster.t2, l1, l2, integrals)


def pyfock(file, method, basis, mode):
    """Yield PyFock's energy and then its gradient."""
    from pyfock import DFT, Basis, DFT_Grad, Mol

    assert method.upper() == "PBE", "only PBE is set up for PyFock"
    assert mode in ("fitted", "uncached"), "PyFock is fitted or uncached"
    mol = Mol(coordfile=file)
    orbital, auxiliary = (
        Basis(mol, {"all": Basis.load(mol=mol, basis_name=name)})
        for name in (basis, "def2-universal-jfit")
    )
    cores = int(os.environ["OMP_NUM_THREADS"])
    job = DFT(mol, orbital, auxiliary, xc=[101, 130], save_ao_values=mode == "fitted", ncores=cores)
    job.sao = True
    yield job.scf()[0]
    assert job.converged
    yield DFT_Grad(job).calculate()["gradient"]


def psi4(file, method, basis, mode):
    """Yield Psi4's energy and then its gradient."""
    import psi4 as program

    assert mode == "fitted", "Psi4 is fitted"
    program.core.set_output_file(os.devnull)
    program.set_num_threads(int(os.environ["OMP_NUM_THREADS"]))
    program.set_memory("12 GiB")
    with open(file) as stream:
        atoms = stream.read().splitlines()[2:]
    program.geometry("\n".join([*atoms, "symmetry c1", "no_reorient", "no_com"]))
    is_hybrid = program.driver.dft.build_superfunctional(method.lower(), True)[0].is_x_hybrid()
    auxiliary = "def2-universal-jkfit" if is_hybrid else "def2-universal-jfit"
    program.set_options({"basis": basis, "scf_type": "df", "df_basis_scf": auxiliary})
    energy, wavefunction = program.energy(method, return_wfn=True)
    yield energy
    yield program.gradient(method, ref_wfn=wavefunction).np


def main(program, file, method, basis, mode, output):
    start = time.perf_counter()
    steps = {"pyscf": pyscf, "pyfock": pyfock, "psi4": psi4}[program](file, method, basis, mode)
    energy = next(steps)
    middle = time.perf_counter()
    gradient = np.asarray(next(steps)).tolist()
    timings = {"energy": middle - start, "gradient": time.perf_counter() - middle}
    with open(output, "w") as stream:
        json.dump({"energy": float(energy), "gradient": gradient, "timings": timings}, stream)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""The sparse Hessian's accuracy against central differences, and its cost.

    python tests/benchmarks/hessians.py accuracy FILE... [--transition-state] [--solvent water]
    python tests/benchmarks/hessians.py accuracy FILE --active 1,2,5,6,9-16
    python tests/benchmarks/hessians.py accuracy tamoxifen.xyz --xtb
    python tests/benchmarks/hessians.py count taxol.xyz
    python tests/benchmarks/hessians.py cost tamoxifen.xyz --active 46-57 [--sample 3] [--xtb]
    python tests/benchmarks/hessians.py pyscf FILE

accuracy  optimizes in HF/STO-3G, or with --active in LESS PBE0-in-PBE/STO-3G, and runs both ways.
          With --xtb, GFN1-xTB stands in for the model, and GFN2-xTB stays the first guess.
          The intensities are then the first guess's, and say nothing.
          With --softest, tight differences along the softest mode judge both schemes.
count     gives the sparse scheme's gradients on GFN2-xTB, from empirical force constants alone.
cost      times LESS PBE0-in-PBE/def2-SVP: the whole job, or only so many displaced gradients.
          With --xtb, the structure is first relaxed on GFN2-xTB.
pyscf     times PySCF's analytic PBE/STO-3G Hessian, and our frequencies.

Times are CPU times. Checkpoints go to --folder, so a run that was stopped goes on.
"""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import huzinumba as hz
from huzinumba.atoms.units import KCAL
from huzinumba.drivers.vibrations import dipoles, prior, sparse
from huzinumba.drivers.vibrations.normal_modes import masses_of, normal_modes, wavenumbers_of
from huzinumba.drivers.vibrations.scaled import ScaledCoordinates

WATER = hz.Molecule(list("OHH"), [[0, 0, 0], [0, 0.76, 0.59], [0, -0.76, 0.59]])


def timed(function, *arguments, **keywords):
    begun = time.process_time()
    value = function(*arguments, **keywords)
    return value, time.process_time() - begun


def embedding(molecule, options, **settings):
    active = molecule.select(options.active)
    return hz.Embedding(high="PBE0", low="PBE", active=active, less=hz.Less(), **settings)


def stationary_point(model, molecule, options, stem):
    path = Path(f"{stem}.opt.json")
    if not path.exists():
        settings = {"transition_state": options.transition_state, "checkpoint": f"{stem}.opt.chk"}
        hz.optimize(model, molecule, **settings).save(path)
    return hz.Result.load(path).molecule


def accuracy(molecule, options, stem):
    if options.xtb:
        model = hz.Xtb(method="GFN1-xTB")
        mock.patch.object(prior, "_xtb_for", return_value=hz.Xtb()).start()
    elif options.active:
        model = embedding(molecule, options, basis="STO-3G", grid="coarse", solvent=options.solvent)
    else:  # the small auxiliary basis halves the time, and the surface stays smooth
        model = hz.Single(
            method="HF", basis="STO-3G", fitting="def2-universal-jfit", solvent=options.solvent
        )
    molecule = stationary_point(model, molecule, options, stem)
    with mock.patch.object(sparse, "Sampler", CountingSampler):
        fitted = hz.frequencies(model, molecule, scheme="sparse", checkpoint=f"{stem}.sparse.chk")
    count = fitted.gradient_calls or CountingSampler.latest.count + 4
    path = Path(f"{stem}.central.json")
    if not path.exists():
        hz.frequencies(model, molecule, scheme="central", checkpoint=f"{stem}.central.chk").save(
            path
        )
    central = hz.Vibrations.load(path)
    errors = fitted.frequencies - central.frequencies
    free_energy_error = fitted.quasi_rrho_free_energy - central.quasi_rrho_free_energy
    imaginary = [int((both.frequencies < 0).sum()) for both in (fitted, central)]
    print(
        f"{len(molecule)} atoms, {count} gradients, imaginary modes {imaginary}; "
        f"RMS {np.sqrt(np.mean(errors**2)):.2f} 1/cm (estimated {fitted.frequency_error:.2f}), "
        f"at most {np.abs(errors).max():.1f}; G {KCAL * free_energy_error:+.3f} kcal/mol "
        f"(estimated {KCAL * fitted.free_energy_error:.3f}); intensities within "
        f"{np.abs(fitted.intensities - central.intensities).max():.1f} km/mol "
        f"of up to {central.intensities.max():.0f}"
    )
    if options.softest:
        print(
            f"the softest mode has {central.frequencies[0]:.2f} 1/cm by central differences, "
            f"{fitted.frequencies[0]:.2f} by the sparse scheme, and "
            f"{softest_frequency(model, molecule, fitted.hessian):.2f} directly"
        )


def softest_frequency(model, molecule, hessian):
    """From tight differences along the Hessian's softest mode, extrapolated to no step."""
    model = replace(model, convergence="tight")
    centre = model.gradient(molecule)
    modes = normal_modes(molecule, range(len(molecule)), hessian, masses_of(molecule, None))
    mode = modes.displacements[0].reshape(-1, 3)

    def curvature(longest_move):
        step = longest_move / np.linalg.norm(mode, axis=1).max()
        ahead, behind = (
            model.gradient(molecule.moved(molecule.coordinates + shift * mode), previous=centre)
            for shift in (step, -step)
        )
        column = modes.displacements @ (ahead.gradient - behind.gradient).ravel() / (2 * step)
        return column[0] - np.sum(column[1:] ** 2 / (modes.curvatures[1:] - modes.curvatures[0]))

    return wavenumbers_of(np.array([(9 * curvature(0.01) - curvature(0.03)) / 8]))[0]


class CountingSampler(sparse.Sampler):
    """xTB's gradients are not in ``gradient_calls``."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        CountingSampler.latest = self


def count(molecule, options, stem):
    model = hz.Xtb()
    molecule = stationary_point(model, molecule, options, stem)
    with (
        mock.patch.object(prior, "_xtb_for", return_value=None),
        mock.patch.object(dipoles, "from_fields", return_value=np.zeros((3 * len(molecule), 3))),
        mock.patch.object(sparse, "Sampler", CountingSampler),
    ):
        fitted, seconds = timed(hz.frequencies, model, molecule, scheme="sparse")
    _, one_gradient = timed(model.gradient, molecule)
    gradients = CountingSampler.latest.count
    print(
        f"{gradients + 4} gradients with the structure's and the fields'; estimated "
        f"{fitted.frequency_error:.2f} 1/cm and {KCAL * fitted.free_energy_error:.3f} kcal/mol; "
        f"{one_gradient:.2f} s a gradient; {seconds - gradients * one_gradient:.0f} s to fit"
    )


def cost(molecule, options, stem):
    model = embedding(molecule, options, basis="def2-SVP")
    if options.xtb:
        molecule = hz.optimize(hz.Xtb(), molecule, tolerance="loose").molecule
    replace(model, active=[0]).gradient(WATER)  # loads the kernels
    result, first = timed(model.gradient, molecule)
    print(f"the first gradient takes {first:.1f} s", flush=True)
    if not options.sample:
        fitted, seconds = timed(hz.frequencies, model, molecule)
        print(f"{fitted.gradient_calls} gradients in {seconds / first:.1f} times that")
        print(
            f"estimated {fitted.frequency_error:.2f} 1/cm; lowest {fitted.frequencies[:6].round()}"
        )
        return
    coordinates = ScaledCoordinates(molecule, range(len(molecule)))
    for direction in np.random.default_rng(0).normal(size=(options.sample, coordinates.size)):
        moved = molecule.moved(coordinates.moved(coordinates.displacement(direction, 0.005)))
        _, seconds = timed(model.gradient, moved, previous=result)
        print(f"a displaced one takes {seconds / first:.2f} of that", flush=True)
    _, seconds = timed(hz.Xtb().gradient, molecule)
    print(f"xTB's Hessian takes {coordinates.size * seconds / first:.1f} times that")


def pyscf(molecule, options, stem):
    from pyscf import dft, gto

    model = hz.Single(method="PBE", basis="STO-3G", grid="coarse")
    molecule = stationary_point(model, molecule, options, stem)
    model.gradient(WATER)
    fitted, ours = timed(hz.frequencies, model, molecule)
    print(f"ours: {fitted.gradient_calls} gradients in {ours:.0f} s", flush=True)
    atoms = list(zip(molecule.symbols, molecule.coordinates, strict=True))
    mole = gto.M(atom=atoms, unit="bohr", basis="STO-3G", charge=molecule.charge, verbose=0)
    peer = dft.RKS(mole, xc="PBE").density_fit("def2-universal-jfit")
    peer.grids.level = 2
    _, theirs = timed(lambda: peer.run().Hessian().kernel())
    print(f"PySCF: {theirs:.0f} s, {theirs / ours:.1f} times as long")


def main():
    jobs = {job.__name__: job for job in (accuracy, count, cost, pyscf)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--active", help="counted from 1, such as 34-39,95-97")
    parser.add_argument("--solvent")
    parser.add_argument("--transition-state", action="store_true")
    parser.add_argument("--xtb", action="store_true")
    parser.add_argument("--softest", action="store_true")
    parser.add_argument("--sample", type=int)
    parser.add_argument("--folder", type=Path, default=Path())
    options = parser.parse_args()
    for file in options.files:
        print(f"{options.job} of {file.stem}", flush=True)
        stem = options.folder / f"{options.job}-{file.stem}"
        jobs[options.job](hz.Molecule.read(file), options, stem)


if __name__ == "__main__":
    main()

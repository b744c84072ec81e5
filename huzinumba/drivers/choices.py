"""One set of discrete choices for all structures of a job, and their review at its end.

The choices are the SCF state, the active orbitals, the functions that LESS keeps, and the number
of frozen natural orbitals. Energies can be subtracted only if these are the same.
"""

from collections.abc import Mapping, Sequence
from typing import TypeVar

from huzinumba.chains.states import warn_of_lower_states, warn_of_other_choices
from huzinumba.drivers.surface import Request, Surface
from huzinumba.models.model import Model
from huzinumba.molecule import Molecule

Finding = TypeVar("Finding")


def choose_even_handedly(
    surface: Surface, tracks: Sequence[str], molecules: Sequence[Molecule], *, connected: bool
) -> None:
    """Start the tracks with an even-handed selection, from a low-level SCF of each structure.

    ``connected`` structures form a path, along which each SCF starts from the one before.
    """
    low_model = surface.model.low_level(molecules[0])
    if low_model is None or all(surface.has_started(track) for track in tracks):
        return
    requests: list[Request] = []
    for track, molecule in zip(tracks, molecules, strict=True):
        source = requests[-1].track if connected and requests else None
        place = f"the low-level SCF of {track}"
        name = f"low level of {track}"
        requests.append(Request(name, molecule, source, low_model, backward=False, place=place))
    low_restarts = [result.restart for result in surface.evaluate(requests, "low level")]
    restarts = surface.model.chain.even_handed(molecules, low_restarts, connected=connected)
    for request, track, restart in zip(requests, tracks, restarts, strict=True):
        surface.forget(request.track)
        surface.start(track, restart)


def review(
    surface: Surface,
    tracks: Sequence[str],
    names: Sequence[str] | None = None,
    models: Sequence[Model] | None = None,
) -> None:
    """Warn where a fresh choice would differ from the kept one, and where an SCF state is lower.

    The warnings call the tracks by their ``names``, if those are given. The tracks have
    their own ``models``, or else the surface's.
    """
    models = models or [surface.model] * len(tracks)
    chains = {name: model.chain for name, model in zip(names or tracks, models, strict=True)}
    restarts = {
        name: surface.restart(track) for name, track in zip(names or tracks, tracks, strict=True)
    }
    differences = {name: chains[name].review(restart)[0] for name, restart in restarts.items()}
    warn_of_other_choices(*_first_with_findings(differences))
    lower_states = {}
    for name, restart in restarts.items():
        surface.place = f"the stability analysis of {name}"
        lower_states[name] = chains[name].lower_states(restart)
    surface.place = None
    widest_gaps = {
        name: max((state.gap for state in states), default=0.0)
        for name, states in lower_states.items()
    }
    by_gap = sorted(lower_states, key=lambda name: -widest_gaps[name])
    warn_of_lower_states(*_first_with_findings({name: lower_states[name] for name in by_gap}))


def _first_with_findings(
    findings: Mapping[str, Sequence[Finding]],
) -> tuple[str, Sequence[Finding]]:
    """The first structure that has findings, named with a count of the others, and those."""
    names = [name for name in findings if findings[name]]
    if not names:
        return "", ()
    others = f" (and at {len(names) - 1} more)" if len(names) > 1 else ""
    return names[0] + others, findings[names[0]]

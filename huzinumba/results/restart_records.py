"""A ``Restart`` as the flat record that checkpoints hold. See docs/reference/stored.md."""

from collections.abc import Mapping, Sequence
from typing import Any

from huzinumba.formats import values
from huzinumba.less.reduction import Selection
from huzinumba.localization.partition import Block, Partition
from huzinumba.results import records
from huzinumba.results.restart import (
    CorrelationRestart,
    HighScfRestart,
    LowerState,
    OniomRestart,
    Restart,
    Stability,
    WholeScfRestart,
)

_BLOCK = ("columns", "rotation", "orbitals", "populations", "active")
_SELECTION = ("shells", "dropped", "directions", "fitting_shells", "natural_counts")


def to_record(restart: Restart) -> dict[str, Any]:
    """Amplitudes, earlier solutions and the Fock builder's memory are left out, as guesses."""
    molecule = records.molecule_record(restart.molecule)
    if not restart.stability.is_pending:  # only a stability analysis needs the charges again
        molecule["point_charges"] = None
    blocks = None
    if restart.partition:
        blocks = [[_fields(b, _BLOCK) for b in channel] for channel in restart.partition.blocks]
    oniom = restart.oniom
    summands = [to_record(s) | {"model": values.encode(s.model)} for s in restart.summands]
    return ({"summands": summands} if summands else {}) | {
        "molecule": molecule,
        "bases": restart.bases,
        "occupied": restart.whole.occupied,
        "dropped": restart.whole.dropped,
        "mixing": restart.whole.z_vector,
        "partition": blocks,
        "less": _fields(restart.less, _SELECTION) if restart.less else None,
        "zones": restart.grid_zones,
        "high": restart.high.occupied,
        "beyond_active": restart.high.beyond_active,
        "functionals": (restart.whole.functional, restart.high.functional),
        "virtuals": restart.correlation.virtual_counts,
        "occupations": restart.correlation.occupations,
        "cuts": oniom.cuts,
        "link_charge": oniom.link_charge,
        "parts": [to_record(part) for part in (oniom.low, oniom.high) if part],
        "in_doubt": restart.stability.is_pending,
        "lower_states": [state.description for state in restart.stability.lower_states],
        "lower_state_gaps": [state.gap for state in restart.stability.lower_states],
    }


def from_record(record: Mapping[str, Any], model: object) -> Restart:
    """The inverse of ``to_record``, for a record that has been through JSON."""
    flat = _with_tuples(record)
    flat["model"] = model
    flat["molecule"] = records.molecule(record["molecule"])
    flat["parts"] = [from_record(part, model) for part in record["parts"]]
    flat["summands"] = tuple(
        from_record(summand, _part_of(model, summand["model"]))
        for summand in record.get("summands", ())
    )
    if record["partition"]:
        channels = record["partition"]
        flat["partition"] = Partition(tuple(tuple(Block(**b) for b in c) for c in channels))
    if record["less"]:
        flat["less"] = Selection(**_with_tuples(record["less"]))
    return from_flat(flat)


def from_flat(flat: Mapping[str, Any]) -> Restart:
    """From the record's keys, with the values built. What a release did not write is left open."""
    whole_functional, high_functional = flat.get("functionals", (None, None))
    descriptions = flat.get("lower_states", ())
    gaps = flat.get("lower_state_gaps", [0.0] * len(descriptions))
    lower_states = tuple(map(LowerState, descriptions, gaps))
    return Restart(
        model=flat["model"],
        molecule=flat["molecule"],
        bases=flat["bases"],
        whole=WholeScfRestart(flat["occupied"], whole_functional, flat["dropped"], flat["mixing"]),
        partition=flat["partition"],
        less=flat["less"],
        grid_zones=flat.get("zones"),
        high=HighScfRestart(flat["high"], high_functional, flat.get("beyond_active")),
        correlation=CorrelationRestart(
            flat.get("amplitudes"), flat.get("virtuals"), flat.get("occupations")
        ),
        oniom=OniomRestart(flat["cuts"], flat["link_charge"], *flat["parts"]),
        stability=Stability(flat.get("in_doubt", True), lower_states),
        outer=flat.get("outer"),
        summands=flat.get("summands", ()),
    )


def _part_of(model: object, encoded: Any) -> Any:
    """A summand's model. The job's own part goes first, since it has any code of the user's."""
    for part in getattr(model, "models", ()):
        if values.encode(part) == encoded:
            return part
    return values.decode(encoded)


def _fields(value: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _with_tuples(record: Mapping[str, Any]) -> dict[str, Any]:
    return {key: tuple(v) if isinstance(v, list) else v for key, v in record.items()}

"""Old names of the correlation methods and of the values that they leave in a result."""

import functools
from typing import Any

from huzinumba._released.forwarding import alias, moved, renamed_fields
from huzinumba.correlation.cc.method import CoupledCluster
from huzinumba.correlation.stage import Window
from huzinumba.correlation.virtuals import NaturalVirtuals


def forward() -> None:
    """Make the old names work."""
    moved("correlation.coupled_cluster:CoupledCluster", CoupledCluster)
    _rename(Window, occupied_levels="occupied_energies", virtual_levels="virtual_energies")
    _rename(NaturalVirtuals, levels="orbital_energies")


def _rename(dataclass: Any, **new_by_old: str) -> None:
    """Let the old names of fields work as attributes, in pickles, and as keywords."""
    alias(dataclass, **new_by_old)
    renamed_fields(dataclass, **new_by_old)
    initialize = dataclass.__init__

    @functools.wraps(initialize)
    def initialize_with_old_keywords(self: object, *arguments: Any, **keywords: Any) -> None:
        # The old name wins, since ``dataclasses.replace`` also passes each field by its new one.
        for old, new in new_by_old.items():
            if old in keywords:
                keywords[new] = keywords.pop(old)
        initialize(self, *arguments, **keywords)

    dataclass.__init__ = initialize_with_old_keywords

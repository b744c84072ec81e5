"""Old names of the correlation methods and of the values that they leave in a result."""

from huzinumba._released.forwarding import moved
from huzinumba.correlation.cc.method import CoupledCluster


def forward() -> None:
    moved("correlation.coupled_cluster:CoupledCluster", CoupledCluster)

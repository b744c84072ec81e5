"""The check of an embedding's error as a model, which drivers run and store like any other."""

from dataclasses import dataclass

from huzinumba.chains.check import CheckChain
from huzinumba.models.embedding import Embedding
from huzinumba.models.model import Model


@dataclass(frozen=True)
class Check(Model):
    """The high level's energy of the whole molecule, at the embedded density.

    It has no gradient, and ``previous`` must be the embedding's result at the same structure.
    """

    embedding: Embedding

    @property
    def chain(self) -> CheckChain:
        return CheckChain(**vars(self.embedding.chain))

    def with_registered_terms(self) -> "Check":
        return Check(self.embedding.with_registered_terms())

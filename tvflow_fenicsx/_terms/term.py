"""What a data term must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from .._discretisation.fields import Dual, Field
from .._discretisation.frame import Frame


class DataTerm[Found](ABC):
    """The F of Ψ(u) + F(u), with its own kind of certificate."""

    @abstractmethod
    def certificates(self, frame: Frame, v: Field, z: Dual) -> Sequence[Found]:
        """What z proves about v, and about any other state that is worth a try. Collective."""

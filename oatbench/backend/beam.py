"""Released backends import these from here. They are defined in `oatbench.sums.beam`."""

from oatbench.sums.beam import TERMS, Beam, Cone

__all__ = ["TERMS", "Beam", "Cone"]

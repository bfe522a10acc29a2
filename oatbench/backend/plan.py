"""Released backends import these from here. They are defined in `oatbench.sums.plan`."""

from oatbench.sums.plan import MAX_CHANNELS, MAX_LAYERS, PREFILTER_REACH, Fans, Plan, Tables, chebyshev_nodes

__all__ = ["MAX_CHANNELS", "MAX_LAYERS", "PREFILTER_REACH", "Fans", "Plan", "Tables", "chebyshev_nodes"]

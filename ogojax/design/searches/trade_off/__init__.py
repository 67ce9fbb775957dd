"""The Pareto front of two or three objectives."""

from ogojax.design.searches.trade_off.dominance import non_dominated
from ogojax.design.searches.trade_off.front import Front, trace_front, with_extremes
from ogojax.design.searches.trade_off.scalarisation import improving_all

__all__ = ["Front", "improving_all", "non_dominated", "trace_front", "with_extremes"]

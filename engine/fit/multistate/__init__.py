"""Rates, misreadings and hazard ratios of a continuous-time Markov chain that is seen at arbitrary times.

Over a gap t that begins with covariates z, move m has the rate q_m·exp(β_m·z), and the chances of each state at its end
are P = exp(Qt). A reading r then has the weight P_ij·E_jr, where E holds the chances of each reading in each state.
Entry into an exact state r has the density Σ_j P_ij·Q_jr. A unit's likelihood is the product of these matrices, from
the state of its first reading. Entries into exact states are all on record, so P leaves out the paths that have one.

The gradient comes from the forward-backward algorithm and the Fréchet derivative of the exponential, neither of which
needs eigenvalues. The search is a method of scoring from several starts. Intervals are Wald's, on the scale of
logarithms and logits.

Jackson, Journal of Statistical Software 38 (2011).
"""

from engine.fit.multistate.estimate import MultistateEstimate, fit_multistate
from engine.fit.multistate.panel import Panel, Structure
from engine.fit.multistate.reachability import first_impossible

__all__ = ["MultistateEstimate", "Panel", "Structure", "first_impossible", "fit_multistate"]

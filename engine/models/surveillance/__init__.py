"""The next inspection of a subject whose grade moves in continuous time, and may be misread.

The true state is a Markov chain with generator Q, and state i is seen as j with probability E_ij. After findings
y_1 … y_n at times t_1 … t_n, the forward filter gives the probabilities of the true state:

    p_k ∝ (p_{k−1}·exp(Q·(t_k − t_{k−1}))) ∘ E[:, y_k].

It runs on logarithms, so a state that a long history has all but ruled out can still explain a later finding.

The risk at t is the chance of having been in an `act_on` state since t_n. So the chain is doubled: a move into such a
state leads to a second copy, which is never left, and the risk is that copy's probability. At `start` the evident
states of both copies are ruled out. Making `act_on` absorbing instead would count those who entered it and then died.

From `start` on the risk only rises. The time at which it reaches a limit is bracketed by repeated squaring, bisected
down to one step of the uniformised chain, and found within that step by Brent's method. A state's
probability can fall again, so a target on that takes a scan (`occupancy`).

Jackson (2011), "Multi-state models for panel data: the msm package for R".
"""

from engine.models.surveillance.evaluate import Forecast
from engine.models.surveillance.optimize import optimize
from engine.models.surveillance.problem import Metrics, Problem
from engine.models.surveillance.simulate import simulate

__all__ = ["Forecast", "Metrics", "Problem", "optimize", "simulate"]

"""Many subjects who share a number of inspections, or the room in each day.

Budget. With v_s(n) the best objective of subject s on n visits, choose the n_s to minimise Σ v_s(n_s) with Σ n_s ≤ B.
This is a multiple-choice knapsack, and v_s need not be convex: a first test may be worth little without a second.
Dynamic programming solves it exactly (`budget`). A large roster is first shared by a price per visit, and only the
subjects nearest to that margin are left to the dynamic programme.

Capacity. Choose days to minimise the summed loss, with at most c visits on a day and every subject's gap limits met.
A subject's loss from shifting its visits by δ is modelled as a chain of springs (`springs`),

    Σ g_i·δ_i + ½ Σ a_i·δ_i² + ½ Σ b_i·(δ_{i+1} − δ_i)².

Subjects are seated in turn by shortest paths, the stiffest first, displacing others only when they must (`seating`).
Seats are then exchanged by linear assignment (`exchange`), on a small roster at the models' own losses (`refining`).
The smallest are settled by integer programming over their plans (`partition`).
"""

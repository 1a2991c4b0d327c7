"""Many subjects who share a budget of visits, or a daily capacity.

Budget. With v_s(n) the best objective of subject s on n visits, choose the n_s to minimise Σ v_s(n_s) with Σ n_s ≤ B.
This is a multiple-choice knapsack, and v_s need not be convex: a first test may be worth little without a second.
Dynamic programming solves it exactly (`budget`). A large roster is first solved by Lagrangian relaxation, and only the
core, the subjects of least reduced cost, is left to the dynamic programme.

Capacity. Choose days to minimise the summed loss, with at most c visits on a day and every subject's gap limits met.
A subject's loss from shifting its visits by δ is approximated by a quadratic (`losses`),

    Σ g_i·δ_i + ½ Σ a_i·δ_i² + ½ Σ b_i·(δ_i − δ_{i−1})².

Subjects are assigned to days in turn by shortest paths (`assignment`), the most sensitive first, displacing others only
when they must (`construction`). Days are then exchanged by `linear_assignment`, on a small roster at the models' exact
losses (`refinement`). The smallest rosters are finished by an `integer_programme` over their plans.

Pinned visits take their `places` first, and split each subject's other visits into `runs`. A visit's previous day is
reserved, and leaving it has a fixed cost. Set intervals (`interval_assignment`) share the same places. Where a limit
would be broken, `displacement` moves as few visits as it can.

Subjects with findings have one deadline each, and go first, in falling order of risk. Each takes the last free day up
to its deadline, as in the greedy rule for unit jobs with deadlines, or else the first one after it. Unless the
`backlog` is long, one who is late but not over its limit waits until the others have their days.
"""

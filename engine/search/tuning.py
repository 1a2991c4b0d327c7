"""The search's tuning numbers, each with its reason. After changing one, run `make stress` and `make bench`.

Tolerances, gains and margins are relative to the objective's value. Guards against rounding stay beside their formulas.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Breadth:
    """How widely the search looks. One basin needs little looking; several need more."""

    path_count: int = 20  # most inspections in a shortest path of fixed count, which costs count × nodes³
    path_passes: int = 1  # with misses, each pass judges the way onward better
    nodes_per_inspection: int = 2  # the grid of such a path has this many for each inspection,
    spare_nodes: int = 16  # and this many more
    first_grid: int = 48  # for an open count, the grid starts at this size and grows with the path,
    max_grid: int = 100  # up to this
    scan_sizes: tuple[int, int] = (
        9,
        9,
    )  # fewest and most first times in a periodic scan, which tries about their square
    scan_stride: int = 2  # scanned counts grow by one, and by one part in this many
    starts_per_scan: int = 1  # distinct points kept from each scan
    refined_starts: int = 1  # of all those points
    is_thorough: bool = False  # scan every count from the lowest to well past the best
    is_quick: bool = False  # refine a periodic schedule on steps by estimates alone, and one start for each count


UNIMODAL = Breadth()
MULTIMODAL = Breadth(
    path_count=40,
    path_passes=3,
    nodes_per_inspection=6,
    spare_nodes=60,
    first_grid=120,
    max_grid=400,
    scan_sizes=(8, 56),
    scan_stride=12,
    starts_per_scan=3,
    refined_starts=12,
    is_thorough=True,
)
# For the fixed interval beside a plan, of which a roster needs one for each subject.
QUICK = Breadth(starts_per_scan=3, refined_starts=3, is_quick=True)


@dataclass(frozen=True)
class EvaluationBudget:
    """How many evaluations the search spends, which depends on what one costs."""

    min_gain_per_inspection: float = 1e-8  # a smaller gain may be noise, and the shorter schedule is then the better
    kept_candidates: int = 2  # neighbours, or rounded schedules, that are followed up
    periodic_starts: int = 6  # refined, if there are several basins
    periodic_margin: float = 0.03  # a start whose estimate is further from the best is not refined
    periodic_tolerance: float = 1e-8  # Newton's method on the first time and gap stops at this gain
    pattern_margin: float = 0.002  # the pattern search can gain about this much, so a point further behind skips it
    pattern_strides: tuple[float, ...] = (1, -1)  # tried at once, as multiples of the current stride
    pattern_shrink: float = 0.25  # of the stride, after a failure; it passes the strides just tried
    pattern_tolerance: float = 1e-4  # the smallest stride, in gaps
    pattern_kinks: int = 2  # the nearest kinks, about which the schedule is stretched
    stencil_radius: int = 1  # in steps, of a periodic schedule's neighbourhood
    max_path_nodes: int = 300  # allowed times for which pair costs take under about a second


ORDINARY = EvaluationBudget()
EXPENSIVE = EvaluationBudget(min_gain_per_inspection=1e-6, kept_candidates=1, periodic_starts=2)
VECTORISED = EvaluationBudget(
    min_gain_per_inspection=1e-10,
    periodic_starts=12,
    periodic_margin=0.1,
    periodic_tolerance=1e-11,
    pattern_margin=0.01,
    pattern_strides=(1, -1, 0.3, -0.3, 0.09, -0.09),
    pattern_shrink=0.03,
    pattern_tolerance=1e-8,
    pattern_kinks=5,
    stencil_radius=2,
    max_path_nodes=700,
)

# Shares of the deadline
RESERVED_EVALUATIONS = 10  # of the empty schedule: the answer and its baseline take about this long to evaluate
SEARCH_SHARE = (0.3, 0.9)  # the least and the most that the search gets all the same
BASELINE_SHARE = 0.35  # for the periodic baseline, so that most is left for the answer

# Comparing values
NOISE_MARGIN = 10  # a gain counts from this many times the objective's noise
STALL_MARGIN = 100  # and a step that gains less than this many times it has stalled
SAME_VALUE = 1e-9  # two refined schedules this close are taken for one

# Grids and starting schedules
GRID_DENSITY_WEIGHT = 3  # times placed by the onset's density, for each one spread evenly
GRID_TOLERANCE = 1e-6  # of the panels from which that density is read: a grid needs only its shape
MAX_FIXED_COUNT_GRID = 200  # keeps the longest path of fixed count to a fraction of a second
MIN_NODES_PER_INSPECTION = 4  # on a coarser grid the path wants more inspections than it can place,
REGRID_NODES_PER_INSPECTION = 6  # so the grid is rebuilt with this many
GUESSED_STRIDE = 3  # nodes between later inspections, as the first pass of an open count guesses them
GUESSED_INSPECTIONS = 6  # later inspections whose number that guess gets right; further ones weigh too little
EXTENSIONS_BEFORE = (0.4, 0.7, 0.9)  # a long schedule starts earlier than its sketch, by such parts of the first gap,
EXTENSIONS_AFTER = (0.0, 0.1, 0.5, 0.9)  # and ends later
KEPT_EXTENSIONS = 3  # refined, if there are several basins

# Newton's method
MAX_NEWTON_STEPS = 200  # a smooth problem takes about five, but each step may stop at a kink
UNCONVERGED_GAIN = 1e-7  # with more than this still to gain at that cap, the result says it has not converged
KINKS_PER_TIME = 4  # with more, a few steps that ignore the kinks cross many at once
STEPS_ACROSS_KINKS = 6
GAP_KINK_WIDTH = 5e-7  # relative: models smooth such a kink over a millionth of the gap
FINAL_GAIN = 1e-9  # under quadratic convergence, a step that gains less is the last worth taking,
FINAL_GAIN_RATIO = 1e-3  # and a gain this much below the previous one shows such convergence
GAIN_FACTOR = 4  # a descent is given up when this many times the predicted gain would not win,
QUASI_NEWTON_GAIN_FACTOR = 10  # or this many, where the Hessian is only an estimate
PROGRESS_STEPS = 4  # it is also given up when the gain of this many steps,
PROGRESS_FACTOR = 10  # this many times over, would not win
MAX_STALLED_STEPS = 3
SUFFICIENT_DECREASE = 1e-3  # Armijo's condition
BACKTRACKING = (0.1, 0.5)  # the usual safeguards on a step cut back by interpolation

# Finite differences, for an objective without derivatives
DIFFERENCE_WIDTHS = (1e-5, 1e-2)  # bounds, in gaps, on the cube root of the noise, which is the best width
STENCIL_WIDTHS = (1e-4, 3e-2)  # and on its fourth root, for second differences
COINCIDENT_GAP = 1e-6  # of the window: times this close have no scale of their own,
COINCIDENT_SCALE = 0.1  # and take this part of the median gap
ONE_SIDED_WIDTH = 1 / 8  # a one-sided difference is less exact, so it is narrower
CURVATURE_WIDTH = 0.3  # in gaps: wide enough to ignore the noise of pair costs, and still in order
CURVATURE_SPREADING = 0.03  # coincident times are moved this far towards even spacing, twice
MIN_CURVATURE = 1e-3  # the diagonal that keeps the first Hessian away from singular,
MIN_EIGENVALUE = 0.1  # and the floor, over count², on its scaled eigenvalues
POWELL_DAMPING = 0.2  # Powell's own value

# Adding, dropping and moving inspections
MAX_CLUSTERS = 8  # each costs one refinement in every round
MIN_PROMINENCE = 1e-3  # a gap must be this much wider than both neighbours to separate two clusters
TRIAL_PLACES = 120  # where an inspection is tried, or tried without
FOLLOW_UP_DELAYS = (0.2, 1.0)  # in shortest gaps: approximate pair costs may not see the worth of a quick retest
DOUBLING_FROM = 8  # past this count, a change of count that helps is doubled

# Periodic schedules
SCAN_ELEMENTS = 40_000  # times evaluated in one scan: a few milliseconds
ENDLESS_SCAN_COUNTS = (2, 6, 20, 60, 200)  # an endless schedule's gaps are scanned as those of such counts
ENDLESS_STARTS = 10  # it has only the one scan, so more points are kept from it
MAX_ANCHORS = 40  # of an endless schedule: later inspections weigh next to nothing
GAP_SCAN = (0.2, 4, 16)  # from, to and how many, in mean gaps of the free schedule
GAP_SCAN_FIRSTS = (0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.8)  # in spans: early times matter most
GAP_SCAN_ANCHORS = 6  # so few inspections may each sit on a peak of risk, so their own gaps are tried too
FEW_GAPS = 32  # in steps: if the limits allow no more, all are tried
FINE_GAP_SCAN, FINE_SCAN_FIRSTS = (0.85, 1.18, 9), (-0.6, 0.6, 5)  # in best gaps, to fill the first scan's cells
MAX_GAP_SCANS = 4  # the fine scan is repeated while its best gap lies at either end
SCAN_BEYOND = (3, 8)  # a thorough scan ends at this multiple of the best count, plus this
START_SEPARATION = 0.4  # in gaps: closer points lie in the same basin
EVALUATED_STARTS = 8  # an expensive objective's estimates are rough, so this many are ranked by their true values
MAX_COUNT_FOR_SINGLE = 4  # if the free schedule is longer, one inspection is best only by a second basin
MIN_PERIODIC_GAIN = 1e-10  # for a change of count
PERIODIC_DOUBLING_FROM = 12  # past this count, a change that helps is doubled
MAX_PERIODIC_STEPS = 60  # of Newton's method, and of the pattern search
SLOW_PERIODIC_STEPS = 5  # a descent that takes more has steps that are too short, so each is doubled while that helps
PERIODIC_GAIN_FACTOR = 5  # as GAIN_FACTOR
PERIODIC_FINAL_GAIN = 1e-7  # as FINAL_GAIN, in a single basin
PERIODIC_BACKTRACKING = (0.3, 0.1, 0.02, 0.003)
MAX_PERIODIC_MOVE = 3  # in gaps: the quadratic model holds no further
WEIGHTY_COUNT = 30  # a change of gap is scaled by this many inspections at most, since later ones weigh little
FIRST_PATTERN_STRIDE = 0.1  # in gaps
NEWTON_FROM_STEPS = 8  # a gap of more steps is near enough to continuous for Newton's method to go first
QUICK_STRIDE = 0.25  # in gaps: a quick search skips Newton's method, so its pattern must span the scan's cells
STRIDE_SHRINK = 3  # the pattern on steps then still covers its former cell
MAX_STENCIL_SPAN = 60  # as WEIGHTY_COUNT, on steps
SCALE_GRID = 60  # a grid whose cells give a scale to coincident times

# Infinite horizons
DENSITY_SEED_SURVIVAL = 0.01  # gaps in proportion to 1/√hazard are a good start only if, while the unit is this likely
DENSITY_SEED_COUNT = 4  # to be sound, they give this many inspections
FAR_HORIZON_SHARE = 0.6  # of the deadline, for the search with a far horizon that supplies the start otherwise
MAX_TAIL_EXTENSIONS = 4  # refining draws the times in, so that they must be extended again
TAIL_GAP_SCANS = ((1e4, 41), (1.6, 21), (1.05, 21))  # factor each way and gaps tried; each spans the previous cell
FINE_TAIL_GAP_SCANS = ((1e4, 2_001), (1.6, 21), (1.05, 21), (1.005, 101))  # with no listed time, the gap is the answer

# Steps and open days
MAX_PATH_WORK = 3e9  # count × nodes³: about a second
COARSE_GAP = 20  # in allowed times: the best mix of shorter gaps can drift well away from the continuous optimum,
COARSE_RADII = (4, 2, 1)  # so the path gets the widest band that it can afford
LISTED_RADII = (2, 1)  # listed times are uneven: the band reaches past a weekend or a closure
COUNT_CHANGES = (1, 2, 4, 8, 16, 32, 64)  # tried both ways, when closed days do not admit the continuous count
MAX_MOVE_ELEMENTS = 200_000  # times evaluated for one kind of move
MIN_MOVE_GAIN = 1e-9
MAX_RANKING_GRID = 400  # up to this size, exact pair costs rank the moves: estimates are too rough for one step
MAX_EVALUATED_MOVES = 40  # otherwise estimates do, and the best are evaluated,
EVALUATED_AT_ONCE = 8  # this many at a time until one gains,
MAX_EVALUATED_TIMES = 240  # or until this many times have been
FEW_ALLOWED_TIMES = 100  # so few are all searched, whatever the tolerance
MANY_INSPECTIONS = 100  # so many are only rounded, where there is a tolerance: exchanges would take seconds

# Plans, whose allowed times are the open days
PLAN_TOLERANCE = 2e-3  # days near the continuous optimum are taken if the calendar costs this little
PLAN_TARGET_TOLERANCE = 2e-4  # the same under a target, where each day of slack costs in the first order
PLAN_SHARE = 0.7  # of the deadline, for the days: the fixed interval and the windows come after them
PLAN_UNDATED_SHARE = 0.4  # for a search that ignores the calendar and comes before them
PLAN_PERIODIC_SHARE = 0.5
PLAN_PERIODIC_CANDIDATES = 6  # a closure may spoil the best fixed interval, so the next best are dated too

# Targets
MULTIPLIER_FACTOR = 4  # the first change of one that is too low or too high; each next is this times more
MAX_BRACKETING_STEPS = 5  # so the multiplier can change by a factor of 1e9
MAX_CHORD_STEPS = 4  # between the two sides of the target; most end sooner, at neighbouring counts
SATURATED_GRID = 2  # a path with fewer nodes for each inspection is made denser by interpolation
FAR_FROM_TARGET = 0.1  # of the limit: with no seed nearer, more starts are made between those on its two sides
KEPT_SEEDS = 2  # on each side of the target, if there are several basins
CONSTRAINT_STIFFNESS = 1e3  # the weight that holds a step to the linearised target, over the objective's curvature
MAX_MULTIPLIER_UPDATES = 4  # in one step, while its multiplier is off by more than this factor:
MULTIPLIER_CHANGE = 1.5
MAX_MULTIPLIER_FALL = 10  # in one such update
APPROACH_STEPS = 4  # from outside the target, each of which must leave at most this share of the way:
APPROACH_RATE = 0.5
MAX_TARGET_STEPS = 100  # as MAX_NEWTON_STEPS
TARGET_GAIN = 1e-9  # a step that would gain less is not taken
RELAXED_GAIN = 1e-5  # the same for a schedule that is yet to be put on steps
RESTORATION_STEPS = 4  # back to the target's boundary after a step; the first usually does
RESTORATION_SLACK = 0.05  # of a step's gain, which may be left as slack for the next step to take up
TARGET_BACKTRACKING = (1.0, 0.35, 0.1, 0.02, 0.003)
SETTLED_SHARE = 0.05  # an expensive count is doubled only while that closes this share of the gap to the target
RELAXED_SHARES = (0.6, 0.3)  # of the deadline, for the free schedule: as the answer, and as the start of another form
LOWEST_SHARE = 0.5  # of the deadline, for the search for the best value of a metric whose target seems out of reach
MAX_ENUMERATED = 5_000  # schedules on allowed times: so few are all evaluated, if the objective is vectorised
MAX_TARGET_MOVE_ELEMENTS = 4_000  # times evaluated for one kind of move, in each step of the search below
MAX_EXPANSIONS = 300  # of the best-first search on allowed times, which stops sooner after so many with no gain:
IDLE_EXPANSIONS, FEW_IDLE_EXPANSIONS = 8, 6  # the second for a plan, or where each costs an evaluation
BOUNDARY_WEIGHT = 0.3  # it looks first near the target's boundary, by this share of the multiplier
DISCRETE_GAP = 1e-6  # it ends once it is this near to its lower bound
PERIODIC_SEEDS = 12  # and its periodic starts are this many
DISCRETE_COUNTS = 8  # more and fewer, each put on the allowed times unless its optimum at any times rules it out
TIGHTENING_SECONDS = 1.0  # past the deadline, for making an answer meet the target as `evaluate` sees it

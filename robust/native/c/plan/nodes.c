/* The sizes of a plan, and where the numbers of its nodes are kept. */

#define SOME(count) ((count) > 0 ? (count) : 1) /* C has no empty arrays */
#define ROUNDING BY_PRECISION(1e-14, 1e-6) /* of a sum over the horizon, against its size */
#define GIVENS (STATES + PARAMETERS)
#define UNQUEUED (STATES - QUEUED) /* the last states are delayed inputs on their way */
#define PLAN_ROWS (STEPS + LINEAR_INPUTS)
#define PLAN (PLAN_ROWS * CONTROLS)
/* A decision is the nominal plan and a free duration. With recourse the other scenarios share only
 * its first rows, and their own tails follow. */
#define NOMINAL (PLAN + FREE_TIME)
#define TAIL (PLAN - SHARED_ROWS * CONTROLS)
#define RECOURSE (TAIL > 0)
#define DECISION (NOMINAL + (SCENARIOS - 1) * TAIL)

/* The fields of a node. The first VARIABLES of them depend on the decision. */
#define AT_BEFORE STATES
#define AT_AFTER (AT_BEFORE + BEFORE)
#define AT_DURATION (AT_AFTER + CONTROLS)
#define VARIABLES (AT_DURATION + FREE_TIME)
#define AT_KNOWN (VARIABLES + PARAMETERS)
#define AT_CLOCK (AT_KNOWN + CONTROLS) /* the time of node 0, the node's place, its `elapsed` */
#define AT_STRETCH (AT_CLOCK + 3)      /* of its step and of the one before, if they are uneven */
#define AT_ALGEBRAIC (AT_STRETCH + 2 * UNEVEN)
#define AT_INVERSE (AT_ALGEBRAIC + ALGEBRAICS) /* of the residuals' Jacobian by the algebraics */
#define AT_TAPE (AT_INVERSE + ALGEBRAICS * ALGEBRAICS)
#define AT_INSIDE (AT_TAPE + SOME(TAPE)) /* the points within the interval, if it is a loop */
#define FIELDS (AT_INSIDE + INNER_POINTS * POINT_FIELDS)
#define FLOWS (STATES + OBJECTIVES) /* what is integrated: the states, then the running costs */
#define OUTPUTS (FLOWS + LIMITS)

/* A point has its unknowns, the share of the interval that has passed, and a tape. */
#define UNKNOWNS (STATES + ALGEBRAICS)
#define INNER_POINTS (LOOPED * (IMPLICIT ? 3 : 4) * SUBSTEPS)
#define POINT_FIELDS (UNKNOWNS + 1 + POINT_TAPE)
#define POINT_PLACE(point) ((size_t)(AT_INSIDE + (point) * POINT_FIELDS) * LANES)
#define POINT_OUTPUTS (FLOWS + ALGEBRAICS) /* the flows, then the residuals */

/* A path: the states of every scenario at every node, which need not follow from each other. */
#define PATH (SCENARIOS * (STEPS + 1) * STATES)
#define IN_PATH(scenario, node) (((scenario) * (STEPS + 1) + (node)) * STATES)

/* Nodes are stored in blocks of LANES, field by field: the intervals first, then the ends. */
#define STAGE_BLOCKS ((SCENARIOS * STEPS + LANES - 1) / LANES)
#define BLOCKS (STAGE_BLOCKS + (SCENARIOS + LANES - 1) / LANES)

static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }
static double clipped(double x, double low, double high) { return smaller(larger(x, low), high); }

static int all_finite(const double *values, int count) {
    int finite = 1;
    for (int i = 0; i < count; ++i) finite &= fabs(values[i]) <= DBL_MAX;
    return finite;
}

/* A node's time since the first, and a step's length, in mean steps. */
static double place_of(int node) { return UNEVEN ? node_places[node] : node; }
static double stretch_of(int step) { return UNEVEN ? place_of(step + 1) - place_of(step) : 1; }

/* Whether a number of the nominal plan has to repeat the one a row before. */
static int is_held(int j) { return HOLDS && plan_held[j]; }

static unsigned node_number(int scenario, int node) {
    return (unsigned)(node < STEPS ? scenario * STEPS + node : STAGE_BLOCKS * LANES + scenario);
}

/* Where a node's first field is, in an array with `fields` for each node. */
static size_t node_place(int scenario, int node, size_t fields) {
    const unsigned number = node_number(scenario, node);
    return number / LANES * fields * LANES + number % LANES;
}

/* Where the later of the two rows that a node sees starts in the plan. */
static int after_column(int node) {
    return ((node < STEPS ? node : STEPS - 1) + LINEAR_INPUTS) * CONTROLS;
}

/* Where a scenario has its own of a nominal variable. */
static int own_place(int scenario, int j) {
    const int is_own = RECOURSE && scenario > 0 && j >= PLAN - TAIL && j < PLAN;
    return is_own ? j + FREE_TIME + scenario * TAIL : j;
}

static int nominal_place(int j) {
    return RECOURSE && j >= NOMINAL ? PLAN - TAIL + (j - NOMINAL) % SOME(TAIL) : j;
}

/* Gives every scenario the nominal plan. */
static void share_plan(double *decision) {
    for (int j = NOMINAL; j < DECISION; ++j) decision[j] = decision[nominal_place(j)];
}

/* The row of a limit at a node, or -1 if it does not hold there. */
static int row_at(int limit, int node) {
    const int row = limit_row[limit] + node - limit_first[limit];
    return node >= limit_first[limit] && row < limit_row[limit + 1] ? row : -1;
}

/* How far an interval has passed, `within` one of its `count` parts. Where a delayed input arrives,
 * a new piece begins and 1 is added, since the moment alone would belong to both. */
#define SHARE_OF(part, within, count) \
    (((part) + (within)) / (count) + (part) * STEP_PIECES / (count))

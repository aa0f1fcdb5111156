/* A plan unrolled over the horizon in every scenario, and the bounds that it must keep. */

#define SOME(count) ((count) > 0 ? (count) : 1) /* C has no empty arrays */
#define GIVENS (STATES + PARAMETERS)
#define PLAN_ROWS (STEPS + LINEAR_INPUTS)
#define PLAN (PLAN_ROWS * CONTROLS)
#define DECISION (PLAN + FREE_TIME) /* the plan, then a free duration */

/* The fields of a node. The first VARIABLES of them depend on the decision. */
#define AT_BEFORE STATES
#define AT_AFTER (AT_BEFORE + BEFORE)
#define AT_DURATION (AT_AFTER + CONTROLS)
#define VARIABLES (AT_DURATION + FREE_TIME)
#define AT_KNOWN (VARIABLES + PARAMETERS)
#define AT_CLOCK (AT_KNOWN + CONTROLS) /* the time of node 0, the node, and its `elapsed` */
#define AT_TAPE (AT_CLOCK + 3)
#define FIELDS (AT_TAPE + SOME(TAPE))
#define OUTPUTS (STATES + OBJECTIVES + LIMITS)

/* Nodes are stored in blocks of LANES, field by field: the intervals first, then the ends. */
#define STAGE_BLOCKS ((SCENARIOS * STEPS + LANES - 1) / LANES)
#define BLOCKS (STAGE_BLOCKS + (SCENARIOS + LANES - 1) / LANES)

/* A line is one number that a plan leads to: a cost, or a limit at one node (a row), in one
 * scenario. The soft rows come first, then the rigid ones, which limit the actuators. */
#define COST_LINE(objective, scenario) ((objective) * SCENARIOS + (scenario))
#define ROW_LINE(row, scenario) ((OBJECTIVES + (row)) * SCENARIOS + (scenario))
#define LINES ((OBJECTIVES + ROWS) * SCENARIOS)

typedef struct {
    double nodes[BLOCKS * FIELDS * LANES];
    double lower[DECISION], upper[DECISION];
    double slowest[STEPS][CONTROLS], fastest[STEPS][CONTROLS];
    double previous[CONTROLS]; /* the last applied input, or NaN */
    double elapsed;            /* for how long it has been applied; 0 stands for one step */
    double control_scale[CONTROLS];
    double limit_weight[SOME(LIMITS)]; /* from a limit's own unit to that of its lines */
    double low[LINES], high[LINES];
    double decision[DECISION], lines[LINES]; /* the last plan rolled out, and its result */
    int rolled, finite;
    int has_sides; /* whether no side of a row is NaN, or infinite the wrong way */
} Horizon;

static double larger(double a, double b) { return a > b ? a : b; }
static double smaller(double a, double b) { return a < b ? a : b; }
static double clipped(double x, double low, double high) { return smaller(larger(x, low), high); }

static int all_finite(const double *values, int count) {
    int finite = 1;
    for (int i = 0; i < count; ++i) finite &= fabs(values[i]) <= DBL_MAX;
    return finite;
}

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

/* The row of a limit at a node, or -1 if it does not hold there. */
static int row_at(int limit, int node) {
    const int row = limit_row[limit] + node - limit_first[limit];
    return node >= limit_first[limit] && row < limit_row[limit + 1] ? row : -1;
}

/* Sets the scales of the controls, and of the limits in the model's order. Conditions follow. */
static void set_scales(Horizon *h, const double *controls, const double *limits) {
    memcpy(h->control_scale, controls, sizeof h->control_scale);
    for (int limit = 0; limit < LIMITS; ++limit)
        h->limit_weight[limit] = limit_row[limit] < SOFT_ROWS ? 1 : 1 / limits[limit_place[limit]];
}

/* Where node_sides lists each pair of a lower and an upper side. The controls' come first. */
#define RATE_SIDES (2 * CONTROLS)
#define LIMIT_SIDES (2 * (2 * CONTROLS + STATES))
#define SIDES (LIMIT_SIDES + 2 * LIMITS)

/* Takes the bounds that suit every scenario. If there is no room, the input misses them least. */
static void take_control_bounds(Horizon *h, int node, double (*sides)[SIDES]) {
    for (int c = 0; c < CONTROLS; ++c) {
        const double least = sides[0][2 * c], most = sides[0][2 * c + 1];
        double lower = least, upper = most;
        for (int s = 1; s < SCENARIOS; ++s) {
            lower = larger(sides[s][2 * c], lower);
            upper = smaller(sides[s][2 * c + 1], upper);
        }
        if (lower > upper) lower = upper = clipped((lower + upper) / 2, least, most);
        h->lower[node * CONTROLS + c] = lower;
        h->upper[node * CONTROLS + c] = upper;
    }
}

/* Takes one node's sides in each scenario. Returns whether the nominal bounds are in order. */
static int take_sides(Horizon *h, int node, double (*sides)[SIDES]) {
    int ordered = 1;
    for (int i = node < PLAN_ROWS ? 0 : RATE_SIDES; i < LIMIT_SIDES; i += 2)
        ordered &= sides[0][i] <= sides[0][i + 1];
    if (node < PLAN_ROWS) take_control_bounds(h, node, sides);
    for (int c = 0; c < CONTROLS && node < STEPS; ++c) {
        h->slowest[node][c] = sides[0][RATE_SIDES + 2 * c];
        h->fastest[node][c] = sides[0][RATE_SIDES + 2 * c + 1];
    }
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = row_at(limit, node);
        for (int s = 0; s < SCENARIOS && row >= 0; ++s) {
            const double *pair = sides[s] + LIMIT_SIDES + 2 * limit;
            h->low[ROW_LINE(row, s)] = pair[0] * h->limit_weight[limit];
            h->high[ROW_LINE(row, s)] = pair[1] * h->limit_weight[limit];
            h->has_sides &= pair[0] <= DBL_MAX && pair[1] >= -DBL_MAX;
        }
    }
    return ordered;
}

/* Sets the conditions of a solve. `parameters` has a row for each node, and `all_offsets` one for
 * each scenario. Returns 0 if the nominal parameters cross a pair of bounds. */
static int set_conditions(Horizon *h, const double *state, const double *parameters,
                          const double *previous, double time, double elapsed,
                          const double *all_offsets) {
    int ordered = 1;
    h->rolled = 0, h->has_sides = 1, h->elapsed = elapsed;
    memcpy(h->previous, previous, sizeof h->previous);
    for (int node = 0; node <= STEPS; ++node) {
        const double then = time + node * (DURATION / STEPS); /* in no side, if time is free */
        double sides[SCENARIOS][SIDES];
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *offsets = all_offsets + s * GIVENS;
            double *at = h->nodes + node_place(s, node, FIELDS);
            double own[SOME(PARAMETERS)] = {0}, known[CONTROLS];
            const int first = !LINEAR_INPUTS && after_column(node) == 0;
            for (int i = 0; i < STATES && node == 0; ++i) at[i * LANES] = state[i] + offsets[i];
            for (int i = 0; i < PARAMETERS; ++i) {
                own[i] = parameters[node * PARAMETERS + i] + offsets[STATES + i];
                at[(VARIABLES + i) * LANES] = own[i];
            }
            for (int c = 0; c < CONTROLS; ++c) {
                at[(AT_KNOWN + c) * LANES] = !first || !isnan(previous[c]);
                known[c] = node > 0 || !isnan(previous[c]);
            }
            for (int c = 0; c < BEFORE && first; ++c)
                at[(AT_BEFORE + c) * LANES] = isnan(previous[c]) ? 0 : previous[c];
            at[AT_CLOCK * LANES] = time;
            at[(AT_CLOCK + 1) * LANES] = node;
            at[(AT_CLOCK + 2) * LANES] = node ? 0 : elapsed;
            node_sides(own, known, &then, sides[s]);
        }
        ordered &= take_sides(h, node, sides);
    }
    /* A jump from the last applied input would slip past every rate bound and rate cost. */
    for (int c = 0; c < CONTROLS && LINEAR_INPUTS; ++c)
        if (control_rated[c] && !isnan(previous[c]))
            h->lower[c] = h->upper[c] = clipped(previous[c], h->lower[c], h->upper[c]);
    for (int j = PLAN; j < DECISION; ++j) {
        h->lower[j] = SHORTEST;
        h->upper[j] = LONGEST;
    }
    return ordered;
}

static double duration_of(const double *decision) {
    return FREE_TIME ? decision[DECISION - 1] : DURATION;
}

/* Moves a decision, step by step, to the nearest within the rate bounds and the bounds. */
static void admit(const Horizon *h, double *decision) {
    for (int j = 0; j < DECISION; ++j) decision[j] = clipped(decision[j], h->lower[j], h->upper[j]);
    if (!RATE_BOUNDS) return;
    const double length = duration_of(decision) / STEPS;
    const double *before = LINEAR_INPUTS ? decision : h->previous;
    for (int step = 0; step < STEPS; ++step) {
        double *inputs = decision + after_column(step);
        const double passed = !LINEAR_INPUTS && !step && h->elapsed > 0 ? h->elapsed : length;
        for (int c = 0; c < CONTROLS; ++c)
            if (!isnan(before[c]))
                inputs[c] = clipped(inputs[c], before[c] + passed * h->slowest[step][c],
                                    before[c] + passed * h->fastest[step][c]);
        before = inputs;
    }
    for (int j = 0; j < DECISION; ++j) decision[j] = clipped(decision[j], h->lower[j], h->upper[j]);
}

/* Fills the nodes and the lines for a decision, unless they already hold it. */
static void roll_out(Horizon *h, const double *decision) {
    if (h->rolled && !memcmp(h->decision, decision, sizeof h->decision)) return;
    memcpy(h->decision, decision, sizeof h->decision);
    h->rolled = 1, h->finite = h->has_sides;
    for (int line = 0; line < OBJECTIVES * SCENARIOS; ++line) h->lines[line] = 0;
    /* Scenarios are the inner loop, since they do not wait for each other. */
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) {
            double *at = h->nodes + node_place(s, node, FIELDS), out[OUTPUTS];
            const int after = after_column(node);
            for (int c = 0; c < BEFORE && after > 0; ++c)
                at[(AT_BEFORE + c) * LANES] = decision[after - CONTROLS + c];
            for (int c = 0; c < CONTROLS; ++c) at[(AT_AFTER + c) * LANES] = decision[after + c];
            if (FREE_TIME) at[AT_DURATION * LANES] = duration_of(decision);
            if (node < STEPS) {
                double *next = h->nodes + node_place(s, node + 1, FIELDS);
                stage_values(at, at + AT_TAPE * LANES, out);
                for (int i = 0; i < STATES; ++i) next[i * LANES] = out[i];
                h->finite &= all_finite(out, STATES);
            } else {
                end_values(at, at + AT_TAPE * LANES, out);
            }
            for (int i = 0; i < OBJECTIVES; ++i) h->lines[COST_LINE(i, s)] += out[STATES + i];
            for (int limit = 0; limit < LIMITS; ++limit) {
                const int row = row_at(limit, node);
                if (row < 0) continue;
                h->lines[ROW_LINE(row, s)] =
                    out[STATES + OBJECTIVES + limit] * h->limit_weight[limit];
            }
        }
    h->finite &= all_finite(h->lines, LINES);
}

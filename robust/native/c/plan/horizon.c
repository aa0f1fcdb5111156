/* The conditions of a solve in every scenario, and the bounds that a plan must keep. */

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
    double control_scale[CONTROLS], state_scale[SOME(UNKNOWNS)];
    double limit_weight[SOME(LIMITS)]; /* from a limit's own unit to that of its lines */
    double low[LINES], high[LINES];
    double decision[DECISION], lines[LINES]; /* the last plan rolled out, and its result */
    int rolled, finite;
    int has_sides; /* whether no side of a row is NaN, or infinite the wrong way */
#if IMPLICIT || ALGEBRAICS
    Newton newton;
#endif
} Horizon;

/* Sets the scales, those of the limits in the model's order. Conditions follow. */
static void set_scales(Horizon *h, const double *states, const double *controls,
                       const double *limits) {
    for (int i = 0; i < UNKNOWNS; ++i) h->state_scale[i] = states[i];
    memcpy(h->control_scale, controls, sizeof h->control_scale);
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int place = limit_place[limit]; /* from -1 down: it holds that control still */
        const double scale = HOLDS && place < 0 ? controls[-1 - place] : limits[place];
        h->limit_weight[limit] = limit_row[limit] < SOFT_ROWS ? 1 : 1 / scale;
    }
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
        const int moves = !is_held(after_column(node) + c);
        h->slowest[node][c] = moves ? sides[0][RATE_SIDES + 2 * c] : 0;
        h->fastest[node][c] = moves ? sides[0][RATE_SIDES + 2 * c + 1] : 0;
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

/* An input that is held gets the bounds that suit all its rows. Returns whether they leave room. */
static int share_within_blocks(Horizon *h) {
    int ordered = 1;
    for (int j = PLAN - 1; j >= CONTROLS; --j) {
        if (!is_held(j)) continue;
        h->lower[j - CONTROLS] = larger(h->lower[j], h->lower[j - CONTROLS]);
        h->upper[j - CONTROLS] = smaller(h->upper[j], h->upper[j - CONTROLS]);
        ordered &= h->lower[j - CONTROLS] <= h->upper[j - CONTROLS];
    }
    for (int j = CONTROLS; j < PLAN; ++j)
        if (is_held(j)) h->lower[j] = h->lower[j - CONTROLS], h->upper[j] = h->upper[j - CONTROLS];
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
        const double then = time + place_of(node) * (DURATION / STEPS); /* in no side, if free */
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
            at[(AT_CLOCK + 1) * LANES] = place_of(node);
            at[(AT_CLOCK + 2) * LANES] = node ? 0 : elapsed;
            if (UNEVEN) {
                at[AT_STRETCH * LANES] = stretch_of(node < STEPS ? node : STEPS - 1);
                at[(AT_STRETCH + 1) * LANES] = stretch_of(node ? node - 1 : 0);
            }
            node_sides(own, known, &then, sides[s]);
        }
        ordered &= take_sides(h, node, sides);
    }
    /* A jump from the last applied input would slip past every rate bound and rate cost. */
    for (int c = 0; c < CONTROLS && LINEAR_INPUTS; ++c)
        if (control_rated[c] && !isnan(previous[c]))
            h->lower[c] = h->upper[c] = clipped(previous[c], h->lower[c], h->upper[c]);
    if (HOLDS) ordered &= share_within_blocks(h);
    for (int j = PLAN; j < NOMINAL; ++j) h->lower[j] = SHORTEST, h->upper[j] = LONGEST;
    share_plan(h->lower);
    share_plan(h->upper);
    return ordered;
}

static double duration_of(const double *decision) {
    return FREE_TIME ? decision[NOMINAL - 1] : DURATION;
}

/* An input of a step, within its rate bounds after the decision's input before it. */
static double within_rates(const Horizon *h, const double *decision, int scenario, int step, int c,
                           double input) {
    const int after = after_column(step);
    const double before =
        after ? decision[own_place(scenario, after - CONTROLS + c)] : h->previous[c];
    const double stretch = stretch_of(step && !LINEAR_INPUTS ? step - 1 : step);
    const double passed =
        !after && h->elapsed > 0 ? h->elapsed : duration_of(decision) / STEPS * stretch;
    if (!RATE_BOUNDS || isnan(before)) return input;
    return clipped(input, before + passed * h->slowest[step][c],
                   before + passed * h->fastest[step][c]);
}

/* Moves a decision, step by step, to the nearest within the rate bounds and the bounds. */
static void admit(const Horizon *h, double *decision) {
    for (int j = 0; j < DECISION; ++j) decision[j] = clipped(decision[j], h->lower[j], h->upper[j]);
    if (!RATE_BOUNDS) return;
    for (int s = 0; s < (RECOURSE ? SCENARIOS : 1); ++s)
        for (int step = 0; step < STEPS; ++step)
            for (int c = 0; c < CONTROLS; ++c) {
                double *input = decision + own_place(s, after_column(step) + c);
                *input = within_rates(h, decision, s, step, c, *input);
            }
    for (int j = 0; j < DECISION; ++j) decision[j] = clipped(decision[j], h->lower[j], h->upper[j]);
}

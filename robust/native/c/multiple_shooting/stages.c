/* The model, linearised node by node, and products with it.
 *
 * Each scenario has a vector at each node: its state, the inputs before and after, and a free
 * duration. What the scenarios share is the same in each. */

#define SHARED_NODES (RECOURSE ? SHARED_ROWS - LINEAR_INPUTS : STEPS)

typedef double Vectors[STEPS + 1][SCENARIOS][WIDTH];

typedef struct {
    double slopes[SOME(SLOPES)], curvatures[SOME(CURVATURES)];
} Stage;

typedef struct {
    Stage at[STEPS + 1][SCENARIOS];
    double states[SOME(PATH)], defects[SOME(PATH)];
    double unit[DECISION], state_unit[SOME(STATES)];
    int is_curved[SCENARIOS];
    double slopes[SOME(SLOPES) * LANES], curvatures[SOME(CURVATURES) * LANES]; /* of one block */
    double weights[OUTPUTS * LANES];
    Chain chain;
} Stages;

/* The scenario and node in a lane of a block. Returns 0 for a lane that is not used. */
static int node_in_lane(int block, int lane, int *scenario, int *node) {
    const int is_end = block >= STAGE_BLOCKS;
    const int number = (block - is_end * STAGE_BLOCKS) * LANES + lane;
    *scenario = is_end ? number : number / STEPS;
    *node = is_end ? STEPS : number % STEPS;
    return *scenario < SCENARIOS;
}

/* The nominal variable of the decision that one of a node's is; -1 for a state or a given. */
static int decided_by(int node, int variable) {
    if (variable < STATES) return -1;
    if (variable >= AT_DURATION) return PLAN;
    const int j = after_column(node) + variable - AT_AFTER;
    return j < 0 ? -1 : j;
}

/* The unit of a node's variable. It is 0 where no decision acts. */
static double unit_at(const Stages *m, int node, int variable) {
    const int j = decided_by(node, variable);
    return j >= 0 ? m->unit[j] : variable < STATES && node > 0 ? m->state_unit[variable] : 0;
}

/* The multiplier of each of a node's costs and limits, from those of the lines. */
static void weigh_node(const double *multipliers, int s, int node, double *weights) {
    for (int i = 0; i < OBJECTIVES; ++i) weights[STATES + i] = multipliers[COST_LINE(i, s)];
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = row_at(limit, node);
        weights[FLOWS + limit] = row < 0 ? 0 : multipliers[ROW_LINE(row, s)];
    }
}

static void weigh_block(Stages *m, const Horizon *h, int block, const double *multipliers,
                        const double *costates) {
    memset(m->weights, 0, sizeof m->weights);
    for (int lane = 0, s, node; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane) {
        double weights[OUTPUTS] = {0};
        for (int i = 0; i < STATES && node < STEPS; ++i)
            weights[i] = costates[IN_PATH(s, node + 1) + i];
        weigh_node(multipliers, s, node, weights);
        for (int i = 0; i < LIMITS; ++i) weights[FLOWS + i] *= h->limit_weight[i];
        for (int i = 0; i < OUTPUTS; ++i) {
            m->weights[i * LANES + lane] = weights[i];
            m->is_curved[s] |= SCENARIOS == 1 || weights[i] != 0;
        }
    }
}

/* Returns whether they are finite. */
static int take_slopes(const double *restrict block, const Horizon *h, int node,
                       double *restrict slopes) {
    for (int k = 0; k < SLOPES; ++k) slopes[k] = block[k * LANES];
    for (int k = slope_start[FLOWS]; k < SLOPES; ++k) {
        const int limit = slope_row[k] - FLOWS;
        slopes[k] = row_at(limit, node) < 0 ? 0 : slopes[k] * h->limit_weight[limit];
    }
    /* An infinite slope is harmless where no decision acts. */
    for (int k = 0; k < SLOPES && node == 0; ++k)
        if (decided_by(0, slope_column[k]) < 0) slopes[k] = 0;
    return all_finite(slopes, SLOPES);
}

static void take_curvatures(const double *restrict block, int node, double *restrict curvatures) {
    for (int k = 0; k < CURVATURES; ++k) curvatures[k] = block[k * LANES];
    for (int k = 0; k < CURVATURES && node == 0; ++k)
        if (decided_by(0, curvature_column[k]) < 0) curvatures[k] = 0;
    /* Without curvature the steps are those of linear programming, which still descend. */
    if (!all_finite(curvatures, CURVATURES))
        memset(curvatures, 0, SOME(CURVATURES) * sizeof *curvatures);
}

static int has_first_node(int block) {
    int has = 0;
    for (int lane = 0, s, node; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane)
        has |= node == 0;
    return has;
}

/* Takes the slopes at the nodes, or `only_first` at node 0, and returns whether they are finite.
 * With `multipliers`, and `costates` laid out as a path, it takes the curvatures too. */
static int linearise(Stages *m, Horizon *h, const double *multipliers, const double *costates,
                     int only_first) {
    int finite = 1;
    read_path(h, m->states);
    if (multipliers && !only_first) memset(m->is_curved, 0, sizeof m->is_curved);
    for (int block = 0; block < BLOCKS; ++block) {
        if (only_first && !has_first_node(block)) continue;
        if (multipliers) weigh_block(m, h, block, multipliers, costates);
        differentiate_block(&m->chain, h, block, m->slopes, m->weights,
                            multipliers ? m->curvatures : NULL);
        for (int lane = 0, s, node; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane) {
            if (only_first && node) continue;
            finite &= take_slopes(m->slopes + lane, h, node, m->at[node][s].slopes);
            if (multipliers) take_curvatures(m->curvatures + lane, node, m->at[node][s].curvatures);
        }
    }
    return finite;
}

/* Adds the gradients of the lines, each times its multiplier: in all scenarios, or `only` one. */
static void add_gradients(const Stages *restrict m, const double *restrict multipliers, int only,
                          double (*restrict sums)[SCENARIOS][WIDTH]) {
    for (int s = only < 0 ? 0 : only; s < (only < 0 ? SCENARIOS : only + 1); ++s)
        for (int node = 0; node <= STEPS; ++node) {
            const double *slopes = m->at[node][s].slopes;
            double weights[OUTPUTS] = {0}, *sum = sums[node][s];
            (void)slopes, (void)sum;
            weigh_node(multipliers, s, node, weights);
#define ADD_SLOPE(k, output, input) \
    if (output >= STATES) sum[input] += weights[output] * slopes[k];
            EACH_SLOPE(ADD_SLOPE)
        }
}

/* By how much a step moves the lines. */
static void move_lines(const Stages *restrict m, double (*restrict step)[SCENARIOS][WIDTH],
                       double *restrict lines) {
    for (int line = 0; line < OBJECTIVES * SCENARIOS; ++line) lines[line] = 0;
    (void)step;
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *slopes = m->at[node][s].slopes;
            double moved[OUTPUTS] = {0};
            (void)slopes;
#define MOVE_LINE(k, output, input) \
    if (output >= STATES) moved[output] += slopes[k] * step[node][s][input];
            EACH_SLOPE(MOVE_LINE)
            for (int i = 0; i < OBJECTIVES; ++i) lines[COST_LINE(i, s)] += moved[STATES + i];
            for (int limit = 0; limit < LIMITS; ++limit) {
                const int row = row_at(limit, node);
                if (row >= 0) lines[ROW_LINE(row, s)] = moved[FLOWS + limit];
            }
        }
}

/* A node's Hessian, with more `on_states`, times a vector. */
static void curve_vector(const double *restrict curvatures, const double *restrict on_states,
                         const double *restrict vector, double *restrict out) {
    double sums[VARIABLES];
    (void)curvatures;
#define BEGIN_CURVED(i) sums[i] = i < STATES ? on_states[i % SOME(STATES)] * vector[i] : 0;
    EACH_VARIABLE(BEGIN_CURVED)
#define CURVE(k, row, column)                    \
    sums[row] += curvatures[k] * vector[column]; \
    if (row != column) sums[column] += curvatures[k] * vector[row];
    EACH_CURVATURE(CURVE)
#define KEEP_CURVED(i) out[i] = sums[i];
    EACH_VARIABLE(KEEP_CURVED)
}

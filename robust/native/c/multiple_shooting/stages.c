/* The model, linearised node by node, and products with it.
 *
 * A node's vector holds the state of each scenario, and then what they share: the inputs before
 * and after, and a free duration. */

/* Where one of a scenario's variables is in that vector. */
#define SLOT(scenario, variable) \
    ((variable) + ((variable) < STATES ? (scenario) * STATES : AT_SHARED - STATES))

typedef double Vectors[STEPS + 1][WIDTH];

typedef struct {
    double slopes[SOME(SLOPES)], curvatures[SOME(CURVATURES)];
} Stage;

typedef struct {
    Stage at[STEPS + 1][SCENARIOS];
    double states[SOME(PATH)], defects[SOME(PATH)];
    double unit[DECISION], state_unit[SOME(STATES)];
    double block[(SLOPES > CURVATURES ? SLOPES : SOME(CURVATURES)) * LANES];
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

/* The variable of the decision that one of a node's variables is; -1 for a state or a given. */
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

/* Takes the slopes at the nodes. Returns whether they are finite. */
static int linearise(Stages *m, Horizon *h) {
    int finite = 1, s, node;
    read_path(h, m->states);
    for (int block = 0; block < BLOCKS; ++block) {
        block_slopes(&m->chain, h, block, m->block);
        for (int lane = 0; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane) {
            double *slopes = m->at[node][s].slopes;
            for (int k = 0; k < SLOPES; ++k) slopes[k] = m->block[k * LANES + lane];
            for (int k = slope_start[FLOWS]; k < SLOPES; ++k) {
                const int limit = slope_row[k] - FLOWS;
                slopes[k] = row_at(limit, node) < 0 ? 0 : slopes[k] * h->limit_weight[limit];
            }
            /* An infinite slope is harmless where no decision acts. */
            for (int k = 0; k < SLOPES && node == 0; ++k)
                if (decided_by(0, slope_column[k]) < 0) slopes[k] = 0;
            finite &= all_finite(slopes, SLOPES);
        }
    }
    return finite;
}

/* The multiplier of each of a node's costs and limits, from those of the lines. */
static void weigh_node(const double *multipliers, int s, int node, double *weights) {
    for (int i = 0; i < OBJECTIVES; ++i) weights[STATES + i] = multipliers[COST_LINE(i, s)];
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = row_at(limit, node);
        weights[FLOWS + limit] = row < 0 ? 0 : multipliers[ROW_LINE(row, s)];
    }
}

/* Takes the Lagrangian's curvatures at the nodes. `costates` is laid out as a path. */
static void find_curvatures(Stages *m, const Horizon *h, const double *multipliers,
                            const double *costates) {
    int s, node;
    for (int block = 0; block < BLOCKS; ++block) {
        memset(m->weights, 0, sizeof m->weights);
        for (int lane = 0; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane) {
            double weights[OUTPUTS] = {0};
            for (int i = 0; i < STATES && node < STEPS; ++i)
                weights[i] = costates[IN_PATH(s, node + 1) + i];
            weigh_node(multipliers, s, node, weights);
            for (int i = 0; i < LIMITS; ++i) weights[FLOWS + i] *= h->limit_weight[i];
            for (int i = 0; i < OUTPUTS; ++i) m->weights[i * LANES + lane] = weights[i];
        }
        block_curvatures(&m->chain, h, block, m->weights, m->block);
        for (int lane = 0; lane < LANES && node_in_lane(block, lane, &s, &node); ++lane) {
            double *curvatures = m->at[node][s].curvatures;
            for (int k = 0; k < CURVATURES; ++k) curvatures[k] = m->block[k * LANES + lane];
            for (int k = 0; k < CURVATURES && node == 0; ++k)
                if (decided_by(0, curvature_column[k]) < 0) curvatures[k] = 0;
            /* Without curvature the steps are those of linear programming, which still descend. */
            if (!all_finite(curvatures, CURVATURES))
                memset(curvatures, 0, sizeof m->at[node][s].curvatures);
        }
    }
}

/* Adds the gradients of the lines, each times its multiplier. */
static void add_gradients(const Stages *restrict m, const double *restrict multipliers,
                          double (*restrict sums)[WIDTH]) {
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *slopes = m->at[node][s].slopes;
            double weights[OUTPUTS] = {0}, *sum = sums[node];
            (void)slopes, (void)sum;
            weigh_node(multipliers, s, node, weights);
#define ADD_SLOPE(k, output, input) \
    if (output >= STATES) sum[SLOT(s, input)] += weights[output] * slopes[k];
            EACH_SLOPE(ADD_SLOPE)
        }
}

/* By how much a step moves the lines. */
static void move_lines(const Stages *restrict m, double (*restrict step)[WIDTH],
                       double *restrict lines) {
    for (int line = 0; line < OBJECTIVES * SCENARIOS; ++line) lines[line] = 0;
    (void)step;
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *slopes = m->at[node][s].slopes;
            double moved[OUTPUTS] = {0};
            (void)slopes;
#define MOVE_LINE(k, output, input) \
    if (output >= STATES) moved[output] += slopes[k] * step[node][SLOT(s, input)];
            EACH_SLOPE(MOVE_LINE)
            for (int i = 0; i < OBJECTIVES; ++i) lines[COST_LINE(i, s)] += moved[STATES + i];
            for (int limit = 0; limit < LIMITS; ++limit) {
                const int row = row_at(limit, node);
                if (row >= 0) lines[ROW_LINE(row, s)] = moved[FLOWS + limit];
            }
        }
}

/* Adds a node's Hessian times a vector. */
static void add_curved(const Stage *restrict stages, const double *restrict vector,
                       double *restrict sum) {
    (void)stages, (void)vector, (void)sum;
    for (int s = 0; s < SCENARIOS; ++s) {
#define CURVE(k, row, column)                                               \
    sum[SLOT(s, row)] += stages[s].curvatures[k] * vector[SLOT(s, column)]; \
    if (row != column) sum[SLOT(s, column)] += stages[s].curvatures[k] * vector[SLOT(s, row)];
        EACH_CURVATURE(CURVE)
    }
}

/* The lines' gradients and the Lagrangian's Hessian, condensed onto the decision.
 * Each decision variable is counted in its own `unit`. */

typedef struct {
    double slopes[BLOCKS * SOME(SLOPES) * LANES];
    double weights[BLOCKS * OUTPUTS * LANES];
    double curvatures[SOME(CURVATURES) * LANES];
    double inputs[VARIABLES][WIDTH], outputs[OUTPUTS][WIDTH], curved[VARIABLES][WIDTH];
    double gradients[LINES][WIDTH], hessian[DECISION][WIDTH];
    double unit[DECISION];
    Chain chain;
} Derivatives;

/* Sets the gradients of a node's variables; those of its state come from the node before. */
static void enter_node(Derivatives *d, int node) {
    const int after = after_column(node);
    memset(d->inputs, 0, sizeof d->inputs);
    if (node > 0) memcpy(d->inputs, d->outputs, STATES * sizeof d->inputs[0]);
    for (int c = 0; c < BEFORE && after > 0; ++c)
        d->inputs[AT_BEFORE + c][after - CONTROLS + c] = d->unit[after - CONTROLS + c];
    for (int c = 0; c < CONTROLS; ++c) d->inputs[AT_AFTER + c][after + c] = d->unit[after + c];
    for (int j = PLAN; j < DECISION; ++j) d->inputs[VARIABLES - 1][j] = d->unit[j];
}

/* The chain rule through one node. */
static void leave_node(const double *restrict slopes, const double *restrict inputs,
                       double *restrict outputs) {
    (void)slopes, (void)inputs;
    for (int j = 0; j < WIDTH; ++j) {
        double sums[OUTPUTS] = {0};
#define CHAIN(at, output, input) sums[output] += slopes[at * LANES] * inputs[input * WIDTH + j];
        EACH_SLOPE(CHAIN)
#define STORE(output) outputs[output * WIDTH + j] = sums[output];
        EACH_OUTPUT(STORE)
    }
}

/* Finds the gradients at the plan that was rolled out last. Returns whether they are finite. */
static int linearise(Derivatives *d, const Horizon *h) {
    for (int block = 0; block < BLOCKS; ++block)
        differentiate_block(&d->chain, h, block, d->slopes + block * SOME(SLOPES) * LANES, NULL,
                            NULL);
    memset(d->gradients, 0, OBJECTIVES * SCENARIOS * sizeof d->gradients[0]);
    for (int s = 0; s < SCENARIOS; ++s) {
        /* No decision acts on the initial state, so an infinite slope there is harmless. */
#define SPARE_SLOPE(at, output, input) \
    if (input < STATES) d->slopes[node_place(s, 0, SOME(SLOPES)) + at * LANES] = 0;
        EACH_SLOPE(SPARE_SLOPE)
        for (int node = 0; node <= STEPS; ++node) {
            enter_node(d, node);
            leave_node(d->slopes + node_place(s, node, SOME(SLOPES)), (double *)d->inputs,
                       (double *)d->outputs);
            for (int i = 0; i < OBJECTIVES; ++i)
                add_scaled(d->gradients[COST_LINE(i, s)], 1, d->outputs[STATES + i]);
            for (int limit = 0; limit < LIMITS; ++limit) {
                const int row = row_at(limit, node);
                for (int j = 0; j < WIDTH && row >= 0; ++j)
                    d->gradients[ROW_LINE(row, s)][j] =
                        d->outputs[STATES + OBJECTIVES + limit][j] * h->limit_weight[limit];
            }
        }
    }
    return all_finite((double *)d->gradients, LINES * WIDTH);
}

/* Gives every output of a scenario's nodes its weight in the Lagrangian, from the end backward.
 * Returns whether there is any. */
static int weigh_outputs(Derivatives *d, const Horizon *h, int scenario,
                         const double *multipliers) {
    double adjoint[VARIABLES] = {0};
    int any = 0;
    for (int line = scenario; line < LINES; line += SCENARIOS) any |= multipliers[line] != 0;
    for (int node = STEPS; node >= 0 && any; --node) {
        const double *slopes = d->slopes + node_place(scenario, node, SOME(SLOPES));
        double *stored = d->weights + node_place(scenario, node, OUTPUTS), weights[OUTPUTS];
        for (int i = 0; i < STATES; ++i) weights[i] = adjoint[i], adjoint[i] = 0;
        for (int i = 0; i < OBJECTIVES; ++i)
            weights[STATES + i] = multipliers[COST_LINE(i, scenario)];
        for (int limit = 0; limit < LIMITS; ++limit) {
            const int row = row_at(limit, node);
            weights[STATES + OBJECTIVES + limit] =
                row < 0 ? 0 : multipliers[ROW_LINE(row, scenario)] * h->limit_weight[limit];
        }
        for (int i = 0; i < OUTPUTS; ++i) stored[i * LANES] = weights[i];
        (void)slopes;
#define PULL_BACK(at, output, input) \
    if (input < STATES) adjoint[input] += slopes[at * LANES] * weights[output];
        EACH_SLOPE(PULL_BACK)
    }
    return any;
}

/* A node's own Hessian times the gradients of its variables. */
static void bend(const double *restrict curvatures, const double *restrict inputs,
                 double *restrict curved) {
    (void)curvatures, (void)inputs;
    for (int j = 0; j < WIDTH; ++j) {
        double sums[VARIABLES] = {0};
#define BEND(at, row, column)                                         \
    sums[row] += curvatures[at * LANES] * inputs[column * WIDTH + j]; \
    if (row != column) sums[column] += curvatures[at * LANES] * inputs[row * WIDTH + j];
        EACH_CURVATURE(BEND)
#define KEEP(variable) curved[variable * WIDTH + j] = sums[variable];
        EACH_VARIABLE(KEEP)
    }
}

static void add_hessian_row(double *restrict row, const double *restrict column,
                            const double *restrict curved) {
    for (int j = 0; j < WIDTH; ++j) {
        double sum = 0;
#define PRODUCT(variable) sum += column[variable * WIDTH] * curved[variable * WIDTH + j];
        EACH_VARIABLE(PRODUCT)
        row[j] += sum;
    }
}

/* Finds the Hessian of the lines, weighted by `multipliers`. It follows linearise. */
static void find_hessian(Derivatives *d, const Horizon *h, const double *multipliers) {
    memset(d->hessian, 0, sizeof d->hessian);
    for (int s = 0; s < SCENARIOS; ++s) {
        if (!weigh_outputs(d, h, s, multipliers)) continue;
        for (int node = 0; node <= STEPS; ++node) {
            const unsigned block = node_number(s, node) / LANES,
                           lane = node_number(s, node) % LANES;
            if (node == 0 || node == STEPS || lane == 0)
                differentiate_block(&d->chain, h, (int)block, NULL,
                                    d->weights + block * OUTPUTS * LANES, d->curvatures);
#define SPARE_CURVATURE(at, row, column) \
    if (column < STATES && node == 0) d->curvatures[at * LANES + lane] = 0;
            EACH_CURVATURE(SPARE_CURVATURE)
            enter_node(d, node);
            bend(d->curvatures + lane, (double *)d->inputs, (double *)d->curved);
            for (int j = 0; j < DECISION; ++j)
                if (j < after_column(node) + CONTROLS || j >= PLAN)
                    add_hessian_row(d->hessian[j], (double *)d->inputs + j, (double *)d->curved);
            leave_node(d->slopes + node_place(s, node, SOME(SLOPES)), (double *)d->inputs,
                       (double *)d->outputs);
        }
    }
    /* Without curvature the steps are those of linear programming, which still descend. */
    if (!all_finite((double *)d->hessian, DECISION * WIDTH))
        memset(d->hessian, 0, sizeof d->hessian);
}

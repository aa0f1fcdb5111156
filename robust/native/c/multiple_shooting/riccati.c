/* The Riccati recursion: a quadratic in the nodes' vectors is minimised along the linear dynamics.
 *
 * Going backward, each variable of the decision is eliminated at the node where it enters, which
 * leaves a pivot and a row of gains for it. Work and memory are linear in the horizon. */

/* What is added to the stages' curvatures. */
typedef struct {
    double diagonal[DECISION]; /* on the decision */
    double on_states[SOME(STATES)];
    /* With the gradients a and b of a row in two scenarios: own a a', and -cross cross a b'. */
    double own[LINES], cross[LINES];
} Stiffness;

typedef struct {
    double gains[DECISION][WIDTH], inverse_pivot[DECISION];
    Vectors pushed; /* the Hessian of the cost to go, times the defects before a node */
    double value[WIDTH][WIDTH], half[WIDTH][WIDTH], turned[WIDTH][WIDTH];
} Riccati;

/* How many variables of the decision enter at a node. */
static int entering_at(int node) {
    return node == STEPS ? 0 : node ? CONTROLS : CONTROLS * (1 + LINEAR_INPUTS) + FREE_TIME;
}

/* Which of the node's variables they are: its inputs, and at node 0 then the others. */
static int entering(int number) {
    if (number < CONTROLS) return AT_AFTER + number;
    return LINEAR_INPUTS && number < 2 * CONTROLS ? AT_BEFORE + number - CONTROLS : AT_DURATION;
}

/* The slot of a node from which the next node takes a shared one. The end keeps both inputs. */
static int handed_from(int node, int slot) {
    return node < STEPS - 1 && slot < AT_SHARED + BEFORE ? slot + BEFORE : slot;
}

/* One scenario's part of pull_rows. */
static void pull_scenario(const double *restrict slopes, const double *restrict next,
                          double *restrict states, double *restrict shared) {
    (void)slopes, (void)next;
    for (int j = 0; j < WIDTH; ++j) {
        double sums[VARIABLES] = {0};
#define PULL_ROW(k, output, input) \
    if (output < STATES) sums[input] += slopes[k] * next[output * WIDTH + j];
        EACH_SLOPE(PULL_ROW)
#define KEEP_ROW(variable)                             \
    if (variable < STATES)                             \
        states[variable * WIDTH + j] = sums[variable]; \
    else                                               \
        shared[(variable - STATES) * WIDTH + j] += sums[variable];
        EACH_VARIABLE(KEEP_ROW)
    }
}

/* Multiplies a matrix from the left by the transpose of a node's dynamics. */
static void pull_rows(const Stages *m, int node, double (*next)[WIDTH], double (*out)[WIDTH]) {
    memset(out + AT_SHARED, 0, SHARED * sizeof *out);
    for (int slot = AT_SHARED; slot < SIZE; ++slot)
        add_scaled(out[handed_from(node, slot)], 1, next[slot]);
    for (int s = 0; s < SCENARIOS; ++s)
        pull_scenario(m->at[node][s].slopes, (double *)(next + s * STATES),
                      STATES ? (double *)(out + s * STATES) : NULL, (double *)(out + AT_SHARED));
}

static void add_row_stiffness(const Stages *m, const Stiffness *added, int node, int limit,
                              double (*value)[WIDTH]) {
    const int row = row_at(limit, node);
    const int first = slope_start[FLOWS + limit], stop = slope_start[FLOWS + limit + 1];
    for (int s = 0; s < SCENARIOS && row >= 0; ++s)
        for (int t = 0; t < SCENARIOS; ++t) {
            const double *a = m->at[node][s].slopes, *b = m->at[node][t].slopes;
            const int line = ROW_LINE(row, s);
            const double factor =
                s == t ? added->own[line] : -added->cross[line] * added->cross[ROW_LINE(row, t)];
            for (int k = first; k < stop; ++k)
                for (int l = first; l < stop; ++l)
                    value[SLOT(s, slope_column[k])][SLOT(t, slope_column[l])] +=
                        factor * a[k] * b[l];
        }
}

static void add_node_hessian(const Stages *restrict m, const Stiffness *restrict added, int node,
                             double (*restrict value)[WIDTH]) {
    for (int s = 0; s < SCENARIOS; ++s) {
#define ADD_CURVATURE(k, row, column)                                    \
    value[SLOT(s, row)][SLOT(s, column)] += m->at[node][s].curvatures[k]; \
    if (row != column) value[SLOT(s, column)][SLOT(s, row)] += m->at[node][s].curvatures[k];
        EACH_CURVATURE(ADD_CURVATURE)
        for (int i = 0; i < STATES; ++i) value[SLOT(s, i)][SLOT(s, i)] += added->on_states[i];
    }
    for (int limit = 0; limit < LIMITS; ++limit) add_row_stiffness(m, added, node, limit, value);
}

/* Returns 0 if the pivot is not positive. */
static int eliminate(Riccati *r, int slot, int j, double diagonal) {
    const double pivot = r->value[slot][slot] + diagonal, inverse = 1 / pivot;
    double row[WIDTH];
    if (!(pivot > 0) || !(inverse <= DBL_MAX)) return 0;
    r->value[slot][slot] = 0;
    memcpy(row, r->value[slot], sizeof row);
    r->inverse_pivot[j] = inverse;
    for (int i = 0; i < WIDTH; ++i) r->gains[j][i] = row[i] * inverse, r->value[slot][i] = 0;
    for (int i = 0; i < SIZE; ++i) add_scaled(r->value[i], -row[i], r->gains[j]);
    for (int i = 0; i < SIZE; ++i) r->value[i][slot] = 0;
    return 1;
}

/* Returns 0 unless the quadratic is convex along the dynamics. */
static int factorise(Riccati *r, const Stages *m, const Stiffness *added, int has_defects) {
    memset(r->value, 0, sizeof r->value);
    for (int node = STEPS; node >= 0; --node) {
        if (node < STEPS) {
            pull_rows(m, node, r->value, r->half);
            for (int i = 0; i < SIZE; ++i)
                for (int j = 0; j < SIZE; ++j) r->turned[i][j] = r->half[j][i];
            pull_rows(m, node, r->turned, r->value);
            /* Unstable dynamics would blow up whatever rounding leaves of an asymmetry. */
            for (int i = 1; i < SIZE && node % 4 == 0; ++i)
                for (int j = 0; j < i; ++j) r->value[i][j] = r->value[j][i];
        }
        add_node_hessian(m, added, node, r->value);
        for (int k = 0; k < entering_at(node); ++k) {
            const int variable = entering(k), j = decided_by(node, variable);
            if (!eliminate(r, SLOT(0, variable), j, added->diagonal[j])) return 0;
        }
        if (!has_defects || !node) continue;
        memset(r->pushed[node], 0, sizeof r->pushed[node]);
        for (int s = 0; s < SCENARIOS; ++s)
            for (int i = 0; i < STATES; ++i)
                add_scaled(r->pushed[node], m->defects[IN_PATH(s, node) + i], r->value[SLOT(s, i)]);
    }
    return 1;
}

/* Turns the gradient at each node into that of the cost to go, with a `share` of the defects.
 * `reduced` comes with a gradient on the decision, and gets all that is left on each variable. */
static void sweep_back(const Riccati *restrict r, const Stages *restrict m, double share,
                       double (*restrict gradient)[WIDTH], double *restrict reduced) {
    for (int node = STEPS - 1; node >= 0; --node) {
        double next[WIDTH], own[WIDTH];
        memcpy(next, gradient[node + 1], sizeof next);
        memcpy(own, gradient[node], sizeof own);
        if (share > 0) add_scaled(next, share, r->pushed[node + 1]);
        for (int slot = AT_SHARED; slot < SIZE; ++slot) own[handed_from(node, slot)] += next[slot];
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *slopes = m->at[node][s].slopes;
            (void)slopes;
#define PULL_BACK(k, output, input) \
    if (output < STATES) own[SLOT(s, input)] += slopes[k] * next[s * STATES + output];
            EACH_SLOPE(PULL_BACK)
        }
        for (int k = 0; k < entering_at(node); ++k) {
            const int variable = entering(k), j = decided_by(node, variable);
            reduced[j] += own[SLOT(0, variable)];
            own[SLOT(0, variable)] = 0;
            add_scaled(own, -reduced[j], r->gains[j]);
        }
        memcpy(gradient[node], own, sizeof own);
    }
}

/* The minimiser, node by node in `step`, and as a change of the decision in `moves`. */
static void sweep_forward(const Riccati *restrict r, const Stages *restrict m, double share,
                          const double *restrict reduced, double (*restrict step)[WIDTH],
                          double *restrict moves) {
    double own[WIDTH] = {0};
    for (int node = 0; node < STEPS; ++node) {
        double next[WIDTH] = {0};
        for (int k = entering_at(node) - 1; k >= 0; --k) {
            const int variable = entering(k), j = decided_by(node, variable);
            moves[j] = -reduced[j] * r->inverse_pivot[j] - dot(r->gains[j], own);
            own[SLOT(0, variable)] = moves[j];
        }
        for (int slot = AT_SHARED; slot < SIZE; ++slot) next[slot] = own[handed_from(node, slot)];
        for (int s = 0; s < SCENARIOS; ++s) {
            const double *slopes = m->at[node][s].slopes;
            (void)slopes;
            for (int i = 0; i < STATES && share > 0; ++i)
                next[SLOT(s, i)] = share * m->defects[IN_PATH(s, node + 1) + i];
#define PUSH_ON(k, output, input) \
    if (output < STATES) next[s * STATES + output] += slopes[k] * own[SLOT(s, input)];
            EACH_SLOPE(PUSH_ON)
        }
        memcpy(step[node], own, sizeof own);
        memcpy(own, next, sizeof own);
    }
    memcpy(step[STEPS], own, sizeof own);
}

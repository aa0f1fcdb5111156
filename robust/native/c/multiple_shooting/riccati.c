/* The Riccati recursion: a quadratic in the nodes' vectors is minimised along the linear dynamics.
 *
 * Going backward, each variable of the decision is eliminated at the node where it enters, which
 * leaves a pivot and a row of gains for it. Work and memory are linear in the horizon.
 *
 * The Hessian of the cost to go has a block for each scenario. Once an input is shared, it also has
 * one for each pair of the scenarios that bear on the cost. */

#define HAS_PAIRS (SCENARIOS > 1 && (!RECOURSE || SHARED_NODES > 1))
#define VALUE_BLOCKS (HAS_PAIRS ? SCENARIOS * (SCENARIOS + 1) / 2 : SCENARIOS)

/* What is added to the stages' curvatures. */
typedef struct {
    double diagonal[DECISION]; /* on the decision */
    double on_states[SOME(STATES)];
    /* With the gradients a and b of a row in two scenarios: own a a', and -cross cross a b'. */
    double own[LINES], cross[LINES];
    int bears[SCENARIOS]; /* whether a scenario has any curvature or stiffness */
} Stiffness;

typedef double Block[VARIABLES][WIDTH];

typedef struct {
    Block value[VALUE_BLOCKS], half, turned;
    Block second[VALUE_BLOCKS]; /* the value at node 1, from which the first can be done again */
    double gains[NOMINAL][SCENARIOS][WIDTH], inverse_pivot[DECISION];
    Vectors pushed; /* the Hessian of the cost to go, times the defects before a node */
} Riccati;

/* A block of the Hessian, with the scenarios of its rows and of its columns. */
typedef struct {
    int block, rows, columns;
} Pair;

/* Goes on to the next block that may not be zero at a node, from {-1}. Returns 0 after the last.
 * A step of the recursion leaves a block transposed, so its scenarios change places. */
static int next_pair(const Stiffness *added, int node, Pair *pair) {
    const int count = HAS_PAIRS && (!RECOURSE || node < SHARED_NODES) ? VALUE_BLOCKS : SCENARIOS;
    int high = pair->rows > pair->columns ? pair->rows : pair->columns;
    int low = pair->rows + pair->columns - high;
    while (++pair->block < count) {
        if (pair->block <= SCENARIOS)
            high = pair->block < SCENARIOS ? pair->block : 1, low = pair->block % SCENARIOS;
        else if (++low == high)
            ++high, low = 0;
        pair->rows = node % 2 ? high : low, pair->columns = node % 2 ? low : high;
        if (SCENARIOS == 1 || (added->bears[high] && added->bears[low])) return 1;
    }
    return 0;
}

#define FOR_PAIRS(pair, added, node) for (Pair pair = {-1, 0, 0}; next_pair(added, node, &pair);)

/* How many variables of a scenario's decision enter at a node. */
static int entering_at(int node) {
    return node == STEPS ? 0 : node ? CONTROLS : CONTROLS * (1 + LINEAR_INPUTS) + FREE_TIME;
}

/* Which of the node's variables they are: its inputs, and at node 0 then the others. */
static int entering(int number) {
    if (number < CONTROLS) return AT_AFTER + number;
    return LINEAR_INPUTS && number < 2 * CONTROLS ? AT_BEFORE + number - CONTROLS : AT_DURATION;
}

/* The scenarios that decide together at a node come in runs of this many. */
static int deciding_together(int node) { return node < SHARED_NODES ? SCENARIOS : 1; }

/* Where the next node takes a variable from that is no state. The end keeps both inputs. */
static int handed_from(int node, int variable) {
    return node < STEPS - 1 && variable < AT_AFTER ? variable + BEFORE : variable;
}

static void pull_states(const double *restrict slopes, const double *restrict next,
                        double *restrict out) {
    (void)slopes, (void)next;
    for (int j = 0; j < WIDTH; ++j) {
        double sums[VARIABLES] = {0};
#define PULL_ROW(k, output, input) \
    if (output < STATES) sums[input] += slopes[k] * next[output * WIDTH + j];
        EACH_SLOPE(PULL_ROW)
#define KEEP_ROW(variable) out[variable * WIDTH + j] = sums[variable];
        EACH_VARIABLE(KEEP_ROW)
    }
}

/* Multiplies a block from the left by the transpose of a node's dynamics. */
static void pull_rows(const Stage *stage, int node, double (*next)[WIDTH], double (*out)[WIDTH]) {
    pull_states(stage->slopes, (double *)next, (double *)out);
    for (int i = STATES; i < VARIABLES; ++i)
        if (BEFORE || i >= AT_DURATION || node == STEPS - 1)
            add_scaled(out[handed_from(node, i)], 1, next[i]);
}

static void pull_value(Riccati *r, const Stages *m, const Stiffness *added, int node) {
    FOR_PAIRS(pair, added, node + 1) {
        double(*value)[WIDTH] = r->value[pair.block];
        pull_rows(&m->at[node][pair.rows], node, value, r->half);
        for (int i = 0; i < VARIABLES; ++i)
            for (int j = 0; j < VARIABLES; ++j) r->turned[i][j] = r->half[j][i];
        pull_rows(&m->at[node][pair.columns], node, r->turned, value);
        /* Unstable dynamics would blow up whatever rounding leaves of an asymmetry. */
        for (int i = 1; i < VARIABLES && pair.block < SCENARIOS && node % 4 == 0; ++i)
            for (int j = 0; j < i; ++j) value[i][j] = value[j][i];
    }
}

static void add_row_stiffness(const Stages *m, const Stiffness *added, int node, Pair pair,
                              Block value) {
    const double *a = m->at[node][pair.rows].slopes, *b = m->at[node][pair.columns].slopes;
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = row_at(limit, node), stop = slope_start[FLOWS + limit + 1];
        if (row < 0) continue;
        const int line = ROW_LINE(row, pair.rows), other = ROW_LINE(row, pair.columns);
        const double factor =
            line == other ? added->own[line] : -added->cross[line] * added->cross[other];
        for (int k = slope_start[FLOWS + limit]; k < stop && factor != 0; ++k)
            for (int l = slope_start[FLOWS + limit]; l < stop; ++l)
                value[slope_column[k]][slope_column[l]] += factor * a[k] * b[l];
    }
}

static void add_curvatures(const double *restrict curvatures, const double *restrict on_states,
                           double (*restrict value)[WIDTH]) {
    (void)curvatures;
#define ADD_CURVATURE(k, row, column)    \
    value[row][column] += curvatures[k]; \
    if (row != column) value[column][row] += curvatures[k];
    EACH_CURVATURE(ADD_CURVATURE)
    for (int i = 0; i < STATES && on_states[0] > 0; ++i) value[i][i] += on_states[i];
}

/* At node 0 the states are given and all else is shared, so one block can stand for them all. */
static void merge_blocks(Riccati *r, const Stiffness *added) {
    FOR_PAIRS(pair, added, 0) {
        double(*value)[WIDTH] = r->value[pair.block];
        for (int i = STATES; i < VARIABLES && pair.block; ++i)
            for (int j = STATES; j < VARIABLES; ++j)
                r->value[0][i][j] += value[i][j] + (pair.block < SCENARIOS ? 0 : value[j][i]);
    }
}

/* Returns 0 if the pivot is not positive. */
static int take_pivot(Riccati *r, int j, double pivot) {
    r->inverse_pivot[j] = 1 / pivot;
    return pivot > 0 && r->inverse_pivot[j] <= DBL_MAX;
}

static void subtract_product(double (*restrict value)[WIDTH], int variable,
                             const double *restrict row, const double *restrict gains) {
    double kept[WIDTH];
    for (int j = 0; j < WIDTH; ++j) kept[j] = j != variable;
    for (int i = 0; i < VARIABLES; ++i)
        for (int j = 0; j < WIDTH; ++j)
            value[i][j] = (value[i][j] - row[i] * gains[j]) * (kept[i] * kept[j]);
}

/* A variable that only one block has. */
static int eliminate_own(Riccati *r, const Stiffness *added, int s, int variable, int nominal) {
    const int j = own_place(s, nominal);
    double(*value)[WIDTH] = r->value[s], row[WIDTH];
    if (!take_pivot(r, j, value[variable][variable] + added->diagonal[j])) return 0;
    for (int i = 0; i < WIDTH; ++i) {
        row[i] = value[variable][i] * (i != variable);
        r->gains[nominal][s][i] = row[i] * r->inverse_pivot[j];
    }
    subtract_product(value, variable, row, r->gains[nominal][s]);
    return 1;
}

static int eliminate_shared(Riccati *r, const Stiffness *added, int node, int variable, int j) {
    double rows[SCENARIOS][WIDTH] = {{0}}, pivot = added->diagonal[j];
    FOR_PAIRS(pair, added, node) {
        add_scaled(rows[pair.columns], 1, r->value[pair.block][variable]);
        for (int i = 0; i < VARIABLES && pair.block >= SCENARIOS; ++i)
            rows[pair.rows][i] += r->value[pair.block][i][variable];
    }
    for (int s = 0; s < SCENARIOS; ++s) pivot += rows[s][variable], rows[s][variable] = 0;
    if (!take_pivot(r, j, pivot)) return 0;
    for (int s = 0; s < SCENARIOS; ++s)
        for (int i = 0; i < WIDTH; ++i) r->gains[j][s][i] = rows[s][i] * r->inverse_pivot[j];
    FOR_PAIRS(pair, added, node) {
        const double *gains = r->gains[j][pair.columns];
        subtract_product(r->value[pair.block], variable, rows[pair.rows], gains);
    }
    return 1;
}

static void push_defects(Riccati *r, const Stages *m, const Stiffness *added, int node) {
    memset(r->pushed[node], 0, sizeof r->pushed[node]);
    FOR_PAIRS(pair, added, node) {
        const double *defects = m->defects + IN_PATH(pair.rows, node);
        const double *others = m->defects + IN_PATH(pair.columns, node);
        double(*value)[WIDTH] = r->value[pair.block];
        for (int i = 0; i < STATES; ++i)
            if (defects[i] != 0) add_scaled(r->pushed[node][pair.columns], defects[i], value[i]);
        for (int i = 0; i < VARIABLES && pair.block >= SCENARIOS; ++i)
            for (int k = 0; k < STATES; ++k)
                r->pushed[node][pair.rows][i] += value[i][k] * others[k];
    }
}

static int factorise_node(Riccati *r, const Stages *m, const Stiffness *added, int node) {
    if (node < STEPS) pull_value(r, m, added, node);
    FOR_PAIRS(pair, added, node) {
        if (pair.block < SCENARIOS)
            add_curvatures(m->at[node][pair.rows].curvatures, added->on_states,
                           r->value[pair.block]);
        add_row_stiffness(m, added, node, pair, r->value[pair.block]);
    }
    if (!node) merge_blocks(r, added);
    for (int k = 0, convex = 1; k < entering_at(node); ++k) {
        const int variable = entering(k), j = decided_by(node, variable);
        if (node && HAS_PAIRS && node < SHARED_NODES)
            convex = eliminate_shared(r, added, node, variable, j);
        else
            for (int s = 0; s < (node ? SCENARIOS : 1); ++s)
                convex &= eliminate_own(r, added, s, variable, j);
        if (!convex) return 0;
    }
    return 1;
}

/* Returns 0 unless the quadratic is convex along the dynamics. With `only_first`, the other nodes
 * are as they were. */
static int factorise(Riccati *r, const Stages *m, const Stiffness *added, int has_defects,
                     int only_first) {
    if (only_first)
        memcpy(r->value, r->second, sizeof r->value);
    else
        memset(r->value, 0, sizeof r->value);
    for (int node = only_first ? 1 : STEPS; node > 0; --node) {
        if (!only_first && !factorise_node(r, m, added, node)) return 0;
        if (has_defects) push_defects(r, m, added, node);
    }
    memcpy(r->second, r->value, sizeof r->second);
    return factorise_node(r, m, added, 0);
}

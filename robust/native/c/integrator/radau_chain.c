/* The derivatives of an implicit interval, by the implicit function theorem in each substep. */

typedef struct {
    double slopes[3][SOME(POINT_SLOPES) * LANES], curvatures[SOME(POINT_CURVATURES) * LANES];
    double weights[INNER_POINTS][POINT_OUTPUTS * LANES]; /* of each point's, in the Lagrangian */
    /* The gradients of each point's variables, and of the states and costs so far. */
    double points[3][POINT_VARIABLES][SPAN], sum[FLOWS][SPAN];
    double bent[POINT_VARIABLES * SPAN], moved[ROOT_SIZE][VARIABLES];
    Newton newton;
} Chain;

/* sum += factor * vector, where the factor has a number for each lane. */
static void add_by_lane(double *restrict sum, const double *restrict factor,
                        const double *restrict vector) {
    for (int j = 0; j < SPAN; j += LANES)
        for (int lane = 0; lane < LANES; ++lane) sum[j + lane] += factor[lane] * vector[j + lane];
}

/* The unknown that one of a point's variables is; -1 for one that it shares with its node. */
static int unknown_of(int variable) {
    return variable < STATES ? variable : variable < VARIABLES ? -1 : STATES + variable - VARIABLES;
}

static void find_point_slopes(Chain *c, const double *at, int substep) {
    for (int point = 0; point < 3; ++point)
        point_slopes(at, at + POINT_PLACE(3 * substep + point), c->slopes[point]);
}

static void factorise_lane(Chain *c, int lane) {
    begin_jacobian(&c->newton);
    for (int point = 0; point < 3; ++point)
        for (int k = 0; k < POINT_SLOPES; ++k)
            if (unknown_of(point_slope_column[k]) >= 0)
                add_to_jacobian(&c->newton, point, point_slope_row[k],
                                unknown_of(point_slope_column[k]),
                                c->slopes[point][k * LANES + lane]);
    decompose(c->newton.matrix, ROOT_SIZE, c->newton.order, c->newton.sizes);
}

static void begin_chain(Chain *c) {
    memset(c->points, 0, sizeof c->points);
    memset(c->sum, 0, sizeof c->sum);
    for (int j = 0; j < VARIABLES; ++j)
        for (int lane = 0; lane < LANES; ++lane) {
            for (int point = 0; point < 3; ++point) c->points[point][j][j * LANES + lane] = 1;
            if (j < STATES) c->sum[j][j * LANES + lane] = 1;
        }
}

/* Solves for all columns of `rows` at once. */
static void substitute_rows(const Newton *n, double (*rows)[VARIABLES]) {
    for (int k = 0; k < ROOT_SIZE; ++k)
        for (int j = 0; j < VARIABLES && n->order[k] != k; ++j)
            swap(rows[k] + j, rows[n->order[k]] + j);
    for (int turn = 0; turn < 2 * ROOT_SIZE; ++turn) {
        const int is_forward = turn < ROOT_SIZE, i = is_forward ? turn : 2 * ROOT_SIZE - 1 - turn;
        const double *factors = n->matrix + i * ROOT_SIZE;
        const double inverse = is_forward ? 1 : 1 / factors[i];
        double row[VARIABLES];
        memcpy(row, rows[i], sizeof row);
        for (int k = is_forward ? 0 : i + 1; k < (is_forward ? i : ROOT_SIZE); ++k)
            for (int j = 0; j < VARIABLES; ++j) row[j] -= factors[k] * rows[k][j];
        for (int j = 0; j < VARIABLES; ++j) rows[i][j] = inverse * row[j];
    }
}

/* Finds the gradients of one lane's points, from those of the substep's start. */
static void move_points(Chain *c, int lane) {
    memset(c->moved, 0, sizeof c->moved);
    for (int point = 0; point < 3; ++point) {
        double(*own)[VARIABLES] = c->moved + point * UNKNOWNS;
        for (int i = 0; i < STATES; ++i)
            for (int j = 0; j < VARIABLES; ++j)
                own[i][j] = radau_slopes[point] * c->sum[i][j * LANES + lane];
        for (int k = 0; k < POINT_SLOPES; ++k) {
            const int equation = equation_of(point_slope_row[k]), variable = point_slope_column[k];
            if (equation >= 0 && unknown_of(variable) < 0)
                own[equation][variable] -= c->slopes[point][k * LANES + lane];
        }
    }
    factorise_lane(c, lane);
    substitute_rows(&c->newton, c->moved);
    for (int point = 0; point < 3; ++point)
        for (int variable = 0; variable < POINT_VARIABLES; ++variable)
            for (int j = 0; j < VARIABLES && unknown_of(variable) >= 0; ++j)
                c->points[point][variable][j * LANES + lane] =
                    c->moved[point * UNKNOWNS + unknown_of(variable)][j];
}

static void pass_substep(Chain *c, const double *at, int substep) {
    find_point_slopes(c, at, substep);
    for (int lane = 0; lane < LANES; ++lane) move_points(c, lane);
    memcpy(c->sum, c->points[2], STATES * sizeof c->sum[0]);
    for (int point = 0; point < 3; ++point)
        for (int k = 0; k < POINT_SLOPES; ++k) {
            double factor[LANES];
            if (equation_of(point_slope_row[k]) >= 0) continue;
            for (int lane = 0; lane < LANES; ++lane)
                factor[lane] = radau_weights[point] * c->slopes[point][k * LANES + lane];
            add_by_lane(c->sum[point_slope_row[k]], factor,
                        c->points[point][point_slope_column[k]]);
        }
}

/* Solves with the transpose of the matrix whose factors `n` holds. */
static void substitute_transposed(const Newton *n, double *x) {
    for (int k = 0; k < ROOT_SIZE; ++k) {
        x[k] /= n->matrix[k * ROOT_SIZE + k];
        for (int i = k + 1; i < ROOT_SIZE; ++i) x[i] -= n->matrix[k * ROOT_SIZE + i] * x[k];
    }
    for (int k = ROOT_SIZE - 1; k > 0; --k) subtract_row(x, x[k], n->matrix + k * ROOT_SIZE, k);
    for (int k = ROOT_SIZE - 1; k >= 0; --k) swap(x + k, x + n->order[k]);
}

/* Weighs one lane's points, and takes the weights in `end` back to the start of the substep. */
static void weigh_lane(Chain *c, int substep, int lane, double *end) {
    double *multipliers = c->newton.residuals;
    memset(c->newton.residuals, 0, sizeof c->newton.residuals);
    for (int i = 0; i < STATES; ++i)
        multipliers[2 * UNKNOWNS + i] = -end[i * LANES], end[i * LANES] = 0;
    for (int point = 0; point < 3; ++point)
        for (int k = 0; k < POINT_SLOPES; ++k) {
            const int output = point_slope_row[k], unknown = unknown_of(point_slope_column[k]);
            if (equation_of(output) < 0 && unknown >= 0)
                multipliers[point * UNKNOWNS + unknown] -=
                    radau_weights[point] * end[output * LANES] * c->slopes[point][k * LANES + lane];
        }
    factorise_lane(c, lane);
    substitute_transposed(&c->newton, multipliers);
    for (int point = 0; point < 3; ++point) {
        const double *own = multipliers + point * UNKNOWNS;
        for (int i = 0; i < POINT_OUTPUTS; ++i)
            c->weights[3 * substep + point][i * LANES + lane] =
                equation_of(i) < 0 ? radau_weights[point] * end[i * LANES] : own[equation_of(i)];
        for (int i = 0; i < STATES; ++i) end[i * LANES] -= radau_slopes[point] * own[i];
    }
}

static void weigh_points(Chain *c, const double *at, const double *weights) {
    double end[FLOWS * LANES];
    memcpy(end, weights, sizeof end);
    for (int substep = SUBSTEPS - 1; substep >= 0; --substep) {
        find_point_slopes(c, at, substep);
        for (int lane = 0; lane < LANES; ++lane) weigh_lane(c, substep, lane, end + lane);
    }
}

/* Leaves the gradients of what is integrated in `sum`, and adds to any `curvatures`. */
static void chain_interval(Chain *c, const double *at, const double *weights, double *curvatures) {
    if (curvatures) weigh_points(c, at, weights);
    begin_chain(c);
    for (int point = 0; point < INNER_POINTS; ++point) {
        if (point % 3 == 0) pass_substep(c, at, point / 3);
        if (!curvatures) continue;
        point_curvatures(at, at + POINT_PLACE(point), c->weights[point], c->curvatures);
        add_bent(c->curvatures, (double *)c->points[point % 3], c->bent, curvatures);
    }
}

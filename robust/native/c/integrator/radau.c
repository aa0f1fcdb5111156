/* The implicit integrator: Radau IIA with three points in each substep, by Newton's method.
 *
 * A point's unknowns are its states and algebraic variables. Its equations are that its flow is the
 * slope of the polynomial through the substep's start and points, and that its residuals are 0. */

/* The equation that one of the outputs of point_values enters; -1 for a running cost. */
static int equation_of(int output) {
    return output < STATES ? output : output < FLOWS ? -1 : output - OBJECTIVES;
}

/* Sets the part of the equations' Jacobian that comes from the polynomial. */
static void begin_jacobian(Newton *n) {
    memset(n->matrix, 0, sizeof n->matrix);
    for (int point = 0; point < 3; ++point)
        for (int other = 0; other < 3; ++other)
            for (int i = 0; i < STATES; ++i)
                n->matrix[(point * UNKNOWNS + i) * ROOT_SIZE + other * UNKNOWNS + i] =
                    -radau_slopes[3 * (other + 1) + point];
}

static void add_to_jacobian(Newton *n, int point, int output, int unknown, double slope) {
    const int first = point * UNKNOWNS, equation = equation_of(output);
    if (equation >= 0) n->matrix[(first + equation) * ROOT_SIZE + first + unknown] += slope;
}

/* One iteration, with the last factors unless `is_fresh`. The flows count by `share` of a substep.
 * Returns the size of its correction. */
static double improve_points(Newton *n, const double *scales, const double *at, double *places,
                             const double *start, double share, int is_fresh) {
    double size = 0;
    if (is_fresh) begin_jacobian(n);
    for (int point = 0; point < 3; ++point) {
        double flow[POINT_OUTPUTS], slopes[SOME(ROOT_SLOPES)];
        double *own = n->residuals + point * UNKNOWNS;
        point_residuals(at, places + point * POINT_FIELDS * LANES, flow, slopes);
        for (int i = 0; i < STATES; ++i) {
            own[i] = share * flow[i];
            for (int other = 0; other < 3; ++other) /* differences, since the weights add up to 0 */
                own[i] -= radau_slopes[3 * (other + 1) + point] *
                          (places[(other * POINT_FIELDS + i) * LANES] - start[i]);
        }
        for (int i = 0; i < ALGEBRAICS; ++i) own[STATES + i] = flow[FLOWS + i];
        for (int k = 0; k < ROOT_SLOPES && is_fresh; ++k)
            add_to_jacobian(n, point, root_slope_row[k], root_slope_column[k],
                            (root_slope_row[k] < STATES ? share : 1) * slopes[k]);
    }
    if (is_fresh) decompose(n->matrix, ROOT_SIZE, n->order, n->sizes);
    substitute(n->matrix, ROOT_SIZE, n->order, n->residuals);
    for (int point = 0; point < 3; ++point)
        size += correct_root(places + point * POINT_FIELDS * LANES,
                             n->residuals + point * UNKNOWNS, scales, UNKNOWNS);
    return size;
}

/* Takes the `unknowns` through one of `count` equal parts of an interval, and adds to its `costs`.
 * The three points are left in `places`. Without a root, the unknowns become NaN. */
static void pass_part(Newton *n, const double *scales, const double *at, double *places, int part,
                      int count, double *unknowns, double *costs) {
    const double share = (double)SUBSTEPS / count;
    int is_found = 0;
    for (int point = 0; point < 3; ++point) {
        double *place = places + point * POINT_FIELDS * LANES;
        for (int i = 0; i < UNKNOWNS; ++i) place[i * LANES] = unknowns[i];
        place[UNKNOWNS * LANES] = SHARE_OF(part, radau_shares[point], count);
    }
    double size = all_finite(unknowns, UNKNOWNS) ? INFINITY : NAN;
    for (int k = 0, is_fresh = 1; k < MOST_ROOT_ITERATIONS && !is_found && !isnan(size); ++k) {
        const double before = size;
        size = improve_points(n, scales, at, places, unknowns, share, is_fresh);
        /* Factors serve again for as long as they shrink the corrections fast. */
        const double rate = is_fresh ? sqrt(size) : size / before;
        is_found = size * rate <= DBL_EPSILON || (is_fresh && size <= FOUND_ROOT);
        is_fresh = !(is_fresh ? size <= 0.1 : rate <= 0.03);
    }
    for (int point = 0; point < 3; ++point) {
        double flow[POINT_OUTPUTS];
        point_values(at, places + point * POINT_FIELDS * LANES, flow);
        for (int i = 0; i < OBJECTIVES; ++i)
            costs[i] += share * radau_weights[point] * flow[STATES + i];
    }
    for (int i = 0; i < UNKNOWNS; ++i)
        unknowns[i] = is_found ? places[(2 * POINT_FIELDS + i) * LANES] : (double)NAN;
}

static void read_unknowns(const double *at, double *unknowns) {
    for (int i = 0; i < UNKNOWNS; ++i)
        unknowns[i] = at[(i < STATES ? i : AT_ALGEBRAIC + i - STATES) * LANES];
}

/* Adds the state at the end of the interval, and its running costs, to `out`. The `next` node gets
 * a guess of its algebraic variables. */
static void integrate(Newton *n, const double *scales, double *at, double *next, double *out) {
    double unknowns[UNKNOWNS];
    read_unknowns(at, unknowns);
    for (int k = 0; k < SUBSTEPS; ++k)
        pass_part(n, scales, at, at + POINT_PLACE(3 * k), k, SUBSTEPS, unknowns, out + STATES);
    for (int i = 0; i < STATES; ++i) out[i] += unknowns[i];
    for (int i = 0; i < ALGEBRAICS; ++i) next[(AT_ALGEBRAIC + i) * LANES] = unknowns[STATES + i];
}

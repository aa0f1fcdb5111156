/* The derivatives of an interval of RK4, chained through its points: forward for the slopes, and
 * backward and then forward for the curvatures. */

typedef struct {
    double slopes[SOME(POINT_SLOPES) * LANES], curvatures[SOME(POINT_CURVATURES) * LANES];
    double weights[INNER_POINTS][FLOWS * LANES]; /* of each point's flow, in the Lagrangian */
    /* The gradients of: a point's variables, its flow, the substep's start, and the sums so far. */
    double point[VARIABLES][SPAN], flow[FLOWS][SPAN], start[STATES][SPAN], sum[FLOWS][SPAN];
} Chain;

/* No decision acts on the initial state, so an infinite slope there must not spread. */
static void spare_initial_state(const double *at, const int *inputs, int count, double *entries) {
    for (int lane = 0; lane < LANES; ++lane)
        for (int k = 0; k < count && at[(AT_CLOCK + 1) * LANES + lane] == 0; ++k)
            if (inputs[k] < STATES) entries[k * LANES + lane] = 0;
}

static void find_point_slopes(Chain *c, const double *at, int point) {
    point_slopes(at, at + POINT_PLACE(point), c->slopes);
    if (!point) spare_initial_state(at, point_slope_column, POINT_SLOPES, c->slopes);
}

static void begin_chain(Chain *c) {
    memset(c->point, 0, sizeof c->point);
    memset(c->sum, 0, sizeof c->sum);
    for (int j = 0; j < VARIABLES; ++j)
        for (int lane = 0; lane < LANES; ++lane) c->point[j][j * LANES + lane] = 1;
    memcpy(c->sum, c->point, sizeof c->start);
    memcpy(c->start, c->point, sizeof c->start);
}

/* Takes the gradients of the first `count` flows through a point, and on to the next. */
static void pass_point(Chain *c, const double *at, int point, int count) {
    const double weight = point_weight(point), reach = point_reach(point + 1);
    find_point_slopes(c, at, point);
    memset(c->flow, 0, sizeof c->flow);
    for (int k = 0; k < POINT_SLOPES && point_slope_row[k] < count; ++k)
        add_by_lane(c->flow[point_slope_row[k]], c->slopes + k * LANES,
                    c->point[point_slope_column[k]]);
    for (int i = 0; i < count; ++i)
        for (int j = 0; j < SPAN; ++j) c->sum[i][j] += weight * c->flow[i][j];
    if (point % 4 == 3) memcpy(c->start, c->sum, sizeof c->start);
    for (int i = 0; i < STATES; ++i)
        for (int j = 0; j < SPAN; ++j) c->point[i][j] = c->start[i][j] + reach * c->flow[i][j];
}

static void add_inner_slopes(Chain *c, const double *at, double *restrict out) {
    begin_chain(c);
    for (int point = 0; point < INNER_POINTS; ++point) pass_point(c, at, point, FLOWS);
    add_sums((double *)c->sum, out);
}

/* Finds each point's weights from those of the interval's outputs. */
static void weigh_points(Chain *c, const double *at, const double *weights) {
    double end[FLOWS * LANES], start[STATES * LANES], pulled[STATES * LANES] = {0};
    memcpy(end, weights, sizeof end);
    memcpy(start, weights, sizeof start);
    for (int point = INNER_POINTS - 1; point >= 0; --point) {
        const double weight = point_weight(point), reach = point_reach(point + 1);
        double *own = c->weights[point];
        for (int j = 0; j < FLOWS * LANES; ++j) own[j] = weight * end[j];
        for (int j = 0; j < STATES * LANES; ++j) own[j] += reach * pulled[j], pulled[j] = 0;
        if (!point) break;
        find_point_slopes(c, at, point);
        for (int k = 0; k < POINT_SLOPES; ++k) {
            if (point_slope_column[k] >= STATES) continue;
            for (int lane = 0; lane < LANES; ++lane)
                pulled[point_slope_column[k] * LANES + lane] +=
                    c->slopes[k * LANES + lane] * own[point_slope_row[k] * LANES + lane];
        }
        for (int j = 0; j < STATES * LANES; ++j) start[j] += pulled[j];
        if (point % 4 == 0) memcpy(end, start, sizeof start);
    }
}

static void add_inner_curvatures(Chain *c, const double *at, const double *weights, double *out) {
    weigh_points(c, at, weights);
    begin_chain(c);
    for (int point = 0; point < INNER_POINTS; ++point) {
        point_curvatures(at, at + POINT_PLACE(point), c->weights[point], c->curvatures);
        if (!point)
            spare_initial_state(at, point_curvature_column, POINT_CURVATURES, c->curvatures);
        add_bent(c->curvatures, (double *)c->point, out);
        if (point + 1 < INNER_POINTS) pass_point(c, at, point, STATES);
    }
}

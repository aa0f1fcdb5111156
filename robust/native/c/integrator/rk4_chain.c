/* The derivatives of an interval of RK4, chained through its points: forward for the slopes, and
 * backward and then forward for the curvatures. */

typedef struct {
    double slopes[SOME(POINT_SLOPES) * LANES], curvatures[SOME(POINT_CURVATURES) * LANES];
    double weights[INNER_POINTS][FLOWS * LANES]; /* of each point's flow, in the Lagrangian */
    /* The gradients of: a point's variables, the substep's start, and the sums so far. */
    double point[VARIABLES][SPAN], start[STATES][SPAN], sum[FLOWS][SPAN], bent[VARIABLES * SPAN];
} Chain;

/* No decision acts on the initial state, so an infinite derivative there must not spread. */
#define IS_INITIAL(at, lane) ((at)[(AT_CLOCK + 1) * LANES + (lane)] == 0)

static void find_point_slopes(Chain *c, const double *at, int point) {
    point_slopes(at, at + POINT_PLACE(point), c->slopes);
    for (int lane = 0; lane < LANES && !point; ++lane)
        for (int k = 0; k < POINT_SLOPES && IS_INITIAL(at, lane); ++k)
            if (point_slope_column[k] < STATES) c->slopes[k * LANES + lane] = 0;
}

static void find_point_curvatures(Chain *c, const double *at, int point) {
    point_curvatures(at, at + POINT_PLACE(point), c->weights[point], c->curvatures);
    for (int lane = 0; lane < LANES && !point; ++lane) {
        if (!IS_INITIAL(at, lane)) continue;
#define SPARE_POINT(k, row, column) \
    if (column < STATES) c->curvatures[k * LANES + lane] = 0;
        EACH_POINT_CURVATURE(SPARE_POINT)
    }
}

static void begin_chain(Chain *c) {
    memset(c->point, 0, sizeof c->point);
    memset(c->sum, 0, sizeof c->sum);
    for (int j = 0; j < VARIABLES; ++j)
        for (int lane = 0; lane < LANES; ++lane) c->point[j][j * LANES + lane] = 1;
    memcpy(c->sum, c->point, sizeof c->start);
    memcpy(c->start, c->point, sizeof c->start);
}

static void chain_point(const double *restrict slopes, double weight, double reach,
                        const double *restrict start, double *restrict point,
                        double *restrict sum) {
    (void)slopes;
    for (int j = 0; j < SPAN; j += LANES)
        for (int lane = 0; lane < LANES; ++lane) {
            double flow[FLOWS] = {0};
#define CHAIN_POINT(k, row, column) \
    flow[row] += slopes[k * LANES + lane] * point[column * SPAN + j + lane];
            EACH_POINT_SLOPE(CHAIN_POINT)
#define MOVE_POINT(i) point[i * SPAN + j + lane] = start[i * SPAN + j + lane] + reach * flow[i];
            EACH_STATE(MOVE_POINT)
#define ADD_FLOW(i) sum[i * SPAN + j + lane] += weight * flow[i];
            EACH_FLOW(ADD_FLOW)
        }
}

/* Takes the gradients through a point, and on to the next. */
static void pass_point(Chain *c, const double *at, int point) {
    find_point_slopes(c, at, point);
    chain_point(c->slopes, point_weight(point), point_reach(point + 1), (double *)c->start,
                (double *)c->point, (double *)c->sum);
    if (point % 4 < 3 || point + 1 == INNER_POINTS) return;
    memcpy(c->start, c->sum, sizeof c->start);
    memcpy(c->point, c->sum, sizeof c->start);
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

/* Leaves the gradients of what is integrated in `sum`, and adds to any `curvatures`. */
static void chain_interval(Chain *c, const double *at, const double *weights, double *curvatures) {
    if (curvatures) weigh_points(c, at, weights);
    begin_chain(c);
    for (int point = 0; point < INNER_POINTS; ++point) {
        if (curvatures) {
            find_point_curvatures(c, at, point);
            add_bent(c->curvatures, (double *)c->point, c->bent, curvatures);
        }
        pass_point(c, at, point);
    }
}

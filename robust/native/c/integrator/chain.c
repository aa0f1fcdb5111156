/* The chain rule through the points of an interval, for a block of nodes: each lane is a node.
 * A gradient is by the node's own variables. */

#define SPAN ((VARIABLES | 1) * LANES) /* odd, so that rows do not share a set of the cache */
#define POINT_VARIABLES (VARIABLES + ALGEBRAICS)

/* Adds the gradients of what was integrated to the nodes' slopes. */
static void add_sums(const double *restrict sums, double *restrict out) {
    for (int k = 0; k < SLOPES && slope_row[k] < FLOWS; ++k)
        for (int lane = 0; lane < LANES; ++lane)
            out[k * LANES + lane] += sums[slope_row[k] * SPAN + slope_column[k] * LANES + lane];
}

/* A point's `curvatures` times the `gradients` of its variables. */
static void bend_gradients(const double *restrict curvatures, const double *restrict gradients,
                           double *restrict bent) {
    (void)curvatures, (void)gradients, (void)bent;
    for (int j = 0; j < SPAN; j += LANES)
        for (int lane = 0; lane < LANES; ++lane) {
            double sums[POINT_VARIABLES] = {0};
            (void)sums;
#define BEND_POINT(k, row, column)                                                   \
    sums[row] += curvatures[k * LANES + lane] * gradients[column * SPAN + j + lane]; \
    if (row != column)                                                               \
        sums[column] += curvatures[k * LANES + lane] * gradients[row * SPAN + j + lane];
            EACH_POINT_CURVATURE(BEND_POINT)
#define KEEP_BENT(variable) bent[variable * SPAN + j + lane] = sums[variable];
            EACH_CURVED(KEEP_BENT)
        }
}

static void add_bent_entry(const double *restrict left, const double *restrict right,
                           double *restrict out) {
    (void)left, (void)right;
    for (int lane = 0; lane < LANES; ++lane) {
        double sum = 0;
#define ADD_BENT(variable) sum += left[variable * SPAN + lane] * right[variable * SPAN + lane];
        EACH_CURVED(ADD_BENT)
        out[lane] += sum;
    }
}

/* Adds a point's `curvatures` to the nodes', given the `gradients` of the point's variables. */
static void add_bent(const double *curvatures, const double *gradients, double *bent, double *out) {
    bend_gradients(curvatures, gradients, bent);
    for (int k = 0; k < CURVATURES; ++k)
        add_bent_entry(gradients + curvature_row[k] * LANES, bent + curvature_column[k] * LANES,
                       out + k * LANES);
}

/* The chain rule through the points of an interval, for a block of nodes: each lane is a node.
 * A gradient is by the node's own variables. */

#define SPAN (VARIABLES * LANES)
#define POINT_VARIABLES (VARIABLES + ALGEBRAICS)

/* sum += factor * vector, where the factor has a number for each lane. */
static void add_by_lane(double *restrict sum, const double *restrict factor,
                        const double *restrict vector) {
    for (int j = 0; j < SPAN; j += LANES)
        for (int lane = 0; lane < LANES; ++lane) sum[j + lane] += factor[lane] * vector[j + lane];
}

/* Adds the gradients of what was integrated to the nodes' slopes. */
static void add_sums(const double *restrict sums, double *restrict out) {
    for (int k = 0; k < SLOPES && slope_row[k] < FLOWS; ++k)
        for (int lane = 0; lane < LANES; ++lane)
            out[k * LANES + lane] += sums[slope_row[k] * SPAN + slope_column[k] * LANES + lane];
}

/* Adds a point's `curvatures` to the nodes', given the `gradients` of the point's variables. */
static void add_bent(const double *curvatures, const double *gradients, double *restrict out) {
    for (int variable = 0; variable < POINT_VARIABLES; ++variable) {
        const int is_shared = variable >= STATES && variable < VARIABLES;
        double bent[SPAN] = {0};
        int any = 0;
        for (int k = 0; k < POINT_CURVATURES; ++k) {
            const int row = point_curvature_row[k], column = point_curvature_column[k];
            if (row != variable && column != variable) continue;
            add_by_lane(bent, curvatures + k * LANES, gradients + (row + column - variable) * SPAN);
            any = 1;
        }
        for (int k = 0; k < CURVATURES && any; ++k) {
            const double *left = gradients + variable * SPAN + curvature_row[k] * LANES;
            const double *right = bent + curvature_column[k] * LANES;
            if (is_shared && curvature_row[k] != variable) continue;
            for (int lane = 0; lane < LANES; ++lane)
                out[k * LANES + lane] += left[lane] * right[lane];
        }
    }
}

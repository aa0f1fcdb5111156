/* RK4 over one interval, as a loop around the model's equations at a point.
 *
 * `point_values` gives the derivatives and running costs times the length of a substep. The points
 * stay in the node, for the sensitivities. */

/* How far into its substep a point lies, along the flow at the point before; and its weight. */
static double point_reach(int point) { return (point % 4 + 1) / 2 * 0.5; }
static double point_weight(int point) { return point % 4 % 3 ? 1.0 / 3 : 1.0 / 6; }

/* Adds the state at the end of the interval, and its running costs, to `out`. */
static void integrate(double *at, double *out) {
    double start[SOME(STATES)] = {0}, flow[FLOWS] = {0}, sum[FLOWS] = {0};
    for (int i = 0; i < STATES; ++i) sum[i] = at[i * LANES];
    for (int point = 0; point < INNER_POINTS; ++point) {
        double *place = at + POINT_PLACE(point);
        const double reach = point_reach(point), weight = point_weight(point);
        for (int i = 0; i < STATES && point % 4 == 0; ++i) start[i] = sum[i];
        for (int i = 0; i < STATES; ++i) place[i * LANES] = start[i] + reach * flow[i];
        place[STATES * LANES] = SHARE_OF(point / 4, reach, SUBSTEPS);
        point_values(at, place, flow);
        for (int i = 0; i < FLOWS; ++i) sum[i] += weight * flow[i];
    }
    for (int i = 0; i < FLOWS; ++i) out[i] += sum[i];
}

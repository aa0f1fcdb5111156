/* The vectors of a step: a node's with multiple shooting, and else the whole decision's. */

/* Vectors are padded with zeros, to be vectorised whole. */
#define WIDTH (((MULTIPLE_SHOOTING ? VARIABLES : DECISION) + 3) / 4 * 4)

static void add_scaled(double *restrict sum, double factor, const double *restrict vector) {
    for (int j = 0; j < WIDTH; ++j) sum[j] += factor * vector[j];
}

static double dot(const double *a, const double *b) {
    double sums[4] = {0};
    for (int j = 0; j < WIDTH; j += 4)
        for (int i = 0; i < 4; ++i) sums[i] += a[j + i] * b[j + i];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

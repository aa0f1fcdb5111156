/* What the implicit equations of an interval, and the algebraic ones of a node, are solved in. */

#define MOST_ROOT_ITERATIONS 40
/* After a correction this small, Newton's method leaves only rounding. */
#define FOUND_ROOT BY_PRECISION(1e-9, 1e-4)
#define ROOT_SIZE SOME(IMPLICIT ? 3 * UNKNOWNS : ALGEBRAICS)

typedef struct {
    double matrix[ROOT_SIZE * ROOT_SIZE], sizes[ROOT_SIZE], residuals[ROOT_SIZE];
    int order[ROOT_SIZE];
} Newton;

/* Corrects `count` unknowns, which lie a lane apart. Returns by how much, against their size. */
static double correct_root(double *unknowns, const double *corrections, const double *scales,
                           int count) {
    double size = 0;
    for (int i = 0; i < count; ++i) {
        unknowns[i * LANES] -= corrections[i];
        size += fabs(corrections[i]) / (fabs(unknowns[i * LANES]) + scales[i]);
    }
    return size / count;
}

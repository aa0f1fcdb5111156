/* What the implicit equations of an interval, and the algebraic ones of a node, are solved in. */

#define MOST_ROOT_ITERATIONS 40
#define ROOT_SIZE SOME(IMPLICIT ? 3 * UNKNOWNS : ALGEBRAICS)

typedef struct {
    double matrix[ROOT_SIZE * ROOT_SIZE], sizes[ROOT_SIZE], residuals[ROOT_SIZE];
    int order[ROOT_SIZE];
} Newton;

/* Corrects `count` unknowns, which lie a lane apart. Returns whether that changed so little that,
 * as the method converges quadratically, only rounding is left. */
static int correct_root(double *unknowns, const double *corrections, const double *scales,
                        int count) {
    int is_found = 1;
    for (int i = 0; i < count; ++i) {
        unknowns[i * LANES] -= corrections[i];
        is_found &= fabs(corrections[i]) <= 1e-9 * (fabs(unknowns[i * LANES]) + scales[i]);
    }
    return is_found;
}

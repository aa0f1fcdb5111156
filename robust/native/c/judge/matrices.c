/* Square matrices of the states, and the size of their eigenvalues. */

#define ORDER SOME(STATES)
#define SQUARINGS 32
#define SAMPLED_NODES (SCENARIOS * STEPS < 12 ? SCENARIOS * STEPS : 12)

typedef struct {
    double at[ORDER][ORDER];
} Matrix;

/* One of the intervals, over all scenarios, at which the model's Jacobian is looked at. */
static int sampled_interval(int number) {
    return number * (SCENARIOS * STEPS - 1) / SOME(SAMPLED_NODES - 1);
}

static void multiply(const Matrix *a, const Matrix *b, double factor, Matrix *restrict product) {
    for (int i = 0; i < ORDER; ++i) {
        double row[ORDER] = {0};
        for (int k = 0; k < ORDER; ++k)
            if (a->at[i][k] != 0)
                for (int j = 0; j < ORDER; ++j) row[j] += a->at[i][k] * b->at[k][j];
        for (int j = 0; j < ORDER; ++j) product->at[i][j] = factor * row[j];
    }
}

/* The largest sum of a column. It is NaN if an entry is. */
static double norm_of(const Matrix *m) {
    double sums[ORDER] = {0}, norm = 0;
    for (int i = 0; i < ORDER; ++i)
        for (int j = 0; j < ORDER; ++j) sums[j] += fabs(m->at[i][j]);
    for (int j = 0; j < ORDER && !isnan(norm); ++j) norm = larger(norm, sums[j]);
    return norm;
}

/* The logarithm of the spectral radius, which the norms of ever higher powers approach from above.
 * It stops as soon as it is below `least`. */
static double log_radius(const Matrix *m, double least) {
    Matrix powers[2];
    double bound = 0, root = 1;
    for (int squaring = 0; squaring < SQUARINGS; ++squaring, root /= 2) {
        const double norm = norm_of(m);
        if (norm < sqrt(DBL_MIN)) return -(double)INFINITY;
        if (!(norm < sqrt(DBL_MAX))) return INFINITY;
        bound += root * log(norm);
        if (bound < least) break;
        multiply(m, m, 1 / (norm * norm), &powers[squaring % 2]);
        m = &powers[squaring % 2];
    }
    return bound;
}

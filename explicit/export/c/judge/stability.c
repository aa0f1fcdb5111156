/* Whether RK4 amplifies a motion that does not grow in truth, found without eigenvalues. */

#define ORDER SOME(STATES)
#define SQUARINGS 32

typedef struct {
    double at[ORDER * ORDER];
} Matrix;

static Matrix product_of(const Matrix *a, const Matrix *b, double factor) {
    Matrix product = {{0}};
    for (int i = 0; i < ORDER; ++i)
        for (int k = 0; k < ORDER; ++k)
            for (int j = 0; j < ORDER; ++j)
                product.at[i * ORDER + j] += factor * a->at[i * ORDER + k] * b->at[k * ORDER + j];
    return product;
}

/* The logarithm of the spectral radius, which the norms of ever higher powers approach from above.
 * It stops as soon as it is below `least`. */
static double log_radius(Matrix power, double least) {
    double bound = 0, root = 1;
    for (int squaring = 0; squaring < SQUARINGS; ++squaring, root /= 2) {
        double norm = 0;
        for (int i = 0; i < ORDER * ORDER; ++i) norm += fabs(power.at[i]);
        if (norm < DBL_MIN) return -(double)INFINITY;
        if (norm > DBL_MAX) return norm;
        bound += root * log(norm);
        if (bound < least) break;
        for (int i = 0; i < ORDER * ORDER; ++i) power.at[i] /= norm;
        power = product_of(&power, &power, 1);
    }
    return bound;
}

/* The logarithm of what RK4 multiplies a motion by, if it takes x' = z x through one unit of time
 * in some `parts`. It is 0 if no motion grows. */
static double log_growth(const Matrix *z, double parts) {
    Matrix step = {{0}};
    for (int term = 5; term > 0; --term) {
        step = product_of(z, &step, 1 / (term * parts));
        for (int i = 0; i < ORDER; ++i) step.at[i * ORDER + i] += 1;
    }
    return parts * larger(log_radius(step, 0), 0);
}

/* `z` is the Jacobian of the derivatives, times the length of a substep. */
static int amplifies(const Matrix *z) {
    const double safe = log(2.0), stiffness = log_radius(*z, safe);
    if (!(stiffness >= safe)) return 0;
    return !(log_growth(z, 1) <= log_growth(z, 16 * exp(stiffness)) + 1e-4);
}

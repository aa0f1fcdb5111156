/* Whether RK4 amplifies a motion that does not grow in truth, found without eigenvalues. */

/* The logarithm of what RK4 multiplies a motion by, if it takes x' = z x through one unit of time
 * in some `parts`. It is 0 if no motion grows. */
static double log_growth(const Matrix *z, double parts) {
    Matrix step = {{{0}}}, product;
    for (int term = 5; term > 0; --term) {
        multiply(z, &step, 1 / (term * parts), &product);
        step = product;
        for (int i = 0; i < ORDER; ++i) step.at[i][i] += 1;
    }
    return parts * larger(log_radius(&step, 0), 0);
}

/* `z` is the Jacobian of the derivatives, times the length of a substep. */
static int amplifies(const Matrix *z) {
    const double safe = log(2.0), stiffness = log_radius(z, safe);
    if (!(stiffness >= safe)) return 0;
    return !(log_growth(z, 1) <= log_growth(z, 16 * exp(stiffness)) + BY_PRECISION(1e-4, 1e-2));
}

/* The algebraic variables at a node. */

/* Solves for them from the guess that the node holds; they are NaN if there is no root. The node
 * also gets the inverse of the residuals' Jacobian, by which its outputs are differentiated. */
static void solve_algebraics(Newton *n, const double *scales, double *at, int is_end) {
    double *roots = at + AT_ALGEBRAIC * LANES;
    for (int iteration = 0, is_found = 0; iteration <= MOST_ROOT_ITERATIONS; ++iteration) {
        (is_end ? end_residuals : stage_residuals)(at, n->residuals, n->matrix);
        decompose(n->matrix, ALGEBRAICS, n->order, n->sizes);
        for (int j = 0; j < ALGEBRAICS && is_found; ++j) {
            double column[ALGEBRAICS] = {0};
            column[j] = 1;
            substitute(n->matrix, ALGEBRAICS, n->order, column);
            for (int i = 0; i < ALGEBRAICS; ++i)
                at[(AT_INVERSE + i * ALGEBRAICS + j) * LANES] = column[i];
        }
        if (is_found) return;
        substitute(n->matrix, ALGEBRAICS, n->order, n->residuals);
        is_found = correct_root(roots, n->residuals, scales + STATES, ALGEBRAICS) <= FOUND_ROOT;
    }
    for (int i = 0; i < ALGEBRAICS; ++i) roots[i * LANES] = NAN;
}

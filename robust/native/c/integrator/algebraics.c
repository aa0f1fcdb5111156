/* The algebraic variables at a node. */

/* Solves for them from the guess that the node holds; they are NaN if there is no root. The node
 * also gets the inverse of the residuals' Jacobian, by which its outputs are differentiated. */
static void solve_algebraics(Newton *n, const double *scales, double *at, int is_end) {
    double *roots = at + AT_ALGEBRAIC * LANES, inverse[ALGEBRAICS * ALGEBRAICS] = {0};
    for (int iteration = 0, is_found = 0; iteration <= MOST_ROOT_ITERATIONS; ++iteration) {
        (is_end ? end_residuals : stage_residuals)(at, n->residuals, n->matrix);
        decompose(n->matrix, ALGEBRAICS, n->order, n->sizes);
        if (is_found) {
            for (int i = 0; i < ALGEBRAICS; ++i) inverse[i * ALGEBRAICS + i] = 1;
            substitute(n->matrix, ALGEBRAICS, n->order, inverse, ALGEBRAICS);
            for (int i = 0; i < ALGEBRAICS * ALGEBRAICS; ++i)
                at[(AT_INVERSE + i) * LANES] = inverse[i];
            return;
        }
        substitute(n->matrix, ALGEBRAICS, n->order, n->residuals, 1);
        is_found = correct_root(roots, n->residuals, scales + STATES, ALGEBRAICS);
    }
    for (int i = 0; i < ALGEBRAICS; ++i) roots[i * LANES] = NAN;
}

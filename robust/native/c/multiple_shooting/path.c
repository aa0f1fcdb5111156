/* From the nodes to a path, and back. */

/* The states that the nodes hold. */
static void read_path(Horizon *h, double *path) {
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 0; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                path[IN_PATH(s, node) + i] = node_in(h, s, node)[i * LANES];
}

/* Fills the nodes and the lines along a path, but from the true initial state. `defects`, unless
 * it is null, gets by how much the interval before each node overshoots it. */
static void follow_path(Horizon *h, const double *decision, const double *path, double *defects) {
    begin_nodes(h);
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) {
            double *at = node_in(h, s, node);
            for (int i = 0, j = IN_PATH(s, node); i < STATES && node > 0; ++i, ++j) {
                if (defects) defects[j] = at[i * LANES] - path[j];
                at[i * LANES] = path[j];
            }
            evaluate_node(h, decision, s, node);
        }
    end_nodes(h, decision, 0);
    h->finite &= all_finite(path, PATH);
}

/* Reading the plan that was rolled out last. */

static const double *node_of(const Horizon *h, int scenario, int node) {
    return h->nodes + node_place(scenario, node, FIELDS);
}

/* Of one field, over all nodes. */
static void find_range(const Horizon *h, int field, double *least, double *most) {
    *least = INFINITY, *most = -INFINITY;
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 0; node <= STEPS; ++node) {
            *least = smaller(*least, node_of(h, s, node)[field * LANES]);
            *most = larger(*most, node_of(h, s, node)[field * LANES]);
        }
}

/* The states that go with each start of multiple shooting. */

#define RUNAWAY 1e3 /* a rollout that grows past this many scales is a worse start than none */

typedef struct {
    double last_good[SOME(PATH)], shifted[SOME(PATH)], still[SOME(PATH)];
} Paths;

static void remember_path(Paths *paths, Horizon *h, const double *decision) {
    roll_out(h, decision);
    read_path(h, paths->last_good);
}

static const double *shifted_path(Paths *paths, int steps) {
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 0; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                paths->shifted[IN_PATH(s, node) + i] =
                    paths->last_good[IN_PATH(s, shifted_node(steps, node)) + i];
    return STATES ? paths->shifted : NULL;
}

static const double *still_path(Paths *paths, Horizon *h) {
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 0; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                paths->still[IN_PATH(s, node) + i] = node_in(h, s, 0)[i * LANES];
    return STATES ? paths->still : NULL;
}

/* For a plan that comes without states: null if its rollout will do. */
static const double *path_for(Paths *paths, Horizon *h, const double *decision) {
    roll_out(h, decision);
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 1; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i) {
                const double size = fabs(node_in(h, s, 0)[i * LANES]) + h->state_scale[i];
                if (!(fabs(node_in(h, s, node)[i * LANES]) <= RUNAWAY * size))
                    return still_path(paths, h);
            }
    return NULL;
}

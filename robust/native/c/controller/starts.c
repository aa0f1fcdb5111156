/* The plans that a step is solved from, and with multiple shooting their states. */

#define RUNAWAY 1e3 /* a rollout that grows past this many scales is a worse start than none */

static void remember_good_plan(Controller *c) {
    Memories *m = &c->memories;
    remember(&m->last_good, c->decision, &c->now);
    m->scenarios.exists = 1;
    for (int j = NOMINAL; j < DECISION; ++j) m->scenarios.tails[j - NOMINAL] = c->decision[j];
#if MULTIPLE_SHOOTING
    roll_out(HORIZON_OF(c), c->decision);
    read_path(HORIZON_OF(c), m->scenarios.path);
#endif
}

static const double *shifted_path(Controller *c, int steps) {
    for (int s = 0; s < SCENARIOS && HAS_PATHS; ++s)
        for (int node = 0; node <= STEPS; ++node)
            memcpy(c->shifted_path + IN_PATH(s, node),
                   c->memories.scenarios.path + IN_PATH(s, shifted_node(steps, node)),
                   STATES * sizeof(double));
    return HAS_PATHS ? c->shifted_path : NULL;
}

static const double *still_path(Controller *c) {
    for (int s = 0; s < SCENARIOS && HAS_PATHS; ++s)
        for (int node = 0; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                c->still_path[IN_PATH(s, node) + i] = node_in(HORIZON_OF(c), s, 0)[i * LANES];
    return HAS_PATHS ? c->still_path : NULL;
}

/* For a plan that comes without states: null if its rollout will do. */
static const double *path_for(Controller *c, const double *decision) {
    Horizon *h = HORIZON_OF(c);
    if (!HAS_PATHS) return NULL;
    roll_out(h, decision);
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 1; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i) {
                const double size = fabs(node_in(h, s, 0)[i * LANES]) + h->state_scale[i];
                if (!(fabs(node_in(h, s, node)[i * LANES]) <= RUNAWAY * size)) return still_path(c);
            }
    return NULL;
}

/* Returns the guess's path, if it has one. */
static const double *take_guess(Controller *c, const Call *call, double *decision) {
    int is_given = 0;
    c->has_used_guess = 1;
    idle_plan(HORIZON_OF(c), decision);
    for (int j = 0; j < NOMINAL; ++j)
        if (!isnan(call->settings->guess[j])) decision[j] = call->settings->guess[j], is_given = 1;
    share_plan(decision);
    admit(HORIZON_OF(c), decision);
    if (HAS_PATHS && call->guessed_path) return call->guessed_path;
    return is_given ? path_for(c, decision) : still_path(c);
}

/* Lists the plans on offer as starts: for the preference, and for each end of the front if the
 * frame needs those. Returns how many there are. */
static int list_offered_starts(Controller *c, const Call *call) {
    const int count = is_complete(&call->settings->frame) ? 1 : 1 + OBJECTIVES;
    double preferences[1 + OBJECTIVES][OBJECTIVES] = {{0}}, plans[1 + OBJECTIVES][PLAN];
    Rivals rivals;
    rivals.count = 0;
    for (int i = 0; i < OBJECTIVES; ++i)
        preferences[0][i] = c->preference[i], preferences[1 + i][i] = 1;
    call->output->clamped =
        call->offer(call->source, c->state, (const double *)c->parameters, &call->settings->frame,
                    (const double *)preferences, count, (double *)plans, &rivals);
    for (int k = 0; k < count && call->output->clamped >= 0; ++k) {
        Attempt *start = &c->refiner.starts[k];
        idle_plan(HORIZON_OF(c), start->decision);
        memcpy(start->decision, plans[k], sizeof plans[k]);
        share_plan(start->decision);
        admit_on_levels(HORIZON_OF(c), start->decision);
        if (!k) choose_among(c, &rivals, NULL, start->decision);
        start->path = path_for(c, start->decision);
    }
    return count;
}

/* The plans on offer and the last good plan, or else the guess. Returns 0 if an offer fails. */
static int list_starts(Controller *c, const Call *call) {
    Refiner *r = &c->refiner;
    const Memories *m = &c->memories;
    const int steps = whole_steps_until(&m->last_good, c->now.time);
    r->start_count = PMPC_HAS_LIBRARY && call->offer ? list_offered_starts(c, call) : 0;
    if (steps >= 0 && steps <= STEPS) {
        Attempt *start = &r->starts[r->start_count++];
        shift_plan(&m->last_good, m->scenarios.exists ? m->scenarios.tails : NULL, steps,
                   start->decision);
        admit(HORIZON_OF(c), start->decision);
        start->path = m->scenarios.exists ? shifted_path(c, steps) : path_for(c, start->decision);
    }
    r->is_warm = r->start_count > 0;
    if (!r->is_warm) r->starts[r->start_count++].path = take_guess(c, call, r->starts[0].decision);
    return call->output->clamped >= 0;
}

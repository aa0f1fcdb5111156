/* How well the plan that was rolled out last is integrated.
 *
 * Each interval is repeated from its own start in twice as many substeps. The errors are summed:
 * of a state against how far it moves, and of a cost against its size. */

#define AT_SHARE (STATES + CONTROLS) /* in the `place` of flow_values */
#define LEAST_SPREAD 1e-3 /* these two are shares of a state's scale */
#define SOLVER_NOISE BY_PRECISION(1e-6, 1e-5)
#define SHARE_OF_A_PUSH 0.03

static void place_at(const double *at, double *place) {
    for (int i = 0; i <= AT_SHARE; ++i) place[i] = i < STATES ? at[i * LANES] : 0;
}

/* The Jacobian of the derivatives at a sampled interval, times a `share` of its length. Returns
 * whether that is finite. */
static int sample_jacobian(const Horizon *h, int number, double share, Matrix *z) {
    const int interval = sampled_interval(number);
    const double *at = node_of(h, interval / STEPS, interval % STEPS);
    double place[AT_SHARE + 1], *entries = (double *)z->at;
    place_at(at, place);
    entries[0] = 0;
    flow_slopes(at, place, entries);
    share *= stretch_of(interval % STEPS);
    for (int i = 0; i < ORDER * ORDER; ++i) entries[i] *= share * duration_of(h->decision) / STEPS;
    return all_finite(place, STATES) && all_finite(entries, ORDER * ORDER);
}

/* These come with the integrator. */
static int is_unstable(const Horizon *h);
/* The state at the end of an interval, and then its costs. */
static void integrate_finely(Horizon *h, const double *at, double *result);
/* Leaves of the states' errors what lasts through another step. */
static void damp_errors(Horizon *h, const double *at, double *errors);

/* The far end of a chain of states hardly stirs within a horizon. So a state's error is measured
 * against how far the others would push it in the end, too. */
static void raise_to_pushes(const Horizon *h, double *spreads) {
    Matrix gains = {{{0}}}, z;
    double sizes[ORDER], pushed[ORDER];
    for (int k = 0; k < SAMPLED_NODES; ++k)
        for (int i = 0, finite = sample_jacobian(h, k, 1, &z); i < STATES && finite; ++i)
            for (int j = 0; j < STATES; ++j)
                gains.at[i][j] = larger(gains.at[i][j], fabs(z.at[i][j]));
    for (int i = 0; i < STATES; ++i) {
        const double decay = larger(gains.at[i][i], 1.0 / STEPS);
        for (int j = 0; j < STATES; ++j) gains.at[i][j] = i == j ? 0 : gains.at[i][j] / decay;
    }
    const double damping = exp(-larger(log_radius(&gains, 0), 0));
    memcpy(sizes, spreads, sizeof sizes);
    for (int link = 0, grows = 1; link < 2000 && grows; ++link) {
        for (int i = 0; i < STATES; ++i) {
            pushed[i] = 0;
            for (int j = 0; j < STATES; ++j) pushed[i] += damping * gains.at[i][j] * sizes[j];
        }
        grows = 0;
        for (int i = 0; i < STATES; ++i)
            grows |= pushed[i] > 1.01 * sizes[i], sizes[i] = larger(pushed[i], sizes[i]);
    }
    for (int i = 0; i < STATES; ++i) spreads[i] = larger(SHARE_OF_A_PUSH * sizes[i], spreads[i]);
}

/* A cost's optimum may well be zero. Its size is at least what a small shift would cost. */
static void raise_to_least_sizes(const Horizon *h, int scenario, const double *spreads,
                                 double *sizes) {
    const double *last = node_of(h, scenario, STEPS - 1);
    double place[AT_SHARE + 1], flow[FLOWS], shifted[FLOWS];
    place_at(node_of(h, scenario, STEPS), place);
    place[AT_SHARE] = STEP_PIECES;
    flow_values(last, place, flow);
    for (int i = 0; i < STATES; ++i) place[i] += 0.01 * spreads[i];
    for (int c = 0; c < CONTROLS; ++c) place[STATES + c] = 0.01 * h->control_scale[c];
    flow_values(last, place, shifted);
    for (int i = 0; i < OBJECTIVES; ++i) {
        const double change = fabs(shifted[STATES + i] - flow[STATES + i]);
        sizes[i] = larger(duration_of(h->decision) * change, sizes[i]);
    }
}

static double largest_share(const double *errors, const double *sizes, int count) {
    double share = 0;
    for (int i = 0; i < count; ++i) share = larger(errors[i] / sizes[i], share);
    return share;
}

/* Raises the `drifts` of the states, and the `errors` and `sizes` of the costs, to a scenario's.
 * Returns 0 if the finer integrator breaks down. */
static int repeat_scenario(Horizon *h, int s, double *drifts, double *errors, double *sizes) {
    double sums[ORDER] = {0}, end[OUTPUTS], tape[SOME(TAPE) * LANES];
    double *costs = end + STATES, magnitudes[OBJECTIVES];
    end_values(node_of(h, s, STEPS), tape, end);
    for (int i = 0; i < OBJECTIVES; ++i) magnitudes[i] = fabs(costs[i]);
    for (int node = 0; node < STEPS; ++node) {
        double fine[FLOWS];
        integrate_finely(h, node_of(h, s, node), fine);
        if (!all_finite(fine, FLOWS)) return 0;
        for (int i = 0; i < STATES; ++i) {
            fine[i] = i < UNQUEUED ? fine[i] - node_of(h, s, node + 1)[i * LANES] : 0;
            drifts[i] = larger(TRANSIENT * fabs(fine[i]), drifts[i]);
        }
        damp_errors(h, node_of(h, s, node), fine);
        for (int i = 0; i < STATES; ++i) {
            const double rounding = SUBSTEPS * ROUNDING * fabs(node_of(h, s, node)[i * LANES]);
            sums[i] += larger(fabs(fine[i]) - SOLVER_NOISE * h->state_scale[i] - rounding, 0);
        }
        for (int i = 0; i < OBJECTIVES; ++i)
            costs[i] += fine[STATES + i], magnitudes[i] += fabs(fine[STATES + i]);
    }
    for (int i = 0; i < STATES; ++i) drifts[i] = larger(sums[i], drifts[i]);
    for (int i = 0; i < OBJECTIVES; ++i) {
        sizes[i] = larger(magnitudes[i], sizes[i]);
        errors[i] = larger(fabs(costs[i] - h->lines[COST_LINE(i, s)]), errors[i]);
    }
    return 1;
}

/* That of the states is infinite if the integrator is unstable. Up to what is `tolerated`, it may
 * be too large. */
static Errors integration_errors(Horizon *h, double tolerated) {
    double spreads[ORDER] = {0}, drifts[ORDER] = {0}, sizes[OBJECTIVES], errors[OBJECTIVES] = {0};
    if (is_unstable(h)) return (Errors){INFINITY, 0};
    if (!h->finite) return (Errors){0, 0};
    for (int i = 0; i < STATES; ++i) {
        double least, most;
        find_range(h, i, &least, &most);
        spreads[i] = larger(most - least, LEAST_SPREAD * h->state_scale[i]);
        spreads[i] = larger(spreads[i], 1e3 * ROUNDING * fabs(most)); /* what its digits resolve */
    }
    memcpy(sizes, declared_cost_scales, sizeof sizes);
    for (int s = 0; s < SCENARIOS; ++s) {
        if (!repeat_scenario(h, s, drifts, errors, sizes)) return (Errors){INFINITY, 0};
        raise_to_least_sizes(h, s, spreads, sizes);
    }
    if (largest_share(drifts, spreads, STATES) > tolerated) raise_to_pushes(h, spreads);
    return (Errors){largest_share(drifts, spreads, STATES),
                    largest_share(errors, sizes, OBJECTIVES)};
}

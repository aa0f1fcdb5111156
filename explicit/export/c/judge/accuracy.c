/* Whether the plan that was rolled out last is integrated too badly to be of use.
 *
 * Each interval is repeated from its own start in twice as many substeps. The errors are summed:
 * of a state against how far it moves, and of a cost against its size. */

#define AT_SHARE (STATES + CONTROLS) /* in the `place` of flow_values */
#define LEAST_SPREAD 1e-3 /* these two are shares of a state's scale */
#define SOLVER_NOISE 1e-6

static const double *node_of(const Horizon *h, int scenario, int node) {
    return h->nodes + node_place(scenario, node, FIELDS);
}

static void place_at(const double *at, double *place) {
    for (int i = 0; i <= AT_SHARE; ++i) place[i] = i < STATES ? at[i * LANES] : 0;
}

/* These come with the integrator. */
static int is_unstable(const Horizon *h);
/* The state at the end of an interval, and then its costs. */
static void integrate_finely(Horizon *h, const double *at, double *result);
/* Leaves of the states' errors what lasts through another step. */
static void damp_errors(Horizon *h, const double *at, double *errors);

static void find_spreads(const Horizon *h, double *spreads) {
    for (int i = 0; i < STATES; ++i) {
        double least = INFINITY, most = -INFINITY;
        for (int s = 0; s < SCENARIOS; ++s)
            for (int node = 0; node <= STEPS; ++node) {
                least = smaller(least, node_of(h, s, node)[i * LANES]);
                most = larger(most, node_of(h, s, node)[i * LANES]);
            }
        spreads[i] = larger(most - least, LEAST_SPREAD * state_scales[i]);
    }
}

/* A cost's optimum may well be zero. Its size is at least what a small shift would cost. */
static void raise_to_least_sizes(const Horizon *h, int scenario, const double *spreads,
                                 double *sizes) {
    const double *last = node_of(h, scenario, STEPS - 1);
    double place[AT_SHARE + 1], flow[FLOWS], shifted[FLOWS];
    place_at(node_of(h, scenario, STEPS), place);
    place[AT_SHARE] = 1;
    flow_values(last, place, flow);
    for (int i = 0; i < STATES; ++i) place[i] += 0.01 * spreads[i];
    for (int c = 0; c < CONTROLS; ++c) place[STATES + c] = 0.01 * h->control_scale[c];
    flow_values(last, place, shifted);
    for (int i = 0; i < OBJECTIVES; ++i) {
        const double change = fabs(shifted[STATES + i] - flow[STATES + i]);
        sizes[i] = larger(duration_of(h->decision) * change, sizes[i]);
    }
}

static int is_far_off(Horizon *h) {
    double spreads[SOME(STATES)] = {0}, sizes[OBJECTIVES], cost_errors[OBJECTIVES] = {0};
    find_spreads(h, spreads);
    memcpy(sizes, declared_cost_scales, sizeof sizes);
    for (int s = 0; s < SCENARIOS; ++s) {
        double errors[SOME(STATES)] = {0}, end[OUTPUTS], tape[SOME(TAPE) * LANES];
        double *costs = end + STATES, magnitudes[OBJECTIVES];
        end_values(node_of(h, s, STEPS), tape, end);
        for (int i = 0; i < OBJECTIVES; ++i) magnitudes[i] = fabs(costs[i]);
        for (int node = 0; node < STEPS; ++node) {
            double fine[FLOWS];
            integrate_finely(h, node_of(h, s, node), fine);
            if (!all_finite(fine, FLOWS)) return 1;
            for (int i = 0; i < STATES; ++i) {
                fine[i] -= node_of(h, s, node + 1)[i * LANES];
                if (TRANSIENT * fabs(fine[i]) > MOST_DRIFT * spreads[i]) return 1;
            }
            damp_errors(h, node_of(h, s, node), fine);
            for (int i = 0; i < STATES; ++i) {
                errors[i] += larger(fabs(fine[i]) - SOLVER_NOISE * state_scales[i], 0);
                if (errors[i] > MOST_DRIFT * spreads[i]) return 1;
            }
            for (int i = 0; i < OBJECTIVES; ++i)
                costs[i] += fine[STATES + i], magnitudes[i] += fabs(fine[STATES + i]);
        }
        raise_to_least_sizes(h, s, spreads, sizes);
        for (int i = 0; i < OBJECTIVES; ++i) {
            sizes[i] = larger(magnitudes[i], sizes[i]);
            cost_errors[i] = larger(fabs(costs[i] - h->lines[COST_LINE(i, s)]), cost_errors[i]);
        }
    }
    for (int i = 0; i < OBJECTIVES; ++i)
        if (cost_errors[i] > MOST_COST_DRIFT * sizes[i]) return 1;
    return 0;
}

static int is_inaccurate(Horizon *h) {
    return is_unstable(h) || (h->finite && is_far_off(h));
}

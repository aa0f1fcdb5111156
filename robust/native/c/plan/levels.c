/* Rounding a plan to the levels of its controls. */

#define LEVEL_ROUNDING BY_PRECISION(1e-9, 1e-6) /* of the levels' range */

static int has_levels(int j) {
    return HAS_LEVELS && j < PLAN && level_start[j % CONTROLS + 1] > level_start[j % CONTROLS];
}

/* The level nearest to `wanted` within the bounds, and if it can be within the rate bounds. */
static double nearest_level(const Horizon *h, const double *decision, int j, double wanted) {
    const int c = j % CONTROLS, first = level_start[c], last = level_start[c + 1] - 1;
    const int step = j / CONTROLS - LINEAR_INPUTS;
    const double span = level_values[last] - level_values[first], slack = LEVEL_ROUNDING * span;
    double best = level_values[first], least = INFINITY;
    wanted = clipped(wanted, level_values[first], level_values[last]);
    for (int k = first; k <= last; ++k) {
        const double level = level_values[k];
        const int is_outside = level < h->lower[j] - slack || level > h->upper[j] + slack;
        const int is_too_far =
            step >= 0 && fabs(within_rates(h, decision, 0, step, c, level) - level) > slack;
        const double distance = fabs(level - wanted) + span * (4 * is_outside + 2 * is_too_far);
        if (distance < least) least = distance, best = level;
    }
    return best;
}

/* If it `carries`, each input makes up for what those before it have lacked: sum-up rounding. */
static void round_to_levels(const Horizon *h, double *decision, int carries) {
    double lacking[CONTROLS] = {0};
    for (int j = 0; j < PLAN; ++j) {
        if (!has_levels(j)) continue;
        if (j >= CONTROLS && is_held(j)) {
            decision[j] = decision[j - CONTROLS];
        } else {
            double span = 0;
            for (int k = j; k < STEPS * CONTROLS && (k == j || is_held(k)); k += CONTROLS)
                span += stretch_of(k / CONTROLS);
            const double wanted = decision[j] + lacking[j % CONTROLS] / span;
            decision[j] = nearest_level(h, decision, j, wanted);
            lacking[j % CONTROLS] = carries * (wanted - decision[j]) * span;
        }
    }
    for (int j = NOMINAL; j < DECISION; ++j)
        if (has_levels(nominal_place(j))) decision[j] = decision[nominal_place(j)];
}

/* For a plan that may be given out. A solver's own iterates are only admitted. */
static void admit_on_levels(const Horizon *h, double *decision) {
    admit(h, decision);
    if (HAS_LEVELS) round_to_levels(h, decision, 0);
}

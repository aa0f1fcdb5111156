/* Plans to start from, where no earlier plan serves. */

static double scale_of(const Horizon *h, int variable) {
    const int j = nominal_place(variable);
    return j < PLAN ? h->control_scale[j % CONTROLS] : DURATION;
}

/* The input that does least: the nearest to zero, or for a variable to its guess. */
static double rest_of(const Horizon *h, int j) {
    const double guess = control_guesses[j % CONTROLS];
    return clipped(isnan(guess) ? 0 : guess, h->lower[j], h->upper[j]);
}

/* The point at a share of an input's range. A bound that is out of reach says nothing about where
 * to look, so `reach` scales from rest stand in for it. */
static double within_span(const Horizon *h, int j, double reach, double share) {
    const double rest = rest_of(h, j), scale = scale_of(h, j);
    const double far = OUT_OF_REACH * scale;
    const double from = rest - h->lower[j] <= far ? h->lower[j] : rest - reach * scale;
    const double to = h->upper[j] - rest <= far ? h->upper[j] : rest + reach * scale;
    return (1 - share) * from + share * to;
}

/* Zero where that is inside the bounds, and else a point that is: off centre, towards zero. */
static void idle_plan(const Horizon *h, double *decision) {
    for (int j = 0; j < PLAN; ++j) {
        const double share = within_span(h, j, 0.2, 0) >= 0 ? 0.3 : 0.7;
        const int is_guessed = !isnan(control_guesses[j % CONTROLS]);
        const int rests = is_guessed || (h->lower[j] < 0 && h->upper[j] > 0);
        decision[j] = rests ? rest_of(h, j) : within_span(h, j, 0.2, share);
    }
    for (int j = PLAN; j < NOMINAL; ++j) decision[j] = DURATION;
    share_plan(decision);
}

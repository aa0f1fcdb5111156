/* Other starts: for a solve that has failed, or that has stayed on a point of symmetry. */

#define UNMOVED BY_PRECISION(1e-8, 1e-6) /* these two are shares of a control's scale */
#define NUDGE 0.03
#define ESCAPES (1 + 2 * FREE_TIME + SCATTERED)

/* One of SCATTERED constant plans, which between them try each control across its range. */
static void scatter_plan(const Horizon *h, int number, double *decision) {
    for (int j = 0; j < PLAN; ++j)
        decision[j] = within_span(h, j, 1, scattered_shares[number * CONTROLS + j % CONTROLS]);
    for (int j = PLAN; j < NOMINAL; ++j) decision[j] = DURATION;
    share_plan(decision);
    admit(h, decision);
}

/* One of the ESCAPES from a failure, the likeliest first. */
static void escape_plan(const Horizon *h, int number, double *decision) {
    if (number >= ESCAPES - SCATTERED) {
        scatter_plan(h, number - (ESCAPES - SCATTERED), decision);
        return;
    }
    idle_plan(h, decision);
    if (number) decision[NOMINAL - 1] *= number == 1 ? 10 : 0.1;
    admit(h, decision);
}

/* Whether a control is still as in `start` all along the plan, though no bound holds it. */
static int is_unmoved(const Horizon *h, const double *start, const double *found, int control) {
    const double close = UNMOVED * h->control_scale[control];
    int is_same = 1, is_free = 0;
    for (int j = control; j < PLAN; j += CONTROLS) {
        is_same &= fabs(found[j] - start[j]) <= close;
        is_free |= smaller(found[j] - h->lower[j], h->upper[j] - found[j]) > 100 * close;
    }
    return is_same && is_free;
}

/* `found` with its unmoved controls moved a little, and unevenly. Returns whether it has any. */
static int nudge_plan(const Horizon *h, const double *start, const double *found,
                      double *decision) {
    int any = 0;
    memcpy(decision, found, DECISION * sizeof *decision);
    for (int c = 0; c < CONTROLS; ++c) {
        if (!is_unmoved(h, start, found, c)) continue;
        for (int j = 0; j < DECISION; ++j)
            if (nominal_place(j) < PLAN && nominal_place(j) % CONTROLS == c)
                decision[j] +=
                    NUDGE * (0.625 + probe_shares[nominal_place(j)] / 4) * scale_of(h, j);
        any = 1;
    }
    admit(h, decision);
    return any;
}

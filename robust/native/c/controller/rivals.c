/* The best of a plan on offer and its rivals, by rolling them out. */

/* Else rounding would decide between equals, and not always as Python does. */
static int is_clearly_less(double a, double b) {
    return isinf(b) ? a < b : a < b - BY_PRECISION(1e-9, 1e-5) * (1 + fabs(b));
}

/* Replaces `decision`, whose `score` is given, by `other` if that is clearly better. Between nodes
 * of an unstable plant every rollout diverges, so a merit above the `promised` says nothing. */
static void prefer_better(Horizon *h, const Aim *aim, double promised, double *other,
                          double *decision, Score *score) {
    Score own;
    admit(h, other);
    score_plan(h, other, &own);
    const double merit = merit_of(aim, own.worst);
    const int is_better =
        own.shortfall == 0 && score->shortfall == 0
            ? is_clearly_less(merit, merit_of(aim, score->worst)) &&
                  !is_clearly_less(promised, merit)
            : own.shortfall == 0 || is_clearly_less(own.shortfall, score->shortfall);
    if (is_better) memcpy(decision, other, DECISION * sizeof *decision), *score = own;
}

/* What is left of the `last` plan is one more rival, unless that is null. */
static void choose_among(Controller *c, const Rivals *rivals, const Memory *last,
                         double *decision) {
    const int steps = last ? whole_steps_until(last, c->now.time) : -1;
    double other[DECISION];
    Score score;
    Aim aim;
    if (!rivals->count) return;
    set_aim(&aim, c->preference, rivals->frame.reference, rivals->frame.scale);
    const double promised = merit_of(&aim, rivals->promised);
    score_plan(HORIZON_OF(c), decision, &score);
    for (int k = 0; k < rivals->count; ++k) {
        memcpy(other, decision, sizeof other);
        memcpy(other, rivals->plans[k], sizeof rivals->plans[k]);
        share_plan(other);
        prefer_better(HORIZON_OF(c), &aim, promised, other, decision, &score);
    }
    if (steps < 0 || steps > STEPS) return;
    shift_plan(last, NULL, steps, other);
    prefer_better(HORIZON_OF(c), &aim, promised, other, decision, &score);
}

/* The best of a plan on offer and its rivals, by rolling them out. */

/* Else rounding would decide between equals, and not always as Python does. */
static int is_clearly_less(double a, double b) {
    return isinf(b) ? a < b : a < b - BY_PRECISION(1e-9, 1e-5) * (1 + fabs(b));
}

/* Whether a feasible plan is better than another beyond doubt. Between nodes of an unstable plant
 * all rollouts diverge, and their costs mislead. Near a set point the nodes' own frames are far
 * from the state's, and misjudge a trade. */
static int is_surely_better(const Controller *c, const Rivals *rivals, const double *own,
                            const double *other) {
    Aim aim;
    set_aim(&aim, c->preference, rivals->frame.reference, rivals->frame.scale);
    for (int i = 0; i < OBJECTIVES && rivals->is_frame_guessed; ++i)
        if (c->preference[i] > 0 &&
            is_clearly_less(0, (own[i] - other[i]) / rivals->frame.scale[i]))
            return 0;
    const double merit = merit_of(&aim, own);
    return is_clearly_less(merit, merit_of(&aim, other)) &&
           !is_clearly_less(merit_of(&aim, rivals->promised), merit);
}

/* Replaces `decision`, whose `score` is given, by `other` if that is better. */
static void prefer_better(Controller *c, const Rivals *rivals, double *other, double *decision,
                          Score *score) {
    Score own;
    admit_on_levels(HORIZON_OF(c), other);
    score_plan(HORIZON_OF(c), other, &own);
    const int is_better =
        own.shortfall == 0 && score->shortfall == 0
            ? is_surely_better(c, rivals, own.worst, score->worst)
            : own.shortfall == 0 || is_clearly_less(own.shortfall, score->shortfall);
    if (is_better) memcpy(decision, other, DECISION * sizeof *decision), *score = own;
}

/* What is left of the `last` plan is one more rival, unless that is null. */
static void choose_among(Controller *c, const Rivals *rivals, const Memory *last,
                         double *decision) {
    const int steps = last ? whole_steps_until(last, c->now.time) : -1;
    double other[DECISION];
    Score score;
    if (!rivals->count) return;
    score_plan(HORIZON_OF(c), decision, &score);
    for (int k = 0; k < rivals->count; ++k) {
        memcpy(other, decision, sizeof other);
        memcpy(other, rivals->plans[k], sizeof rivals->plans[k]);
        share_plan(other);
        prefer_better(c, rivals, other, decision, &score);
    }
    if (steps < 0 || steps > STEPS) return;
    shift_plan(last, NULL, steps, other);
    prefer_better(c, rivals, other, decision, &score);
}

/* From a relaxed optimum to a plan on the levels: round, improve the switches by rollouts, and
 * solve again for the other inputs. */

#define MOST_SWITCHING_PASSES 8
#define MOST_SWITCHES (200000 / STEPS) /* that are tried in one step */

/* Solves for the numbers without levels. */
static void solve_the_rest(Refiner *r, Attempt *attempt) {
    Horizon *h = &r->sqp.program.horizon;
    /* The ends of the front have served, so their room is free. */
    double *lower = r->ends.attempts[0].decision, *upper = r->again.attempts[0].decision;
    int is_open = 0;
    memcpy(lower, h->lower, sizeof h->lower);
    memcpy(upper, h->upper, sizeof h->upper);
    for (int j = 0; j < DECISION; ++j) {
        if (has_levels(nominal_place(j))) h->lower[j] = h->upper[j] = attempt->decision[j];
        is_open |= h->lower[j] < h->upper[j];
    }
    attempt->path = NULL, r->sqp.steps_since = -1;
    score_plan(h, attempt->decision, &attempt->score);
    const double shortfall = attempt->score.shortfall;
    attempt->ending = shortfall == 0 ? SOLVED : isinf(shortfall) ? NOT_FINITE : LEAST_VIOLATION;
    if (is_open) improve(&r->sqp, attempt);
    memcpy(h->lower, lower, sizeof h->lower);
    memcpy(h->upper, upper, sizeof h->upper);
}

/* Keeps the `other` plan in `escaped` if that is clearly better. */
static int try_other(Refiner *r) {
    Program *p = &r->sqp.program;
    const Score *own = &r->other.score, *best = &r->escaped.score;
    admit_on_levels(&p->horizon, r->other.decision);
    score_plan(&p->horizon, r->other.decision, &r->other.score);
    const double merit = score_merit(&p->aim, best), gain = BY_PRECISION(1e-9, 1e-5);
    const int is_better = own->shortfall > 0 || best->shortfall > 0
                              ? own->shortfall < (1 - gain) * best->shortfall
                              : score_merit(&p->aim, own) < merit - gain * (1 + fabs(merit));
    if (is_better) r->escaped = r->other;
    return is_better;
}

enum { DOWN, UP, SWAPPED, WAYS };

/* Makes `other` a neighbour of `escaped`: with number `j` a level down or up, or swapped with its
 * control's next. Admitting it spreads each over its block. Returns 0 if there is no such plan. */
static int switch_plan(Refiner *r, int j, int way) {
    const double *old = r->escaped.decision;
    double *decision = r->other.decision;
    const int c = j % CONTROLS;
    r->other = r->escaped;
    if (way <= UP) {
        int level = level_start[c];
        while (level + 1 < level_start[c + 1] && level_values[level] < old[j]) ++level;
        level += way == UP ? 1 : -1;
        if (level < level_start[c] || level >= level_start[c + 1]) return 0;
        decision[j] = level_values[level];
        return 1;
    }
    int next = j + CONTROLS;
    while (next < PLAN && is_held(next)) next += CONTROLS;
    if (next >= PLAN || old[next] == old[j]) return 0;
    decision[j] = old[next], decision[next] = old[j];
    return 1;
}

/* Changes `escaped` for as long as a neighbour is better. Returns 0 if it was interrupted. */
static int improve_switches(Refiner *r) {
    int left = MOST_SWITCHES;
    for (int pass = 0, has_gained = 1; pass < MOST_SWITCHING_PASSES && has_gained; ++pass) {
        if (r->sqp.interrupted && r->sqp.interrupted(r->sqp.context)) return 0;
        has_gained = 0;
        for (int j = 0; j < PLAN; ++j)
            for (int way = 0; way < WAYS && has_levels(j) && !is_held(j) && left > 0; ++way) {
                if (!switch_plan(r, j, way)) continue;
                --left;
                if (try_other(r)) has_gained = 1, way = WAYS;
            }
    }
    return 1;
}

/* Puts the `result` on the levels, or else one of the starts, if that leads further. */
static void settle_on_levels(Refiner *r) {
    Program *p = &r->sqp.program;
    const Ending relaxed = r->result.ending;
    int is_same = 1;
    r->has_multipliers = r->sqp.is_prepared = r->sqp.enough_iterations = 0;
    round_to_levels(&p->horizon, r->result.decision, 1);
    solve_the_rest(r, &r->result);
    r->escaped = r->result;
    for (int k = 0; k < r->start_count; ++k) r->other = r->starts[k], try_other(r);
    const int has_ended = improve_switches(r);
    for (int j = 0; j < PLAN; ++j)
        is_same &= !has_levels(j) || r->escaped.decision[j] == r->result.decision[j];
    if (!is_same) {
        solve_the_rest(r, &r->escaped);
        keep_better(&p->aim, &r->result, &r->escaped);
    }
    if (r->result.ending == SOLVED && (relaxed == CUT_OFF || !has_ended))
        r->result.ending = CUT_OFF;
}

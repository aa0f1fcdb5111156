/* Sequential quadratic programming, from one start. */

#define PRICE_RISE 1e3 /* applied once, before giving up on feasibility */
#define PATIENCE 20    /* iterations after which every step must descend, which ends zigzagging */

static double multiplier_size(const Sqp *q) {
    double size = 0;
    for (int line = 0; line < LINES; ++line)
        size += fabs(q->multipliers[line]) /
                (line < ROW_LINE(0, 0) ? q->program.aim.weight[line / SCENARIOS] : 1);
    return size;
}

/* Whether a step is short because a minimum is near, and not because something damped it: the
 * trust region, a singularity, a shift, or multipliers of size `assumed` that were too large. */
static int has_converged(const Sqp *q, double decrease, double assumed) {
    /* Steps that shrink fast show that the next would be far shorter than the tolerance. */
    const int shrinks = q->length * q->length <= 0.01 * q->tolerance * q->last_length;
    return q->length <= (shrinks ? SHORT_STEP : 1) * q->tolerance && !q->is_hemmed &&
           decrease <= 0.1 * q->tolerance &&
           (!q->is_shifted || q->length <= 1e-3 * q->tolerance) &&
           assumed <= 10 * multiplier_size(q);
}

/* Else the result would be an earlier plan, and a controller could go on with that for ever. */
static int is_usable(const Sqp *q) {
    const Score *now = &q->now.score;
    return now->shortfall == 0 && now->unjoined == 0 &&
           !ranks_before(&q->program.aim, &q->best.score, now);
}

/* Iterates from `now`. */
static Ending iterate(Sqp *q) {
    Program *p = &q->program;
    int price_raised = 0;
    q->penalty = q->defect_price = q->margin = q->last_length = 0;
    begin_steps(q);
    if (isinf(q->now.score.shortfall)) return NOT_FINITE;
    for (int k = 0; k < MEMORY; ++k) q->recent[k] = q->now.score;
    for (int iteration = 0; iteration < q->most_iterations; ++iteration) {
        if (q->interrupted && q->interrupted(q->context)) break;
        ++q->iterations;
        if (!prepare_program(q, !iteration)) return iteration ? STALLED : NOT_FINITE;
        for (int k = 0; k < MEMORY; ++k)
            if (k == iteration % MEMORY || iteration >= PATIENCE) q->recent[k] = q->now.score;
        const double assumed = multiplier_size(q), decrease = find_direction(q);
        if (isnan(decrease)) return STALLED;
        const double noise = merit_noise(q), before = penalised(q, &q->now.score);
        const double share = search_line(q, before, decrease, noise);
        const int was_feasible = q->now.score.shortfall == 0;
        if (share > 0) q->now = q->trial;
        keep_if_best(q, &q->now);

        const int is_noise = decrease <= (share > 0 ? 1 : WELL_ABOVE_NOISE) * noise;
        if (!q->is_provisional && (has_converged(q, decrease, assumed) || is_noise)) {
            if (q->now.score.shortfall == 0) return SOLVED;
            if (!was_feasible && decrease <= 1e-3 * q->penalty * q->now.score.violation) {
                if (price_raised++) return LEAST_VIOLATION;
                p->price *= PRICE_RISE;
            }
        } else if (!adapt_steps(q, share, decrease, penalised(q, &q->now.score) < before + noise)) {
            return STALLED;
        }
        q->last_length = share == 1 ? q->length : 0;
        if (q->enough_iterations && iteration + 1 >= q->enough_iterations && share == 1 &&
            is_usable(q) && went_as_predicted(q, before + noise, decrease))
            return ENOUGH;
        if (share == 0) try_share(q, 0);
    }
    return CUT_OFF;
}

/* Whether the iterates from a start's own states led to less than its rollout already is. */
static int has_gone_astray(const Sqp *q, const Score *rollout) {
    const Score *now = &q->now.score;
    const double merit = score_merit(&q->program.aim, rollout);
    if (isinf(rollout->shortfall)) return 0;
    if (now->unjoined > 0 || rollout->shortfall < (1 - CLEAR_GAIN) * now->shortfall) return 1;
    return rollout->shortfall == 0 &&
           merit < score_merit(&q->program.aim, now) - CLEAR_GAIN * fabs(merit);
}

/* Improves `attempt` for the program's aim. The result is a rollout, and never ranks after that of
 * the start. */
static void improve(Sqp *q, Attempt *attempt) {
    const Aim *aim = &q->program.aim;
    const int has_path = MULTIPLE_SHOOTING && attempt->path;
    score_plan(&q->program.horizon, attempt->decision, &attempt->score);
    const Score start = attempt->score;
    q->now = *attempt;
    attempt->path = NULL;
    q->best = *attempt;
    Ending ending;
    for (int may_repeat = has_path;; may_repeat = 0) {
        ending = iterate(q);
        q->steps_since = -1;
        if (!may_repeat || ending == CUT_OFF || ending == ENOUGH || !has_gone_astray(q, &start))
            break;
        q->now = q->best;
    }
    *attempt = q->best;
    if (ending == LEAST_VIOLATION && attempt->score.shortfall == 0) ending = STALLED;
    /* An earlier iterate can rank first by rounding, or by using up the feasibility tolerance. */
    if (ending <= LEAST_VIOLATION && !ranks_before(aim, &start, &q->now.score)) *attempt = q->now;
    if (ending == ENOUGH) ending = SOLVED;
    attempt->ending = isinf(attempt->score.shortfall) ? NOT_FINITE : ending;
}

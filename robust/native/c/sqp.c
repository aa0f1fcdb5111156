/* Sequential quadratic programming on the decision, from one start. */

#define FIRST_PRICE 1e4 /* of violation, against a merit whose slopes are about 1 */
#define PRICE_RISE 1e3  /* applied once, before giving up on feasibility */
#define FIRST_RADIUS 0.5
#define PATIENCE 20 /* iterations after which every step must descend, which ends zigzagging */

static void begin_solve(Sqp *q) {
    Program *p = &q->program;
    for (int j = 0; j < DECISION; ++j) {
        const double range = p->horizon.upper[j] - p->horizon.lower[j];
        const double size = larger(scale_of(&p->horizon, j), fabs(q->now.decision[j]));
        p->derivatives.unit[j] = range > 0 ? smaller(range, size) : size;
    }
    q->radius = FIRST_RADIUS, q->penalty = q->margin = q->convexifier.shift = 0;
    for (int k = 0; k < MEMORY; ++k) q->recent[k] = q->now.score;
}

static void begin_multipliers(Sqp *q) {
    Program *p = &q->program;
    double gradient[WIDTH];
    p->price = FIRST_PRICE;
    start_working_set(p);
    base_gradient(p, gradient);
    p->price *= larger(1, longest(gradient));
    line_multipliers(p, q->multipliers);
}

static double multiplier_size(const Sqp *q) {
    double size = 0;
    for (int line = 0; line < LINES; ++line)
        size += fabs(q->multipliers[line]) /
                (line < ROW_LINE(0, 0) ? q->program.aim.weight[line / SCENARIOS] : 1);
    return size;
}

/* Whether a step is short because a minimum is near, and not because something damped it: the
 * trust region, a singularity, a shift, or multipliers of size `assumed` that were too large. */
static int has_converged(const Sqp *q, double length, double decrease, double assumed) {
    return length <= q->tolerance && length < 0.5 * q->radius && decrease <= 0.1 * q->tolerance &&
           (!q->convexifier.is_shifted || length <= 1e-3 * q->tolerance) &&
           assumed <= 10 * multiplier_size(q);
}

/* Iterates from `now`, and keeps the best iterate in `best`. */
static Ending iterate(Sqp *q, Attempt *best) {
    Program *p = &q->program;
    int price_raised = 0;
    begin_solve(q);
    for (int iteration = 0; iteration < q->most_iterations; ++iteration) {
        if (q->interrupted && q->interrupted(q->context)) break;
        ++q->iterations;
        if (!prepare_program(q)) return iteration ? STALLED : NOT_FINITE;
        if (!iteration) begin_multipliers(q);
        for (int k = 0; k < MEMORY; ++k)
            if (k == iteration % MEMORY || iteration >= PATIENCE) q->recent[k] = q->now.score;
        find_hessian(&p->derivatives, &p->horizon, q->multipliers);
        const double assumed = multiplier_size(q), decrease = find_direction(q);
        if (isnan(decrease)) return STALLED;
        const double length = longest(q->direction), noise = merit_noise(q);
        const double before = penalised(q, &q->now.score);
        const double share = search_line(q, before, decrease, noise);
        const int was_feasible = q->now.score.shortfall == 0;
        if (share > 0) q->now = q->trial;
        if (ranks_before(&p->aim, &q->now.score, &best->score)) *best = q->now;

        if (has_converged(q, length, decrease, assumed) ||
            decrease <= (share > 0 ? 1 : 1e4) * noise) {
            if (q->now.score.shortfall == 0) return SOLVED;
            if (!was_feasible && decrease <= 1e-3 * q->penalty * q->now.score.violation) {
                if (price_raised++) return LEAST_VIOLATION;
                p->price *= PRICE_RISE;
            }
            roll_out(&p->horizon, q->now.decision);
        } else if (share == 0) {
            return STALLED;
        } else if (share < 1) {
            q->radius = larger(2 * share, 0.1) * length;
        } else {
            const int descended = penalised(q, &q->now.score) < before + noise;
            q->radius = descended ? larger(q->radius, 4 * length) : 0.5 * length;
        }
    }
    return CUT_OFF;
}

/* Improves `attempt` for the program's aim. The result never ranks after the start. */
static void improve(Sqp *q, Attempt *attempt) {
    const Aim *aim = &q->program.aim;
    score_plan(&q->program.horizon, attempt->decision, &attempt->score);
    const Score start = attempt->score;
    q->now = *attempt;
    Ending ending = isinf(start.shortfall) ? NOT_FINITE : iterate(q, attempt);
    if (ending == LEAST_VIOLATION && attempt->score.shortfall == 0) ending = STALLED;
    /* An earlier iterate can rank first by rounding, or by using up the feasibility tolerance. */
    if (ending <= LEAST_VIOLATION && !ranks_before(aim, &start, &q->now.score)) *attempt = q->now;
    attempt->ending = ending;
}

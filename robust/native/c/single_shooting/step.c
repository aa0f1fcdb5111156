/* One step by single shooting: the dense, elastic program of active_set.c, with the exact Hessian,
 * inside a trust region. */

#define FIRST_RADIUS 0.5

static double longest(const double *step) {
    double length = 0;
    for (int j = 0; j < DECISION; ++j) length = larger(length, fabs(step[j]));
    return length;
}

static double try_direction(Sqp *q, const double *step, double share) {
    Program *p = &q->program;
    for (int j = 0; j < DECISION; ++j) {
        const double unit = p->derivatives.unit[j], near = AT_A_BOUND * unit;
        const double lower = p->horizon.lower[j], upper = p->horizon.upper[j];
        const double value = q->now.decision[j] + share * step[j] * unit;
        q->trial.decision[j] = value < lower + near ? lower : value > upper - near ? upper : value;
    }
    admit(&p->horizon, q->trial.decision);
    score_plan(&p->horizon, q->trial.decision, &q->trial.score);
    return penalised(q, &q->trial.score);
}

static double try_share(Sqp *q, double share) {
    return try_direction(q, q->stepper.direction, share);
}

static void bound_direction(Sqp *q) {
    Program *p = &q->program;
    const double radius = q->stepper.radius;
    for (int j = 0; j < DECISION; ++j) {
        const double lower = p->horizon.lower[j], upper = p->horizon.upper[j];
        const double margin = lower < upper ? q->margin : 0, inverse = 1 / p->derivatives.unit[j];
        p->least[j] = larger((lower - q->now.decision[j]) * inverse + margin, -radius);
        p->most[j] = smaller((upper - q->now.decision[j]) * inverse - margin, radius);
    }
}

static void begin_steps(Sqp *q) {
    Program *p = &q->program;
    for (int j = 0; j < DECISION; ++j)
        p->derivatives.unit[j] = unit_of(&p->horizon, j, q->now.decision[j]);
    q->stepper.radius = FIRST_RADIUS, q->stepper.convexifier.shift = 0;
    q->now.path = NULL;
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

/* A model may have no slope on a bound, as a square root has none at zero; the iterates then keep
 * just inside the bounds. */
static int prepare_program(Sqp *q, int is_first) {
    Program *p = &q->program;
    if (!linearise(&p->derivatives, &p->horizon)) {
        if (q->margin > 0) return 0;
        q->margin = MARGIN;
        bound_direction(q);
        for (int j = 0; j < DECISION; ++j)
            q->stepper.direction[j] = clipped(0, p->least[j], p->most[j]);
        if (isinf(try_share(q, 1)) || !linearise(&p->derivatives, &p->horizon)) return 0;
        q->now = q->trial;
    }
    memcpy(p->constants, p->horizon.lines, sizeof p->constants);
    bound_direction(q);
    if (is_first) begin_multipliers(q);
    find_hessian(&p->derivatives, &p->horizon, q->multipliers);
    return 1;
}

static int gives_up(const Program *p, int line) {
    return p->set.base[HARD_GROUP(line / SCENARIOS - OBJECTIVES)] != 0;
}

static double find_direction(Sqp *q) {
    Program *p = &q->program;
    Convexifier *convexifier = &q->stepper.convexifier;
    for (int may_stiffen = 1;; may_stiffen = 0) {
        if (!convexify(p, convexifier, may_stiffen)) return NAN;
        const int solved = solve_program(p);
        line_multipliers(p, q->multipliers);
        update_penalty(q);
        const double decrease = predicted_decrease(q);
        memcpy(q->stepper.direction, p->step, sizeof p->step);
        q->length = longest(p->step);
        q->is_shifted = convexifier->is_shifted;
        q->is_hemmed = !(q->length < 0.5 * q->stepper.radius);
        if (decrease > 0 || (solved && q->length <= q->tolerance)) return decrease;
        if (!convexifier->is_stiffened) return solved ? decrease : NAN;
    }
}

static double try_correction(Sqp *q) {
    Program *p = &q->program;
    int curved = q->trial.score.violation > q->now.score.violation;
    for (int k = 0; k < p->set.count; ++k) curved |= p->set.ties[k].group < BOUND_GROUP(0);
    if (!curved || !p->horizon.finite) return INFINITY;
    correct_constants(p);
    q->stepper.kept = p->set;
    const int solved = solve_program(p);
    p->set = q->stepper.kept;
    p->factors.size = 0; /* they held the correction's ties, so those kept must enter anew */
    return solved ? try_direction(q, p->step, 1) : INFINITY;
}

static int went_as_predicted(const Sqp *q, double before, double decrease) {
    return before - penalised(q, &q->now.score) >= 0.25 * decrease;
}

static int adapt_steps(Sqp *q, double share, double decrease, int descended) {
    double *radius = &q->stepper.radius;
    (void)decrease;
    if (share < 1)
        *radius = larger(2 * share, 0.1) * q->length;
    else
        *radius = descended ? larger(*radius, 4 * q->length) : 0.5 * q->length;
    return share > 0;
}

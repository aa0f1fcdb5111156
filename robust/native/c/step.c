/* One step of the SQP method.
 *
 * It solves the elastic program of active_set.c with the exact Hessian, inside a trust region, and
 * is accepted by a line search on the merit plus a penalty on violation. */

#define SUFFICIENT 1e-4 /* the share of the predicted decrease that a step must achieve */
#define MEMORY 6        /* the iterates that a full step is compared with */
#define CORRECTIONS 2   /* tried before a step is shortened */

typedef enum { SOLVED, LEAST_VIOLATION, CUT_OFF, STALLED, NOT_FINITE } Ending;

typedef struct {
    double decision[DECISION];
    Score score;
    Ending ending;
} Attempt;

typedef struct {
    Program program;
    Convexifier convexifier;
    WorkingSet kept;
    double multipliers[LINES];
    Score recent[MEMORY];
    Attempt now, trial;
    double direction[WIDTH];
    double radius, penalty;
    double margin; /* how far the iterates keep from the bounds */

    double tolerance;
    int most_iterations;
    int (*interrupted)(void *); /* asked before each iteration, unless it is null */
    void *context;
    long iterations; /* counts up over solves */
} Sqp;

/* Whether `a` ranks before `b`: the feasible first, then the less violating, then by merit. */
static int ranks_before(const Aim *aim, const Score *a, const Score *b) {
    if (a->shortfall != b->shortfall || isinf(a->shortfall)) return a->shortfall < b->shortfall;
    return merit_of(aim, a->worst) < merit_of(aim, b->worst);
}

static double penalised(const Sqp *q, const Score *score) {
    if (isinf(score->violation)) return INFINITY;
    return merit_of(&q->program.aim, score->worst) +
           q->penalty * (score->violation + (RIGIDITY - 1) * score->rigid);
}

static double longest(const double *step) {
    double length = 0;
    for (int j = 0; j < DECISION; ++j) length = larger(length, fabs(step[j]));
    return length;
}

/* The penalised merit after a share of `step`, which is left in `trial`. */
static double try_share(Sqp *q, const double *step, double share) {
    Program *p = &q->program;
    for (int j = 0; j < DECISION; ++j) {
        const double unit = p->derivatives.unit[j], near = 1e-12 * unit;
        const double lower = p->horizon.lower[j], upper = p->horizon.upper[j];
        const double value = q->now.decision[j] + share * step[j] * unit;
        q->trial.decision[j] = value < lower + near ? lower : value > upper - near ? upper : value;
    }
    admit(&p->horizon, q->trial.decision);
    score_plan(&p->horizon, q->trial.decision, &q->trial.score);
    return penalised(q, &q->trial.score);
}

static void bound_direction(Sqp *q) {
    Program *p = &q->program;
    for (int j = 0; j < DECISION; ++j) {
        const double lower = p->horizon.lower[j], upper = p->horizon.upper[j];
        const double margin = lower < upper ? q->margin : 0, inverse = 1 / p->derivatives.unit[j];
        p->least[j] = larger((lower - q->now.decision[j]) * inverse + margin, -q->radius);
        p->most[j] = smaller((upper - q->now.decision[j]) * inverse - margin, q->radius);
    }
}

/* Linearises at the present iterate. A model may have no slope on a bound, as a square root has
 * none at zero; the iterates then keep just inside the bounds. */
static int prepare_program(Sqp *q) {
    Program *p = &q->program;
    if (!linearise(&p->derivatives, &p->horizon)) {
        if (q->margin > 0) return 0;
        q->margin = 1e-7;
        bound_direction(q);
        for (int j = 0; j < DECISION; ++j) q->direction[j] = clipped(0, p->least[j], p->most[j]);
        if (isinf(try_share(q, q->direction, 1)) || !linearise(&p->derivatives, &p->horizon))
            return 0;
        q->now = q->trial;
    }
    memcpy(p->constants, p->horizon.lines, sizeof p->constants);
    bound_direction(q);
    return 1;
}

/* The penalty must exceed every hard row's multiplier, and a larger one only shortens steps. */
static void update_penalty(Sqp *q) {
    const Program *p = &q->program;
    double needed = 0;
    for (int row = SOFT_ROWS; row < ROWS; ++row) {
        double sum = p->set.base[HARD_GROUP(row)] ? row_price(p, row) : 0;
        for (int s = 0; s < SCENARIOS; ++s) sum += fabs(q->multipliers[ROW_LINE(row, s)]);
        needed = larger(needed, row < SOFT_ROWS + RIGID_ROWS ? sum / RIGIDITY : sum);
    }
    q->penalty = clipped(larger(2 * needed, 0.1 * q->penalty), 1e-10 * p->price, p->price);
}

/* Finds the direction. Returns the decrease that it predicts, or NaN if there is none to trust. */
static double find_direction(Sqp *q) {
    Program *p = &q->program;
    for (int may_stiffen = 1;; may_stiffen = 0) {
        Score predicted;
        if (!convexify(p, &q->convexifier, may_stiffen)) return NAN;
        const int solved = solve_program(p);
        line_multipliers(p, q->multipliers);
        update_penalty(q);
        score_lines(&p->horizon, p->lines, &predicted);
        const double decrease = penalised(q, &q->now.score) - penalised(q, &predicted);
        memcpy(q->direction, p->step, sizeof q->direction);
        if (decrease > 0 || (solved && longest(p->step) <= q->tolerance)) return decrease;
        if (!q->convexifier.is_stiffened) return solved ? decrease : NAN;
    }
}

/* The last step tried, bent to follow the curved ties that it left. */
static double try_correction(Sqp *q) {
    Program *p = &q->program;
    int curved = q->trial.score.violation > q->now.score.violation;
    for (int k = 0; k < p->set.count; ++k) curved |= p->set.ties[k].group < BOUND_GROUP(0);
    if (!curved || !p->horizon.finite) return INFINITY;
    for (int line = 0; line < LINES; ++line)
        p->constants[line] += p->horizon.lines[line] - p->lines[line];
    q->kept = p->set;
    const int solved = solve_program(p);
    p->set = q->kept;
    p->factors.size = 0; /* they held the correction's ties, so those kept must enter anew */
    return solved ? try_share(q, p->step, 1) : INFINITY;
}

/* Leaves an acceptable point in `trial`. Returns the share of the direction taken, or 0.
 * A full step need only beat the worst recent iterate, or curved valleys would take many. */
static double search_line(Sqp *q, double before, double decrease, double noise) {
    double share = 1, after = try_share(q, q->direction, 1), enough = before, last = after;
    for (int k = 0; k < MEMORY; ++k) enough = larger(enough, penalised(q, &q->recent[k]));
    enough += noise - SUFFICIENT * larger(decrease, 0);
    if (after <= enough) return 1;
    for (int k = 0; k < CORRECTIONS; ++k) {
        const double corrected = try_correction(q);
        if (corrected <= enough) return 1;
        if (!(corrected < last)) break;
        last = corrected;
    }
    for (int attempt = 0; attempt < 20 && share * decrease > noise; ++attempt) {
        const double parabola = 0.5 * share * decrease / (after - before + share * decrease);
        share *= clipped(parabola, 0.1, 0.5);
        after = try_share(q, q->direction, share);
        if (after <= before - SUFFICIENT * share * decrease) return share;
    }
    return 0;
}

/* The size of the rounding errors in the penalised merit. */
static double merit_noise(const Sqp *q) {
    const Aim *aim = &q->program.aim;
    double size = q->penalty * (1 + q->now.score.violation);
    for (int i = 0; i < OBJECTIVES; ++i)
        size += (aim->preference[i] + aim->added[i]) * aim->weight[i] *
                (fabs(q->now.score.worst[i]) + fabs(aim->reference[i]));
    return 1e-14 * size;
}

/* One step by multiple shooting.
 *
 * The program is linearised at the iterate's own states. A step is first tried as a rollout, in
 * which the recursion's gains steer the states to those predicted. That closes the defects, and an
 * unstable plant does not run away. If it gains too little, the states are put where they are
 * predicted, and the defects that this leaves are priced. */

#define COLD_BARRIER 1e-2
#define WARM_BARRIER 1e-5
#define ROUGH_BARRIER 1e-7
#define MOST_FAILURES 3 /* line searches in a row */
#define LONG_MOVE 0.1   /* after one of these, the solution is taken to be far */

/* Lower and upper bounds of a variable, less the margin. */
static double inner_bound(const Sqp *q, int j, int is_upper) {
    const Horizon *h = &q->program.horizon;
    const double margin = h->lower[j] < h->upper[j] ? q->margin * q->program.stages.unit[j] : 0;
    return is_upper ? h->upper[j] - margin : h->lower[j] + margin;
}

/* The nearest value within the bounds. An interior point stops just short of one that it means. */
static double within_bounds(const Sqp *q, int j, double value) {
    const double lower = inner_bound(q, j, 0), upper = inner_bound(q, j, 1);
    const double near = 1e-12 * q->program.stages.unit[j];
    return !(value >= lower + near) ? lower : value > upper - near ? upper : value;
}

/* Decides the variables that enter at a node, whose states are in place. `off` is how far the
 * node's vector is from the one predicted. */
static void steer(Sqp *q, int node, const double *step, double share, double *off) {
    const Program *p = &q->program;
    double *decision = q->trial.decision;
    for (int k = entering_at(node) - 1; k >= 0; --k) {
        const int variable = entering(k), slot = SLOT(0, variable), j = decided_by(node, variable);
        const double predicted = q->now.decision[j] + share * step[slot];
        double value = within_bounds(q, j, predicted - dot(p->riccati.gains[j], off));
        if (RATE_BOUNDS && k < CONTROLS)
            value = within_bounds(q, j, within_rates(&p->horizon, decision, node, k, value));
        decision[j] = value;
        off[slot] = value - predicted;
    }
}

/* The defects as the merit counts them: 0 only if there are none. */
static double weigh_defects(const Stepper *t, const double *defects) {
    double sum = 0;
    for (int j = 0; j < PATH; ++j) sum += t->defect_weights[j] * fabs(defects[j]);
    return sum;
}

/* Tries a share of a step. The states are either `steered`, and keep what is left of their defects,
 * or else are put where the step predicts them. */
static double try_direction(Sqp *q, double (*step)[WIDTH], double share, int steered) {
    Horizon *h = &q->program.horizon;
    const Stages *m = &q->program.stages;
    double off[WIDTH] = {0}, *defects = q->stepper.defects;
    begin_nodes(h);
    for (int node = 0; node <= STEPS; ++node) {
        for (int s = 0; s < SCENARIOS && node > 0; ++s) {
            double *at = node_in(h, s, node);
            for (int i = 0, j = IN_PATH(s, node); i < STATES; ++i, ++j) {
                const double predicted = m->states[j] + share * step[node][SLOT(s, i)];
                defects[j] = steered ? (1 - share) * m->defects[j] : at[i * LANES] - predicted;
                at[i * LANES] = steered ? at[i * LANES] - defects[j] : predicted;
                off[SLOT(s, i)] = at[i * LANES] - predicted;
            }
        }
        steer(q, node, step[node], share, off);
        for (int s = 0; s < SCENARIOS; ++s) evaluate_node(h, q->trial.decision, s, node);
        for (int slot = AT_SHARED; slot < SIZE; ++slot) off[slot] = off[handed_from(node, slot)];
    }
    const double unjoined = weigh_defects(&q->stepper, defects);
    end_nodes(h, q->trial.decision, unjoined == 0);
    score_nodes(h, &q->trial.score);
    q->trial.score.unjoined = unjoined;
    return penalised(q, &q->trial.score);
}

static double try_share(Sqp *q, double share) {
    Stepper *t = &q->stepper;
    const double steered = try_direction(q, t->direction, share, 1);
    const double good = penalised(q, &q->now.score) - 0.25 * share * t->decrease;
    keep_if_best(q, &q->trial);
    if (steered <= good || share * q->length <= 1e-4) return steered;
    const double lifted = try_direction(q, t->direction, share, 0);
    return lifted < steered ? lifted : try_direction(q, t->direction, share, 1);
}

/* Makes a path the states of `now`. Returns whether the model is finite along it. */
static int take_path(Sqp *q, const double *path) {
    Horizon *h = &q->program.horizon;
    follow_path(h, q->now.decision, path, q->stepper.defects);
    score_nodes(h, &q->now.score);
    q->now.score.unjoined = 1; /* until there are weights */
    return h->finite;
}

static void begin_steps(Sqp *q) {
    Horizon *h = &q->program.horizon;
    Stages *m = &q->program.stages;
    if (!q->now.path || !take_path(q, q->now.path)) {
        score_plan(h, q->now.decision, &q->now.score);
        memset(q->stepper.defects, 0, sizeof q->stepper.defects);
    }
    memset(q->stepper.defect_weights, 0, sizeof q->stepper.defect_weights);
    q->stepper.is_warm = q->now.path && q->steps_since >= 0;
    q->now.path = NULL;
    for (int j = 0; j < DECISION; ++j) m->unit[j] = unit_of(h, j, q->now.decision[j]);
    for (int i = 0; i < STATES; ++i) {
        const double first = node_in(h, 0, 0)[i * LANES];
        m->state_unit[i] = h->state_scale[i];
        for (int node = 1; node <= STEPS; ++node)
            m->state_unit[i] =
                larger(fabs(node_in(h, 0, node)[i * LANES] - first), m->state_unit[i]);
    }
    q->stepper.damping = q->program.last_shift = 0;
    q->stepper.failures = 0;
}

/* Finds how far a unit of one variable at one node moves the merit, and each row. */
static void measure_program(Program *p, const double *multipliers) {
    double size = 0;
    for (int node = 0; node <= STEPS; ++node) {
        double unit[VARIABLES];
        for (int j = 0; j < VARIABLES; ++j) unit[j] = unit_at(&p->stages, node, j);
        double sum = 0;
        for (int s = 0; s < SCENARIOS; ++s) {
            const Stage *stage = &p->stages.at[node][s];
            double moved[OUTPUTS] = {0}, own = 0;
            for (int k = slope_start[STATES]; k < SLOPES; ++k)
                moved[slope_row[k]] =
                    larger(moved[slope_row[k]], fabs(stage->slopes[k]) * unit[slope_column[k]]);
            for (int k = 0; k < CURVATURES; ++k)
                own = larger(own, fabs(stage->curvatures[k]) * unit[curvature_row[k]] *
                                      unit[curvature_column[k]]);
            for (int i = 0; i < OBJECTIVES; ++i)
                own = larger(own, multipliers[COST_LINE(i, s)] * moved[STATES + i]);
            sum += own;
            for (int limit = 0; limit < LIMITS; ++limit) {
                const int row = row_at(limit, node);
                const double own_unit = moved[FLOWS + limit];
                if (row >= 0) p->line_unit[ROW_LINE(row, s)] = own_unit > 1e-100 ? own_unit : 1;
            }
        }
        size += sum / (STEPS + 1);
    }
    p->size = size > 1e-100 ? size : 1e-6;
}

/* Without the last step's multipliers, or in a real-time iteration, the first Hessian leaves out
 * the dynamics, as in Gauss-Newton. Later multipliers follow those of the programs as far as their
 * steps went. */
static void update_multipliers(Sqp *q, int is_first) {
    Stepper *t = &q->stepper;
    if (is_first) {
        memset(t->costates, 0, sizeof t->costates);
        if (t->is_warm) {
            shift_duals(&q->program.pieces, q->steps_since);
            t->barrier = WARM_BARRIER;
        } else {
            guess_duals(&q->program);
        }
        if (t->is_warm && !q->enough_iterations) {
            memcpy(t->costates, t->next_costates, sizeof t->costates);
            shift_costates(t->costates, q->steps_since);
        }
        line_multipliers(&q->program, q->multipliers);
        memcpy(t->multipliers, q->multipliers, sizeof t->multipliers);
        return;
    }
    t->is_warm = 1;
    for (int line = 0; line < LINES; ++line)
        t->multipliers[line] += t->trust * (q->multipliers[line] - t->multipliers[line]);
    for (int j = 0; j < PATH; ++j)
        t->costates[j] += t->trust * (t->next_costates[j] - t->costates[j]);
}

/* A model may have no slope on a bound, as a square root has none at zero; the iterates then keep
 * just inside the bounds. */
static int prepare_program(Sqp *q, int is_first) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    while (!linearise(&p->stages, &p->horizon)) {
        if (q->margin > 0) return 0;
        q->margin = MARGIN;
        for (int j = 0; j < DECISION; ++j)
            q->now.decision[j] = within_bounds(q, j, q->now.decision[j]);
        if (!take_path(q, p->stages.states)) return 0;
    }
    memcpy(p->constants, p->horizon.lines, sizeof p->constants);
    memcpy(p->stages.defects, t->defects, sizeof t->defects);
    p->has_defects = q->now.score.unjoined > 0;
    for (int j = 0; j < DECISION; ++j) {
        p->least[j] = inner_bound(q, j, 0) - q->now.decision[j];
        p->most[j] = inner_bound(q, j, 1) - q->now.decision[j];
    }
    update_multipliers(q, is_first);
    find_curvatures(&p->stages, &p->horizon, t->multipliers, t->costates);
    measure_program(p, t->multipliers);
    if (is_first && q->is_cautious) t->damping = p->size;
    if (is_first) set_price(p, FIRST_PRICE * STEPS * p->size);
    t->is_first = is_first, t->trust = 1;
    return p->size <= DBL_MAX;
}

static int gives_up_row(const Program *p, int row) {
    const int group = SOFT_GROUPS + row - SOFT_ROWS;
    return p->pieces.dual[FLOOR_PIECE(group)] < 0.01 * row_price(p->price, row) &&
           row_excess(&p->horizon, p->lines, row) > 0;
}

/* Each defect must weigh more than its multiplier, and all of them enough for the direction, with
 * its `curvature`, to descend. The weights fall slowly, as Powell has it. */
static void price_defects(Sqp *q, double curvature) {
    const Program *p = &q->program;
    Stepper *t = &q->stepper;
    for (int j = 0; j < PATH; ++j) {
        const double least = 1e-6 * p->size / p->stages.state_unit[j % SOME(STATES)];
        const double needed = 1.2 * fabs(t->next_costates[j]) + least;
        t->defect_weights[j] = larger(needed, (t->defect_weights[j] + needed) / 2);
    }
    const double unjoined = q->now.score.unjoined = weigh_defects(t, p->stages.defects);
    q->defect_price = 1;
    const double lacking = larger(curvature, 0) / 2 + 0.1 * unjoined - predicted_decrease(q);
    if (unjoined > 0 && lacking > 0) q->defect_price += lacking / unjoined;
    for (int k = 0; k < MEMORY && t->is_first; ++k) q->recent[k] = q->now.score;
}

/* Takes the program's solution as the direction. Returns the decrease that it predicts. */
static double adopt_direction(Sqp *q) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    double curvature = 0;
    memcpy(t->direction, p->step, sizeof p->step);
    find_costates(p, t->next_costates);
    line_multipliers(p, q->multipliers);
    update_penalty(q);
    t->square = 0;
    for (int j = 0; j < DECISION; ++j) t->square += shift_on(p, j) * p->moves[j] * p->moves[j];
    for (int node = 0; node <= STEPS; ++node) {
        curvature += dot(p->curved[node], p->step[node]);
        for (int s = 0; s < SCENARIOS; ++s)
            for (int i = 0; i < STATES; ++i)
                t->square += p->added.on_states[i] * p->step[node][SLOT(s, i)] *
                             p->step[node][SLOT(s, i)];
    }
    t->square /= p->shift;
    q->length = step_length(p);
    q->is_shifted = p->shift > LEAST_SHIFT * p->size;
    q->is_provisional = t->is_first || p->has_defects;
    price_defects(q, curvature);
    t->barrier = clipped(1e-2 * q->length * q->length, 1e-10, COLD_BARRIER);
    return t->decrease = predicted_decrease(q);
}

/* Solves the program, and takes its solution as the direction if that can be trusted. */
static int find_descent(Sqp *q, double barrier) {
    return solve_program(&q->program, barrier, ROUGH_BARRIER) &&
           (adopt_direction(q) > 0 || q->length <= q->tolerance);
}

static double find_direction(Sqp *q) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    p->shift = larger(t->damping, LEAST_SHIFT * p->size);
    /* Far from the solution, a Hessian that is not convex does better without the dynamics. */
    if (!t->is_first && !q->is_cautious && q->length > LONG_MOVE) {
        p->may_shift = 0;
        if (find_descent(q, t->barrier)) return t->decrease;
        q->was_bold = 1;
        memset(t->costates, 0, sizeof t->costates);
        find_curvatures(&p->stages, &p->horizon, t->multipliers, t->costates);
        if (!all_finite(p->pieces.dual, PIECES)) guess_duals(p);
    }
    p->may_shift = 1;
    if (t->is_warm && find_descent(q, t->barrier)) return t->decrease;
    guess_duals(p); /* a warm start can jam */
    if (find_descent(q, COLD_BARRIER)) return t->decrease;
    /* A program that is convex only near its solution need not descend. */
    guess_duals(p);
    if (!convexify(p, 0)) return NAN;
    if (p->shift > LEAST_SHIFT * p->size) p->shift *= 2;
    const int solved = solve_program(p, COLD_BARRIER, 0);
    return all_finite(p->pieces.dual, PIECES) && (adopt_direction(q) > 0 || solved) ? t->decrease
                                                                                   : NAN;
}

static double try_correction(Sqp *q) {
    Program *p = &q->program;
    const int curved =
        HAS_EPIGRAPH || SOFT_ROWS > 0 || q->trial.score.violation > q->now.score.violation;
    if (!curved || !p->horizon.finite || p->has_defects || q->length > 0.3) return INFINITY;
    correct_constants(p);
    if (!solve_program(p, q->stepper.barrier, ROUGH_BARRIER)) return INFINITY;
    return try_direction(q, p->step, 1, 1);
}

static int adapt_steps(Sqp *q, double share, double decrease, int descended) {
    Stepper *t = &q->stepper;
    const int is_short = q->length <= 1e-3;
    t->failures = share > 0 ? 0 : t->failures + 1;
    t->trust = is_short ? 1 : share;
    if (share == 1) {
        if (descended) t->damping = is_short ? 0 : (q->is_cautious ? 0.3 : 0.1) * t->damping;
    } else if (t->square > 0 && decrease > 1e4 * merit_noise(q)) {
        /* This much more curvature would have shortened the step about as the search did. */
        const double missing = (1 / larger(share, 1e-3) - 1) * decrease / t->square;
        t->damping = larger(t->damping, 0.3 * missing);
    }
    return t->failures < MOST_FAILURES;
}

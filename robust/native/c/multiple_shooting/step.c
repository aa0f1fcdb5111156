/* One step by multiple shooting.
 *
 * The program is linearised at the iterate's own states. A step is first tried as a rollout, in
 * which the recursion's gains steer the states to those predicted. That closes the defects, and an
 * unstable plant does not run away. If it gains too little, the states are put where they are
 * predicted, and the defects that this leaves are priced. */

#define COLD_BARRIER 1e-2
#define WARM_BARRIER 1e-5
/* It has to be small beside the scenario that weighs least. */
#define ROUGH_BARRIER (COUNTS_MEAN ? 1e-7 * AUGMENTATION / SCENARIOS : 1e-7)
#define MOST_FAILURES 3 /* line searches in a row */
#define LEAST_SIZE BY_PRECISION(1e-100, 1e-15)
#define SHORT_MOVE 0.1  /* up to which a Hessian is kept */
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
    const double near = AT_A_BOUND * q->program.stages.unit[j];
    return !(value >= lower + near) ? lower : value > upper - near ? upper : value;
}

/* Decides the variables that enter at a node, whose states are in place. `off` is how far the
 * node's vectors are from those predicted. */
static void steer(Sqp *q, int node, const double *moves, double share, double (*off)[WIDTH]) {
    const Program *p = &q->program;
    const int together = deciding_together(node);
    double *decision = q->trial.decision;
    for (int first = 0; first < SCENARIOS; first += together)
        for (int k = entering_at(node) - 1; k >= 0; --k) {
            const int variable = entering(k), nominal = decided_by(node, variable);
            const int j = own_place(first, nominal);
            const double predicted = q->now.decision[j] + share * moves[j];
            const double steered = predicted + feedback(&p->riccati, nominal, first, together, off);
            decision[j] = within_bounds(q, j, steered);
            if (RATE_BOUNDS && k < CONTROLS)
                decision[j] = within_bounds(
                    q, j, within_rates(&p->horizon, decision, first, node, k, decision[j]));
            for (int s = first; s < first + together; ++s)
                off[s][variable] = decision[j] - predicted;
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
static double try_direction(Sqp *q, Vectors step, const double *moves, double share, int steered) {
    Horizon *h = &q->program.horizon;
    const Stages *m = &q->program.stages;
    double off[SCENARIOS][WIDTH] = {{0}}, *defects = q->stepper.defects;
    begin_nodes(h);
    for (int node = 0; node <= STEPS; ++node) {
        for (int s = 0; s < SCENARIOS && node > 0; ++s) {
            double *at = node_in(h, s, node);
            for (int i = 0, j = IN_PATH(s, node); i < STATES; ++i, ++j) {
                const double predicted = m->states[j] + share * step[node][s][i];
                defects[j] = steered ? (1 - share) * m->defects[j] : at[i * LANES] - predicted;
                at[i * LANES] = steered ? at[i * LANES] - defects[j] : predicted;
                off[s][i] = at[i * LANES] - predicted;
            }
        }
        steer(q, node, moves, share, off);
        for (int s = 0; s < SCENARIOS; ++s) {
            evaluate_node(h, q->trial.decision, s, node);
            for (int i = STATES; i < VARIABLES; ++i) off[s][i] = off[s][handed_from(node, i)];
        }
    }
    const double unjoined = weigh_defects(&q->stepper, defects);
    end_nodes(h, q->trial.decision, unjoined == 0);
    score_nodes(h, &q->trial.score);
    q->trial.score.unjoined = unjoined;
    return penalised(q, &q->trial.score);
}

static double try_share(Sqp *q, double share) {
    Stepper *t = &q->stepper;
    const double steered = try_direction(q, t->direction, t->moves, share, 1);
    const double good = penalised(q, &q->now.score) - 0.25 * share * t->decrease;
    keep_if_best(q, &q->trial);
    if (steered <= good || share * q->length <= 1e-4) return steered;
    const double lifted = try_direction(q, t->direction, t->moves, share, 0);
    return lifted < steered ? lifted : try_direction(q, t->direction, t->moves, share, 1);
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
        q->is_prepared = 0;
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
    q->stepper.failures = q->stepper.keeps_hessian = 0;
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
                if (row >= 0) p->line_unit[ROW_LINE(row, s)] = own_unit > LEAST_SIZE ? own_unit : 1;
            }
        }
        size += sum / (STEPS + 1);
    }
    p->size = size > LEAST_SIZE ? size : 1e-6;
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
            shift_costates(t->next_costates, q->steps_since);
            t->barrier = WARM_BARRIER;
        } else {
            guess_duals(&q->program);
        }
        t->is_exact = t->is_warm && !q->enough_iterations;
        if (t->is_exact) memcpy(t->costates, t->next_costates, sizeof t->costates);
        line_multipliers(&q->program, q->multipliers);
        memcpy(t->multipliers, q->multipliers, sizeof t->multipliers);
        return;
    }
    t->is_warm = 1, t->is_exact = t->trust == 1;
    for (int line = 0; line < LINES; ++line)
        t->multipliers[line] += t->trust * (q->multipliers[line] - t->multipliers[line]);
    for (int j = 0; j < PATH; ++j)
        t->costates[j] += t->trust * (t->next_costates[j] - t->costates[j]);
}

/* A model may have no slope on a bound, as a square root has none at zero; the iterates then keep
 * just inside the bounds. */
static int take_derivatives(Sqp *q) {
    Program *p = &q->program;
    const Stepper *t = &q->stepper;
    const double *multipliers = t->keeps_hessian ? NULL : t->multipliers;
    while (!linearise(&p->stages, &p->horizon, multipliers, t->costates, q->is_prepared)) {
        if (q->margin > 0) return 0;
        q->margin = MARGIN, q->is_prepared = 0, p->factors = NO_FACTORS;
        for (int j = 0; j < DECISION; ++j)
            q->now.decision[j] = within_bounds(q, j, q->now.decision[j]);
        if (!take_path(q, p->stages.states)) return 0;
        memcpy(p->constants, p->horizon.lines, sizeof p->constants);
    }
    return 1;
}

static int prepare_program(Sqp *q, int is_first) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    memcpy(p->constants, p->horizon.lines, sizeof p->constants);
    if (!t->keeps_hessian) update_multipliers(q, is_first), t->moved = 0;
    if (p->factors != NO_FACTORS)
        p->factors = q->is_prepared ? LATER_FACTORS : t->keeps_hessian ? STALE_FACTORS : NO_FACTORS;
    if (!take_derivatives(q)) return 0;
    memcpy(p->stages.defects, t->defects, sizeof t->defects);
    p->has_defects = q->now.score.unjoined > 0;
    for (int j = 0; j < DECISION; ++j) {
        p->least[j] = inner_bound(q, j, 0) - q->now.decision[j];
        p->most[j] = inner_bound(q, j, 1) - q->now.decision[j];
    }
    if (!t->keeps_hessian && !q->is_prepared) measure_program(p, t->multipliers);
    if (is_first && q->is_cautious) t->damping = p->size;
    if (is_first) set_price(p, FIRST_PRICE * STEPS * p->size);
    t->is_first = is_first, t->trust = 1, q->is_prepared = 0;
    p->shift = larger(t->damping, LEAST_SHIFT * p->size);
    return p->size <= DBL_MAX;
}

static int gives_up(const Program *p, int line) {
    const int group = group_of(line);
    return p->pieces.dual[FLOOR_PIECE(group)] < 0.01 * group_weight(p, group) &&
           largest_excess(&p->horizon, p->lines, line, GROUPED) > 0;
}

/* Each defect must weigh more than its multiplier, and all of them enough for the direction, with
 * its curvature, to descend. The weights fall slowly, as Powell has it. */
static void price_defects(Sqp *q) {
    const Program *p = &q->program;
    Stepper *t = &q->stepper;
    double least[SOME(STATES)] = {0};
    q->state_noise = 0;
    for (int i = 0; i < STATES; ++i) least[i] = 1e-6 * p->size / p->stages.state_unit[i];
    for (int first = 0; first < PATH; first += STATES)
        for (int i = 0, j = first; i < STATES; ++i, ++j) {
            const double needed = 1.2 * fabs(t->next_costates[j]) + least[i];
            t->defect_weights[j] = larger(needed, (t->defect_weights[j] + needed) / 2);
            q->state_noise += DBL_EPSILON * fabs(t->next_costates[j] * p->stages.states[j]);
        }
    const double unjoined = q->now.score.unjoined = weigh_defects(t, p->stages.defects);
    q->defect_price = 1;
    const double lacking = larger(t->curvature, 0) / 2 + 0.1 * unjoined - predicted_decrease(q);
    if (unjoined > 0 && lacking > 0) q->defect_price += lacking / unjoined;
    for (int k = 0; k < MEMORY && t->is_first; ++k) q->recent[k] = q->now.score;
}

static void measure_direction(Sqp *q) {
    const Program *p = &q->program;
    Stepper *t = &q->stepper;
    double squares[WIDTH] = {0}, farthest[WIDTH] = {0};
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s)
            for (int i = 0; i < WIDTH; ++i) {
                const double square = p->step[node][s][i] * p->step[node][s][i];
                squares[i] += square, farthest[i] = larger(square, farthest[i]);
            }
    t->square = 0, t->reach = q->length = step_length(p);
    for (int j = 0; j < DECISION; ++j) t->square += shift_on(p, j) * p->moves[j] * p->moves[j];
    t->square /= p->shift;
    for (int i = 0; i < STATES; ++i) {
        const double unit = p->stages.state_unit[i];
        t->square += squares[i] / (SCENARIOS * unit * unit);
        t->reach = larger(t->reach, sqrt(farthest[i]) / unit);
    }
}

/* Takes the program's solution as the direction. Returns the decrease that it predicts. */
static double adopt_direction(Sqp *q) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    t->curvature = 0;
    memcpy(t->direction, p->step, sizeof p->step);
    memcpy(t->moves, p->moves, sizeof p->moves);
    find_costates(p, t->next_costates);
    line_multipliers(p, q->multipliers);
    update_penalty(q);
    for (int node = 0; node <= STEPS && p->has_defects; ++node)
        for (int s = 0; s < SCENARIOS; ++s)
            t->curvature += dot(p->curved[node][s], p->step[node][s]);
    measure_direction(q);
    q->is_shifted = is_shifted(p);
    q->is_provisional = t->is_first || p->has_defects;
    price_defects(q);
    t->barrier = clipped(1e-2 * q->length * q->length, BY_PRECISION(1e-10, 1e-5), COLD_BARRIER);
    return t->decrease = predicted_decrease(q);
}

static int descends(Sqp *q) {
    return adopt_direction(q) > 0 || q->length <= SHORT_STEP * q->tolerance;
}

/* These solve the program, and take its solution as the direction if that can be trusted. */
static int descend_by_guesses(Sqp *q) { return guess_active_set(&q->program) && descends(q); }

static int descend_by_barrier(Sqp *q, double barrier) {
    return follow_central_path(&q->program, barrier, ROUGH_BARRIER) && descends(q);
}

static double find_direction(Sqp *q) {
    Program *p = &q->program;
    Stepper *t = &q->stepper;
    /* Far from the solution, a Hessian that is not convex does better without the dynamics. */
    const int is_far = !t->is_first && !q->is_cautious && q->length > LONG_MOVE;
    if (descend_by_guesses(q)) return t->decrease;
    if (is_far) {
        p->may_shift = 0;
        if (descend_by_barrier(q, t->barrier)) return t->decrease;
        q->was_bold = 1, t->is_exact = 0;
        memset(t->costates, 0, sizeof t->costates);
        linearise(&p->stages, &p->horizon, t->multipliers, t->costates, 0);
        if (!all_finite(p->pieces.dual, PIECES)) guess_duals(p);
    }
    p->may_shift = 1;
    if (t->is_warm && descend_by_barrier(q, t->barrier)) return t->decrease;
    guess_duals(p); /* a warm start can jam */
    if (descend_by_barrier(q, COLD_BARRIER)) return t->decrease;
    /* A program that is convex only near its solution need not descend. */
    guess_duals(p);
    if (!convexify(p, 0)) return NAN;
    if (is_shifted(p)) p->shift *= 2;
    const int solved = follow_central_path(p, COLD_BARRIER, 0);
    return all_finite(p->pieces.dual, PIECES) && (adopt_direction(q) > 0 || solved) ? t->decrease
                                                                                   : NAN;
}

static double try_correction(Sqp *q) {
    Program *p = &q->program;
    const int curved =
        HAS_EPIGRAPH || SOFT_ROWS > 0 || q->trial.score.violation > q->now.score.violation;
    if (!curved || !p->horizon.finite || p->has_defects || q->length > 0.3) return INFINITY;
    correct_constants(p);
    if (!guess_active_set(p) && !follow_central_path(p, q->stepper.barrier, ROUGH_BARRIER))
        return INFINITY;
    return try_direction(q, p->step, p->moves, 1, 1);
}

/* The price of defects would flatter any step, so with those the quadratic model is the measure. */
static int went_as_predicted(const Sqp *q, double before, double decrease) {
    const double curvature = q->program.has_defects ? fabs(q->stepper.curvature) : decrease;
    return penalised(q, &q->now.score) <= before - decrease + 0.75 * curvature;
}

static int adapt_steps(Sqp *q, double share, double decrease, int descended) {
    Stepper *t = &q->stepper;
    const int is_short = q->length <= 1e-3;
    t->failures = share > 0 ? 0 : t->failures + 1;
    t->trust = is_short ? 1 : share;
    if (share == 1) {
        if (descended) t->damping = is_short ? 0 : (q->is_cautious ? 0.3 : 0.1) * t->damping;
    } else if (t->square > 0 && decrease > WELL_ABOVE_NOISE * merit_noise(q)) {
        /* This much more curvature would have shortened the step about as the search did. */
        const double missing = (1 / larger(share, 1e-3) - 1) * decrease / t->square;
        t->damping = larger(t->damping, 0.3 * missing);
    }
    /* Near the solution the last Hessian serves as well, for as long as the steps shrink fast. */
    t->moved += t->reach;
    t->keeps_hessian = share == 1 && t->is_exact && !q->is_shifted && t->damping == 0 &&
                       t->moved <= SHORT_MOVE && q->now.score.unjoined == 0 &&
                       (!t->keeps_hessian || q->length <= 0.03 * q->last_length);
    return t->failures < MOST_FAILURES;
}

/* A step: checks, clock and memory around the choice of a plan. */

/* A delayed input is as given; else as remembered; else like the last one, or at rest. Returns
 * whether those that are given are valid. */
static int read_queues(const Memory *last, const pmpc_input *input, Moment *now) {
    int valid = 1;
    follow_queues(last, now);
    for (int i = QUEUED - 1; i >= 0; --i) {
        const int age = queue_ages[i], c = queue_controls[i];
        double given = (double)input->state[UNQUEUED + i];
        valid &= !isinf(given);
        if (!isfinite(given) && age == 1 && input->has_previous[c])
            given = (double)input->previous[c];
        if (isfinite(given)) now->past[i] = given;
        if (isnan(now->past[i]))
            now->past[i] = age == 1 ? queue_rests[i] : now->past[i + (age - 1) * queue_strides[i]];
    }
    return valid;
}

/* Reads the clock and the past inputs. Returns whether they are valid. */
static int read_moment(const Memory *last, const pmpc_input *input, Moment *now) {
    int valid = !input->has_time || isfinite(input->time);
    now->time = input->has_time && valid ? input->time : next_time(last);
    follow_plan(last, now);
    for (int i = 0; i < CONTROLS; ++i) {
        const double previous = (double)input->previous[i];
        const int given = input->has_previous[i] && isfinite(previous);
        if (given) now->previous[i] = previous;
        valid &= given || !input->has_previous[i];
    }
    return read_queues(last, input, now) && valid;
}

/* Reads all but the state. Returns whether that is valid. */
static int read_request(Controller *c, const pmpc_input *input) {
    double largest = 0;
    int valid = read_moment(&c->memories.last, input, &c->now) && input->max_iterations >= 0;
    for (int k = 0; k <= STEPS; ++k)
        for (int i = 0; i < PARAMETERS; ++i) c->parameters[k][i] = (double)input->parameters[k][i];
    for (int i = 0; i < OBJECTIVES; ++i) {
        c->preference[i] = (double)input->preference[i];
        largest = larger(largest, c->preference[i]);
        valid &= c->preference[i] >= 0;
    }
    for (int i = 0; i < OBJECTIVES; ++i) c->preference[i] /= largest;
    return valid && all_finite(c->preference, OBJECTIVES) &&
           all_finite((const double *)c->parameters, (STEPS + 1) * PARAMETERS);
}

static int load_horizon(Controller *c, const Settings *s, const double *parameters) {
    set_scales(HORIZON_OF(c), s->state_scales, s->control_scales, s->limit_scales);
    return set_conditions(HORIZON_OF(c), c->state, parameters, c->now.previous,
                          (double)c->now.time, c->now.elapsed, s->offsets);
}

static void give_plan(Controller *c, pmpc_output *output) {
#if PMPC_HAS_SOLVER
    c->preparation.exists = 0;
#endif
    remember(&c->memories.last, c->decision, &c->now);
    for (int j = 0; j < PLAN; ++j) output->plan[j / CONTROLS][j % CONTROLS] = c->decision[j];
    memcpy(output->u, output->plan, sizeof output->u);
    output->duration = duration_of(c->decision);
    output->violation = NAN;
    for (int i = 0; i < OBJECTIVES; ++i) output->worst_case[i] = NAN;
}

/* Goes on with the last plan, or idles. The bounds are those of the given parameters, where the
 * last valid ones, or else the defaults, stand in for any that are not finite or cross them. */
static pmpc_status refuse_request(Controller *c, const Call *call) {
    const Memories *m = &c->memories;
    const Memory *valid = &m->last_valid;
    for (int trusting = 1; trusting >= 0; --trusting) {
        for (int k = 0; k <= STEPS; ++k)
            for (int i = 0; i < PARAMETERS; ++i) {
                const double known =
                    valid->exists ? m->parameters[k][i] : default_givens[STATES + i];
                if (!trusting || !isfinite(c->parameters[k][i]))
                    c->parameters[k][i] = isfinite(known) ? known : 0;
            }
        if (load_horizon(c, call->settings, (const double *)c->parameters)) break;
    }
    idle_plan(HORIZON_OF(c), c->decision);
    if (valid->exists)
        shift_plan(valid, NULL, (int)clipped(whole_steps_until(valid, c->now.time), 0, STEPS),
                   c->decision);
    admit_on_levels(HORIZON_OF(c), c->decision);
    for (int j = 0; j < DECISION; ++j)
        if (!isfinite(c->decision[j])) c->decision[j] = 0;
    give_plan(c, call->output);
    return PMPC_BAD_INPUT;
}

#if PMPC_HAS_LIBRARY
static void take_offered_plan(Controller *c, const Call *call, Rivals *rivals) {
    idle_plan(HORIZON_OF(c), c->decision);
    call->output->clamped =
        call->offer(call->source, c->state, (const double *)c->parameters, &call->settings->frame,
                    c->preference, 1, c->decision, rivals);
    share_plan(c->decision);
    admit_on_levels(HORIZON_OF(c), c->decision);
}
#endif

#if PMPC_HAS_SOLVER
static void set_up_refiner(Controller *c, const Call *call) {
    Refiner *r = &c->refiner;
    r->frame = call->settings->frame, r->time = c->now.time;
    memcpy(r->preference, c->preference, sizeof r->preference);
    r->real_time_iterations = call->settings->real_time_iterations;
    r->sqp.tolerance = larger(call->settings->tolerance, BY_PRECISION(0, 3e-4));
    r->sqp.most_iterations = call->input->max_iterations;
    r->sqp.interrupted = call->input->interrupt;
    r->sqp.context = call->input->context;
    r->sqp.iterations = r->was_bold = 0;
}

/* It changes no memory, and does nothing unless there is a plan to go on from. */
static pmpc_status prepare_controller(Controller *c, const Call *call) {
    const Memories *m = &c->memories;
    c->preparation.exists = call->output->clamped = 0;
    if (!read_request(c, call->input)) return PMPC_BAD_INPUT;
    const int steps = whole_steps_until(&m->last_good, c->now.time);
    if (!HAS_PATHS || steps < 0 || steps > STEPS || !m->scenarios.exists) return PMPC_OK;
    for (int i = 0; i < HAS_PATHS * STATES; ++i)
        c->state[i] = m->scenarios.path[IN_PATH(0, shifted_node(steps, 0)) + i];
    set_up_refiner(c, call);
    if (!load_horizon(c, call->settings, (const double *)c->parameters) || !list_starts(c, call))
        return PMPC_BAD_INPUT;
    c->preparation.clamped = call->output->clamped;
    work_ahead(c);
    return PMPC_OK;
}

static pmpc_status choose_plan(Controller *c, const Call *call) {
    Refiner *r = &c->refiner;
    set_up_refiner(c, call);
    if (!take_preparation(c, call) && !list_starts(c, call)) return PMPC_BAD_INPUT;
    if (refine(r)) recover(r, c->decision, take_guess(c, call, c->decision));
    doubt_plan(c);
#if HAS_LEVELS
    settle_on_levels(r);
#endif
    memcpy(c->decision, r->result.decision, sizeof c->decision);
    if (r->result.ending != NOT_FINITE) remember_good_plan(c);
    call->output->iterations = (int)r->sqp.iterations;
    return (pmpc_status)r->result.ending; /* the two lists are in the same order */
}
#else
static pmpc_status choose_plan(Controller *c, const Call *call) {
    Score score;
    Rivals rivals;
    rivals.count = 0;
    take_offered_plan(c, call, &rivals);
    choose_among(c, &rivals, &c->memories.last_valid, c->decision);
    score_plan(HORIZON_OF(c), c->decision, &score);
    return score.shortfall == 0     ? PMPC_OK
           : isinf(score.shortfall) ? PMPC_MODEL_FAILED
                                    : PMPC_INFEASIBLE;
}
#endif

/* The violation in the scales that the problem declares, and not in those that were measured. */
static double declared_violation(const Horizon *h) {
    double sum = 0;
    for (int limit = 0; limit < LIMITS; ++limit)
        for (int row = limit_row[limit]; row >= SOFT_ROWS && row < limit_row[limit + 1]; ++row)
            if (limit_place[limit] >= 0)
                sum += largest_excess(h, h->lines, ROW_LINE(row, 0), SCENARIOS) /
                       h->limit_weight[limit] / declared_limit_scales[limit_place[limit]];
    return sum;
}

static void write_outcome(Controller *c, pmpc_output *output) {
    const double *lines = HORIZON_OF(c)->lines;
    Score score;
    score_plan(HORIZON_OF(c), c->decision, &score);
    output->violation = score.shortfall;
    if (score.shortfall > 0 && isfinite(score.shortfall))
        output->violation = declared_violation(HORIZON_OF(c));
    for (int i = 0; i < OBJECTIVES; ++i) {
        double worst = lines[COST_LINE(i, 0)];
        for (int s = 1; s < SCENARIOS && !isnan(worst); ++s)
            worst = larger(worst, lines[COST_LINE(i, s)]);
        output->worst_case[i] = objective_signs[i] * worst;
    }
}

static int begin_call(Controller *c, const Call *call) {
    call->output->clamped = call->output->iterations = c->has_used_guess = 0;
    const int valid = read_request(c, call->input);
    for (int i = 0; i < STATES; ++i)
        c->state[i] = i < UNQUEUED ? (double)call->input->state[i] : c->now.past[i - UNQUEUED];
    return valid && all_finite(c->state, STATES) &&
           load_horizon(c, call->settings, (const double *)c->parameters);
}

static void end_call(Controller *c, const Call *call) {
    memcpy(c->memories.parameters, c->parameters, sizeof c->parameters);
    remember(&c->memories.last_valid, c->decision, &c->now);
    give_plan(c, call->output);
}

static pmpc_status step_controller(Controller *c, const Call *call) {
    c->choice = begin_call(c, call) ? choose_plan(c, call) : PMPC_BAD_INPUT;
    if (c->choice == PMPC_BAD_INPUT) return refuse_request(c, call);
    end_call(c, call);
    write_outcome(c, call->output);
    c->errors = integration_errors(HORIZON_OF(c), call->tolerated_error);
    const int is_useless = c->errors.of_states > MOST_DRIFT || c->errors.of_costs > MOST_COST_DRIFT;
    return is_useless ? PMPC_INACCURATE : c->choice;
}

static void forget(Controller *c) {
    Memories *m = &c->memories;
    m->last.exists = m->last_valid.exists = m->last_good.exists = 0;
#if PMPC_HAS_SOLVER
    memset(c->refiner.probed_at, 0, sizeof c->refiner.probed_at);
    c->refiner.has_scale = c->refiner.has_multipliers = c->preparation.exists = m->patience = 0;
#endif
}

/* The functions of the header: checks, clock and memory around the choice of a plan. */

typedef struct {
#if PMPC_HAS_SOLVER
    Refiner refiner;
#else
    Horizon horizon;
#endif
#if MULTIPLE_SHOOTING
    Paths paths;
#endif
    Memory last;       /* the plan that was given out last, whatever the status */
    Memory last_valid; /* the last for a valid input, which a bad input goes on with */
    Memory last_good;  /* the last that is worth solving from */
    Moment now;
    double preference[OBJECTIVES], decision[DECISION];
    double parameters[STEPS + 1][SOME(PARAMETERS)]; /* those of last_valid */
} Controller;

/* The compiler stops here if the header's workspace is too small on this platform. */
typedef char workspace_is_large_enough[sizeof(Controller) <= sizeof(pmpc_workspace) ? 1 : -1];

#if PMPC_HAS_SOLVER
#define HORIZON_OF(c) (&(c)->refiner.sqp.program.horizon)
#else
#define HORIZON_OF(c) (&(c)->horizon)
#endif

static Controller *controller_in(pmpc_workspace *workspace) { return (void *)workspace; }

/* Reads the clock, the last input and the preference. Returns whether the input is valid. */
static int read_request(Controller *c, const pmpc_input *input) {
    double largest = 0;
    int valid = all_finite(input->state, STATES) && all_finite(input->preference, OBJECTIVES) &&
                all_finite((const double *)input->parameters, (STEPS + 1) * PARAMETERS) &&
                input->max_iterations >= 0;
    c->now.time = c->last.exists ? c->last.made.time + interval_of(&c->last) : 0;
    if (input->has_time && isfinite(input->time)) c->now.time = input->time;
    valid &= !input->has_time || isfinite(input->time);
    follow_plan(&c->last, &c->now);
    for (int i = 0; i < CONTROLS; ++i) {
        const int given = input->has_previous[i] && isfinite(input->previous[i]);
        if (given) c->now.previous[i] = input->previous[i];
        valid &= given || !input->has_previous[i];
    }
    for (int i = 0; i < OBJECTIVES; ++i) {
        largest = larger(largest, input->preference[i]);
        valid &= input->preference[i] >= 0;
    }
    if (!valid || largest == 0) return 0;
    for (int i = 0; i < OBJECTIVES; ++i) c->preference[i] = input->preference[i] / largest;
    return 1;
}

static int load_horizon(Controller *c, const double *state, const double *parameters) {
    set_scales(HORIZON_OF(c), state_scales, control_scales, limit_scales);
    return set_conditions(HORIZON_OF(c), state, parameters, c->now.previous, c->now.time,
                          c->now.elapsed, scenario_offsets);
}

static void give_plan(Controller *c, pmpc_output *output) {
    remember(&c->last, c->decision, &c->now);
    memcpy(output->plan, c->decision, sizeof output->plan);
    memcpy(output->u, c->decision, sizeof output->u);
    output->duration = duration_of(c->decision);
    output->violation = NAN;
    for (int i = 0; i < OBJECTIVES; ++i) output->worst_case[i] = NAN;
}

/* Goes on with the last plan, or idles. The bounds are those of the given parameters, where the
 * last valid ones, or else the defaults, stand in for any that are not finite or cross them. */
static pmpc_status refuse_request(Controller *c, const pmpc_input *input, pmpc_output *output) {
    const Memory *valid = &c->last_valid;
    double parameters[STEPS + 1][SOME(PARAMETERS)] = {{0}};
    for (int trusting = 1; trusting >= 0; --trusting) {
        for (int k = 0; k <= STEPS; ++k)
            for (int i = 0; i < PARAMETERS; ++i) {
                double value = valid->exists ? c->parameters[k][i] : default_givens[STATES + i];
                if (trusting && isfinite(input->parameters[k][i])) value = input->parameters[k][i];
                parameters[k][i] = isfinite(value) ? value : 0;
            }
        if (load_horizon(c, input->state, (const double *)parameters)) break;
    }
    if (valid->exists)
        shift_plan(valid, (int)larger(whole_steps_until(valid, c->now.time), 0), c->decision);
    else
        idle_plan(HORIZON_OF(c), c->decision);
    admit(HORIZON_OF(c), c->decision);
    for (int j = 0; j < DECISION; ++j)
        if (!isfinite(c->decision[j])) c->decision[j] = 0;
    give_plan(c, output);
    return PMPC_BAD_INPUT;
}

#if PMPC_HAS_LIBRARY
static void take_library_plan(Controller *c, const pmpc_input *input, pmpc_output *output) {
    Cell cell;
    find_cell(input, &cell);
    output->clamped = cell.clamped;
    blend_plan(&cell, c->preference, c->decision);
    admit(HORIZON_OF(c), c->decision);
}
#endif

#if PMPC_HAS_SOLVER
/* Returns the guess's path, if it has one. */
static const double *take_guess(Controller *c, double *decision) {
    idle_plan(HORIZON_OF(c), decision);
    for (int j = 0; j < PLAN; ++j)
        if (!isnan(guessed_plan[j])) decision[j] = guessed_plan[j];
    admit(HORIZON_OF(c), decision);
#if MULTIPLE_SHOOTING
    return HAS_GUESS ? path_for(&c->paths, HORIZON_OF(c), decision)
                     : still_path(&c->paths, HORIZON_OF(c));
#else
    return NULL;
#endif
}

/* Lists the library's plans and the last good plan as starts. Returns how many there are. */
static int list_warm_starts(Controller *c, const pmpc_input *input, pmpc_output *output) {
    Attempt *starts = c->refiner.starts;
    int count = 0;
#if PMPC_HAS_LIBRARY
    Cell cell;
    find_cell(input, &cell);
    output->clamped = cell.clamped;
    blend_plan(&cell, c->preference, starts[count++].decision);
    for (int i = 0; i < OBJECTIVES && !COMPLETE_FRAME; ++i) {
        double alone[OBJECTIVES] = {0};
        alone[i] = 1;
        blend_plan(&cell, alone, starts[count++].decision);
    }
#else
    (void)input, (void)output;
#endif
    const int steps = whole_steps_until(&c->last_good, c->now.time);
    const int offered = count;
    if (steps >= 0 && steps <= STEPS) shift_plan(&c->last_good, steps, starts[count++].decision);
    for (int k = 0; k < count; ++k) admit(HORIZON_OF(c), starts[k].decision);
#if MULTIPLE_SHOOTING
    for (int k = 0; k < count; ++k)
        starts[k].path = k < offered ? path_for(&c->paths, HORIZON_OF(c), starts[k].decision)
                                     : shifted_path(&c->paths, steps);
#else
    (void)offered;
#endif
    return count;
}

static pmpc_status choose_plan(Controller *c, const pmpc_input *input, pmpc_output *output) {
    Refiner *r = &c->refiner;
    memcpy(r->frame.reference, frame_reference, sizeof r->frame.reference);
    memcpy(r->frame.scale, frame_scale, sizeof r->frame.scale);
    memcpy(r->preference, c->preference, sizeof r->preference);
    r->real_time_iterations = REAL_TIME_ITERATIONS;
    r->sqp.tolerance = TOLERANCE;
    r->sqp.most_iterations = input->max_iterations;
    r->sqp.interrupted = input->interrupt;
    r->sqp.context = input->context;
    r->sqp.iterations = 0;
    const int warm = list_warm_starts(c, input, output);
    r->start_count = warm ? warm : 1, r->is_warm = warm > 0;
    if (!warm) r->starts[0].path = take_guess(c, r->starts[0].decision);
    if (refine(r)) recover(r, c->decision, take_guess(c, c->decision));
    memcpy(c->decision, r->result.decision, sizeof c->decision);
    if (r->result.ending != NOT_FINITE) {
        remember(&c->last_good, c->decision, &c->now);
#if MULTIPLE_SHOOTING
        remember_path(&c->paths, HORIZON_OF(c), c->decision);
#endif
    }
    output->iterations = (int)r->sqp.iterations;
    return (pmpc_status)r->result.ending; /* the two lists are in the same order */
}
#else
static pmpc_status choose_plan(Controller *c, const pmpc_input *input, pmpc_output *output) {
    Score score;
    take_library_plan(c, input, output);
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
            sum += row_excess(h, h->lines, row) / h->limit_weight[limit] /
                   declared_limit_scales[limit_place[limit]];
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

static int begin_call(Controller *c, const pmpc_input *input, pmpc_output *output) {
    output->clamped = output->iterations = 0;
    return read_request(c, input) &&
           load_horizon(c, input->state, (const double *)input->parameters);
}

static void end_call(Controller *c, const pmpc_input *input, pmpc_output *output) {
    memcpy(c->parameters, input->parameters, sizeof c->parameters);
    remember(&c->last_valid, c->decision, &c->now);
    give_plan(c, output);
}

pmpc_status pmpc_step(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output) {
    Controller *c = controller_in(workspace);
    if (!begin_call(c, input, output)) return refuse_request(c, input, output);
    const pmpc_status status = choose_plan(c, input, output);
    end_call(c, input, output);
    write_outcome(c, output);
#if INTEGRATES
    if (is_inaccurate(HORIZON_OF(c))) return PMPC_INACCURATE;
#endif
    return status;
}

#if PMPC_HAS_LIBRARY
pmpc_status pmpc_lookup(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output) {
    Controller *c = controller_in(workspace);
    if (!begin_call(c, input, output)) return refuse_request(c, input, output);
    take_library_plan(c, input, output);
    end_call(c, input, output);
    return PMPC_OK;
}
#endif

void pmpc_init(pmpc_workspace *workspace) { memset(workspace, 0, sizeof *workspace); }

void pmpc_reset(pmpc_workspace *workspace) {
    Controller *c = controller_in(workspace);
    c->last.exists = c->last_valid.exists = c->last_good.exists = 0;
#if PMPC_HAS_SOLVER
    c->refiner.has_scale = c->refiner.has_multipliers = 0;
#endif
}

/* The work of a step that can be done before its state is measured.
 *
 * Multiple shooting is linearised along the last plan's own states, so only its first node depends
 * on the measurement. The frame, and the choice among the starts, go by the predicted state. */

#if HAS_PATHS
/* Chooses the start, and leaves it in the nodes. Returns the frame. */
static Frame choose_start(Refiner *r, Attempt *start) {
    Program *p = &r->sqp.program;
    Frame frame = r->frame;
    if (is_complete(&frame)) {
        set_aim(&p->aim, r->preference, frame.reference, frame.scale);
        for (int k = 0; k < r->start_count; ++k) {
            if (r->start_count > 1) score_start(&p->horizon, &r->starts[k]);
            if (!k || ranks_before(&p->aim, &r->starts[k].score, &start->score))
                *start = r->starts[k];
        }
    } else {
        refine(r);
        *start = r->result;
        for (int i = 0; i < OBJECTIVES; ++i)
            frame.reference[i] = p->aim.reference[i], frame.scale[i] = 1 / p->aim.weight[i];
        set_aim(&p->aim, r->preference, frame.reference, frame.scale);
    }
    score_start(&p->horizon, start);
    return frame;
}

static void work_ahead(Controller *c) {
    Refiner *r = &c->refiner;
    Sqp *q = &r->sqp;
    Preparation *ahead = &c->preparation;
    ahead->frame = choose_start(r, &ahead->start);
    read_path(HORIZON_OF(c), c->shifted_path);
    q->now = ahead->start, q->now.path = c->shifted_path;
    q->steps_since = steps_since_solve(r), q->enough_iterations = r->real_time_iterations;
    r->has_multipliers = q->steps_since >= 0, r->last_time = r->time;
    q->margin = 0;
    begin_steps(q);
    if (q->now.score.unjoined == 0 || !prepare_program(q, 1) || q->margin > 0) return;
    guess_first(&q->program);
    factorise_guess(&q->program);
    memcpy(ahead->preference, c->preference, sizeof ahead->preference);
    memcpy(ahead->parameters, c->parameters, sizeof ahead->parameters);
    ahead->time = c->now.time, ahead->exists = 1;
}

/* Makes what was prepared the only start, if it was prepared for this very step. */
static int take_preparation(Controller *c, const Call *call) {
    Refiner *r = &c->refiner;
    const Preparation *ahead = &c->preparation;
    const Memory *good = &c->memories.last_good;
    if (!ahead->exists) return 0;
    r->starts[0] = ahead->start, r->starts[0].path = c->shifted_path;
    admit(HORIZON_OF(c), r->starts[0].decision);
    const int is_on_time =
        USES_TIME ? ahead->time == c->now.time
                  : whole_steps_until(good, ahead->time) == whole_steps_until(good, c->now.time);
    if (!is_on_time || memcmp(ahead->preference, c->preference, sizeof c->preference) ||
        memcmp(ahead->parameters, c->parameters, sizeof c->parameters) ||
        memcmp(ahead->start.decision, r->starts[0].decision, sizeof c->decision))
        return 0;
    r->frame = ahead->frame;
    r->start_count = r->is_warm = r->sqp.is_prepared = 1;
    call->output->clamped = ahead->clamped;
    return 1;
}
#else
static void work_ahead(Controller *c) { (void)c; }

static int take_preparation(Controller *c, const Call *call) {
    (void)c, (void)call;
    return 0;
}
#endif

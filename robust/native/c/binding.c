/* What Python calls. This file alone reads a clock, and it is never exported. */

typedef struct {
    Refiner refiner;
    double deadline;
} Binding;

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int past_deadline(void *binding) { return seconds_now() > ((Binding *)binding)->deadline; }

static int report(Binding *b, double *decision) {
    memcpy(decision, b->refiner.result.decision, sizeof b->refiner.result.decision);
    return (int)b->refiner.result.ending;
}

size_t native_bytes(void) { return sizeof(Binding); }

long native_iterations(const Binding *b) { return b->refiner.sqp.iterations; }

void native_reset(Binding *b, const double *frame, int most_iterations, double tolerance) {
    memset(b, 0, sizeof *b);
    memcpy(&b->refiner.frame, frame, sizeof b->refiner.frame);
    b->refiner.sqp.most_iterations = most_iterations;
    b->refiner.sqp.tolerance = tolerance;
    b->refiner.sqp.context = b;
}

/* `data` holds the state, the parameters, the last input, the time, the offsets, the preference
 * and `count` starts. Returns the Ending. */
int native_refine(Binding *b, const double *data, int count, double seconds, double *decision) {
    Refiner *r = &b->refiner;
    const double *parameters = data + STATES, *previous = parameters + (STEPS + 1) * PARAMETERS;
    const double *offsets = previous + CONTROLS + 1, *preference = offsets + SCENARIOS * GIVENS;
    r->sqp.interrupted = isfinite(seconds) ? past_deadline : NULL;
    if (r->sqp.interrupted) b->deadline = seconds_now() + seconds;
    r->sqp.iterations = 0;
    set_conditions(&r->sqp.program.horizon, data, parameters, previous, previous[CONTROLS],
                   offsets);
    memcpy(r->preference, preference, sizeof r->preference);
    r->start_count = count;
    for (int k = 0; k < count; ++k)
        memcpy(r->starts[k].decision, preference + OBJECTIVES + k * DECISION,
               sizeof r->starts[k].decision);
    refine(r);
    return report(b, decision);
}

int native_retry(Binding *b, const double *guess, double *decision) {
    memcpy(b->refiner.starts[0].decision, guess, sizeof b->refiner.starts[0].decision);
    retry(&b->refiner);
    return report(b, decision);
}

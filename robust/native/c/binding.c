/* What Python calls. This file alone reads a clock, and it is never exported. */

#if !MULTIPLE_SHOOTING
#define PATH 0
#endif

typedef struct {
    Refiner refiner;
    double deadline;
    int has_failed;
} Binding;

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int past_deadline(void *binding) { return seconds_now() > ((Binding *)binding)->deadline; }

/* A start or a result is a decision, and with multiple shooting then a path. NaN is none. */
static const double *path_in(const double *start) {
    return PATH > 0 && !isnan(start[DECISION]) ? start + DECISION : NULL;
}

static int report(Binding *b, double *result) {
    memcpy(result, b->refiner.result.decision, sizeof b->refiner.result.decision);
#if MULTIPLE_SHOOTING
    roll_out(&b->refiner.sqp.program.horizon, result);
    read_path(&b->refiner.sqp.program.horizon, result + DECISION);
#endif
    return (int)b->refiner.result.ending;
}

size_t native_bytes(void) { return sizeof(Binding); }

long native_iterations(const Binding *b) { return b->refiner.sqp.iterations; }

void native_reset(Binding *b, const double *frame, int most_iterations, double tolerance,
                  int real_time_iterations) {
    memset(b, 0, sizeof *b);
    memcpy(&b->refiner.frame, frame, sizeof b->refiner.frame);
    b->refiner.sqp.most_iterations = most_iterations;
    b->refiner.real_time_iterations = real_time_iterations;
    b->refiner.sqp.tolerance = tolerance;
}

/* `data` holds the state, the parameters, the last input, the time, the time elapsed, the scales of
 * the unknowns, the controls and the limits, the offsets, the preference and `count` starts. */
int native_refine(Binding *b, const double *data, int count, int is_warm, double seconds,
                  double *result) {
    Refiner *r = &b->refiner;
    Horizon *h = &r->sqp.program.horizon;
    const double *parameters = data + STATES, *previous = parameters + (STEPS + 1) * PARAMETERS;
    const double *clock = previous + CONTROLS, *scales = clock + 2;
    const double *offsets = scales + UNKNOWNS + CONTROLS + LIMITS;
    const double *preference = offsets + SCENARIOS * GIVENS;
    r->sqp.interrupted = isfinite(seconds) ? past_deadline : NULL;
    if (r->sqp.interrupted) b->deadline = seconds_now() + seconds;
    r->sqp.context = b; /* here, since the memory may have been copied */
    r->sqp.iterations = 0;
    set_scales(h, scales, scales + UNKNOWNS, scales + UNKNOWNS + CONTROLS);
    set_conditions(h, data, parameters, previous, clock[0], clock[1], offsets);
    memcpy(r->preference, preference, sizeof r->preference);
    r->start_count = count, r->is_warm = is_warm;
    for (int k = 0; k < count; ++k) {
        const double *start = preference + OBJECTIVES + k * (DECISION + PATH);
        memcpy(r->starts[k].decision, start, sizeof r->starts[k].decision);
        r->starts[k].path = path_in(start);
    }
    b->has_failed = refine(r);
    return report(b, result);
}

int native_has_failed(const Binding *b) { return b->has_failed; }

int native_recover(Binding *b, const double *guess, double *result) {
    recover(&b->refiner, guess, path_in(guess));
    return report(b, result);
}

/* What Python calls. It reads and writes the members of a Binding in place. This file alone reads a
 * clock, and it is never exported. */

enum { UNEXPECTED = -2, ROUTINE = -1 }; /* a call gives these, or else a pmpc_status */

typedef struct {
    pmpc_input input;
    pmpc_output output;
    Settings settings;
    Settings prepared_settings;
    Leeway leeway;
    Offer *offer;
    void *source;
    double guessed_path[SOME(PATH)]; /* NaN if there is none */
    double time_left, deadline;
    double outcomes[SCENARIOS][OBJECTIVES], next_time;
    Memories kept; /* a step counts only once its memories are here */
    Controller controller;
} Binding;

static double seconds_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

static int past_deadline(void *binding) { return seconds_now() > ((Binding *)binding)->deadline; }

/* Completes the input. Its pointers are set anew, since the memory may have been copied. */
static Call call_of(Binding *b) {
    for (int i = 0; i < CONTROLS; ++i) b->input.has_previous[i] = !isnan(b->input.previous[i]);
    b->input.has_time = 1;
    b->input.interrupt = isfinite(b->time_left) ? past_deadline : NULL;
    b->input.context = b;
    if (b->input.interrupt) b->deadline = seconds_now() + b->time_left;
    const double *path = isnan(b->guessed_path[0]) ? NULL : b->guessed_path;
    return (Call){&b->settings, &b->input, &b->output, b->leeway.errors.of_states,
                  b->offer,     b->source, path};
}

/* Leaves the input that is in force, and for how long, in the controller's `now`. */
void native_follow(Binding *b) {
    call_of(b);
    read_moment(&b->kept.last, &b->input, &b->controller.now);
}

/* `is_repeat` solves from the last result, which was for this very step. The status leaves the
 * integration for Python to judge. */
int native_step(Binding *b, int is_repeat) {
    const Call call = call_of(b);
    if (is_repeat)
        b->controller.memories.last = b->kept.last;
    else
        b->controller.memories = b->kept;
    if (memcmp(&b->settings, &b->prepared_settings, sizeof b->settings))
        b->controller.preparation.exists = 0;
    step_controller(&b->controller, &call);
    return (int)b->controller.choice;
}

int native_prepare(Binding *b) {
    const Call call = call_of(b);
    b->controller.memories = b->kept;
    memcpy(&b->prepared_settings, &b->settings, sizeof b->settings);
    return (int)prepare_controller(&b->controller, &call);
}

void native_keep(Binding *b) {
    b->kept = b->controller.memories;
    b->next_time = next_time(&b->kept.last);
}

/* A whole step, if it succeeds within the leeway. */
int native_routine(Binding *b) {
    Controller *c = &b->controller;
    if (!expects_conditions(&b->leeway, &b->input)) return UNEXPECTED;
    const int status = native_step(b, 0);
    if (status != PMPC_OK || c->has_used_guess || !expects_result(&b->leeway, c)) return status;
    for (int s = 0; s < SCENARIOS; ++s)
        for (int i = 0; i < OBJECTIVES; ++i)
            b->outcomes[s][i] = objective_signs[i] * HORIZON_OF(c)->lines[COST_LINE(i, s)];
    native_keep(b);
    return ROUTINE;
}

void native_reset(Binding *b) {
    forget(&b->controller);
    native_keep(b);
}

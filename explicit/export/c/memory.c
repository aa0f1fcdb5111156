/* An earlier plan, and what can be made of it later. */

typedef struct {
    double decision[DECISION], time;
    double previous[CONTROLS]; /* the input applied before it, or NaN */
    int exists;
} Memory;

static void remember(Memory *m, const double *decision, double time, const double *previous) {
    memcpy(m->decision, decision, sizeof m->decision);
    memcpy(m->previous, previous, sizeof m->previous);
    m->time = time;
    m->exists = 1;
}

static double interval_of(const Memory *m) { return duration_of(m->decision) / STEPS; }

/* How many steps of the plan have passed by `time`, from -1 to STEPS + 1. */
static int steps_until(const Memory *m, double time) {
    return (int)clipped(nearbyint((time - m->time) / interval_of(m)), -1, STEPS + 1);
}

/* The input in force just before `time`, had the plan been followed. NaN if that is not known. */
static double applied_before(const Memory *m, double time, int control) {
    const int steps = m->exists ? steps_until(m, time) : -1;
    if (steps <= 0) return steps == 0 ? m->previous[control] : (double)NAN;
    return m->decision[after_column(steps - 1) + control];
}

/* What is left of the plan after some steps, with its end held. */
static void shift_plan(const Memory *m, int steps, double *decision) {
    /* A free horizon ends at the same moment as before, so its steps shorten. */
    const int shortens = FREE_TIME && steps < STEPS;
    const double stride = shortens ? (double)(STEPS - steps) / STEPS : 1;
    for (int row = 0; row < PLAN_ROWS; ++row) {
        const int node = row == STEPS ? STEPS : (int)(row * stride + steps);
        memcpy(decision + row * CONTROLS,
               m->decision + (node < PLAN_ROWS ? node : PLAN_ROWS - 1) * CONTROLS,
               CONTROLS * sizeof *decision);
    }
    for (int j = PLAN; j < DECISION; ++j)
        decision[j] = m->decision[j] - (shortens ? steps * interval_of(m) : 0);
}

/* Zero where that is inside the bounds, and else a point that is. */
static void idle_plan(const Horizon *h, double *decision) {
    for (int j = 0; j < PLAN; ++j) {
        const double lower = h->lower[j], upper = h->upper[j];
        const double room = 0.2 * control_scale[j % CONTROLS];
        const double from = isfinite(lower) ? lower : smaller(upper - room, 0);
        const double to = isfinite(upper) ? upper : larger(lower + room, 0);
        const double share = from >= 0 ? 0.3 : 0.7;
        decision[j] = lower < 0 && upper > 0 ? 0 : (1 - share) * from + share * to;
    }
    for (int j = PLAN; j < DECISION; ++j) decision[j] = DURATION;
}

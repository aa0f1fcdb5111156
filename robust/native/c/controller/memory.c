/* An earlier plan, and what can be made of it later. */

/* Times that differ by less than this share of a step are the same. */
#define SAME_TIME BY_PRECISION(1e-9, 1e-5)

/* When a call is made, and what the actuators have been doing. */
typedef struct {
    Seconds time;
    double previous[CONTROLS]; /* the input in force, or NaN */
    double elapsed;            /* for how long; 0 stands for one step */
} Moment;

typedef struct {
    double decision[NOMINAL];
    Moment made;
    int exists;
} Memory;

static void remember(Memory *m, const double *decision, const Moment *now) {
    memcpy(m->decision, decision, sizeof m->decision);
    m->made = *now;
    m->exists = 1;
}

static double interval_of(const Memory *m) { return duration_of(m->decision) / STEPS; }

static Seconds next_time(const Memory *m) {
    return m->exists ? m->made.time + (Seconds)interval_of(m) : 0;
}

/* How many steps of the plan have passed by `time`, from -1 to STEPS + 1. */
static double steps_until(const Memory *m, Seconds time) {
    if (!m->exists) return -1;
    return clipped((double)(time - m->made.time) / interval_of(m), -1, STEPS + 1);
}

static int whole_steps_until(const Memory *m, Seconds time) {
    return (int)nearbyint(steps_until(m, time));
}

/* Sets the input that is in force at `now->time`, had the plan been followed, and for how long. */
static void follow_plan(const Memory *m, Moment *now) {
    const double steps = steps_until(m, now->time);
    now->elapsed = 0;
    if (steps < -0.5) {
        for (int c = 0; c < CONTROLS; ++c) now->previous[c] = NAN;
    } else if (steps <= SAME_TIME) { /* the plan is made anew, and none of it has acted */
        memcpy(now->previous, m->made.previous, sizeof now->previous);
        now->elapsed = m->made.elapsed;
    } else if (LINEAR_INPUTS) {
        const int row = (int)smaller(steps, STEPS - 1);
        const double *from = m->decision + row * CONTROLS, *to = m->decision + after_column(row);
        for (int c = 0; c < CONTROLS; ++c)
            now->previous[c] = from[c] + smaller(steps - row, 1) * (to[c] - from[c]);
    } else {
        const int row = (int)clipped(nearbyint(steps), 1, STEPS) - 1;
        memcpy(now->previous, m->decision + row * CONTROLS, sizeof now->previous);
        if (steps - row <= 1.5 && (FREE_TIME || fabs(steps - row - 1) > SAME_TIME))
            now->elapsed = (steps - row) * interval_of(m);
    }
}

/* A free horizon ends at the same moment as before, so its steps shorten. */
static int shortens_after(int steps) { return FREE_TIME && steps < STEPS; }

/* The node of a plan that takes the place of `node` after some steps, with the end held. */
static int shifted_node(int steps, int node) {
    const double stride = shortens_after(steps) ? (double)(STEPS - steps) / STEPS : 1;
    return node == STEPS ? STEPS : (int)smaller(node * stride + steps, STEPS);
}

/* What is left of the plan after some steps. With recourse, the other scenarios have their `tails`,
 * unless that is null. */
static void shift_plan(const Memory *m, const double *tails, int steps, double *decision) {
    for (int s = 0; s < (RECOURSE ? SCENARIOS : 1); ++s)
        for (int row = s ? SHARED_ROWS : 0; row < PLAN_ROWS; ++row) {
            const int node = shifted_node(steps, row);
            const int nominal = (node < PLAN_ROWS ? node : PLAN_ROWS - 1) * CONTROLS;
            const int from = tails ? own_place(s, nominal) : nominal;
            memcpy(decision + own_place(s, row * CONTROLS),
                   from < NOMINAL ? m->decision + from : tails + (from - NOMINAL),
                   CONTROLS * sizeof *decision);
        }
    for (int j = PLAN; j < NOMINAL; ++j)
        decision[j] = m->decision[j] - (shortens_after(steps) ? steps * interval_of(m) : 0);
}

/* An earlier plan, and what can be made of it later. */

/* Times that differ by less than this share of a step are the same. */
#define SAME_TIME BY_PRECISION(1e-9, 1e-5)

/* When a call is made, and what the actuators have been doing. */
typedef struct {
    Seconds time;
    double previous[CONTROLS]; /* the input in force, or NaN */
    double elapsed;            /* for how long; 0 stands for one step */
    double past[SOME(QUEUED)]; /* the delayed inputs that are on their way, or NaN */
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
    return m->exists ? m->made.time + (Seconds)(interval_of(m) * stretch_of(0)) : 0;
}

/* How many steps of the plan have passed by `time`, from -1 to beyond all that it sent. */
static double steps_until(const Memory *m, Seconds time) {
    if (!m->exists) return -1;
    const double place = (double)(time - m->made.time) / interval_of(m);
    int step = 0;
    while (UNEVEN && step + 1 < STEPS && place_of(step + 1) < place) ++step;
    return clipped(step + (place - place_of(step)) / stretch_of(step), -1, STEPS + 1 + QUEUED);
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
        if (steps - row <= 1.5 && (FREE_TIME || UNEVEN || fabs(steps - row - 1) > SAME_TIME))
            now->elapsed = (steps - row) * (interval_of(m) * stretch_of(row));
    }
}

/* What has taken the place of a queue's number `i` after some steps of the plan. */
static double sent_later(const Memory *m, int i, int steps) {
    const int row = steps - queue_ages[i];
    if (row < 0) return m->made.past[i + steps * queue_strides[i]];
    return m->decision[(row < STEPS ? row : STEPS - 1) * CONTROLS + queue_controls[i]];
}

/* Moves the queues on to `now->time`. Between two steps they hold the mean inputs. */
static void follow_queues(const Memory *m, Moment *now) {
    const double steps = steps_until(m, now->time);
    const int whole = (int)larger(steps + SAME_TIME, 0);
    const double part = steps - whole > SAME_TIME ? steps - whole : 0;
    for (int i = 0; i < QUEUED; ++i) {
        const double first = steps < -0.5 ? (double)NAN : sent_later(m, i, whole);
        now->past[i] = part > 0 ? first + part * (sent_later(m, i, whole + 1) - first) : first;
    }
}

/* A free horizon ends at the same moment as before, so its steps shorten. */
static int shortens_after(int steps) { return FREE_TIME && steps < STEPS; }

/* The node of a plan that takes the place of `node` after some steps, with the end held. */
static int shifted_node(int steps, int node) {
    int nearest = node;
    while (UNEVEN && nearest < STEPS &&
           place_of(nearest) + stretch_of(nearest) / 2 < place_of(node) + place_of(steps))
        ++nearest;
    if (UNEVEN) return nearest;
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

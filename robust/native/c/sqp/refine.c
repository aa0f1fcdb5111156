/* One step's solves: from the best of several starts, and in a frame that the ends of the front
 * complete where the user has set none. */

/* With three objectives or more, the best plans for each alone can all lie along one edge of the
 * front. The best plans for all objectives but one then follow. */
#define CORNERS (OBJECTIVES > 2 ? 2 * OBJECTIVES : OBJECTIVES)
#define MOST_STARTS (OBJECTIVES + 2 + CORNERS) /* a library's, the last plan, and those */
#define FIRST_MISMATCH 1.1
#define LATER_MISMATCH 10.0
#define MOST_PASSES 6

typedef struct {
    Attempt attempts[CORNERS];
    Frame frame;
    int count, found, conflicting;
} Ends;

typedef struct {
    Sqp sqp;
    Frame frame; /* NaN is "not set" */
    double preference[OBJECTIVES];
    Attempt starts[MOST_STARTS], result, other, escaped, before_retry;
    int start_count;
    int is_warm; /* whether the starts are earlier plans, and not a guess */
    int was_bold; /* whether a solve of this step was */
    int real_time_iterations; /* that are enough from such starts; 0 for as many as it takes */
    Ends ends, again;
    double last_scale[OBJECTIVES]; /* seeds the next step's, if has_scale */
    int has_scale;
    double moved[OBJECTIVES], probed_at[OBJECTIVES]; /* by the last probes, and from where */
    Seconds time, last_time; /* the latter and the aim are the last solve's, if has_multipliers */
    Aim last_aim;
    int has_multipliers;
} Refiner;

static int is_complete(const Frame *frame) {
    return all_finite(frame->reference, OBJECTIVES) && all_finite(frame->scale, OBJECTIVES);
}

/* Keeps the better of two attempts in `kept`. Only a clearly better plan outranks a solved one. */
static void keep_better(const Aim *aim, Attempt *kept, const Attempt *other) {
    const double loss = score_merit(aim, &other->score) - score_merit(aim, &kept->score);
    const int close =
        other->score.shortfall == 0 && kept->score.shortfall == 0 && loss < 1e-3 * CLEAR_GAIN;
    if ((other->ending == SOLVED && close) || ranks_before(aim, &other->score, &kept->score))
        *kept = *other;
}

/* The gradient is zero at a point of symmetry, whether or not that is a minimum. So unless the
 * curvature has shown it to be one, `other` is solved for again from elsewhere. */
static void leave_saddle(Refiner *r, const double *start) {
    const Program *p = &r->sqp.program;
    if (!r->sqp.is_shifted ||
        !nudge_plan(&p->horizon, start, r->other.decision, r->escaped.decision))
        return;
    for (int k = 0; k < (r->is_warm ? 1 : SCATTERED); ++k) {
        const double merit = score_merit(&p->aim, &r->other.score);
        if (!r->is_warm) scatter_plan(&p->horizon, k, r->escaped.decision);
        improve(&r->sqp, &r->escaped);
        if (r->escaped.score.shortfall == 0 &&
            score_merit(&p->aim, &r->escaped.score) < merit - CLEAR_GAIN * (1 + fabs(merit)))
            r->other = r->escaped;
    }
}

/* Bold steps from a guess can end in a poor minimum, as a pendulum that turns over once too often.
 * So `other` is then solved for again with caution. */
static void repeat_with_caution(Refiner *r, const Attempt *start) {
    if (r->is_warm || !r->sqp.was_bold) return;
    r->escaped = *start;
    r->sqp.is_cautious = 1;
    improve(&r->sqp, &r->escaped);
    r->sqp.is_cautious = 0;
    if (r->escaped.ending == SOLVED || r->other.ending != SOLVED)
        keep_better(&r->sqp.program.aim, &r->other, &r->escaped);
}

/* How far the horizon has moved since the last solve, if its multipliers suit the present aim. */
static int steps_since_solve(const Refiner *r) {
    const Program *p = &r->sqp.program;
    const double steps = (double)(r->time - r->last_time) / (DURATION / STEPS);
    int suit = r->has_multipliers && r->is_warm && !FREE_TIME && steps > -0.5 && steps < STEPS;
    for (int i = 0; i < OBJECTIVES; ++i)
        suit &= fabs(p->aim.preference[i] - r->last_aim.preference[i]) <= 0.1 &&
                fabs(p->aim.weight[i] / r->last_aim.weight[i] - 1) <= 0.1;
    return suit ? (int)(steps + 0.5) : -1;
}

/* Solves from each of the starts, the best first, until one converges or is cut off. Those after
 * the first `fresh` are optima already, of another aim. */
static void solve_from(Refiner *r, Attempt *starts, int count, int fresh, Attempt *result) {
    Program *p = &r->sqp.program;
    int tried[MOST_STARTS] = {0};
    for (int k = 0; k < count && count > 1; ++k) score_start(&p->horizon, &starts[k]);
    for (int turn = 0; turn < count; ++turn) {
        int next = -1;
        for (int k = 0; k < count; ++k)
            if (!tried[k] &&
                (next < 0 || ranks_before(&p->aim, &starts[k].score, &starts[next].score)))
                next = k;
        tried[next] = 1;
        r->other = starts[next];
        r->sqp.was_bold = 0;
        r->sqp.steps_since = steps_since_solve(r);
        improve(&r->sqp, &r->other);
        r->was_bold |= r->sqp.was_bold, r->sqp.is_prepared = 0;
        const long made = r->sqp.iterations; /* any further solve overwrites the multipliers */
        if (MULTIPLE_SHOOTING && next < fresh) repeat_with_caution(r, &starts[next]);
        if (r->other.ending == SOLVED && next < fresh) leave_saddle(r, starts[next].decision);
        const int goes_on = r->other.ending == CUT_OFF && r->sqp.enough_iterations;
        r->has_multipliers = (r->other.ending == SOLVED || goes_on) && r->sqp.iterations == made;
        r->last_aim = p->aim, r->last_time = r->time;
        if (turn)
            keep_better(&p->aim, result, &r->other);
        else
            *result = r->other;
        if (r->other.ending == SOLVED || r->other.ending == CUT_OFF) return;
    }
}

/* How much each objective moves near the first start, where it is at `reference`. */
static void probe_objectives(Refiner *r, const double *reference) {
    Horizon *h = &r->sqp.program.horizon;
    const double *centre = r->starts[0].decision;
    double *probe = r->other.decision, *moved = r->moved;
    memset(r->moved, 0, sizeof r->moved);
    memcpy(r->probed_at, reference, sizeof r->probed_at);
    for (int side = 0; side < 2; ++side) {
        for (int j = 0; j < DECISION; ++j) {
            const double reach =
                smaller((h->upper[j] - h->lower[j]) / 4, larger(fabs(centre[j]), scale_of(h, j)));
            const double share = probe_shares[side * NOMINAL + nominal_place(j)];
            probe[j] = clipped(centre[j] + share * reach, h->lower[j], h->upper[j]);
        }
        roll_out(h, probe);
        for (int i = 0; i < OBJECTIVES; ++i)
            moved[i] = larger(fabs(h->lines[COST_LINE(i, 0)] - reference[i]), moved[i]);
    }
}

/* Each objective at the first start, and a first idea of its scale. */
static void guess_frame(Refiner *r, Frame *frame) {
    double *moved = r->moved;
    int is_known = r->is_warm;
    score_start(&r->sqp.program.horizon, &r->starts[0]);
    for (int i = 0; i < OBJECTIVES; ++i) {
        frame->reference[i] = r->sqp.program.horizon.lines[COST_LINE(i, 0)];
        const double ratio = fabs(frame->reference[i] / r->probed_at[i]);
        is_known &= ratio > 0.1 && ratio < 10;
    }
    if (!is_known && !r->has_scale) probe_objectives(r, frame->reference);
    for (int i = 0; i < OBJECTIVES; ++i) {
        if (!isfinite(frame->reference[i])) frame->reference[i] = 0;
        /* The probes are rollouts, which may run away where the start's own states do not. */
        if (r->starts[0].path && frame->reference[i] != 0)
            moved[i] = smaller(moved[i], 1e4 * fabs(frame->reference[i]));
        frame->scale[i] = isfinite(moved[i]) && moved[i] > 0 ? moved[i] : 1;
        if (OBJECTIVES == 1) /* a lone cost is solved for to a share of its own size */
            frame->scale[i] =
                clipped(fabs(frame->reference[i]), 1e-4 * frame->scale[i], frame->scale[i]);
        if (r->has_scale) frame->scale[i] = r->last_scale[i];
    }
}

/* Sets the frame that the ends span, which were found in the one `used`. */
static void span_frame(Ends *ends, const Frame *used) {
    int behind[CORNERS] = {0};
    for (int i = 0; i < OBJECTIVES; ++i) {
        double ideal = INFINITY, nadir = -INFINITY;
        for (int k = 0; k < ends->count; ++k) {
            ideal = smaller(ideal, ends->attempts[k].score.worst[i]);
            nadir = larger(nadir, ends->attempts[k].score.worst[i]);
        }
        const double size = larger(fabs(ideal), fabs(nadir));
        const double noise =
            larger(0.1 * CLEAR_GAIN * used->scale[i], BY_PRECISION(1e-9, 1e-5) * size);
        for (int k = 0; k < ends->count; ++k)
            behind[k] |= ends->attempts[k].score.worst[i] - ideal > noise;
        ends->frame.reference[i] = ideal;
        /* Without a spread, an objective's own size says how finely it must be solved for. */
        ends->frame.scale[i] = nadir - ideal > noise ? nadir - ideal
                               : size > noise        ? smaller(size, used->scale[i])
                                                     : used->scale[i];
    }
    ends->conflicting = 1;
    for (int k = 0; k < ends->count; ++k) ends->conflicting &= behind[k];
}

/* Finds the corners by the scales `used`: each from its `earlier` self, or from the starts. */
static void solve_ends(Refiner *r, const Frame *used, Ends *ends, Ends *earlier) {
    ends->frame = *used;
    ends->found = ends->conflicting = 1;
    for (int k = 0; k < CORNERS && ends->conflicting; ++k) {
        double preference[OBJECTIVES];
        for (int i = 0; i < OBJECTIVES; ++i)
            preference[i] = k < OBJECTIVES ? i == k : i != k - OBJECTIVES;
        set_aim(&r->sqp.program.aim, preference, ends->frame.reference, used->scale);
        if (earlier && k < earlier->count)
            solve_from(r, &earlier->attempts[k], 1, 0, &ends->attempts[k]);
        else
            solve_from(r, r->starts, r->start_count, r->start_count, &ends->attempts[k]);
        ends->count = k + 1;
        if (ends->attempts[k].ending != SOLVED) {
            ends->frame = *used;
            ends->found = ends->conflicting = 0;
        } else if (ends->count % OBJECTIVES == 0) {
            span_frame(ends, used);
        }
    }
}

/* The ends are solved for again while the scales used are off by more than a factor: a small one
 * at first, and a large one where the last step's scales were there to start from. */
static void find_ends(Refiner *r) {
    Ends *ends = &r->ends;
    Frame used;
    guess_frame(r, &used);
    solve_ends(r, &used, ends, NULL);
    for (int pass = 1; pass < MOST_PASSES; ++pass) {
        double mismatch = 1;
        for (int i = 0; i < OBJECTIVES; ++i) {
            const double ratio = ends->frame.scale[i] / used.scale[i];
            mismatch = larger(mismatch, larger(ratio, 1 / ratio));
        }
        if (mismatch < (ends->conflicting && !r->has_scale ? FIRST_MISMATCH : LATER_MISMATCH))
            break;
        used = ends->frame;
        solve_ends(r, &used, &r->again, ends);
        if (!r->again.found) break;
        *ends = r->again;
    }
    r->has_scale = ends->conflicting;
    memcpy(r->last_scale, ends->frame.scale, sizeof r->last_scale);
}

/* Leaves the best plan from the starts in `result`. Returns whether `recover` is worth a try. */
static int refine(Refiner *r) {
    Aim *aim = &r->sqp.program.aim;
    const Ends *ends = &r->ends;
    Frame frame = r->frame;
    int count = r->start_count, preferred = 0;
    const int complete = is_complete(&frame);
    /* The last plan is no start near the corners, and a rough frame would change the preference. */
    const int is_near = r->is_warm && (complete || OBJECTIVES == 1);
    r->sqp.enough_iterations = is_near ? r->real_time_iterations : 0;
    if (!complete) find_ends(r);
    for (int i = 0; i < OBJECTIVES; ++i) {
        if (isnan(frame.reference[i])) frame.reference[i] = ends->frame.reference[i];
        if (isnan(frame.scale[i])) frame.scale[i] = ends->frame.scale[i];
        preferred += r->preference[i] > 0;
    }
    set_aim(aim, r->preference, frame.reference, frame.scale);
    if (!complete && (OBJECTIVES == 1 || (ends->found && (!ends->conflicting || preferred == 1)))) {
        r->result = ends->attempts[0];
        for (int i = 1; i < ends->count; ++i)
            if (ranks_before(aim, &ends->attempts[i].score, &r->result.score))
                r->result = ends->attempts[i];
    } else {
        for (int i = 0; !complete && ends->found && i < ends->count; ++i)
            r->starts[count++] = ends->attempts[i];
        solve_from(r, r->starts, count, r->start_count, &r->result);
    }
    /* A controller that follows its last plan has no time to doubt every infeasible step. */
    return r->result.ending >= STALLED || (r->result.ending == LEAST_VIOLATION && !r->is_warm);
}

/* Solves from the first start alone, and keeps the better result. Returns whether to try on. */
static int retry(Refiner *r) {
    r->before_retry = r->result;
    r->start_count = 1;
    r->has_scale = r->is_warm = 0;
    const int failed = refine(r);
    if (r->before_retry.ending != LEAST_VIOLATION || r->result.score.shortfall == 0)
        keep_better(&r->sqp.program.aim, &r->before_retry, &r->result);
    r->result = r->before_retry;
    return failed;
}

/* After refine has failed: solves from the guess, unless that was its start, and the escapes. */
static void recover(Refiner *r, const double *guess, const double *path) {
    double *start = r->starts[0].decision;
    memcpy(start, guess, DECISION * sizeof *start);
    r->starts[0].path = path;
    if (r->is_warm && !retry(r)) return;
    r->starts[0].path = NULL;
    for (int k = 0; k < ESCAPES; ++k) {
        int is_new = path != NULL;
        escape_plan(&r->sqp.program.horizon, k, start);
        for (int j = 0; j < DECISION; ++j) is_new |= start[j] != guess[j];
        if (is_new && !retry(r)) return;
    }
}

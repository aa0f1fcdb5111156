/* One step's solves: from the best of several starts, and in a frame that the ends of the front
 * complete where the user has set none. */

#define MOST_STARTS (2 * OBJECTIVES + 2) /* the library's plans, the last plan, and the ends */
#define SCALE_MISMATCH 10.0 /* the ends are solved for again while their scales are this far off \
                             */
#define MOST_PASSES 4

typedef struct {
    double reference[OBJECTIVES], scale[OBJECTIVES];
} Frame;

typedef struct {
    Attempt attempts[OBJECTIVES];
    Frame frame;
    int found, conflicting;
} Ends;

typedef struct {
    Sqp sqp;
    Frame frame; /* NaN is "not set" */
    double preference[OBJECTIVES];
    Attempt starts[MOST_STARTS], result, other, before_retry;
    int start_count;
    Ends ends, again;
    double last_scale[OBJECTIVES]; /* seeds the next step's, if has_scale */
    int has_scale;
} Refiner;

static int is_complete(const Frame *frame) {
    return all_finite(frame->reference, OBJECTIVES) && all_finite(frame->scale, OBJECTIVES);
}

/* Keeps the better of two attempts in `kept`. Only a clearly better plan outranks a solved one. */
static void keep_better(const Aim *aim, Attempt *kept, const Attempt *other) {
    const int close = other->score.shortfall == 0 && kept->score.shortfall == 0 &&
                      merit_of(aim, other->score.worst) < merit_of(aim, kept->score.worst) + 1e-9;
    if ((other->ending == SOLVED && close) || ranks_before(aim, &other->score, &kept->score))
        *kept = *other;
}

/* Solves from each of the starts, the best first, until one converges or is cut off. */
static void solve_from(Refiner *r, Attempt *starts, int count, Attempt *result) {
    Program *p = &r->sqp.program;
    int tried[MOST_STARTS] = {0};
    for (int k = 0; k < count; ++k) score_plan(&p->horizon, starts[k].decision, &starts[k].score);
    for (int turn = 0; turn < count; ++turn) {
        int next = -1;
        for (int k = 0; k < count; ++k)
            if (!tried[k] &&
                (next < 0 || ranks_before(&p->aim, &starts[k].score, &starts[next].score)))
                next = k;
        tried[next] = 1;
        r->other = starts[next];
        improve(&r->sqp, &r->other);
        if (turn)
            keep_better(&p->aim, result, &r->other);
        else
            *result = r->other;
        if (r->other.ending == SOLVED || r->other.ending == CUT_OFF) return;
    }
}

/* Each objective at the first start, and how much it moves nearby: a first idea of its scale. */
static void guess_frame(Refiner *r, Frame *frame) {
    Horizon *h = &r->sqp.program.horizon;
    const double *centre = r->starts[0].decision;
    double *probe = r->other.decision, moved[OBJECTIVES] = {0};
    roll_out(h, centre);
    for (int i = 0; i < OBJECTIVES; ++i) frame->reference[i] = h->lines[COST_LINE(i, 0)];
    for (int side = 0; side < 2; ++side) {
        for (int j = 0; j < DECISION; ++j) {
            const double scale = j < PLAN ? control_scale[j % CONTROLS] : DURATION;
            const double reach =
                smaller((h->upper[j] - h->lower[j]) / 4, larger(fabs(centre[j]), scale));
            const double share = probe_shares[side * DECISION + j];
            probe[j] = clipped(centre[j] + share * reach, h->lower[j], h->upper[j]);
        }
        roll_out(h, probe);
        for (int i = 0; i < OBJECTIVES; ++i)
            moved[i] = larger(fabs(h->lines[COST_LINE(i, 0)] - frame->reference[i]), moved[i]);
    }
    for (int i = 0; i < OBJECTIVES; ++i) {
        if (!isfinite(frame->reference[i])) frame->reference[i] = 0;
        frame->scale[i] = isfinite(moved[i]) && moved[i] > 0 ? moved[i] : 1;
        if (r->has_scale) frame->scale[i] = r->last_scale[i];
    }
}

/* Replaces the frame in which the ends were found by the one that they span. */
static void span_frame(Ends *ends) {
    int behind[OBJECTIVES] = {0};
    for (int i = 0; i < OBJECTIVES; ++i) {
        double ideal = INFINITY, nadir = -INFINITY, *scale = &ends->frame.scale[i];
        for (int k = 0; k < OBJECTIVES; ++k) {
            ideal = smaller(ideal, ends->attempts[k].score.worst[i]);
            nadir = larger(nadir, ends->attempts[k].score.worst[i]);
        }
        const double size = larger(fabs(ideal), fabs(nadir));
        const double noise = larger(1e-7 * *scale, 1e-9 * size);
        for (int k = 0; k < OBJECTIVES; ++k)
            behind[k] |= ends->attempts[k].score.worst[i] - ideal > noise;
        ends->frame.reference[i] = ideal;
        /* Without a spread, an objective's own size says how finely it must be solved for. */
        if (nadir - ideal > noise)
            *scale = nadir - ideal;
        else if (size > noise)
            *scale = smaller(size, *scale);
    }
    ends->conflicting = 1;
    for (int k = 0; k < OBJECTIVES; ++k) ends->conflicting &= behind[k];
}

/* Minimises each objective alone in `ends->frame`: from its `earlier` end, or from the starts. */
static void solve_ends(Refiner *r, Ends *ends, Ends *earlier) {
    ends->found = ends->conflicting = 0;
    for (int i = 0; i < OBJECTIVES; ++i) {
        double alone[OBJECTIVES] = {0};
        alone[i] = 1;
        set_aim(&r->sqp.program.aim, alone, ends->frame.reference, ends->frame.scale);
        solve_from(r, earlier ? &earlier->attempts[i] : r->starts, earlier ? 1 : r->start_count,
                   &ends->attempts[i]);
        if (ends->attempts[i].ending != SOLVED) return;
    }
    ends->found = 1;
    span_frame(ends);
}

static void find_ends(Refiner *r) {
    Ends *ends = &r->ends;
    guess_frame(r, &ends->frame);
    Frame used = ends->frame;
    solve_ends(r, ends, NULL);
    for (int pass = 1; pass < MOST_PASSES; ++pass) {
        double mismatch = 1;
        for (int i = 0; i < OBJECTIVES; ++i) {
            const double ratio = ends->frame.scale[i] / used.scale[i];
            mismatch = larger(mismatch, larger(ratio, 1 / ratio));
        }
        if (mismatch < SCALE_MISMATCH) break;
        used = r->again.frame = ends->frame;
        solve_ends(r, &r->again, ends);
        if (!r->again.found) break;
        *ends = r->again;
    }
    r->has_scale = ends->conflicting;
    memcpy(r->last_scale, ends->frame.scale, sizeof r->last_scale);
}

/* Leaves the best plan from the starts in `result`. Returns whether the guess is worth a try. */
static int refine(Refiner *r) {
    Aim *aim = &r->sqp.program.aim;
    const Ends *ends = &r->ends;
    Frame frame = r->frame;
    int count = r->start_count, preferred = 0;
    const int complete = is_complete(&frame);
    if (!complete) find_ends(r);
    for (int i = 0; i < OBJECTIVES; ++i) {
        if (isnan(frame.reference[i])) frame.reference[i] = ends->frame.reference[i];
        if (isnan(frame.scale[i])) frame.scale[i] = ends->frame.scale[i];
        preferred += r->preference[i] > 0;
    }
    set_aim(aim, r->preference, frame.reference, frame.scale);
    if (!complete && (OBJECTIVES == 1 || (ends->found && (!ends->conflicting || preferred == 1)))) {
        r->result = ends->attempts[0];
        for (int i = 1; i < OBJECTIVES; ++i)
            if (ranks_before(aim, &ends->attempts[i].score, &r->result.score))
                r->result = ends->attempts[i];
    } else {
        for (int i = 0; i < OBJECTIVES && !complete && ends->found; ++i)
            r->starts[count++] = ends->attempts[i];
        solve_from(r, r->starts, count, &r->result);
    }
    return r->result.ending >= STALLED;
}

/* After refine has failed: solves from the first start alone, and keeps the better result. */
static void retry(Refiner *r) {
    r->before_retry = r->result;
    r->start_count = 1;
    r->has_scale = 0;
    refine(r);
    keep_better(&r->sqp.program.aim, &r->before_retry, &r->result);
    r->result = r->before_retry;
}

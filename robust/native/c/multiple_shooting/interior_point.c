/* Mehrotra's predictor and corrector, for a step's quadratic program.
 *
 * The exact Hessian need only be convex where the pieces leave the step free, so it is shifted only
 * when the recursion fails. Barriers and shifts are counted in the size of the merit. */

#define MOST_NEWTON_MOVES 60
#define LEAST_BARRIER BY_PRECISION(1e-14, 1e-7)

/* Raises the shift until the recursion succeeds. Returns 0 if none is enough. */
static int convexify(Program *p, int with_pieces) {
    for (int attempt = 0; attempt < 40; ++attempt) {
        if (factorise_shifted(p, with_pieces, 0)) {
            if (attempt) p->last_shift = p->shift;
            return 1;
        }
        const double first = p->last_shift > 0 ? p->last_shift / 4 : 1e-4 * p->size;
        p->shift = larger(4 * p->shift, first);
    }
    return 0;
}

/* Starts the pieces at a step of zero. Each moves from its room and its last multiplier to where
 * their product is the `barrier`, counted in its unit and in the size of the merit. */
static void centre_pieces(Program *p, double barrier) {
    Pieces *c = &p->pieces;
    measure_pieces(p);
    c->count = 0;
    for (int k = 0; k < PIECES; ++k) {
        c->counts[k] = c->unit[k] > 0, c->count += c->unit[k] > 0;
        if (c->unit[k] == 0) {
            c->slack[k] = 1, c->dual[k] = 0;
            continue;
        }
        const double dual_unit = p->size / c->unit[k];
        const double lead = larger(c->room[k], 0) / c->unit[k] - c->dual[k] / dual_unit;
        const double big = (fabs(lead) + sqrt(lead * lead + 4 * barrier)) / 2;
        const double little = barrier / big;
        c->slack[k] = c->unit[k] * (lead > 0 ? big : little);
        c->dual[k] = dual_unit * (lead > 0 ? little : big);
    }
}

static void stiffen_pieces(Program *p) {
    Pieces *c = &p->pieces;
    for (int k = 0; k < PIECES; ++k) {
        c->give[k] = c->counts[k] / (c->slack[k] + c->yield[k] * c->dual[k]);
        c->stiffness[k] = c->dual[k] * c->give[k];
    }
    find_stiffness(p);
}

/* The Newton step to products of slack and multiplier of `target`, less `bend` times the product of
 * their last steps. Returns the share of it at which the first of them reaches zero. */
static double find_newton_move(Program *p, double unjoined, double target, double bend) {
    Pieces *c = &p->pieces;
    double fastest = 0;
    for (int k = 0; k < PIECES; ++k) {
        const double second = bend > 0 ? bend * c->slack_change[k] * c->dual_change[k] : 0;
        c->slack_change[k] = target - second; /* the product that is aimed at, for now */
        c->push[k] = (c->slack_change[k] - c->dual[k] * c->room[k]) * c->give[k];
    }
    find_room_changes(p, unjoined, 1);
    for (int k = 0; k < GAP_PIECE(0); ++k)
        c->dual_change[k] = c->push[k] - c->stiffness[k] * c->room_change[k];
    for (int k = 0; k < PIECES; ++k) {
        const double dual = c->dual[k] + (1 - c->counts[k]);
        const double inverse = c->counts[k] / (dual * c->slack[k]);
        const double dual_rate = c->dual_change[k] * c->slack[k] * inverse;
        const double slack_rate = c->slack_change[k] * inverse - c->counts[k] - dual_rate;
        c->slack_change[k] = slack_rate * c->slack[k];
        c->push[k] = -smaller(dual_rate, slack_rate);
    }
    for (int k = 0; k < PIECES; ++k) fastest = larger(c->push[k], fastest);
    return fastest > 0.5 ? 1 / fastest : 2;
}

/* The mean product of slack and multiplier, after a share of the Newton step. */
static double barrier_after(const Pieces *c, double share) {
    double sum = 0;
    for (int k = 0; k < PIECES; ++k)
        sum += (c->slack[k] + share * c->slack_change[k]) *
               (c->dual[k] + share * c->dual_change[k]);
    return sum / larger(c->count, 1);
}

static void take_newton_move(Program *p, double share) {
    Pieces *c = &p->pieces;
    for (int k = 0; k < PIECES; ++k) {
        c->room[k] += share * c->counts[k] * c->room_change[k];
        c->slack[k] += share * c->slack_change[k];
        c->dual[k] += share * c->dual_change[k];
    }
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) add_scaled(p->step[node][s], share, p->newton[node][s]);
    for (int j = 0; j < DECISION; ++j) p->moves[j] += share * p->newton_moves[j];
    for (int line = 0; line < LINES; ++line) p->lines[line] += share * p->newton_lines[line];
}

/* Whether no row's side is still exceeded by much, which a piece's yield allows for a while. */
static int sides_hold(const Program *p, double allowed) {
    int hold = 1;
    for (int line = COSTS; line < LINES; ++line) {
        const double *room = p->pieces.room + SIDE_PIECE(line);
        hold &= smaller(room[0], room[1]) >= -allowed * p->line_unit[line];
    }
    return hold;
}

/* Finds `step`, `moves` and the `lines` that they predict, starting near the pieces' multipliers at
 * a `barrier`. A long step ends at up to a `rough` barrier. Returns 0 if it had to stop short. */
static int follow_central_path(Program *p, double barrier, double rough) {
    Pieces *c = &p->pieces;
    double unjoined = p->has_defects, unsolved = 1; /* shares of the first residuals */
    memset(p->step, 0, sizeof p->step);
    memset(p->moves, 0, sizeof p->moves);
    memcpy(p->lines, p->constants, sizeof p->lines);
    p->factors = NO_FACTORS;
    centre_pieces(p, barrier);
    barrier *= p->size;
    for (int count = 0, waited = 0; count < MOST_NEWTON_MOVES; ++count) {
        const double shift = p->shift;
        double share, reach = 2, target = 0, bend = 0;
        stiffen_pieces(p);
        if (!(p->may_shift ? convexify(p, 1) : factorise_shifted(p, 1, 0))) return 0;
        if (p->shift > shift) unsolved = 1;
        if (HAS_EPIGRAPH) factorise_epigraph(p);
        find_curved(p);
        for (int is_corrector = 0; is_corrector < 1 + (c->count > 0); ++is_corrector) {
            reach = find_newton_move(p, unjoined, target, bend);
            if (is_corrector) break;
            bend = smaller(reach, 1);
            const double ratio = clipped(barrier_after(c, bend) / barrier, 0, 1);
            target = larger(barrier * ratio * ratio * ratio, 0.1 * LEAST_BARRIER * p->size);
        }
        share = smaller(1, reach * (1 - clipped(target / barrier, BY_PRECISION(1e-5, 1e-3), 0.01)));
        barrier = barrier_after(c, share);
        if (!(barrier <= DBL_MAX) || !all_finite(p->newton_moves, DECISION)) return 0;
        take_newton_move(p, share);
        unjoined *= 1 - share, unsolved *= 1 - share;
        const double length = smaller(step_length(p), 1);
        if (barrier > p->size * larger(rough * length * length, LEAST_BARRIER)) continue;
        if (unsolved > BY_PRECISION(1e-5, 1e-4)) continue;
        if (sides_hold(p, slack_allowed(rough > 0 ? length : 0)) || ++waited > 3) return 1;
    }
    return 0;
}

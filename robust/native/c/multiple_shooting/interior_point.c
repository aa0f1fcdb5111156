/* Mehrotra's predictor and corrector, for a step's quadratic program.
 *
 * The exact Hessian need only be convex where the pieces leave the step free, so it is shifted only
 * when the recursion fails. Barriers and shifts are counted in the size of the merit. */

#define MOST_NEWTON_MOVES 60
#define LEAST_BARRIER 1e-14
#define LEAST_SHIFT 1e-11
#define FIXED 1e40 /* the stiffness of a variable whose bounds coincide */

/* The shift weighs each input, and the mean over the scenarios of each state. */
static double shift_on(const Program *p, int variable) {
    const double unit = p->stages.unit[variable];
    return p->shift * (variable < PLAN ? 1 : STEPS) / (unit * unit);
}

static int factorise_shifted(Program *p, int with_pieces) {
    const double *stiffness = p->pieces.stiffness, *unit = p->stages.state_unit;
    for (int j = 0; j < DECISION; ++j) {
        p->added.diagonal[j] = shift_on(p, j);
        if (!(p->least[j] < p->most[j]))
            p->added.diagonal[j] = FIXED * p->size / (p->stages.unit[j] * p->stages.unit[j]);
        else if (with_pieces)
            p->added.diagonal[j] += stiffness[BOUND_PIECE(j)] + stiffness[BOUND_PIECE(j) + 1];
    }
    for (int i = 0; i < STATES; ++i)
        p->added.on_states[i] = p->shift / (SCENARIOS * unit[i] * unit[i]);
    for (int line = 0; line < LINES && !with_pieces; ++line)
        p->added.own[line] = p->added.cross[line] = 0;
    return factorise(&p->riccati, &p->stages, &p->added, p->has_defects);
}

/* Raises the shift until the recursion succeeds. Returns 0 if none is enough. */
static int convexify(Program *p, int with_pieces) {
    for (int attempt = 0; attempt < 40; ++attempt) {
        if (factorise_shifted(p, with_pieces)) {
            if (attempt) p->last_shift = p->shift;
            return 1;
        }
        const double first = p->last_shift > 0 ? p->last_shift / 4 : 1e-4 * p->size;
        p->shift = larger(4 * p->shift, first);
    }
    return 0;
}

/* The shifted Hessian times the step, but for the shift on the decision. */
static void find_curved(Program *p) {
    memset(p->curved, 0, sizeof p->curved);
    for (int node = 0; node <= STEPS; ++node) {
        for (int s = 0; s < SCENARIOS; ++s)
            for (int i = 0; i < STATES; ++i)
                p->curved[node][SLOT(s, i)] = p->added.on_states[i] * p->step[node][SLOT(s, i)];
        add_curved(p->stages.at[node], p->step[node], p->curved[node]);
    }
}

/* Sweeps back the Lagrangian's gradient, with the lines' `forces` and those of the bounds that are
 * in `reduced`. It follows find_curved. */
static void reduce_gradient(Program *p, double unjoined) {
    for (int j = 0; j < DECISION; ++j) p->reduced[j] += shift_on(p, j) * p->moves[j];
    memcpy(p->gradient, p->curved, sizeof p->gradient);
    add_gradients(&p->stages, p->forces, p->gradient);
    sweep_back(&p->riccati, &p->stages, unjoined, p->gradient, p->reduced);
}

/* The rise of each group of rows while its weight stays, were the lines `moved`, or else not. */
static void find_rises(Program *p, const double *moved) {
    Pieces *c = &p->pieces;
    for (int group = 0; group < ROW_GROUPS; ++group) {
        double excess = group_sum(c->dual, group) - group_weight(p, group);
        excess += group_sum(c->push, group);
        for (int line = first_line(group); moved && line < line_after(group); ++line)
            excess +=
                (c->stiffness[SIDE_PIECE(line)] - c->stiffness[SIDE_PIECE(line) + 1]) * moved[line];
        c->rise[group] = excess * c->compliance[group];
    }
}

static void move_by_reduced(Program *p, double unjoined) {
    sweep_forward(&p->riccati, &p->stages, unjoined, p->reduced, p->newton, p->newton_moves);
    move_lines(&p->stages, p->newton, p->newton_lines);
    find_rises(p, p->newton_lines);
}

/* The Newton step of the nodes and of each piece's room, for the pieces' `push`. */
static void find_room_changes(Program *p, double unjoined) {
    Pieces *c = &p->pieces;
    find_rises(p, NULL);
    line_multipliers(p, p->forces);
    for (int group = 0; group < ROW_GROUPS; ++group)
        for (int line = first_line(group); line < line_after(group); ++line) {
            const int k = SIDE_PIECE(line);
            p->forces[line] += c->push[k] - c->push[k + 1] -
                               (c->stiffness[k] - c->stiffness[k + 1]) * c->rise[group];
        }
    for (int j = 0, k = BOUND_PIECE(0); j < DECISION; ++j, k += 2)
        p->reduced[j] = (c->dual[k] + c->push[k]) - (c->dual[k + 1] + c->push[k + 1]);
    reduce_gradient(p, unjoined);
    move_by_reduced(p, unjoined);
    if (HAS_EPIGRAPH) {
        solve_epigraph(p);
        move_by_reduced(p, unjoined);
        for (int group = 0; group < SOFT_GROUPS; ++group)
            c->rise[group] -=
                scenario_weight(p, c->dual_change, group % SCENARIOS) * c->compliance[group];
        for (int a = 0; a < ALL_GAPS; ++a) c->room_change[GAP_PIECE(a)] -= gap_change(p, a);
    }
    for (int j = 0, k = BOUND_PIECE(0); j < DECISION; ++j, k += 2)
        c->room_change[k] = -p->newton_moves[j], c->room_change[k + 1] = p->newton_moves[j];
    for (int group = 0; group < ROW_GROUPS; ++group) {
        c->room_change[FLOOR_PIECE(group)] = c->rise[group];
        for (int line = first_line(group); line < line_after(group); ++line) {
            c->room_change[SIDE_PIECE(line)] = c->rise[group] - p->newton_lines[line];
            c->room_change[SIDE_PIECE(line) + 1] = c->rise[group] + p->newton_lines[line];
        }
    }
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
    find_room_changes(p, unjoined);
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
    for (int node = 0; node <= STEPS; ++node) add_scaled(p->step[node], share, p->newton[node]);
    for (int j = 0; j < DECISION; ++j) p->moves[j] += share * p->newton_moves[j];
    for (int line = 0; line < LINES; ++line) p->lines[line] += share * p->newton_lines[line];
}

/* The longest move, in units. */
static double step_length(const Program *p) {
    double length = 0;
    for (int j = 0; j < DECISION; ++j)
        length = larger(length, fabs(p->moves[j]) / p->stages.unit[j]);
    return length;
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
static int solve_program(Program *p, double barrier, double rough) {
    Pieces *c = &p->pieces;
    double unjoined = p->has_defects, unsolved = 1; /* shares of the first residuals */
    memset(p->step, 0, sizeof p->step);
    memset(p->moves, 0, sizeof p->moves);
    memcpy(p->lines, p->constants, sizeof p->lines);
    centre_pieces(p, barrier);
    barrier *= p->size;
    for (int count = 0, waited = 0; count < MOST_NEWTON_MOVES; ++count) {
        const double shift = p->shift;
        double share, reach = 2, target = 0, bend = 0;
        find_stiffness(p);
        if (!(p->may_shift ? convexify(p, 1) : factorise_shifted(p, 1))) return 0;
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
        share = smaller(1, reach * (1 - clipped(target / barrier, 1e-5, 0.01)));
        barrier = barrier_after(c, share);
        if (!(barrier <= DBL_MAX) || !all_finite(p->newton_moves, DECISION)) return 0;
        take_newton_move(p, share);
        unjoined *= 1 - share, unsolved *= 1 - share;
        const double length = smaller(step_length(p), 1);
        if (barrier > p->size * larger(rough * length * length, LEAST_BARRIER)) continue;
        if (unsolved <= 1e-5 && (sides_hold(p, 1e-11 + rough * length) || ++waited > 3)) return 1;
    }
    return 0;
}

/* The multipliers of the dynamics at the solution, laid out as a path. */
static void find_costates(Program *p, double *costates) {
    const double *dual = p->pieces.dual;
    find_curved(p);
    line_multipliers(p, p->forces);
    for (int j = 0; j < DECISION; ++j)
        p->reduced[j] = dual[BOUND_PIECE(j)] - dual[BOUND_PIECE(j) + 1];
    reduce_gradient(p, 0);
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 1; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                costates[IN_PATH(s, node) + i] = p->gradient[node][SLOT(s, i)];
}

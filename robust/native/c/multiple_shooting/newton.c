/* The Newton step of a quadratic program, for any stiffness and push of its pieces.
 * Shifts are counted in the size of the merit. */

#define LEAST_SHIFT BY_PRECISION(1e-11, 1e-6)
#define FIXED BY_PRECISION(1e40, 1e12) /* the stiffness of a variable whose bounds coincide */

/* The shift weighs each input, and the mean over the scenarios of each state. */
static double shift_on(const Program *p, int variable) {
    const double unit = p->stages.unit[variable];
    return p->shift * (nominal_place(variable) < PLAN ? 1 : STEPS) / (unit * unit);
}

static int is_shifted(const Program *p) { return p->shift > LEAST_SHIFT * p->size; }

static int factorise_shifted(Program *p, int with_pieces, int only_first) {
    const double *stiffness = p->pieces.stiffness, *unit = p->stages.state_unit;
    Stiffness *added = &p->added;
    for (int j = 0; j < DECISION; ++j) {
        added->diagonal[j] = shift_on(p, j);
        if (!(p->least[j] < p->most[j]))
            added->diagonal[j] = FIXED * p->size / (p->stages.unit[j] * p->stages.unit[j]);
        else if (with_pieces)
            added->diagonal[j] += stiffness[BOUND_PIECE(j)] + stiffness[BOUND_PIECE(j) + 1];
    }
    for (int i = 0; i < STATES; ++i)
        added->on_states[i] = is_shifted(p) ? p->shift / (SCENARIOS * unit[i] * unit[i]) : 0;
    for (int s = 0; s < SCENARIOS; ++s) added->bears[s] = is_shifted(p) || p->stages.is_curved[s];
    for (int line = COSTS; line < LINES; ++line) {
        if (!with_pieces) added->own[line] = added->cross[line] = 0;
        added->bears[line % SCENARIOS] |= added->own[line] > 0;
    }
    return factorise(&p->riccati, &p->stages, added, p->has_defects, only_first);
}

/* The shifted Hessian times the step, but for the shift on the decision. */
static void find_curved(Program *p) {
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s)
            curve_vector(p->stages.at[node][s].curvatures, p->added.on_states, p->step[node][s],
                         p->curved[node][s]);
}

/* Sweeps back the Lagrangian's gradient, with the lines' `forces` and those of the bounds that are
 * in `reduced`. It is taken at a step of zero, or if that `has_moved`, after find_curved. */
static void reduce_gradient(Program *p, double unjoined, int has_moved) {
    for (int j = 0; j < DECISION && has_moved; ++j) p->reduced[j] += shift_on(p, j) * p->moves[j];
    if (has_moved)
        memcpy(p->gradient, p->curved, sizeof p->gradient);
    else
        memset(p->gradient, 0, sizeof p->gradient);
    add_gradients(&p->stages, p->forces, -1, p->gradient);
    sweep_back(&p->riccati, &p->stages, unjoined, -1, p->gradient, p->reduced);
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
static void find_room_changes(Program *p, double unjoined, int has_moved) {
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
    reduce_gradient(p, unjoined, has_moved);
    move_by_reduced(p, unjoined);
    if (HAS_EPIGRAPH) {
        solve_epigraph(p);
        move_by_reduced(p, unjoined);
        for (int group = 0; group < SOFT_GROUPS; ++group)
            c->rise[group] -=
                scenario_weight(p, c->dual_change, 0, group % SCENARIOS) * c->compliance[group];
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

/* The longest move, in units. */
static double step_length(const Program *p) {
    double length = 0;
    for (int j = 0; j < DECISION; ++j)
        length = larger(length, fabs(p->moves[j]) / p->stages.unit[j]);
    return length;
}

/* By how many units a step of some `length` may exceed a side. */
static double slack_allowed(double length) {
    return BY_PRECISION(1e-11, 1e-5) + BY_PRECISION(1e-7, 1e-3) * length;
}

/* The multipliers of the dynamics at the solution, laid out as a path. */
static void find_costates(Program *p, double *costates) {
    const double *dual = p->pieces.dual;
    find_curved(p);
    line_multipliers(p, p->forces);
    for (int j = 0; j < DECISION; ++j)
        p->reduced[j] = dual[BOUND_PIECE(j)] - dual[BOUND_PIECE(j) + 1];
    reduce_gradient(p, 0, 1);
    for (int s = 0; s < SCENARIOS; ++s)
        for (int node = 1; node <= STEPS; ++node)
            for (int i = 0; i < STATES; ++i)
                costates[IN_PATH(s, node) + i] = p->gradient[node][s][i];
}

/* A dual active-set method for the step: a convex quadratic plus the pieces, within bounds.
 *
 * The multipliers stay feasible throughout, so any earlier working set is a valid start. The first
 * `factors.size` ties are in the factors, and the others wait their turn. */

#define MOST_PIVOTS (50 + 10 * (DECISION + OBJECTIVES) + 4 * ROWS + 4 * SOFT_ROWS * SCENARIOS)

typedef struct {
    Tie tie;
    double excess;
} Candidate;

/* Moves a tie to the end of the list, out of the factors. */
static void postpone(Program *p, int position) {
    WorkingSet *set = &p->set;
    const Tie tie = set->ties[position];
    const double multiplier = set->multipliers[position];
    if (position < p->factors.size) remove_column(&p->factors, position);
    for (int k = position; k + 1 < set->count; ++k) {
        set->ties[k] = set->ties[k + 1];
        set->multipliers[k] = set->multipliers[k + 1];
    }
    set->ties[set->count - 1] = tie;
    set->multipliers[set->count - 1] = multiplier;
}

static void release(Program *p, int position) {
    postpone(p, position);
    --p->set.count;
}

/* Makes a tie its group's base. That changes the normals of the group, and of those above it. */
static void promote(Program *p, int position) {
    const Tie tie = p->set.ties[position];
    const int above = tie.group >= HARD_GROUP(SOFT_ROWS) ? 0
                      : tie.group >= SOFT_GROUP(0, 0)    ? SOFT_GROUP(0, 0)
                                                         : GAP_GROUP(0);
    release(p, position);
    p->set.base[tie.group] = tie.piece;
    for (int k = p->factors.size - 1; k >= 0; --k)
        if (p->set.ties[k].group == tie.group || p->set.ties[k].group < above) postpone(p, k);
}

/* Brings waiting ties into the factors. Returns 0 at one that depends on those before it. */
static int factorise_ties(Program *p) {
    Factors *f = &p->factors;
    while (f->size < p->set.count) {
        const Tie tie = p->set.ties[f->size];
        double *column = f->triangle[f->size], normal[WIDTH];
        if (tie.group >= BOUND_GROUP(0)) {
            for (int k = 0; k < DECISION; ++k)
                column[k] = tie.piece * f->basis[k][tie.group - BOUND_GROUP(0)];
        } else {
            tie_normal(p, tie, normal);
            for (int k = 0; k < DECISION; ++k) column[k] = dot(f->basis[k], normal);
        }
        if (!append_column(f)) return 0;
    }
    return 1;
}

/* Moves the multipliers by up to `reach` times `change`. If one falls to zero on the way, its
 * piece leaves the working set, and 1 is returned. */
static int move_multipliers(Program *p, const double *change, double reach) {
    WorkingSet *set = &p->set;
    Shares shares;
    double base[MOST_TIES], base_change[MOST_TIES];
    int blocking = -1, is_base = 0, only_bounds = 1;
    for (int k = 0; k < set->count; ++k) {
        only_bounds &= set->ties[k].group >= BOUND_GROUP(0);
        if (change[k] < 0 && set->multipliers[k] < -reach * change[k])
            reach = set->multipliers[k] / -change[k], blocking = k;
    }
    if (!only_bounds) {
        share_out(p, set->multipliers, 1, &shares, base);
        share_out(p, change, 0, &shares, base_change);
        for (int k = 0; k < set->count; ++k)
            if (base_change[k] < 0 && larger(base[k], 0) < -reach * base_change[k])
                reach = larger(base[k], 0) / -base_change[k], blocking = k, is_base = 1;
    }
    if (isinf(reach)) return 0;
    for (int k = 0; k < set->count; ++k)
        set->multipliers[k] = larger(set->multipliers[k] + reach * change[k], 0);
    if (blocking < 0) return 0;
    if (is_base)
        promote(p, blocking);
    else
        release(p, blocking);
    return 1;
}

static void consider(const Program *p, Candidate *best, int group, int piece, double excess) {
    if (!(excess > best->excess)) return;
    for (int k = 0; k < p->set.count; ++k) /* rounding can make a tie look violated */
        if (p->set.ties[k].group == group && p->set.ties[k].piece == piece) return;
    best->tie.group = group, best->tie.piece = piece, best->excess = excess;
}

static void consider_sides(const Program *p, Candidate *best, int group, int row, int first,
                           int stop) {
    const double base = side_value(p, p->lines, row, p->set.base[group]);
    consider(p, best, group, 0, -base);
    for (int s = first; s < stop; ++s) {
        const int line = ROW_LINE(row, s);
        consider(p, best, group, s + 1, p->lines[line] - p->horizon.high[line] - base);
        consider(p, best, group, -s - 1, p->horizon.low[line] - p->lines[line] - base);
    }
}

static void predict_lines(Program *p) {
    for (int line = 0; line < LINES; ++line)
        p->lines[line] = p->constants[line] + dot(p->derivatives.gradients[line], p->step);
}

/* Ties the piece that most exceeds its base at the present step. Returns 0 if there is none. */
static int tie_most_violated(Program *p) {
    WorkingSet *set = &p->set;
    Candidate best = {{-1, 0}, BY_PRECISION(1e-11, 1e-6)};
    for (int j = 0; j < DECISION; ++j) {
        consider(p, &best, BOUND_GROUP(j), 1, p->step[j] - p->most[j]);
        consider(p, &best, BOUND_GROUP(j), -1, p->least[j] - p->step[j]);
    }
    if (best.tie.group < 0) { /* bounds go first, since they are checked for nothing */
        predict_lines(p);
        const double distance = piece_value(p, p->lines, DISTANCE_GROUP, set->base[DISTANCE_GROUP]);
        for (int i = 0; i < OBJECTIVES; ++i) {
            const double gap = gap_value(p, p->lines, i, set->base[GAP_GROUP(i)]);
            const double noise = ROUNDING * fabs(p->lines[COST_LINE(i, 0)]) * p->aim.weight[i];
            for (int s = 0; s < GAPS; ++s)
                consider(p, &best, GAP_GROUP(i), s, gap_value(p, p->lines, i, s) - gap - noise);
            if (p->aim.preference[i] > 0 && i != set->base[DISTANCE_GROUP])
                consider(p, &best, DISTANCE_GROUP, i, p->aim.preference[i] * gap - distance);
        }
        for (int row = 0; row < SOFT_ROWS; ++row)
            for (int s = 0; s < SCENARIOS; ++s)
                consider_sides(p, &best, SOFT_GROUP(row, s), row, s, s + 1);
        for (int row = SOFT_ROWS; row < ROWS; ++row)
            consider_sides(p, &best, HARD_GROUP(row), row, 0, SCENARIOS);
    }
    if (best.tie.group < 0) return 0;
    set->ties[set->count] = best.tie;
    set->multipliers[set->count++] = 0;
    return 1;
}

/* Finds `step`, and the `lines` that it predicts. Returns 0 if it had to stop short. */
static int solve_program(Program *p) {
    WorkingSet *set = &p->set;
    const Factors *f = &p->factors;
    memset(p->step, 0, sizeof p->step);
    for (int pivot = 0; pivot < MOST_PIVOTS; ++pivot) {
        double constants[MOST_TIES] = {0}, change[MOST_TIES] = {0}, gradient[WIDTH];
        const int independent = factorise_ties(p);
        for (int k = 0; k < set->count; ++k) constants[k] = tie_constant(p, set->ties[k]);
        if (independent) {
            base_gradient(p, gradient);
            solve_equalities(f, gradient, constants, p->step, change);
            for (int k = 0; k < set->count; ++k) change[k] -= set->multipliers[k];
            if (!move_multipliers(p, change, 1) && !tie_most_violated(p)) return 1;
        } else { /* the dual is linear along the dependence: go uphill until a piece leaves */
            double rise = constants[f->size];
            for (int k = 0; k < f->size; ++k) change[k] = -f->triangle[f->size][k];
            back_substitute(f, change);
            change[f->size] = 1;
            for (int k = 0; k < f->size; ++k) rise += change[k] * constants[k];
            for (int k = 0; k <= f->size && rise <= 0; ++k) change[k] = -change[k];
            if (!move_multipliers(p, change, INFINITY)) break;
        }
    }
    for (int j = 0; j < DECISION; ++j) p->step[j] = clipped(p->step[j], p->least[j], p->most[j]);
    predict_lines(p);
    return 0;
}

/* A first working set: the largest pieces at a step of zero, and the bounds that are pressed on.
 * The hard rows start as if they were met. */
static void start_working_set(Program *p) {
    WorkingSet *set = &p->set;
    int *distance = &set->base[DISTANCE_GROUP];
    double gradient[WIDTH];
    memset(set, 0, sizeof *set);
    memset(p->pull, 0, sizeof p->pull);
    for (int row = 0; row < SOFT_ROWS; ++row)
        for (int s = 0; s < SCENARIOS; ++s)
            for (int piece = -s - 1; piece <= s + 1; piece += 2 * s + 2)
                if (side_value(p, p->constants, row, piece) > 0)
                    set->base[SOFT_GROUP(row, s)] = piece;
    for (int i = 0; i < OBJECTIVES; ++i) {
        int *base = &set->base[GAP_GROUP(i)];
        for (int s = 1; s < GAPS; ++s)
            if (gap_value(p, p->constants, i, s) > gap_value(p, p->constants, i, *base)) *base = s;
        if (p->aim.preference[i] > 0 &&
            (!(p->aim.preference[*distance] > 0) ||
             piece_value(p, p->constants, DISTANCE_GROUP, i) >
                 piece_value(p, p->constants, DISTANCE_GROUP, *distance)))
            *distance = i;
    }
    base_gradient(p, gradient);
    for (int j = 0; j < DECISION; ++j)
        if ((gradient[j] > 0 ? -p->least[j] : p->most[j]) < BY_PRECISION(1e-9, 1e-6)) {
            set->ties[set->count].group = BOUND_GROUP(j);
            set->ties[set->count++].piece = gradient[j] > 0 ? -1 : 1;
        }
}

/* The inequalities of a step's quadratic program. Each piece has a slack and a multiplier.
 *
 * A group is the largest of some pieces, whose multipliers add up to its weight. Its epigraph
 * variable is never stored: each piece keeps its room below it.
 *
 *   group               its pieces                                   its weight
 *   the distance        each objective's gap times its preference    1
 *   an objective's gap  the gap in each scenario, with penalties     follows from the distance
 *   a soft line         a floor at 0, and its two sides              follows from the gaps
 *   a hard row          the same, over the scenarios of a group      the price of violation
 *
 * The bounds of the decision are pieces of no group. */

#define COSTS (OBJECTIVES * SCENARIOS)
#define ALL_GAPS (OBJECTIVES * GAPS) /* numbered objective by objective */
#define HAS_EPIGRAPH (ALL_GAPS > 1)
#define SOFT_GROUPS (SOFT_ROWS * SCENARIOS)
#define ROW_GROUPS (SOFT_GROUPS + (ROWS - SOFT_ROWS) * SCENARIOS / GROUPED)
/* An upper side is followed by the lower one. */
#define BOUND_PIECE(variable) (2 * (variable))
#define SIDE_PIECE(line) (2 * (DECISION + (line) - COSTS))
#define FLOOR_PIECE(group) (SIDE_PIECE(LINES) + (group))
#define GAP_PIECE(gap) (FLOOR_PIECE(ROW_GROUPS) + (gap))
#define DISTANCE_PIECE(objective) (GAP_PIECE(ALL_GAPS) + (objective))
#define PIECES (HAS_EPIGRAPH ? DISTANCE_PIECE(OBJECTIVES) : GAP_PIECE(0))
#define PIECE_ROOM DISTANCE_PIECE(OBJECTIVES)
#define EPIGRAPH (ALL_GAPS + 2 * OBJECTIVES + 1)

/* A piece yields by this much to a change of its multiplier, which caps its stiffness. Else an
 * equality would swamp the curvature in the recursion. The solution stays as it is. */
#define YIELD BY_PRECISION(1e-10, 1e-5)
#define FAR BY_PRECISION(1e20, 1e8) /* a side with more room than this is left out */

typedef struct {
    double room[PIECE_ROOM], slack[PIECE_ROOM], dual[PIECE_ROOM];
    double unit[PIECE_ROOM], yield[PIECE_ROOM];        /* the first is 0 for a side that is far */
    double counts[PIECE_ROOM], factorised[PIECE_ROOM]; /* 0 or 1: now, and in the factors */
    /* A Newton step changes a multiplier by push - stiffness * (the change of its room). */
    double stiffness[PIECE_ROOM], give[PIECE_ROOM], push[PIECE_ROOM];
    double room_change[PIECE_ROOM], slack_change[PIECE_ROOM], dual_change[PIECE_ROOM];
    double compliance[SOME(ROW_GROUPS)]; /* the inverse of a group's total stiffness */
    double rise[SOME(ROW_GROUPS)];       /* of its epigraph variable, in a Newton step */
    int count;
} Pieces;

typedef struct {
    double reduced[ALL_GAPS][DECISION]; /* each gap's gradient, after sweep_back */
    double matrix[EPIGRAPH][EPIGRAPH], sizes[EPIGRAPH];
    int order[EPIGRAPH];
} Epigraph;

/* What the recursion has for the pieces that are `factorised`: factors for all but the first node,
 * those of an earlier program that was much like this one, or this one's. */
typedef enum { NO_FACTORS, LATER_FACTORS, STALE_FACTORS, FRESH_FACTORS } Factors;

typedef struct {
    Horizon horizon;
    Aim aim;
    double price;
    Stages stages;
    double constants[LINES];                /* the lines at a step of zero */
    double least[DECISION], most[DECISION]; /* the bounds of the step */
    double line_unit[LINES];                /* how far a unit of a node's variables moves a row */
    double size;                            /* the same for the merit */
    double shift, last_shift;               /* a curvature of the merit in every unit */
    int may_shift, has_defects;
    Factors factors;

    Vectors step; /* the solution */
    double moves[DECISION], lines[LINES];

    Pieces pieces;
    Epigraph epigraph;
    Stiffness added;
    Riccati riccati;
    Vectors curved, gradient, newton; /* scratch, as is the rest */
    double reduced[DECISION], newton_moves[DECISION], forces[LINES], newton_lines[LINES];
} Program;

static int first_line(int group) {
    return COSTS + (group < SOFT_GROUPS ? group : SOFT_GROUPS + (group - SOFT_GROUPS) * GROUPED);
}

static int line_after(int group) { return first_line(group) + (group < SOFT_GROUPS ? 1 : GROUPED); }

static int group_of(int line) {
    const int number = line - COSTS;
    return number < SOFT_GROUPS ? number : SOFT_GROUPS + (number - SOFT_GROUPS) / GROUPED;
}

/* The sum of an entry over the pieces of a group of rows. */
static double group_sum(const double *entries, int group) {
    double sum = entries[FLOOR_PIECE(group)];
    for (int k = SIDE_PIECE(first_line(group)); k < SIDE_PIECE(line_after(group)); ++k)
        sum += entries[k];
    return sum;
}

/* What a cost weighs, by the multipliers of the gaps in `duals` and a `share` of the mean's. */
static double cost_weight(const Program *p, const double *duals, double share, int line) {
    const int i = line / SCENARIOS;
    const double own = duals[GAP_PIECE(line / POOLED)] / POOLED;
    return p->aim.weight[i] * (COUNTS_MEAN ? own + share * p->aim.added[i] / SCENARIOS : own);
}

/* The same for a scenario's penalties. */
static double scenario_weight(const Program *p, const double *duals, double share, int s) {
    double weight = 0;
    for (int i = 0; i < OBJECTIVES; ++i) weight += cost_weight(p, duals, share, COST_LINE(i, s));
    return weight;
}

static double group_weight(const Program *p, int group) {
    return group < SOFT_GROUPS ? scenario_weight(p, p->pieces.dual, 1, group % SCENARIOS)
                               : row_price(p->price, first_line(group) / SCENARIOS - OBJECTIVES);
}

/* Each line's multiplier in the Lagrangian. */
static void line_multipliers(const Program *p, double *multipliers) {
    const double *dual = p->pieces.dual;
    for (int line = 0; line < COSTS; ++line) multipliers[line] = cost_weight(p, dual, 1, line);
    for (int line = COSTS; line < LINES; ++line)
        multipliers[line] = dual[SIDE_PIECE(line)] - dual[SIDE_PIECE(line) + 1];
}

/* Sets the room of the gaps and the distance, at a step of zero. */
static void measure_epigraph(Program *p) {
    double *room = p->pieces.room, distance = -INFINITY;
    for (int i = 0; i < OBJECTIVES; ++i) {
        double *own = room + GAP_PIECE(i * GAPS), gap = -INFINITY;
        for (int g = 0; g < GAPS; ++g) {
            double outcome = 0;
            for (int s = g; s < g + POOLED; ++s)
                outcome +=
                    p->constants[COST_LINE(i, s)] + soft_penalty(&p->horizon, p->constants, s);
            own[g] = (outcome / POOLED - p->aim.reference[i]) * p->aim.weight[i];
            gap = larger(gap, own[g]);
        }
        for (int g = 0; g < GAPS; ++g) own[g] = gap - own[g];
        room[DISTANCE_PIECE(i)] = p->aim.preference[i] > 0 ? -p->aim.preference[i] * gap : INFINITY;
        distance = larger(distance, -room[DISTANCE_PIECE(i)]);
    }
    for (int i = 0; i < OBJECTIVES; ++i) room[DISTANCE_PIECE(i)] += distance;
}

/* Shares a weight equally among those of `count` pieces that have no room. */
static void share_among_largest(Pieces *c, int first, int count, double weight) {
    int tied = 0;
    for (int k = first; k < first + count; ++k) tied += c->room[k] <= 0;
    for (int k = first; k < first + count; ++k) c->dual[k] = c->room[k] <= 0 ? weight / tied : 0;
}

/* Multipliers for want of any: on the largest pieces, and as if the hard rows were met. */
static void guess_duals(Program *p) {
    Pieces *c = &p->pieces;
    memset(c->dual, 0, sizeof c->dual);
    measure_epigraph(p);
    share_among_largest(c, DISTANCE_PIECE(0), OBJECTIVES, 1);
    for (int i = 0; i < OBJECTIVES; ++i)
        share_among_largest(c, GAP_PIECE(i * GAPS), GAPS,
                            p->aim.added[i] + p->aim.preference[i] * c->dual[DISTANCE_PIECE(i)]);
    for (int group = 0; group < ROW_GROUPS; ++group) {
        const int line = first_line(group);
        int piece = FLOOR_PIECE(group);
        if (group < SOFT_GROUPS && excess_of(&p->horizon, p->constants, line) > 0)
            piece = SIDE_PIECE(line) + (p->constants[line] < p->horizon.low[line]);
        c->dual[piece] = group_weight(p, group);
    }
}

/* Sets each piece's room at a step of zero, and the unit that it is counted in. */
static void measure_pieces(Program *p) {
    Pieces *c = &p->pieces;
    const Horizon *h = &p->horizon;
    for (int j = 0, k = BOUND_PIECE(0); j < DECISION; ++j, k += 2) {
        const int is_fixed = !(p->least[j] < p->most[j]);
        c->room[k] = is_fixed ? INFINITY : p->most[j];
        c->room[k + 1] = is_fixed ? INFINITY : -p->least[j];
        c->unit[k] = c->unit[k + 1] = p->stages.unit[j];
    }
    for (int group = 0; group < ROW_GROUPS; ++group) {
        const int first = first_line(group), stop = line_after(group), k = FLOOR_PIECE(group);
        const int is_violated = group < SOFT_GROUPS || c->dual[k] < 0.5 * group_weight(p, group);
        const double top = is_violated ? largest_excess(h, p->constants, first, stop - first) : 0;
        c->room[k] = top, c->unit[k] = larger(p->line_unit[first], top * (10 / FAR));
        for (int line = first; line < stop; ++line) {
            c->room[SIDE_PIECE(line)] = top + (h->high[line] - p->constants[line]);
            c->room[SIDE_PIECE(line) + 1] = top + (p->constants[line] - h->low[line]);
            c->unit[SIDE_PIECE(line)] = c->unit[SIDE_PIECE(line) + 1] = p->line_unit[line];
        }
    }
    if (HAS_EPIGRAPH) measure_epigraph(p);
    for (int k = GAP_PIECE(0); k < PIECES; ++k) c->unit[k] = p->size;
    const double yield = YIELD / p->size;
    for (int k = 0; k < PIECES; ++k) {
        const int is_near = c->room[k] < FAR * c->unit[k];
        c->yield[k] = yield * c->unit[k] * c->unit[k];
        c->room[k] = is_near ? c->room[k] : 1, c->unit[k] = is_near ? c->unit[k] : 0;
    }
}

/* What the pieces' stiffness adds to the Hessian, once the rows' epigraph variables are eliminated.
 * Returns whether any row adds to it. */
static int find_stiffness(Program *p) {
    Pieces *c = &p->pieces;
    const double *stiffness = c->stiffness;
    int any = 0;
    for (int group = 0; group < ROW_GROUPS; ++group) {
        const int first = first_line(group), stop = line_after(group);
        const double compliance = c->compliance[group] = 1 / group_sum(stiffness, group);
        for (int line = first; line < stop; ++line) {
            const double up = stiffness[SIDE_PIECE(line)], down = stiffness[SIDE_PIECE(line) + 1];
            double others = stiffness[FLOOR_PIECE(group)]; /* a difference would cancel */
            for (int other = first; other < stop && up + down > 0; ++other)
                if (other != line)
                    others += stiffness[SIDE_PIECE(other)] + stiffness[SIDE_PIECE(other) + 1];
            p->added.own[line] = (up + down) * compliance * others + 4 * up * compliance * down;
            p->added.cross[line] = stop - first > 1 ? (up - down) * sqrt(compliance) : 0;
            any |= p->added.own[line] > 0;
        }
    }
    return any;
}

/* The linearised cost of a step, as nested maxima of linear pieces.
 *
 * The epigraph variables and slacks never appear. Each stands for a group, the largest of some
 * pieces, and is replaced by one of them: the group's base. Other pieces that are as large are
 * tied to the base by an equality. A group's weight is shared out among its base and its ties.
 *
 *   group               its pieces, by number                        its weight
 *   the distance        each objective's gap times its preference    1
 *   an objective's gap  the gap in each scenario, with penalties     follows from the distance
 *   a soft line         0, or +-(1 + scenario) for its two sides     follows from the gaps
 *   a hard row          the same, over all scenarios                 the price of violation
 *   a variable's bounds 0, or +-1                                    infinite
 */

#define DISTANCE_GROUP 0
#define GAP_GROUP(objective) (1 + (objective))
#define SOFT_GROUP(row, scenario) (GAP_GROUP(OBJECTIVES) + (row) * SCENARIOS + (scenario))
#define HARD_GROUP(row) (SOFT_GROUP(SOFT_ROWS, 0) + (row) - SOFT_ROWS)
#define BOUND_GROUP(variable) (HARD_GROUP(ROWS) + (variable))
#define GROUPS BOUND_GROUP(DECISION)
#define MOST_TIES (DECISION + 1)

typedef struct {
    int group, piece;
} Tie;

typedef struct {
    int base[GROUPS], count;
    Tie ties[MOST_TIES];
    double multipliers[MOST_TIES];
} WorkingSet;

typedef struct {
    Horizon horizon;
    Derivatives derivatives;
    Aim aim;
    double price;
    double constants[LINES];          /* the lines at a step of zero */
    double least[WIDTH], most[WIDTH]; /* the bounds of the step */
    double pull[WIDTH];               /* a linear term, besides the pieces */
    double step[WIDTH], lines[LINES]; /* the solution */
    double tied[GROUPS];              /* scratch */
    WorkingSet set;
    Factors factors;
} Program;

static int row_of(int group) {
    return group < HARD_GROUP(SOFT_ROWS) ? (group - SOFT_GROUP(0, 0)) / SCENARIOS
                                         : group - HARD_GROUP(0);
}

/* Without rows there are none, but a compiler must be told so, or it warns of their indices. */
static int is_side(int piece) { return ROWS > 0 && piece != 0; }

static int side_line(int row, int piece) { return ROW_LINE(row, (piece > 0 ? piece : -piece) - 1); }

static double side_value(const Program *p, const double *lines, int row, int piece) {
    if (!is_side(piece)) return 0;
    const int line = side_line(row, piece);
    return piece > 0 ? lines[line] - p->horizon.high[line] : p->horizon.low[line] - lines[line];
}

static double gap_value(const Program *p, const double *lines, int objective, int gap) {
    double outcome = 0;
    for (int s = gap; s < gap + POOLED; ++s) {
        outcome += lines[COST_LINE(objective, s)];
        for (int row = 0; row < SOFT_ROWS; ++row)
            outcome += side_value(p, lines, row, p->set.base[SOFT_GROUP(row, s)]);
    }
    return (outcome / POOLED - p->aim.reference[objective]) * p->aim.weight[objective];
}

/* A piece's value, given the lines. Not for bounds. */
static double piece_value(const Program *p, const double *lines, int group, int piece) {
    if (group == DISTANCE_GROUP)
        return p->aim.preference[piece] * gap_value(p, lines, piece, p->set.base[GAP_GROUP(piece)]);
    if (group < GAP_GROUP(OBJECTIVES)) return gap_value(p, lines, group - GAP_GROUP(0), piece);
    return side_value(p, lines, row_of(group), piece);
}

static void add_side(const Program *p, double *sum, double factor, int row, int piece) {
    if (is_side(piece))
        add_scaled(sum, piece > 0 ? factor : -factor,
                   p->derivatives.gradients[side_line(row, piece)]);
}

static void add_gap(const Program *p, double *sum, double factor, int objective, int gap) {
    factor *= p->aim.weight[objective] / POOLED;
    for (int s = gap; s < gap + POOLED; ++s) {
        add_scaled(sum, factor, p->derivatives.gradients[COST_LINE(objective, s)]);
        for (int row = 0; row < SOFT_ROWS; ++row)
            add_side(p, sum, factor, row, p->set.base[SOFT_GROUP(row, s)]);
    }
}

/* Adds a multiple of a piece's gradient to `sum`. Not for bounds. */
static void add_piece(const Program *p, double *sum, double factor, int group, int piece) {
    if (group == DISTANCE_GROUP)
        add_gap(p, sum, factor * p->aim.preference[piece], piece, p->set.base[GAP_GROUP(piece)]);
    else if (group < GAP_GROUP(OBJECTIVES))
        add_gap(p, sum, factor, group - GAP_GROUP(0), piece);
    else
        add_side(p, sum, factor, row_of(group), piece);
}

/* By how much a tie's piece exceeds its base at a step of zero. */
static double tie_constant(const Program *p, Tie tie) {
    const int variable = tie.group - BOUND_GROUP(0);
    if (variable >= 0) return tie.piece > 0 ? -p->most[variable] : p->least[variable];
    return piece_value(p, p->constants, tie.group, tie.piece) -
           piece_value(p, p->constants, tie.group, p->set.base[tie.group]);
}

/* The gradient of that excess. Not for bounds. */
static void tie_normal(const Program *p, Tie tie, double *normal) {
    memset(normal, 0, WIDTH * sizeof *normal);
    add_piece(p, normal, 1, tie.group, tie.piece);
    add_piece(p, normal, -1, tie.group, p->set.base[tie.group]);
}

/* The gradient of the cost while every group equals its base. */
static void base_gradient(const Program *p, double *gradient) {
    const int *base = p->set.base;
    memcpy(gradient, p->pull, sizeof p->pull);
    add_piece(p, gradient, 1, DISTANCE_GROUP, base[DISTANCE_GROUP]);
    for (int i = 0; i < OBJECTIVES; ++i)
        add_gap(p, gradient, p->aim.added[i], i, base[GAP_GROUP(i)]);
    for (int row = SOFT_ROWS; row < ROWS; ++row)
        add_side(p, gradient, row_price(p->price, row), row, base[HARD_GROUP(row)]);
}

/* How the weights are shared out, down to the scenarios. */
typedef struct {
    double objective[OBJECTIVES], gap[OBJECTIVES][SCENARIOS], scenario[SCENARIOS];
} Shares;

/* Finds the shares, and each tie's base's multiplier, from the multipliers of the ties. They are
 * affine in those: `constant` is 1 for values and 0 for changes. */
static void share_out(Program *p, const double *multipliers, double constant, Shares *shares,
                      double *of_base) {
    const WorkingSet *set = &p->set;
    memset(shares, 0, sizeof *shares);
    for (int group = 0; group < GAP_GROUP(OBJECTIVES); ++group) p->tied[group] = 0;
    for (int k = 0; k < set->count; ++k) p->tied[set->ties[k].group] = 0;
    for (int k = 0; k < set->count; ++k) {
        const Tie tie = set->ties[k];
        p->tied[tie.group] += multipliers[k];
        if (tie.group == DISTANCE_GROUP)
            shares->objective[tie.piece] = multipliers[k];
        else if (tie.group < GAP_GROUP(OBJECTIVES))
            shares->gap[tie.group - GAP_GROUP(0)][tie.piece] = multipliers[k];
    }
    shares->objective[set->base[DISTANCE_GROUP]] = constant - p->tied[DISTANCE_GROUP];
    for (int i = 0; i < OBJECTIVES; ++i) {
        const double weight =
            constant * p->aim.added[i] + p->aim.preference[i] * shares->objective[i];
        shares->gap[i][set->base[GAP_GROUP(i)]] = weight - p->tied[GAP_GROUP(i)];
        for (int s = 0; s < SCENARIOS && EXPECTATION; ++s) shares->gap[i][s] = weight / SCENARIOS;
        for (int s = 0; s < SCENARIOS; ++s)
            shares->scenario[s] += p->aim.weight[i] * shares->gap[i][s];
    }
    for (int k = 0; k < set->count; ++k) {
        const int group = set->ties[k].group;
        if (group >= BOUND_GROUP(0))
            of_base[k] = constant;
        else if (group >= HARD_GROUP(SOFT_ROWS))
            of_base[k] = constant * row_price(p->price, row_of(group)) - p->tied[group];
        else if (group >= SOFT_GROUP(0, 0))
            of_base[k] = shares->scenario[(group - SOFT_GROUP(0, 0)) % SCENARIOS] - p->tied[group];
        else if (group == DISTANCE_GROUP)
            of_base[k] = shares->objective[set->base[group]];
        else
            of_base[k] = shares->gap[group - GAP_GROUP(0)][set->base[group]];
    }
}

static void weigh_side(double *multipliers, double amount, int row, int piece) {
    if (is_side(piece)) multipliers[side_line(row, piece)] += piece > 0 ? amount : -amount;
}

/* Each line's multiplier in the Lagrangian. */
static void line_multipliers(Program *p, double *multipliers) {
    const WorkingSet *set = &p->set;
    Shares shares;
    double of_base[MOST_TIES];
    share_out(p, set->multipliers, 1, &shares, of_base);
    memset(multipliers, 0, LINES * sizeof *multipliers);
    for (int s = 0; s < SCENARIOS; ++s) {
        for (int i = 0; i < OBJECTIVES; ++i)
            multipliers[COST_LINE(i, s)] = p->aim.weight[i] * shares.gap[i][s];
        for (int row = 0; row < SOFT_ROWS; ++row)
            weigh_side(multipliers, shares.scenario[s], row, set->base[SOFT_GROUP(row, s)]);
    }
    for (int row = SOFT_ROWS; row < ROWS; ++row)
        weigh_side(multipliers, row_price(p->price, row), row, set->base[HARD_GROUP(row)]);
    for (int k = 0; k < set->count; ++k) {
        const Tie tie = set->ties[k];
        if (tie.group < SOFT_GROUP(0, 0) || tie.group >= BOUND_GROUP(0)) continue;
        weigh_side(multipliers, set->multipliers[k], row_of(tie.group), tie.piece);
        weigh_side(multipliers, -set->multipliers[k], row_of(tie.group), set->base[tie.group]);
    }
}

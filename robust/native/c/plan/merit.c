/* How good a plan is: its worst cases, its violation, and the reference-point problem's cost. */

/* An objective has a gap in each scenario, or for an expectation one that pools them all. */
#define POOLED (EXPECTATION ? SCENARIOS : 1)
#define GAPS (SCENARIOS / POOLED)
/* With recourse the mean counts a little too, or the inputs of most scenarios would be open. */
#define COUNTS_MEAN (RECOURSE && !EXPECTATION)
/* The scenarios in which a hard row is violated as one. With recourse each answers for its own. */
#define GROUPED (RECOURSE ? 1 : SCENARIOS)

typedef struct {
    double worst[OBJECTIVES]; /* with the sign that is minimised, and the soft penalties */
    double mean[OBJECTIVES];  /* the same over all scenarios */
    double violation;         /* the sum over the groups of hard lines of the largest excess */
    double rigid;             /* the part of it that is on the actuators */
    double shortfall;         /* 0 if feasible, infinite if not finite, else the violation */
    double unjoined;          /* a weighted sum of the defects between nodes; 0 for a rollout */
} Score;

typedef struct {
    double reference[OBJECTIVES], scale[OBJECTIVES];
} Frame;

/* A preference, whose largest entry is 1, in a frame. The weights are the inverse scales. */
typedef struct {
    double preference[OBJECTIVES], added[OBJECTIVES], reference[OBJECTIVES], weight[OBJECTIVES];
} Aim;

static double excess_of(const Horizon *h, const double *lines, int line) {
    return larger(larger(h->low[line] - lines[line], lines[line] - h->high[line]), 0);
}

static double largest_excess(const Horizon *h, const double *lines, int first, int count) {
    double excess = 0;
    for (int line = first; line < first + count; ++line)
        excess = larger(excess, excess_of(h, lines, line));
    return excess;
}

static double soft_penalty(const Horizon *h, const double *lines, int scenario) {
    double penalty = 0;
    for (int row = 0; row < SOFT_ROWS; ++row)
        penalty += excess_of(h, lines, ROW_LINE(row, scenario));
    return penalty;
}

static void score_lines(const Horizon *h, const double *lines, Score *score) {
    double largest = 0;
    for (int s = 0; s < SCENARIOS; ++s) {
        const double penalty = soft_penalty(h, lines, s);
        for (int i = 0; i < OBJECTIVES; ++i) {
            const double outcome = lines[COST_LINE(i, s)] + penalty;
            score->mean[i] = (s ? score->mean[i] : 0) + outcome / SCENARIOS;
            score->worst[i] = s ? larger(outcome, score->worst[i]) : outcome;
        }
    }
    if (EXPECTATION) memcpy(score->worst, score->mean, sizeof score->worst);
    score->violation = score->rigid = score->unjoined = 0;
    for (int line = ROW_LINE(SOFT_ROWS, 0); line < LINES; line += GROUPED) {
        const double excess = largest_excess(h, lines, line, GROUPED);
        score->violation += excess;
        if (line < ROW_LINE(SOFT_ROWS + RIGID_ROWS, 0)) score->rigid += excess;
        /* Single precision cannot hold a large value to a small share of its scale. */
        largest = larger(largest, excess - BY_PRECISION(0, 1e-4 + ROUNDING * fabs(lines[line])));
    }
    score->shortfall = largest <= FEASIBLE ? 0 : score->violation;
}

static void score_nodes(const Horizon *h, Score *score) {
    score_lines(h, h->lines, score);
    if (!h->finite) score->shortfall = score->violation = INFINITY;
}

static void score_plan(Horizon *h, const double *decision, Score *score) {
    roll_out(h, decision);
    score_nodes(h, score);
}

static void set_aim(Aim *aim, const double *preference, const double *reference,
                    const double *scale) {
    for (int i = 0; i < OBJECTIVES; ++i) {
        aim->preference[i] = preference[i];
        aim->added[i] = AUGMENTATION * larger(preference[i], LEAST_WEIGHT);
        aim->reference[i] = reference[i];
        aim->weight[i] = 1 / scale[i];
    }
}

static double merit_of(const Aim *aim, const double *worst) {
    double distance = -INFINITY, sum = 0;
    for (int i = 0; i < OBJECTIVES; ++i) {
        const double gap = (worst[i] - aim->reference[i]) * aim->weight[i];
        if (aim->preference[i] > 0) distance = larger(distance, aim->preference[i] * gap);
        sum += aim->added[i] * gap;
    }
    return distance + sum;
}

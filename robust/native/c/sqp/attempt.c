/* A plan that is being solved for, and how plans are ranked. */

#define RIGIDITY 100.0 /* how much dearer it is to violate a rate bound */

/* No result has the last of these: it becomes SOLVED. */
typedef enum { SOLVED, LEAST_VIOLATION, CUT_OFF, STALLED, NOT_FINITE, ENOUGH } Ending;

typedef struct {
    double decision[DECISION];
    const double *path; /* a start's own states; null if they follow from the decision */
    Score score;
    Ending ending;
} Attempt;

static double row_price(double price, int row) {
    return row < SOFT_ROWS + RIGID_ROWS ? RIGIDITY * price : price;
}

/* What a variable is counted in, near the value that it has. */
static double unit_of(const Horizon *h, int variable, double value) {
    const double range = h->upper[variable] - h->lower[variable];
    const double size = larger(scale_of(h, variable), fabs(value));
    return range > 0 ? smaller(range, size) : size;
}

static double score_merit(const Aim *aim, const Score *score) {
    double merit = merit_of(aim, score->worst);
    for (int i = 0; i < OBJECTIVES && COUNTS_MEAN; ++i)
        merit += aim->added[i] * (score->mean[i] - aim->reference[i]) * aim->weight[i];
    return merit;
}

/* Whether `a` ranks before `b`: the feasible first, then the less violating, then by merit. */
static int ranks_before(const Aim *aim, const Score *a, const Score *b) {
    if (a->shortfall != b->shortfall || isinf(a->shortfall)) return a->shortfall < b->shortfall;
    return score_merit(aim, a) < score_merit(aim, b);
}

/* Leaves a start in the nodes, with its own states if it has them. */
static void score_start(Horizon *h, Attempt *start) {
#if MULTIPLE_SHOOTING
    if (start->path) {
        follow_path(h, start->decision, start->path, NULL);
        score_nodes(h, &start->score);
        if (h->finite) return;
    }
#endif
    score_plan(h, start->decision, &start->score);
}

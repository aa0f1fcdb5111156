/* Solving with the recursion's factors: the gradient goes backward, and then the step forward.
 * Each node waits for the last, so its numbers are spelt out, which keeps them in registers. */

static void pull_gradient(const double *restrict slopes, int node, const double *restrict later,
                          double share, const double *restrict pushed, double *restrict own) {
    double next[VARIABLES], sums[VARIABLES];
    (void)slopes;
#define TAKE_NEXT(i) \
    next[i] = share > 0 ? later[i] + share * pushed[i] : later[i], sums[i] = own[i];
    EACH_VARIABLE(TAKE_NEXT)
#define PULL_BACK(k, output, input) \
    if (output < STATES) sums[input] += slopes[k] * next[output];
    EACH_SLOPE(PULL_BACK)
#define KEEP_SUM(i) own[i] = sums[i];
    EACH_VARIABLE(KEEP_SUM)
    for (int i = STATES; i < VARIABLES; ++i) own[handed_from(node, i)] += next[i];
}

static void subtract_gains(double *restrict own, double factor, const double *restrict gains) {
#define SUBTRACT_GAIN(i) own[i] -= factor * gains[i];
    EACH_VARIABLE(SUBTRACT_GAIN)
}

/* Turns the gradient at each node into that of the cost to go, with a `share` of the defects.
 * `reduced` comes with a gradient on the decision, and gets all that is left on each variable.
 * With recourse, a gradient that is all in `only` one scenario saves the work on the others. */
static void sweep_back(const Riccati *restrict r, const Stages *restrict m, double share, int only,
                       Vectors gradient, double *restrict reduced) {
    for (int node = STEPS - 1; node >= 0; --node) {
        const int together = deciding_together(node);
        for (int first = 0; first < SCENARIOS; first += together) {
            if (RECOURSE && only >= 0 && together == 1 && first != only) continue;
            for (int s = first; s < first + together; ++s)
                pull_gradient(m->at[node][s].slopes, node, gradient[node + 1][s], share,
                              r->pushed[node + 1][s], gradient[node][s]);
            for (int k = 0; k < entering_at(node); ++k) {
                const int variable = entering(k), j = decided_by(node, variable);
                double sum = reduced[own_place(first, j)];
                for (int s = first; s < first + together; ++s)
                    sum += gradient[node][s][variable], gradient[node][s][variable] = 0;
                for (int s = first; s < first + together; ++s)
                    subtract_gains(gradient[node][s], sum, r->gains[j][s]);
                reduced[own_place(first, j)] = sum;
            }
        }
    }
}

/* By how much a variable that some scenarios decide together answers their `vectors`. */
static double feedback(const Riccati *r, int nominal, int first, int together,
                       double (*vectors)[WIDTH]) {
    double sums[2] = {0};
    for (int s = first; s < first + together; ++s) {
#define ADD_FEEDBACK(i) sums[i % 2] -= r->gains[nominal][s][i] * vectors[s][i];
        EACH_VARIABLE(ADD_FEEDBACK)
    }
    return sums[0] + sums[1];
}

static void push_step(const double *restrict slopes, int node, const double *restrict own,
                      double share, const double *restrict defects, double *restrict next) {
    double sums[VARIABLES];
    (void)slopes;
#define BEGIN_NEXT(i) \
    sums[i] = i >= STATES ? own[handed_from(node, i)] : share > 0 ? share * defects[i] : 0;
    EACH_VARIABLE(BEGIN_NEXT)
#define PUSH_ON(k, output, input) \
    if (output < STATES) sums[output % VARIABLES] += slopes[k] * own[input];
    EACH_SLOPE(PUSH_ON)
#define KEEP_NEXT(i) next[i] = sums[i];
    EACH_VARIABLE(KEEP_NEXT)
}

/* The minimiser, node by node in `step`, and as a change of the decision in `moves`. */
static void sweep_forward(const Riccati *restrict r, const Stages *restrict m, double share,
                          const double *restrict reduced, Vectors step, double *restrict moves) {
    memset(step[0], 0, sizeof step[0]);
    for (int node = 0; node < STEPS; ++node) {
        const int together = deciding_together(node);
        for (int first = 0; first < SCENARIOS; first += together)
            for (int k = entering_at(node) - 1; k >= 0; --k) {
                const int variable = entering(k), nominal = decided_by(node, variable);
                const int j = own_place(first, nominal);
                moves[j] = feedback(r, nominal, first, together, step[node]) -
                           reduced[j] * r->inverse_pivot[j];
                for (int s = first; s < first + together; ++s) step[node][s][variable] = moves[j];
            }
        for (int s = 0; s < SCENARIOS; ++s)
            push_step(m->at[node][s].slopes, node, step[node][s], share,
                      m->defects + IN_PATH(s, node + 1), step[node + 1][s]);
    }
}

/* What a plan leads to: its states and its lines, node by node. */

static double *node_in(Horizon *h, int scenario, int node) {
    return h->nodes + node_place(scenario, node, FIELDS);
}

static void begin_nodes(Horizon *h) {
    h->rolled = 0, h->finite = h->has_sides;
    for (int line = 0; line < OBJECTIVES * SCENARIOS; ++line) h->lines[line] = 0;
}

/* Evaluates a node at the state that it holds, and gives the next node the state that follows. */
static void evaluate_node(Horizon *h, const double *decision, int s, int node) {
    double *at = node_in(h, s, node), out[OUTPUTS];
    const int after = after_column(node);
    for (int c = 0; c < BEFORE && after > 0; ++c)
        at[(AT_BEFORE + c) * LANES] = decision[own_place(s, after - CONTROLS + c)];
    for (int c = 0; c < CONTROLS; ++c)
        at[(AT_AFTER + c) * LANES] = decision[own_place(s, after + c)];
    if (FREE_TIME) at[AT_DURATION * LANES] = duration_of(decision);
#if ALGEBRAICS
    for (int i = 0; i < ALGEBRAICS && node == 0; ++i)
        at[(AT_ALGEBRAIC + i) * LANES] = algebraic_guesses[i];
    solve_algebraics(&h->newton, h->state_scale, at, node == STEPS);
    for (int i = AT_ALGEBRAIC * LANES; i < AT_INVERSE * LANES; i += LANES) {
        h->finite &= all_finite(at + i, 1);
        if (node < STEPS) node_in(h, s, node + 1)[i] = at[i];
    }
#endif
    if (node < STEPS) {
        double *next = node_in(h, s, node + 1);
        stage_values(at, at + AT_TAPE * LANES, out);
#if IMPLICIT
        integrate(&h->newton, h->state_scale, at, next, out);
#elif LOOPED
        integrate(at, out);
#endif
        for (int i = 0; i < STATES; ++i) next[i * LANES] = out[i];
        h->finite &= all_finite(out, STATES);
    } else {
        end_values(at, at + AT_TAPE * LANES, out);
    }
    for (int i = 0; i < OBJECTIVES; ++i) h->lines[COST_LINE(i, s)] += out[STATES + i];
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = row_at(limit, node);
        if (row >= 0) h->lines[ROW_LINE(row, s)] = out[FLOWS + limit] * h->limit_weight[limit];
    }
}

/* `is_rollout` says that each state has followed from the one before. */
static void end_nodes(Horizon *h, const double *decision, int is_rollout) {
    memcpy(h->decision, decision, sizeof h->decision);
    h->rolled = is_rollout;
    h->finite &= all_finite(h->lines, LINES);
}

/* Fills the nodes and the lines for a decision, unless they already hold it. */
static void roll_out(Horizon *h, const double *decision) {
    if (h->rolled && !memcmp(h->decision, decision, sizeof h->decision)) return;
    begin_nodes(h);
    /* Scenarios are the inner loop, since they do not wait for each other. */
    for (int node = 0; node <= STEPS; ++node)
        for (int s = 0; s < SCENARIOS; ++s) evaluate_node(h, decision, s, node);
    end_nodes(h, decision, 1);
}

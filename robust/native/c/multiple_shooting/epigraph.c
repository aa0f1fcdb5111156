/* The gaps and the distance in a Newton step.
 *
 * A gap is a sum over the horizon, so it does not fit into the recursion. Each is swept back on its
 * own, and a small dense system gives the changes of: the gaps' multipliers in each scenario, those
 * of the distance, the gaps, and the distance. */

#define AT_DISTANCE_DUAL(objective) (COSTS + (objective))
#define AT_GAP(objective) (COSTS + OBJECTIVES + (objective))
#define AT_DISTANCE (EPIGRAPH - 1)

/* Sweeps back the gradient of a gap, in which each soft line counts as it is pressed on. */
static void reduce_gap(Program *p, int cost) {
    const double weight = p->aim.weight[cost / SCENARIOS], *stiffness = p->pieces.stiffness;
    memset(p->forces, 0, sizeof p->forces);
    p->forces[cost] = weight;
    for (int group = cost % SCENARIOS; group < SOFT_GROUPS; group += SCENARIOS) {
        const int line = first_line(group), k = SIDE_PIECE(line);
        p->forces[line] = weight * (stiffness[k] - stiffness[k + 1]) * p->pieces.compliance[group];
    }
    memset(p->gradient, 0, sizeof p->gradient);
    memset(p->epigraph.reduced[cost], 0, sizeof p->epigraph.reduced[cost]);
    add_gradients(&p->stages, p->forces, p->gradient);
    sweep_back(&p->riccati, &p->stages, 0, p->gradient, p->epigraph.reduced[cost]);
}

/* By how much one gap falls as another's multiplier rises. */
static double gap_compliance(const Program *p, int a, int b) {
    const Epigraph *e = &p->epigraph;
    double sum = 0, soft = 0;
    for (int j = 0; j < DECISION; ++j)
        sum += e->reduced[a][j] * e->reduced[b][j] * p->riccati.inverse_pivot[j];
    for (int group = a % SCENARIOS; group < SOFT_GROUPS && (a - b) % SCENARIOS == 0;
         group += SCENARIOS)
        soft += p->pieces.compliance[group];
    return sum + soft * p->aim.weight[a / SCENARIOS] * p->aim.weight[b / SCENARIOS];
}

static void couple(Epigraph *e, int a, int b, double entry) {
    e->matrix[a][b] = e->matrix[b][a] = entry;
}

/* Follows the recursion's factors. Values are counted in the size of the merit. */
static void factorise_epigraph(Program *p) {
    Epigraph *e = &p->epigraph;
    const Pieces *c = &p->pieces;
    memset(e->matrix, 0, sizeof e->matrix);
    for (int a = 0; a < COSTS; ++a) {
        if (c->counts[GAP_PIECE(a)] == 0) continue;
        reduce_gap(p, a);
        for (int b = 0; b <= a; ++b)
            couple(e, a, b, c->counts[GAP_PIECE(b)] ? gap_compliance(p, a, b) / p->size : 0);
        couple(e, a, AT_GAP(a / SCENARIOS), 1);
    }
    for (int i = 0; i < OBJECTIVES; ++i) {
        const double counts = c->counts[DISTANCE_PIECE(i)];
        couple(e, AT_DISTANCE_DUAL(i), AT_GAP(i), -counts * p->aim.preference[i]);
        couple(e, AT_DISTANCE_DUAL(i), AT_DISTANCE, counts);
    }
    for (int a = 0, k = GAP_PIECE(0); k < PIECES; ++a, ++k)
        e->matrix[a][a] += c->counts[k] ? 1 / (c->stiffness[k] * p->size) : 1;
    decompose((double *)e->matrix, EPIGRAPH, e->order, e->sizes);
}

/* How far a gap moves in the Newton step as it stands. */
static double gap_change(const Program *p, int cost) {
    double change = p->newton_lines[cost];
    for (int group = cost % SCENARIOS; group < SOFT_GROUPS; group += SCENARIOS)
        change += p->pieces.rise[group];
    return p->aim.weight[cost / SCENARIOS] * change;
}

/* From the Newton step for the gaps' present multipliers, finds how those change, and adds their
 * pull to the reduced gradient. The room of each gap still lacks its own change. */
static void solve_epigraph(Program *p) {
    Pieces *c = &p->pieces;
    double x[EPIGRAPH] = {0};
    for (int a = 0, k = GAP_PIECE(0); k < PIECES; ++a, ++k)
        if (c->counts[k])
            x[a] = (c->push[k] / c->stiffness[k] + (a < COSTS ? gap_change(p, a) : 0)) / p->size;
    x[AT_DISTANCE] = 1;
    for (int i = 0; i < OBJECTIVES; ++i) {
        x[AT_DISTANCE] -= c->dual[DISTANCE_PIECE(i)];
        x[AT_GAP(i)] = p->aim.added[i] + p->aim.preference[i] * c->dual[DISTANCE_PIECE(i)];
        for (int s = 0; s < SCENARIOS; ++s) x[AT_GAP(i)] -= c->dual[GAP_PIECE(COST_LINE(i, s))];
    }
    substitute((double *)p->epigraph.matrix, EPIGRAPH, p->epigraph.order, x, 1);
    for (int a = 0, k = GAP_PIECE(0); k < PIECES; ++a, ++k) c->dual_change[k] = x[a];
    for (int i = 0; i < OBJECTIVES; ++i)
        c->room_change[DISTANCE_PIECE(i)] =
            p->size * (x[AT_DISTANCE] - p->aim.preference[i] * x[AT_GAP(i)]);
    for (int a = 0; a < COSTS; ++a) {
        c->room_change[GAP_PIECE(a)] = p->size * x[AT_GAP(a / SCENARIOS)];
        for (int j = 0; j < DECISION && c->counts[GAP_PIECE(a)]; ++j)
            p->reduced[j] += x[a] * p->epigraph.reduced[a][j];
    }
}

/* The gaps and the distance in a Newton step.
 *
 * A gap is a sum over the horizon, so it does not fit into the recursion. Each is swept back on its
 * own, and a small dense system gives the changes of: the gaps' multipliers in each scenario, those
 * of the distance, the gaps, and the distance. */

#define AT_DISTANCE_DUAL(objective) (ALL_GAPS + (objective))
#define AT_GAP(objective) (ALL_GAPS + OBJECTIVES + (objective))
#define AT_DISTANCE (EPIGRAPH - 1)

/* The soft groups that a gap bears the penalties of. */
#define GAP_GROUPS (SOFT_ROWS * POOLED)
static int gap_group(int gap, int number) { return gap % GAPS + number * GAPS; }

/* Sweeps back the gradient of a gap, in which each soft line counts as it is pressed on. */
static void reduce_gap(Program *p, int gap) {
    const double weight = p->aim.weight[gap / GAPS] / POOLED, *stiffness = p->pieces.stiffness;
    const int only = EXPECTATION ? -1 : gap % GAPS;
    memset(p->forces, 0, sizeof p->forces);
    for (int s = 0; s < POOLED; ++s) p->forces[gap * POOLED + s] = weight;
    for (int number = 0; number < GAP_GROUPS; ++number) {
        const int group = gap_group(gap, number), line = first_line(group), k = SIDE_PIECE(line);
        p->forces[line] = weight * (stiffness[k] - stiffness[k + 1]) * p->pieces.compliance[group];
    }
    memset(p->gradient, 0, sizeof p->gradient);
    memset(p->epigraph.reduced[gap], 0, sizeof p->epigraph.reduced[gap]);
    add_gradients(&p->stages, p->forces, only, p->gradient);
    sweep_back(&p->riccati, &p->stages, 0, only, p->gradient, p->epigraph.reduced[gap]);
}

/* By how much one gap falls as another's multiplier rises. */
static double gap_compliance(const Program *p, int a, int b) {
    const Epigraph *e = &p->epigraph;
    double sum = 0, soft = 0;
    for (int j = 0; j < DECISION; ++j)
        sum += e->reduced[a][j] * e->reduced[b][j] * p->riccati.inverse_pivot[j];
    for (int number = 0; number < GAP_GROUPS && (a - b) % GAPS == 0; ++number)
        soft += p->pieces.compliance[gap_group(a, number)] / (POOLED * POOLED);
    return sum + soft * p->aim.weight[a / GAPS] * p->aim.weight[b / GAPS];
}

static void couple(Epigraph *e, int a, int b, double entry) {
    e->matrix[a][b] = e->matrix[b][a] = entry;
}

/* Follows the recursion's factors. Values are counted in the size of the merit. */
static void factorise_epigraph(Program *p) {
    Epigraph *e = &p->epigraph;
    const Pieces *c = &p->pieces;
    memset(e->matrix, 0, sizeof e->matrix);
    for (int a = 0; a < ALL_GAPS; ++a) {
        if (c->counts[GAP_PIECE(a)] == 0) continue;
        reduce_gap(p, a);
        for (int b = 0; b <= a; ++b)
            couple(e, a, b, c->counts[GAP_PIECE(b)] ? gap_compliance(p, a, b) / p->size : 0);
        couple(e, a, AT_GAP(a / GAPS), 1);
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
static double gap_change(const Program *p, int gap) {
    double change = 0;
    for (int s = 0; s < POOLED; ++s) change += p->newton_lines[gap * POOLED + s];
    for (int number = 0; number < GAP_GROUPS; ++number)
        change += p->pieces.rise[gap_group(gap, number)];
    return p->aim.weight[gap / GAPS] * change / POOLED;
}

/* From the Newton step for the gaps' present multipliers, finds how those change, and adds their
 * pull to the reduced gradient. The room of each gap still lacks its own change. */
static void solve_epigraph(Program *p) {
    Pieces *c = &p->pieces;
    double x[EPIGRAPH] = {0};
    for (int a = 0, k = GAP_PIECE(0); k < PIECES; ++a, ++k)
        if (c->counts[k])
            x[a] = (c->push[k] / c->stiffness[k] + (a < ALL_GAPS ? gap_change(p, a) : 0)) / p->size;
    x[AT_DISTANCE] = 1;
    for (int i = 0; i < OBJECTIVES; ++i) {
        x[AT_DISTANCE] -= c->dual[DISTANCE_PIECE(i)];
        x[AT_GAP(i)] = p->aim.added[i] + p->aim.preference[i] * c->dual[DISTANCE_PIECE(i)];
        for (int g = 0; g < GAPS; ++g) x[AT_GAP(i)] -= c->dual[GAP_PIECE(i * GAPS + g)];
    }
    substitute((double *)p->epigraph.matrix, EPIGRAPH, p->epigraph.order, x);
    for (int a = 0, k = GAP_PIECE(0); k < PIECES; ++a, ++k) c->dual_change[k] = x[a];
    for (int i = 0; i < OBJECTIVES; ++i)
        c->room_change[DISTANCE_PIECE(i)] =
            p->size * (x[AT_DISTANCE] - p->aim.preference[i] * x[AT_GAP(i)]);
    for (int a = 0; a < ALL_GAPS; ++a) {
        c->room_change[GAP_PIECE(a)] = p->size * x[AT_GAP(a / GAPS)];
        for (int j = 0; j < DECISION && c->counts[GAP_PIECE(a)]; ++j)
            p->reduced[j] += x[a] * p->epigraph.reduced[a][j];
    }
}

/* Making the exact Hessian positive definite, and changing the step as little as possible.
 *
 * At a minimum the Hessian is positive only along the directions that the working set leaves
 * free. Curvature that is added across the others does not change the step, so it is tried first.
 * Only then is the diagonal shifted. */

typedef struct {
    double stiffened[DECISION][WIDTH], scratch[DECISION][WIDTH];
    double shift; /* the last that was needed, relative to the Hessian's diagonal */
    int is_stiffened, is_shifted;
} Convexifier;

/* Puts the bounds first in the working set, and lists the variables with those last.
 * Returns how many variables have no bound there. */
static int order_variables(Program *p, int *order) {
    WorkingSet *set = &p->set;
    int held[DECISION] = {0}, bounds = 0, loose = 0;
    for (int k = 0; k < set->count; ++k) {
        const Tie tie = set->ties[k];
        const double multiplier = set->multipliers[k];
        const int variable = tie.group - BOUND_GROUP(0);
        if (variable < 0 || held[variable]) continue;
        held[variable] = 1;
        order[DECISION - 1 - bounds] = variable;
        set->ties[k] = set->ties[bounds], set->multipliers[k] = set->multipliers[bounds];
        set->ties[bounds] = tie, set->multipliers[bounds++] = multiplier;
    }
    for (int j = 0; j < DECISION; ++j)
        if (!held[j]) order[loose++] = j;
    return loose;
}

/* Adds the square of each tie's excess to the cost. Returns whether there was any. */
static int stiffen(Program *p, Convexifier *c, double stiffness) {
    int any = 0;
    memset(p->pull, 0, sizeof p->pull);
    memcpy(c->stiffened, p->derivatives.hessian, sizeof c->stiffened);
    for (int k = 0; k < p->set.count; ++k) {
        const Tie tie = p->set.ties[k];
        double normal[WIDTH];
        if (tie.group >= BOUND_GROUP(0)) continue;
        tie_normal(p, tie, normal);
        const double factor = stiffness / dot(normal, normal);
        if (!isfinite(factor)) continue;
        for (int j = 0; j < DECISION; ++j) add_scaled(c->stiffened[j], factor * normal[j], normal);
        add_scaled(p->pull, factor * tie_constant(p, tie), normal);
        any = 1;
    }
    return any;
}

static int try_shift(Program *p, Convexifier *c, const int *order, int loose, double shift,
                     double least, double typical) {
    memcpy(c->scratch, c->is_stiffened ? c->stiffened : p->derivatives.hessian, sizeof c->scratch);
    for (int j = 0; j < DECISION; ++j) c->scratch[j][j] += shift;
    return factorise(&p->factors, c->scratch, order, loose, least, typical + shift);
}

/* Sets the factors and the pull of the program. Returns 0 if no shift is enough. */
static int convexify(Program *p, Convexifier *c, int may_stiffen) {
    int order[DECISION];
    const int loose = order_variables(p, order);
    double gradient[WIDTH], typical = 0;
    memset(p->pull, 0, sizeof p->pull);
    base_gradient(p, gradient);
    for (int j = 0; j < DECISION; ++j)
        typical = larger(typical, fabs(p->derivatives.hessian[j][j]));
    typical = larger(typical, larger(1e-3 * sqrt(dot(gradient, gradient)), 1e-12));
    const double least = BY_PRECISION(1e-11, 1e-6) * typical;

    c->is_stiffened = c->is_shifted = 0;
    if (try_shift(p, c, order, loose, 0, least, typical)) return 1;
    /* The least stiffness that will do, since it also holds on to ties that should be let go. */
    for (double times = 3; may_stiffen && times < 1e4; times *= 30) {
        if (!(c->is_stiffened = stiffen(p, c, times * typical))) break;
        if (try_shift(p, c, order, loose, 0, least, typical)) return 1;
    }
    if (c->is_stiffened) stiffen(p, c, 100 * typical);
    c->is_shifted = 1;
    c->shift = c->shift > 0 ? larger(c->shift / 16, BY_PRECISION(1e-9, 1e-5)) : 1e-4;
    for (int attempt = 0; attempt < 40; ++attempt, c->shift *= 4) {
        const double shift = c->shift * typical;
        if (try_shift(p, c, order, loose, shift, 0.1 * shift, typical)) return 1;
    }
    return 0;
}

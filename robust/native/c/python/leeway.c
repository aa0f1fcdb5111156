/* Whether a step gives Python no cause to choose another integrator, method or scale. The bounds
 * are the `Leeway` of its tuner. */

#define SIGNS (CONTROLS + UNKNOWNS + OBJECTIVES)

typedef struct {
    double states[2][SOME(STATES)], parameters[2][STEPS + 1][SOME(PARAMETERS)]; /* least, most */
    double sizes[2][SIGNS];
    Errors errors;
    double growth;
} Leeway;

static int lie_between(const double *values, const double *least, const double *most, int count) {
    int between = 1;
    for (int i = 0; i < count; ++i) between &= (values[i] >= least[i]) & (values[i] <= most[i]);
    return between;
}

static int expects_conditions(const Leeway *l, const pmpc_input *input) {
    return lie_between(input->state, l->states[0], l->states[1], UNQUEUED) &&
           lie_between((const double *)input->parameters, (const double *)l->parameters[0],
                       (const double *)l->parameters[1], (STEPS + 1) * PARAMETERS);
}

/* How far the controls and the variables move, and the root of each outcome. */
static void find_sizes(Horizon *h, double *sizes) {
    memset(sizes, 0, SIGNS * sizeof *sizes);
    for (int j = 0; j < PLAN; ++j) {
        const double input = h->decision[j], move = input - rest_of(h, j);
        sizes[j % CONTROLS] =
            larger(sizes[j % CONTROLS], larger(fabs(move), LEAST_SHARE * fabs(input)));
    }
    for (int i = 0; i < UNKNOWNS; ++i) {
        double least, most;
        find_range(h, i < STATES ? i : AT_ALGEBRAIC + i - STATES, &least, &most);
        sizes[CONTROLS + i] = larger(most - least, LEAST_SHARE * larger(most, -least));
    }
    for (int s = 0; s < SCENARIOS; ++s) {
        const double penalty = soft_penalty(h, h->lines, s);
        for (int i = 0, at = CONTROLS + UNKNOWNS; i < OBJECTIVES; ++i, ++at)
            sizes[at] = larger(sizes[at], sqrt(fabs(h->lines[COST_LINE(i, s)] + penalty)));
    }
}

/* A bound on the logarithm of the factor by which a perturbation can grow over the horizon. It is
 * sharp where it exceeds half of `allowed`. Only single shooting has to mind. */
static double growth_bound(const Program *p, double allowed) {
    double sum = 0;
#if !MULTIPLE_SHOOTING
    for (int k = 0; k < SAMPLED_NODES && isfinite(allowed); ++k) {
        const int interval = sampled_interval(k), node = interval % STEPS;
        const double *slopes = /* the solver has none by the initial state */
            p->derivatives.slopes + node_place(interval / STEPS, SOME(node), SOME(SLOPES));
        Matrix step = {{0}};
#define TAKE_SLOPE(index, output, input) \
    if (output < STATES && input < STATES) step.at[output][input] = slopes[index * LANES];
        EACH_SLOPE(TAKE_SLOPE)
        sum += larger(log_radius(&step, 0.5 * allowed / STEPS), 0);
    }
#endif
    return STEPS * sum / SAMPLED_NODES;
}

static int expects_result(const Leeway *l, Controller *c) {
    double sizes[SIGNS];
    find_sizes(HORIZON_OF(c), sizes);
    return c->errors.of_states <= l->errors.of_states && c->errors.of_costs <= l->errors.of_costs &&
           lie_between(sizes, l->sizes[0], l->sizes[1], SIGNS) &&
           growth_bound(&c->refiner.sqp.program, l->growth) <= l->growth;
}

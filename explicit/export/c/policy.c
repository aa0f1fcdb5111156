/* The plans of the network in @name@_network.c. The source is the controller itself. */

int pmpc_network(const double *arguments, double *decision);

static int offer_plans(void *source, const double *state, const double *parameters,
                       const Frame *frame, const double *preferences, int count, double *plans,
                       Rivals *rivals) {
    enum { PREVIEW = (STEPS + 1) * PARAMETERS, LAST = STATES + PREVIEW };
    enum { TIME = LAST + 2 * CONTROLS };
    Controller *c = source;
    double arguments[TIME + 1 + OBJECTIVES], decision[NOMINAL];
    int unfamiliar = 0;
    (void)frame, (void)rivals;
    for (int i = 0; i < STATES; ++i) arguments[i] = state[i];
    for (int i = 0; i < PREVIEW; ++i) arguments[STATES + i] = parameters[i];
    for (int i = 0; i < CONTROLS; ++i) {
        arguments[LAST + CONTROLS + i] = !isnan(c->now.previous[i]);
        arguments[LAST + i] = isnan(c->now.previous[i]) ? 0 : c->now.previous[i];
    }
    arguments[TIME] = (double)c->now.time;
    for (int k = 0; k < count; ++k) {
        memcpy(arguments + TIME + 1, preferences + k * OBJECTIVES, OBJECTIVES * sizeof(double));
        unfamiliar |= pmpc_network(arguments, decision) && k == 0;
        memcpy(plans + k * PLAN, decision, PLAN * sizeof(double));
    }
    /* A plan that is applied as it is takes the length of a free horizon along. */
    if (plans == c->decision) memcpy(c->decision, decision, sizeof decision);
    return unfamiliar;
}

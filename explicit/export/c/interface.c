/* The functions of the header. */

/* The compiler stops here if the header's workspace is too small on this platform. */
typedef char workspace_is_large_enough[sizeof(Controller) <= sizeof(pmpc_workspace) ? 1 : -1];

static Controller *controller_in(pmpc_workspace *workspace) { return (void *)workspace; }

static Call call_of(Controller *c, const pmpc_input *input, pmpc_output *output) {
    Call call = {own_settings, input, output, MOST_DRIFT, NULL, c, NULL};
#if PMPC_HAS_LIBRARY
    call.offer = offer_plans;
#endif
    return call;
}

void pmpc_init(pmpc_workspace *workspace) { memset(workspace, 0, sizeof *workspace); }

void pmpc_reset(pmpc_workspace *workspace) { forget(controller_in(workspace)); }

pmpc_status pmpc_step(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output) {
    Controller *c = controller_in(workspace);
    const Call call = call_of(c, input, output);
    return step_controller(c, &call);
}

#if PMPC_HAS_SOLVER
pmpc_status pmpc_prepare(pmpc_workspace *workspace, const pmpc_input *input) {
    pmpc_output unused;
    Controller *c = controller_in(workspace);
    const Call call = call_of(c, input, &unused);
    return prepare_controller(c, &call);
}
#endif

#if PMPC_HAS_LIBRARY
pmpc_status pmpc_lookup(pmpc_workspace *workspace, const pmpc_input *input, pmpc_output *output) {
    Controller *c = controller_in(workspace);
    const Call call = call_of(c, input, output);
    if (!begin_call(c, &call)) return refuse_request(c, &call);
    take_offered_plan(c, &call, NULL);
    end_call(c, &call);
    return PMPC_OK;
}
#endif

pmpc_status pmpc_set_parameter(pmpc_input *input, int parameter, double value) {
    if (parameter < 0 || parameter >= PARAMETERS) return PMPC_BAD_INPUT;
    for (int k = 0; k <= STEPS; ++k) input->parameters[k][parameter] = value;
    return PMPC_OK;
}

void pmpc_default_input(pmpc_input *input) {
    memset(input, 0, sizeof *input);
    for (int i = 0; i < STATES; ++i) input->state[i] = default_givens[i];
    for (int i = 0; i < PARAMETERS; ++i) pmpc_set_parameter(input, i, default_givens[STATES + i]);
    memcpy(input->preference, default_preference, sizeof input->preference);
    input->max_iterations = DEFAULT_ITERATIONS;
    input->interrupt = NULL;
    input->context = NULL;
}

static const char status_labels[][48] = {"ok",
                                         "the plan violates a constraint",
                                         "cut off, so using the best plan so far",
                                         "stalled, so using the best plan so far",
                                         "the model gave NaN or infinity",
                                         "bad input",
                                         "the integration is unstable or far off"};

const char *pmpc_status_text(pmpc_status status) {
    return (unsigned)status <= PMPC_INACCURATE ? status_labels[status] : "";
}

const char *pmpc_objective_name(int objective) {
    return objective >= 0 && objective < OBJECTIVES ? objective_labels[objective] : "";
}

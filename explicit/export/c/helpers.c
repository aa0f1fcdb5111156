/* The header's conveniences, which need no workspace. */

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

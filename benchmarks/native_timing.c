/* Times one call of the exported controller `it`, which comes before this file. */
#include <time.h>

enum { STEP, PREPARE, LOOK_UP, RESET };

/* `data` holds the state, the parameters, the last input and the time. The seconds include one
 * reading of the clock, and are NaN unless the call succeeds. */
double timed(int request, const double *data, double *plan) {
    static it_workspace workspace;
    static it_input input;
    static it_output output;
    struct timespec began, ended;
    it_status status = IT_OK;
    it_default_input(&input);
    for (int i = 0; i < IT_STATES; ++i) input.state[i] = *data++;
    for (int k = 0; k <= IT_STEPS; ++k)
        for (int i = 0; i < IT_PARAMETERS; ++i) input.parameters[k][i] = *data++;
    for (int i = 0; i < IT_CONTROLS; ++i)
        input.has_previous[i] = !isnan(input.previous[i] = *data++);
    input.time = *data, input.has_time = 1;
    clock_gettime(CLOCK_MONOTONIC, &began);
    if (request == STEP) status = it_step(&workspace, &input, &output);
#if IT_HAS_SOLVER
    if (request == PREPARE) status = it_prepare(&workspace, &input);
#endif
#if IT_HAS_LIBRARY
    if (request == LOOK_UP) status = it_lookup(&workspace, &input, &output);
#endif
    clock_gettime(CLOCK_MONOTONIC, &ended);
    if (request == RESET) it_reset(&workspace);
    memcpy(plan, output.plan, sizeof output.plan);
    if (status != IT_OK) return NAN;
    return (double)(ended.tv_sec - began.tv_sec) + 1e-9 * (double)(ended.tv_nsec - began.tv_nsec);
}

/* Times one call of the exported explicit car, which comes before this file. */
#include <time.h>

/* `data` holds the state, the parameters and the preference. The time includes one clock reading.
 */
double timed(const double *data, int evaluate) {
    static car_workspace workspace;
    car_input input;
    car_output output;
    struct timespec began, ended;
    car_reset(&workspace);
    car_default_input(&input);
    memcpy(input.state, data, sizeof input.state);
    memcpy(input.parameters, data += CAR_STATES, sizeof input.parameters);
    memcpy(input.preference, data + (CAR_STEPS + 1) * CAR_PARAMETERS, sizeof input.preference);
    /* Through a volatile pointer, so that the compiler cannot drop what goes unread. */
    car_status (*volatile call)(car_workspace *, const car_input *, car_output *) =
        evaluate ? car_step : car_lookup;
    clock_gettime(CLOCK_MONOTONIC, &began);
    const car_status status = call(&workspace, &input, &output);
    clock_gettime(CLOCK_MONOTONIC, &ended);
    if (status == CAR_BAD_INPUT) return NAN;
    return (double)(ended.tv_sec - began.tv_sec) + 1e-9 * (double)(ended.tv_nsec - began.tv_nsec);
}

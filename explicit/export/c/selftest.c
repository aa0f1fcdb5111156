/* Checks this build of the controller against what it answered in Python. Exits with 0 if all
 * inputs agree, and a state that is not finite is refused with a finite input. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "@name@.h"

#define ALLOWED @allowed@ /* relative, for inputs above their unit */

static const double units[] = @units@;

typedef struct {
    int restart; /* whether the controller is reset before this step */
    int success;
    double time;
    double state[PMPC_STATES + !PMPC_STATES];
    double parameters[PMPC_PARAMETERS + !PMPC_PARAMETERS];
    double preference[PMPC_OBJECTIVES];
    double u[PMPC_CONTROLS];
} Vector;

static const Vector vectors[] = {
@vectors@};

static void fill(pmpc_input *input, const Vector *vector) {
    pmpc_default_input(input);
    memcpy(input->state, vector->state, sizeof input->state);
    memcpy(input->preference, vector->preference, sizeof input->preference);
    for (int i = 0; i < PMPC_PARAMETERS; ++i) pmpc_set_parameter(input, i, vector->parameters[i]);
    input->time = vector->time;
    input->has_time = 1;
}

int main(void) {
    static pmpc_workspace workspace;
    const int count = (int)(sizeof vectors / sizeof vectors[0]);
    pmpc_input input;
    pmpc_output output;
    double largest = 0;
    int failures = 0;

    pmpc_init(&workspace);
    for (int k = 0; k < count; ++k) {
        if (vectors[k].restart) pmpc_reset(&workspace);
        fill(&input, &vectors[k]);
        const pmpc_status status = pmpc_step(&workspace, &input, &output);
        int agrees = (status == PMPC_OK) == vectors[k].success;
        if (!agrees)
            printf("vector %d: the status is \"%s\", but the step %s in Python\n", k,
                   pmpc_status_text(status), vectors[k].success ? "succeeded" : "failed");
        for (int i = 0; i < PMPC_CONTROLS; ++i) {
            const double expected = vectors[k].u[i];
            const double difference = fabs(output.u[i] - expected) / fmax(units[i], fabs(expected));
            largest = fmax(largest, difference);
            if (difference <= ALLOWED) continue;
            printf("vector %d: u[%d] is %.9g, but %.9g in Python; status: %s\n", k, i, output.u[i],
                   expected, pmpc_status_text(status));
            agrees = 0;
        }
        failures += !agrees;
    }

    input.state[0] = input.preference[0] = (double)NAN;
    if (pmpc_step(&workspace, &input, &output) != PMPC_BAD_INPUT || !isfinite(output.u[0])) {
        printf("NaN was not refused with a finite input\n");
        ++failures;
    }
    printf("self-test of @name@ %s: %d vectors, %d failures, largest difference %.2g\n",
           failures ? "FAILED" : "passed", count, failures, largest);
    return failures != 0;
}

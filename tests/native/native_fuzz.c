/* Calls the exported controller `it` with ordinary, wild and non-finite inputs, as often as the
 * first argument says. Its inputs lie within -1 and 1. Prints how often it gave each status. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "it.h"

#define REQUIRE(condition) \
    if (!(condition)) return printf("step %ld: not %s\n", step, #condition), 1

static uint64_t seed = 1;

static double uniform(void) {
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (double)(seed >> 11) / 9007199254740992.0;
}

static int sometimes(double share) { return uniform() < share; }

/* Near `usual`, or with the chance of `wildness` anything. */
static double around(double usual, double reach, double wildness) {
    const double extremes[] = {0, 1e-310, 1e-8, 1, 30, 1e8, 1e38, 1e154, 1e308, INFINITY, NAN};
    if (!sometimes(wildness)) return usual + reach * (2 * uniform() - 1);
    const double size = sometimes(0.5) ? extremes[(int)(11 * uniform())] : pow(10, 6 * uniform());
    return sometimes(0.5) ? size : -size;
}

static int interrupt(void *context) { return (void)context, sometimes(0.3); }

static void draw(it_input *input, long step) {
    const double wildness = sometimes(0.6) ? 0 : 0.15;
    it_default_input(input);
    for (int i = 0; i < IT_STATES; ++i) input->state[i] = around(0.3, 0.5, wildness);
    for (int k = 0; k <= IT_STEPS; ++k)
        input->parameters[k][0] = around(1, 0.2, wildness / IT_STEPS);
    for (int i = 0; i < IT_OBJECTIVES; ++i) input->preference[i] = around(0.5, 0.5, wildness / 3);
    for (int i = 0; i < IT_CONTROLS; ++i)
        input->has_previous[i] = sometimes(0.2), input->previous[i] = around(0, 1, wildness);
    input->has_time = sometimes(0.2), input->time = around(0.1 * (double)step, 0.3, wildness);
    input->max_iterations = (int)(9 * uniform());
    if (sometimes(0.1)) input->interrupt = interrupt;
}

int main(int count, char **arguments) {
    static it_workspace workspace;
    long statuses[IT_INACCURATE + 1] = {0};
    it_input input;
    it_output output;
    it_init(&workspace);
    for (long step = 0; count > 1 && step < atol(arguments[1]); ++step) {
        if (sometimes(0.02)) it_reset(&workspace);
        draw(&input, step);
        if (sometimes(0.3)) it_prepare(&workspace, &input);
        if (sometimes(0.1)) draw(&input, step);
        const it_status status = it_step(&workspace, &input, &output);
        ++statuses[status];
        for (int row = 0; row < IT_PLAN_ROWS; ++row)
            for (int i = 0; i < IT_CONTROLS; ++i) REQUIRE(fabs(output.plan[row][i]) <= 1);
        for (int i = 0; i < IT_OBJECTIVES; ++i)
            REQUIRE(status != IT_OK || (isfinite(output.worst_case[i]) && output.violation == 0));
    }
    it_reset(&workspace);
    it_default_input(&input);
    if (it_step(&workspace, &input, &output) != IT_OK) return puts("it has not recovered"), 1;
    for (int status = 0; status <= IT_INACCURATE; ++status) printf("%ld ", statuses[status]);
    return 0;
}

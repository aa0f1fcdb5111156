/* Runs a generated kernel over rows of candidates, LANES at a time.
 * The kernel comes before this file. Its work array holds the inputs, then the outputs. */
#include <stdlib.h>

/* Copies the `chosen` lanes to their rows, and tells which lanes hold a NaN. */
static inline mask store(const lanes *slot, double *const *outputs, int64_t first, int used,
                         mask chosen) {
    mask has_nan = {0};
    for (int a = 0; a < OUTPUTS; slot += output_sizes[a++]) {
        for (int j = 0; j < output_sizes[a]; ++j) has_nan |= (mask)(slot[j] != slot[j]);
        for (int lane = 0; lane < used; ++lane) {
            if (!chosen[lane]) continue;
            double *values = outputs[a] + (first + lane) * output_sizes[a];
            for (int j = 0; j < output_sizes[a]; ++j) values[j] = slot[j][lane];
        }
    }
    return has_nan;
}

int batch(const double *const *inputs, const int64_t *repeats, double *const *outputs,
          int64_t count) {
    lanes *work = aligned_alloc(sizeof(lanes), WORK * sizeof(lanes));
    if (!work) return 1;
    for (int64_t first = 0; first < count; first += LANES) {
        const int used = count - first < LANES ? (int)(count - first) : LANES;
        lanes *slot = work;
        for (int a = 0; a < INPUTS; slot += input_sizes[a++]) {
            int64_t row = first / repeats[a], repeat = first % repeats[a];
            for (int lane = 0; lane < LANES; ++lane) {
                const double *values = inputs[a] + row * input_sizes[a];
                for (int j = 0; j < input_sizes[a]; ++j) slot[j][lane] = values[j];
                /* Spare lanes repeat the last candidate. */
                if (lane + 1 < used && ++repeat == repeats[a]) ++row, repeat = 0;
            }
        }
        kernel(work, 0);
        const mask doubtful = store(slot, outputs, first, used, ~(mask){0});
        /* The vector libm can round a value out of the domain of a root or a logarithm, so a
         * candidate with a NaN gets the scalar libm's answer. */
        int64_t any = 0;
        for (int lane = 0; lane < used; ++lane) any |= doubtful[lane];
        if (any) {
            kernel(work, 1);
            store(slot, outputs, first, used, doubtful);
        }
    }
    free(work);
    return 0;
}

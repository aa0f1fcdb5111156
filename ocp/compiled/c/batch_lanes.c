/* Runs a generated kernel over rows of candidates, LANES at a time.
 * The kernel comes before this file. Its work array holds the inputs, then the outputs. */
#include <stdlib.h>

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
        kernel(work);
        for (int a = 0; a < OUTPUTS; slot += output_sizes[a++])
            for (int lane = 0; lane < used; ++lane) {
                double *values = outputs[a] + (first + lane) * output_sizes[a];
                for (int j = 0; j < output_sizes[a]; ++j) values[j] = slot[j][lane];
            }
    }
    free(work);
    return 0;
}

/* Runs CasADi's generated function `kernel`, which comes before this file, row by row. */
#include <stdint.h>
#include <stdlib.h>

int batch(const double *const *inputs, const int64_t *repeats, double *const *outputs,
          int64_t count) {
    casadi_int arguments, results, integers, reals;
    kernel_work(&arguments, &results, &integers, &reals);
    const double **arg = malloc((arguments + 1) * sizeof *arg);
    double **res = malloc((results + 1) * sizeof *res);
    casadi_int *iw = malloc((integers + 1) * sizeof *iw);
    double *w = malloc((reals + 1) * sizeof *w);
    const int failed = !arg || !res || !iw || !w;
    const int memory = kernel_checkout();
    for (int64_t row = 0; row < count && !failed; ++row) {
        for (int a = 0; a < INPUTS; ++a) arg[a] = inputs[a] + row / repeats[a] * input_sizes[a];
        for (int a = 0; a < OUTPUTS; ++a) res[a] = outputs[a] + row * output_sizes[a];
        if (kernel(arg, res, iw, w, memory))
            for (int a = 0; a < OUTPUTS; ++a)
                for (int j = 0; j < output_sizes[a]; ++j) outputs[a][row * output_sizes[a] + j] = NAN;
    }
    kernel_release(memory);
    free(arg), free(res), free(iw), free(w);
    return failed;
}

/* An `Offer` of plans that Python has made before the step. The source is a flag, then the plans. */
#include <string.h>

int offer_plans(void *source, const double *state, const double *parameters, const void *frame,
                const double *preferences, int count, double *plans) {
    const double *prepared = source;
    (void)state, (void)parameters, (void)frame, (void)preferences;
    memcpy(plans, prepared + 1, (size_t)count * PLAN * sizeof(double));
    return prepared[0] != 0;
}

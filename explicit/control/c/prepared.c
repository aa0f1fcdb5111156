/* An `Offer` of plans that Python makes. */
#include <math.h>
#include <string.h>

typedef struct {
    double unfamiliar; /* NaN until the plans have been made for `state` */
    double state[STATES + 1];
    double plans[];
} Source;

int offer_plans(void *source, const double *state, const double *parameters, const void *frame,
                const double *preferences, int count, double *plans, void *rivals) {
    Source *s = source;
    (void)parameters, (void)frame, (void)preferences, (void)rivals;
    memcpy(s->state, state, STATES * sizeof(double));
    if (isnan(s->unfamiliar)) return -1;
    memcpy(plans, s->plans, (size_t)count * PLAN * sizeof(double));
    return s->unfamiliar != 0;
}

/* The archiver of explicit/archive.py, for many nodes at once. Both must keep the same plans. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* GENES, SCENARIOS and OBJECTIVES are defined before this file. */
enum { VALUES = SCENARIOS * OBJECTIVES };

typedef struct {
    double plan[GENES];
    double outcomes[VALUES];
    double corner[OBJECTIVES];
} entry;

/* Whether each outcome of a is no worse than some outcome of b. */
static int covered(const entry *a, const entry *b) {
    int possible = 1;
    for (int i = 0; i < OBJECTIVES; ++i) possible &= a->corner[i] <= b->corner[i];
    if (!possible) return 0;
    for (const double *x = a->outcomes; x < a->outcomes + VALUES; x += OBJECTIVES) {
        int found = 0;
        for (const double *y = b->outcomes; y < b->outcomes + VALUES && !found; y += OBJECTIVES) {
            found = 1;
            for (int i = 0; i < OBJECTIVES; ++i) found &= x[i] <= y[i];
        }
        if (!found) return 0;
    }
    return 1;
}

static int same_plan(const double *a, const double *b) {
    for (int j = 0; j < GENES; ++j)
        if (a[j] != b[j]) return 0;
    return 1;
}

/* `work` has room for count * (OBJECTIVES + 1) values. */
static int64_t least_useful(const entry *held, int64_t count, double *work) {
    double *use = work, (*scaled)[OBJECTIVES] = (double (*)[OBJECTIVES])(work + count);
    double best[OBJECTIVES];
    for (int i = 0; i < OBJECTIVES; ++i) {
        double low = INFINITY, high = -INFINITY;
        for (int64_t a = 0; a < count; ++a) {
            low = held[a].corner[i] < low ? held[a].corner[i] : low;
            high = held[a].corner[i] > high ? held[a].corner[i] : high;
        }
        const double factor = 1 / (high > low ? high - low : 1.0);
        for (int64_t a = 0; a < count; ++a) scaled[a][i] = held[a].corner[i] * factor;
        best[i] = low;
    }
#if OBJECTIVES == 2
    int staircase = 1;
    for (int64_t a = 1; a < count; ++a)
        staircase &= (scaled[a - 1][0] < scaled[a][0]) & (scaled[a - 1][1] > scaled[a][1]);
    if (staircase) {
        int64_t least = 1;
        double smallest = INFINITY;
        for (int64_t a = 1; a < count - 1; ++a) {
            const double area = (scaled[a + 1][0] - scaled[a][0]) * (scaled[a - 1][1] - scaled[a][1]);
            if (area < smallest) smallest = area, least = a;
        }
        return least;
    }
#endif
    for (int64_t a = 0; a < count; ++a) {
        double nearest = INFINITY;
        for (int64_t b = 0; b < count; ++b) {
            double worse_by = b == a ? INFINITY : -INFINITY;
            for (int i = 0; i < OBJECTIVES; ++i) {
                const double gap = scaled[b][i] - scaled[a][i];
                worse_by = gap > worse_by ? gap : worse_by;
            }
            nearest = worse_by < nearest ? worse_by : nearest;
        }
        use[a] = nearest;
    }
    for (int i = 0; i < OBJECTIVES && i < count - 1; ++i) {
        int64_t keep = -1;
        for (int64_t a = 0; a < count; ++a)
            if (held[a].corner[i] == best[i] && (keep < 0 || use[a] > use[keep])) keep = a;
        use[keep] = INFINITY;
    }
    int64_t least = 0;
    for (int64_t a = 1; a < count; ++a)
        if (use[a] < use[least]) least = a;
    return least;
}

/* `held` has room for size + 1 entries. Returns whether the plan is kept. */
static int add(entry *held, int64_t *count, double *least_violation, int64_t size,
               const double *plan, const double *outcomes, double violation, double *work) {
    if (!(violation <= *least_violation) || violation == INFINITY) return 0;
    entry new;
    int finite = 1;
    for (int v = 0; v < VALUES; ++v) finite &= isfinite(new.outcomes[v] = outcomes[v]) != 0;
    if (!finite) return 0;
    for (int i = 0; i < OBJECTIVES; ++i) {
        new.corner[i] = outcomes[i];
        for (int v = i; v < VALUES; v += OBJECTIVES)
            new.corner[i] = outcomes[v] > new.corner[i] ? outcomes[v] : new.corner[i];
    }
    if (violation < *least_violation) *count = 0, *least_violation = violation;

    /* Only entries before `at` can cover the new one. The nearest is the likeliest to. */
    int64_t at = 0;
    for (int64_t a = 0; a < *count; ++a) at += held[a].corner[0] <= new.corner[0];
    for (int64_t a = at - 1; a >= 0; --a)
        if (covered(held + a, &new) && (!covered(&new, held + a) || same_plan(held[a].plan, plan)))
            return 0;

    int64_t kept = 0;
    const int64_t before = at;
    for (int64_t a = 0; a < *count; ++a) {
        if (covered(&new, held + a) && !covered(held + a, &new)) at -= a < before;
        else if (kept++ != a) held[kept - 1] = held[a];
    }
    memcpy(new.plan, plan, sizeof new.plan);
    memmove(held + at + 1, held + at, (kept - at) * sizeof *held);
    held[at] = new;
    *count = kept + 1;
    if (*count <= size) return 1;
    const int64_t dropped = least_useful(held, *count, work);
    memmove(held + dropped, held + dropped + 1, (--*count - dropped) * sizeof *held);
    return dropped != at;
}

/* Offers each node its `population` candidates in turn, and marks those kept at the time. */
int update(entry *held, int64_t *counts, double *least_violations, const double *plans,
           const double *outcomes, const double *violations, uint8_t *kept, int64_t nodes,
           int64_t size, int64_t population) {
    double *work = malloc((size + 1) * (OBJECTIVES + 1) * sizeof *work);
    if (!work) return 1;
    for (int64_t node = 0, c = 0; node < nodes; ++node)
        for (int64_t member = 0; member < population; ++member, ++c)
            kept[c] = add(held + node * (size + 1), counts + node, least_violations + node, size,
                          plans + c * GENES, outcomes + c * VALUES, violations[c], work);
    free(work);
    return 0;
}

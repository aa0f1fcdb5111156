/* How much of a direction to take, judged by the merit plus a penalty on violation. */

#define SUFFICIENT 1e-4 /* the share of the predicted decrease that a step must achieve */
#define CORRECTIONS 2   /* tried before a step is shortened */

/* Leaves an acceptable point in `trial`. Returns the share of the direction taken, or 0.
 * A full step need only beat the worst recent iterate, or curved valleys would take many. */
static double search_line(Sqp *q, double before, double decrease, double noise) {
    double share = 1, after = try_share(q, 1), enough = before, last = after;
    for (int k = 0; k < MEMORY; ++k) enough = larger(enough, penalised(q, &q->recent[k]));
    enough += noise - SUFFICIENT * larger(decrease, 0);
    if (after <= enough) return 1;
    for (int k = 0; k < CORRECTIONS; ++k) {
        const double corrected = try_correction(q);
        if (corrected <= enough) return 1;
        if (!(corrected < last)) break;
        last = corrected;
    }
    for (int attempt = 0; attempt < 20 && share * decrease > noise; ++attempt) {
        const double parabola = 0.5 * share * decrease / (after - before + share * decrease);
        share *= clipped(parabola, MULTIPLE_SHOOTING ? 0.3 : 0.1, 0.5);
        after = try_share(q, share);
        if (after <= before - SUFFICIENT * share * decrease) return share;
    }
    return 0;
}

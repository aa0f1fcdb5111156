/* What the check of the integration needs to know of RK4. */

static int is_unstable(const Horizon *h) {
    Matrix z;
    for (int k = 0; k < SAMPLED_NODES; ++k)
        if (sample_jacobian(h, k, 1.0 / SUBSTEPS, &z) && amplifies(&z)) return 1;
    return 0;
}

static void integrate_finely(Horizon *h, const double *at, double *result) {
    const double stretch = UNEVEN ? at[AT_STRETCH * LANES] : 1;
    const double length = duration_of(h->decision) / (STEPS * 2 * SUBSTEPS) * stretch;
    double place[AT_SHARE + 1];
    place_at(at, place);
    memcpy(result, place, STATES * sizeof *result);
    stage_costs(at, place, result + STATES);
    for (int substep = 0; substep < 2 * SUBSTEPS; ++substep) {
        double flow[FLOWS] = {0}, sum[FLOWS] = {0};
        for (int stage = 0; stage < 4; ++stage) {
            const double share = (stage + 1) / 2 * 0.5, weight = stage % 3 ? 2 : 1;
            for (int i = 0; i < STATES; ++i) place[i] = result[i] + share * length * flow[i];
            place[AT_SHARE] = SHARE_OF(substep, share, 2 * SUBSTEPS);
            flow_values(at, place, flow);
            for (int i = 0; i < FLOWS; ++i) sum[i] += weight * flow[i];
        }
        for (int i = 0; i < FLOWS; ++i) result[i] += length / 6 * sum[i];
    }
}

static void damp_errors(Horizon *h, const double *at, double *errors) {
    (void)h, (void)at, (void)errors;
}

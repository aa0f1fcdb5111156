/* What the check of the integration needs to know of the implicit integrator. */

static int is_unstable(const Horizon *h) {
    (void)h;
    return 0;
}

static void integrate_finely(Horizon *h, const double *at, double *result) {
    double place[AT_SHARE + 1], places[3 * POINT_FIELDS * LANES], unknowns[UNKNOWNS];
    place_at(at, place);
    stage_costs(at, place, result + STATES);
    read_unknowns(at, unknowns);
    for (int part = 0; part < 2 * SUBSTEPS; ++part)
        pass_part(&h->newton, h->state_scale, at, places, part, 2 * SUBSTEPS, unknowns,
                  result + STATES);
    for (int i = 0; i < STATES; ++i) result[i] = unknowns[i];
}

/* By a backward Euler step, as in Hairer and Wanner's RADAU5. */
static void damp_errors(Horizon *h, const double *at, double *errors) {
    Newton *n = &h->newton;
    double place[POINT_FIELDS * LANES] = {0}, flow[POINT_OUTPUTS], slopes[SOME(ROOT_SLOPES)];
    read_unknowns(at, n->residuals);
    for (int i = 0; i < UNKNOWNS; ++i) place[i * LANES] = n->residuals[i];
    point_residuals(at, place, flow, slopes);
    memset(n->matrix, 0, sizeof n->matrix);
    for (int k = 0; k < ROOT_SLOPES; ++k)
        if (equation_of(root_slope_row[k]) >= 0)
            n->matrix[equation_of(root_slope_row[k]) * UNKNOWNS + root_slope_column[k]] =
                -SUBSTEPS * slopes[k];
    for (int i = 0; i < UNKNOWNS; ++i) {
        n->matrix[i * UNKNOWNS + i] += i < STATES;
        n->residuals[i] = i < STATES ? errors[i] : 0;
    }
    decompose(n->matrix, UNKNOWNS, n->order, n->sizes);
    substitute(n->matrix, UNKNOWNS, n->order, n->residuals);
    for (int i = 0; i < STATES; ++i) errors[i] = smaller(fabs(n->residuals[i]), fabs(errors[i]));
}

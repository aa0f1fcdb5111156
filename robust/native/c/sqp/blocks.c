/* The first and second derivatives of a block of nodes, by each node's own variables. */

#if !LOOPED
typedef char Chain;
#endif

static void block_slopes(Chain *chain, const Horizon *h, int block, double *out) {
    const double *at = h->nodes + (size_t)block * FIELDS * LANES;
    (void)chain;
    (block < STAGE_BLOCKS ? stage_slopes : end_slopes)(at, at + AT_TAPE * LANES, out);
#if LOOPED
    if (block < STAGE_BLOCKS) add_inner_slopes(chain, at, out);
#endif
}

/* The lower triangle of the Hessian of the outputs, which have `weights`. */
static void block_curvatures(Chain *chain, const Horizon *h, int block, const double *weights,
                             double *out) {
    const double *at = h->nodes + (size_t)block * FIELDS * LANES;
    (void)chain;
    (block < STAGE_BLOCKS ? stage_curvatures : end_curvatures)(at, at + AT_TAPE * LANES, weights,
                                                               out);
#if LOOPED
    /* Without running costs, a Gauss-Newton step takes nothing from within the interval. */
    int is_weighed = 0;
    for (int k = 0; k < POINT_SLOPES; ++k)
        is_weighed |= point_slope_row[k] >= STATES && point_slope_row[k] < FLOWS;
    for (int j = 0; j < STATES * LANES; ++j) is_weighed |= weights[j] != 0;
    if (block < STAGE_BLOCKS && is_weighed) add_inner_curvatures(chain, at, weights, out);
#endif
}

/* The first and second derivatives of a block of nodes, by each node's own variables. */

#if !LOOPED
typedef char Chain;
#endif

/* The `slopes`, and the lower triangle of the Hessian of the outputs, which have `weights`. Either
 * may be null. Together they take one pass through a looped interval. */
static void differentiate_block(Chain *chain, const Horizon *h, int block, double *slopes,
                                const double *weights, double *curvatures) {
    const double *at = h->nodes + (size_t)block * FIELDS * LANES, *tape = at + AT_TAPE * LANES;
    const int is_stage = block < STAGE_BLOCKS;
    if (slopes) (is_stage ? stage_slopes : end_slopes)(at, tape, slopes);
    if (curvatures) (is_stage ? stage_curvatures : end_curvatures)(at, tape, weights, curvatures);
#if LOOPED
    /* Without running costs, a Gauss-Newton step takes no curvature from within the interval. */
    int is_weighed = 0;
    for (int k = 0; k < POINT_SLOPES; ++k)
        is_weighed |= point_slope_row[k] >= STATES && point_slope_row[k] < FLOWS;
    for (int j = 0; j < STATES * LANES && curvatures; ++j) is_weighed |= weights[j] != 0;
    if (!is_weighed) curvatures = NULL;
    if (is_stage && (slopes || curvatures)) chain_interval(chain, at, weights, curvatures);
    if (is_stage && slopes) add_sums((double *)chain->sum, slopes);
#else
    (void)chain;
#endif
}

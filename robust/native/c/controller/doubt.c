/* A second look at a plan that came from ground that is not convex.
 *
 * An unstable plant's plan can lie in a poor basin that shifting never leaves, such as one with a
 * needless fall. If standing still would rank before it, it is solved for from there too: at ever
 * longer intervals while that does no better, and no more once that ends at the same plan. */

static void doubt_plan(Controller *c) {
    Refiner *r = &c->refiner;
    Memories *m = &c->memories;
    const Aim aim = r->sqp.program.aim;
    if (!HAS_PATHS || r->result.ending != SOLVED) return;
    if (r->was_bold && !m->patience) m->patience = m->steps_to_doubt = 2;
    if (!m->patience || !r->is_warm || r->real_time_iterations || --m->steps_to_doubt > 0) return;
    m->steps_to_doubt = m->patience;
    idle_plan(HORIZON_OF(c), r->starts[0].decision);
    admit(HORIZON_OF(c), r->starts[0].decision);
    r->starts[0].path = still_path(c);
    score_start(HORIZON_OF(c), &r->starts[0]);
    if (!ranks_before(&aim, &r->starts[0].score, &r->result.score)) return;
    const double merit = score_merit(&aim, &r->result.score);
    r->before_retry = r->result;
    r->is_warm = r->sqp.enough_iterations = 0;
    solve_from(r, r->starts, 1, 1, &r->result);
    const double gain = (merit - score_merit(&aim, &r->result.score)) / (1 + fabs(merit));
    const int is_solved = r->result.ending == SOLVED;
    if (is_solved && gain > CLEAR_GAIN) return;
    r->result = r->before_retry, r->has_multipliers = 0;
    m->patience = is_solved && gain > -CLEAR_GAIN ? 0 : (int)smaller(2 * m->patience, STEPS);
    m->steps_to_doubt = m->patience;
}

/* The multipliers of the last step's solve, moved along with the horizon. */

/* Moves `count` groups of `width` numbers some steps toward the start, and holds the last. */
static void shift_groups(double *first, int count, int width, int steps) {
    for (int group = 0; group < count; ++group) {
        const int from = group + steps < count ? group + steps : count - 1;
        for (int i = 0; i < width; ++i) first[group * width + i] = first[from * width + i];
    }
}

static void shift_duals(Pieces *c, int steps) {
    shift_groups(c->dual + BOUND_PIECE(0), PLAN_ROWS, 2 * CONTROLS, steps);
    for (int j = NOMINAL; j < DECISION; j += SOME(TAIL))
        shift_groups(c->dual + BOUND_PIECE(j), TAIL / CONTROLS, 2 * CONTROLS, steps);
    for (int limit = 0; limit < LIMITS; ++limit) {
        const int row = limit_row[limit], count = limit_row[limit + 1] - row;
        const int line = ROW_LINE(row, 0), groups = group_of(line + SCENARIOS) - group_of(line);
        shift_groups(c->dual + SIDE_PIECE(line), count, 2 * SCENARIOS, steps);
        shift_groups(c->dual + FLOOR_PIECE(group_of(line)), count, groups, steps);
    }
}

static void shift_costates(double *costates, int steps) {
    for (int s = 0; s < SCENARIOS; ++s)
        shift_groups(costates + IN_PATH(s, 1), STEPS, STATES, steps);
}

/* Sets the price of violation, which the multipliers of the hard rows' floors are a share of. */
static void set_price(Program *p, double price) {
    for (int group = SOFT_GROUPS; group < ROW_GROUPS && p->price > 0; ++group)
        p->pieces.dual[FLOOR_PIECE(group)] *= price / p->price;
    p->price = price;
}

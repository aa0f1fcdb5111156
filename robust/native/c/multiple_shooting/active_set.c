/* A step's quadratic program by guessing which pieces are active, and guessing again from what that
 * gives. From the last program's multipliers the first guess is mostly right, and costs one
 * factorisation where the interior point needs five. */

#define MOST_GUESSES 8

/* A group's largest piece counts, if no other does. */
static void keep_one_active(Pieces *c, int floor, int first, int stop) {
    int least = floor;
    for (int k = first; k < stop && c->counts[least] == 0; ++k)
        if (c->unit[k] > 0 && (c->counts[k] > 0 || c->unit[least] == 0 ||
                               c->room[k] + c->room_change[k] <
                                   c->room[least] + c->room_change[least]))
            least = k;
    c->counts[least] = 1;
}

static void complete_guess(Program *p) {
    Pieces *c = &p->pieces;
    for (int group = 0; group < ROW_GROUPS; ++group)
        keep_one_active(c, FLOOR_PIECE(group), SIDE_PIECE(first_line(group)),
                        SIDE_PIECE(line_after(group)));
    for (int i = 0; i < OBJECTIVES && HAS_EPIGRAPH; ++i)
        keep_one_active(c, GAP_PIECE(i * GAPS), GAP_PIECE(i * GAPS), GAP_PIECE((i + 1) * GAPS));
    if (HAS_EPIGRAPH) keep_one_active(c, DISTANCE_PIECE(0), DISTANCE_PIECE(0), PIECES);
    for (int k = 0; k < PIECES; ++k) {
        c->dual[k] *= c->counts[k];
        c->stiffness[k] = c->counts[k] / c->yield[k];
        c->push[k] = -c->room[k] * c->stiffness[k];
    }
}

/* The pieces whose multipliers are not small beside their room. */
static void guess_first(Program *p) {
    Pieces *c = &p->pieces;
    measure_pieces(p);
    for (int k = 0; k < PIECES; ++k) {
        const double pressure = c->dual[k] * c->unit[k] * c->unit[k];
        c->counts[k] = pressure > 1e-3 * p->size * larger(c->room[k], 0) ? 1 : 0;
        c->room_change[k] = 0;
    }
    complete_guess(p);
}

/* Factorises for the guess, as far as the factors at hand are not for it. */
static int factorise_guess(Program *p) {
    Pieces *c = &p->pieces;
    Factors factors = p->factors;
    if (memcmp(c->factorised, c->counts, GAP_PIECE(0) * sizeof *c->counts)) factors = NO_FACTORS;
    memcpy(c->factorised, c->counts, sizeof c->factorised);
    const int has_stiff_rows = find_stiffness(p);
    /* Stale slopes of a stiff row would be multiplied by its stiffness. */
    if (factors == STALE_FACTORS && has_stiff_rows) factors = NO_FACTORS;
    if (factors < STALE_FACTORS) {
        p->factors = NO_FACTORS;
        if (!factorise_shifted(p, 1, factors == LATER_FACTORS)) return 0;
        p->factors = FRESH_FACTORS;
    }
    return 1;
}

/* Takes the multipliers that a guess gives, and the guess that follows. Returns how many pieces
 * have changed sides or still yield too much, or -1 if a number is not finite. */
static int guess_again(Program *p, double allowed) {
    Pieces *c = &p->pieces;
    int wrong = 0;
    for (int k = 0; k < GAP_PIECE(0); ++k)
        c->dual_change[k] = c->push[k] - c->stiffness[k] * c->room_change[k];
    for (int k = 0; k < PIECES; ++k) {
        const double dual = c->counts[k] * (c->dual[k] + c->dual_change[k]);
        const double room = c->room[k] + c->room_change[k], near = allowed * c->unit[k];
        const int was_active = c->counts[k] > 0, is_exceeded = (room < -near) & (c->unit[k] > 0);
        const int is_active = was_active ? dual * c->unit[k] >= -allowed * p->size : is_exceeded;
        wrong += (is_active != was_active) | (is_exceeded & (k < GAP_PIECE(0)));
        c->counts[k] = is_active, c->dual[k] = dual < 0 ? 0 : dual;
    }
    return all_finite(c->dual, PIECES) && all_finite(p->moves, DECISION) ? wrong : -1;
}

/* Finds `step`, `moves` and the `lines` that they predict. Returns 0, with the multipliers as they
 * were, if the guesses do not settle or one is not convex. */
static int guess_active_set(Program *p) {
    Pieces *c = &p->pieces;
    memcpy(c->slack, c->dual, sizeof c->slack);
    guess_first(p);
    for (int count = 0, fewest = PIECES; count < MOST_GUESSES && factorise_guess(p); ++count) {
        if (HAS_EPIGRAPH) factorise_epigraph(p);
        find_room_changes(p, p->has_defects, 0);
        memcpy(p->moves, p->newton_moves, sizeof p->moves);
        const int wrong = guess_again(p, slack_allowed(smaller(step_length(p), 1)));
        if (wrong < 0 || (count > 3 && wrong > fewest)) break;
        if (wrong == 0) {
            memcpy(p->step, p->newton, sizeof p->step);
            for (int line = 0; line < LINES; ++line)
                p->lines[line] = p->constants[line] + p->newton_lines[line];
            for (int k = 0; k < BOUND_PIECE(DECISION); ++k)
                if (c->counts[k] > 0) p->moves[k / 2] = k % 2 ? p->least[k / 2] : p->most[k / 2];
            return 1;
        }
        if (count && wrong < fewest) fewest = wrong;
        complete_guess(p);
    }
    memcpy(c->dual, c->slack, sizeof c->dual);
    return 0;
}

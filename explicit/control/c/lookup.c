/* From a state and a preference to one plan: pick at the neighbouring nodes, then blend.
 *
 * A node's record is in little-endian bytes. With 16-bit tables it starts with a float32 centre and
 * step for each objective and each control. Then come the worst cases of all the node's entries,
 * and then their plans, of which only the rows are STORED in which something may change. A list of
 * places says where each record starts. */

#define RANGE_BYTES (VALUE_BYTES == 2 ? 8 * (OBJECTIVES + CONTROLS) : 0)
#define UNUSABLE UINT32_C(0x80000000) /* in a node's place: each of its plans gave NaN */

/* The records that a node's `place` counts in, or null if they are not at hand. */
static const unsigned char *records_with(void *source, uint32_t node, const uint32_t **place);

typedef struct {
    double givens[GIVENS];
    uint32_t first;        /* the node at the lowest corner of the cell */
    int between;           /* on how many axes the state lies between two nodes */
    uint32_t stride[AXES]; /* on those axes; modulo 2^32, since a periodic one leads back */
    double fraction[AXES];
    int outside[GIVENS], clamped;
} Cell;

static double float_at(const unsigned char *bytes) {
    const uint32_t bits = (uint32_t)bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 |
                          (uint32_t)bytes[3] << 24;
    float value;
    memcpy(&value, &bits, sizeof value);
    return (double)value;
}

/* A record's value number `index`, which belongs to the given objective or control. */
static double stored_value(const unsigned char *record, size_t index, int column) {
    const unsigned char *bytes = record + RANGE_BYTES + index * VALUE_BYTES;
    double value; /* as it is in memory, since no export has such tables */
    if (VALUE_BYTES == 4) return float_at(bytes);
    if (VALUE_BYTES == 8) return memcpy(&value, bytes, sizeof value), value;
    const int32_t code = (((int32_t)bytes[0] | (int32_t)bytes[1] << 8) ^ 0x8000) - 0x8000;
    return float_at(record + 8 * column) + float_at(record + 8 * column + 4) * code;
}

/* The givens to look up. A parameter that varies counts most where it acts soonest. */
static void represent(const double *state, const double *parameters, double *givens) {
    const double total = (double)STEPS * (STEPS + 1) * (2.0 * STEPS + 1) / 6;
    for (int i = 0; i < STATES; ++i) givens[i] = state[i];
    for (int i = 0; i < PARAMETERS; ++i) {
        double sum = 0;
        for (int k = 1; k < STEPS; ++k)
            sum += (double)(STEPS - k) * (STEPS - k) *
                   (parameters[k * PARAMETERS + i] - parameters[i]);
        givens[STATES + i] = parameters[i] + sum / total;
    }
}

static void find_cell(const double *state, const double *parameters, Cell *cell) {
    double reduced[GIVENS];
    represent(state, parameters, cell->givens);
    reduce_givens(cell->givens, reduced);
    cell->first = 0;
    cell->between = cell->clamped = 0;
    for (int i = 0; i < GIVENS; ++i) {
        if (isnan(reduced[i])) reduced[i] = DBL_MAX;
        cell->outside[i] = reduced[i] < covered_from[i] || reduced[i] > covered_to[i];
        cell->clamped |= cell->outside[i];
    }
    for (int axis = 0; axis < AXES; ++axis) {
        const double *values = axis_values + axis_start[axis];
        const uint32_t last = axis_start[axis + 1] - axis_start[axis] - 1;
        const int wraps = HAS_PERIODS && axis_wraps[axis]; /* its last value is its first node */
        double x = reduced[axis_given[axis]];
        if (wraps) {
            x = fmod(clipped(x, -DBL_MAX, DBL_MAX) - values[0], values[last] - values[0]);
            x += values[x < 0 ? last : 0];
        }
        x = clipped(x, values[0], values[last]);
        uint32_t below = 0;
        for (uint32_t above = last; above - below > 1;) {
            const uint32_t middle = below + (above - below) / 2;
            *(values[middle] <= x ? &below : &above) = middle;
        }
        const double fraction =
            last ? (x - values[below]) / (values[below + 1] - values[below]) : 0;
        const uint32_t next = wraps && below + 1 == last ? 0 : below + 1;
        if (fraction >= 1 - 1e-9) {
            below = next;
        } else if (fraction > 1e-9) {
            cell->stride[cell->between] = (next - below) * axis_stride[axis];
            cell->fraction[cell->between++] = fraction;
        }
        cell->first += below * axis_stride[axis];
    }
}

/* Completes the frame from a node's own front. Its scale is 0 where that has no spread. */
static Frame frame_of_front(const Frame *frame, const unsigned char *record, size_t count) {
    Frame own = *frame;
    for (int i = 0; i < OBJECTIVES; ++i) {
        double best = INFINITY, worst = -INFINITY;
        if (!isnan(frame->reference[i]) && !isnan(frame->scale[i])) continue;
        for (size_t entry = 0; entry < count; ++entry) {
            const double value = stored_value(record, entry * OBJECTIVES + (size_t)i, i);
            best = smaller(best, value);
            worst = larger(worst, value);
        }
        if (isnan(frame->reference[i])) own.reference[i] = best;
        if (isnan(frame->scale[i])) own.scale[i] = worst - best;
    }
    return own;
}

static void fill_zero_scales(Frame *frame) {
    for (int i = 0; i < OBJECTIVES; ++i)
        if (!(frame->scale[i] > 0)) frame->scale[i] = 1;
}

/* The first of a node's entries whose merit is the least, up to rounding. */
static size_t preferred_entry(Frame frame, const double *preference, const unsigned char *record,
                              size_t count) {
    double merits[MOST_ENTRIES], least = INFINITY;
    Aim aim;
    fill_zero_scales(&frame);
    set_aim(&aim, preference, frame.reference, frame.scale);
    for (size_t entry = 0; entry < count; ++entry) {
        double worst[OBJECTIVES];
        for (int i = 0; i < OBJECTIVES; ++i)
            worst[i] = stored_value(record, entry * OBJECTIVES + (size_t)i, i);
        merits[entry] = merit_of(&aim, worst);
        least = smaller(merits[entry], least);
    }
    for (size_t entry = 0; entry < count; ++entry)
        if (merits[entry] <= least + TIE * (1 + fabs(least))) return entry;
    return 0;
}

/* The plan that was picked at a node. */
typedef struct {
    const unsigned char *record;
    size_t first;
    double weight;
} Pick;

/* The weighted sums over a cell's corners, and its heaviest picks, the heaviest first. */
typedef struct {
    double weight, plan[PLAN], promised[OBJECTIVES];
    Frame frame;
    Pick picks[MOST_RIVALS];
    int count;
} Sums;

static double picked_value(Pick pick, int j) {
    const int own = STORED < PLAN ? move_of_row[j / CONTROLS] * CONTROLS + j % CONTROLS : j;
    return stored_value(pick.record, pick.first + (size_t)own, OBJECTIVES + j % CONTROLS);
}

static void add_pick(Sums *sums, Pick pick, const Frame *frame) {
    int place = sums->count;
    sums->weight += pick.weight;
    for (int j = 0; j < PLAN; ++j) sums->plan[j] += pick.weight * picked_value(pick, j);
    for (int i = 0; i < OBJECTIVES; ++i) {
        sums->frame.reference[i] += pick.weight * frame->reference[i];
        sums->frame.scale[i] += pick.weight * frame->scale[i];
    }
    for (; place > 0 && pick.weight > (1 + NEAR_TIE) * sums->picks[place - 1].weight; --place)
        if (place < MOST_RIVALS) sums->picks[place] = sums->picks[place - 1];
    if (place < MOST_RIVALS) sums->picks[place] = pick;
    sums->count += sums->count < MOST_RIVALS;
}

/* The sum of the weights is NaN if a record is not at hand. */
static void add_corners(void *source, const Cell *cell, const Frame *frame,
                        const double *preference, uint32_t spurned, Sums *sums) {
    memset(sums, 0, sizeof *sums);
    for (int i = 0; i < OBJECTIVES; ++i) sums->promised[i] = -INFINITY;
    for (uint32_t corner = 0; corner >> cell->between == 0; ++corner) {
        uint32_t node = cell->first;
        double product = 1, square = 0;
        for (int k = 0; k < cell->between; ++k) {
            const uint32_t above = corner >> k & 1;
            const double distance = fabs(above - cell->fraction[k]);
            node += above * cell->stride[k];
            product *= above ? cell->fraction[k] : 1 - cell->fraction[k];
            square += distance * distance;
        }
        const uint32_t *place;
        const unsigned char *record = records_with(source, node, &place);
        if (!record) sums->weight = NAN;
        if (!record || place[0] & spurned) continue;
        const uint32_t start = place[0] & ~UNUSABLE, bytes = (place[1] & ~UNUSABLE) - start;
        const size_t count = (bytes - RANGE_BYTES) / ((OBJECTIVES + STORED) * VALUE_BYTES);
        const Frame own = frame_of_front(frame, record += start, count);
        const size_t entry = preferred_entry(own, preference, record, count);
        const double weight = MULTILINEAR || !cell->between ? product : 1 / sqrt(square);
        add_pick(sums, (Pick){record, count * OBJECTIVES + entry * STORED, weight}, &own);
        for (int i = 0; i < OBJECTIVES; ++i)
            sums->promised[i] = larger(sums->promised[i],
                                       stored_value(record, entry * OBJECTIVES + (size_t)i, i));
    }
}

/* Turns a plan of the library to fit the state. */
static void restore_plan(const Cell *cell, const double *reduced, double *plan) {
    for (int j = 0; j < PLAN; j += CONTROLS) restore_inputs(cell->givens, reduced + j, plan + j);
    for (int j = 0; j < PLAN; ++j)
        plan[j] = isnan(plan[j]) ? 0 : clipped(plan[j], -DBL_MAX, DBL_MAX);
}

static void list_rivals(const Cell *cell, const Frame *frame, const Sums *sums, Rivals *rivals) {
    rivals->is_frame_guessed = 0;
    for (int i = 0; i < OBJECTIVES; ++i) {
        rivals->frame.reference[i] = sums->frame.reference[i] / sums->weight;
        rivals->frame.scale[i] = sums->frame.scale[i] / sums->weight;
        rivals->is_frame_guessed |= isnan(frame->reference[i]) || isnan(frame->scale[i]);
        rivals->promised[i] = sums->promised[i];
    }
    fill_zero_scales(&rivals->frame);
    for (rivals->count = 0; rivals->count < sums->count; ++rivals->count) {
        double reduced[PLAN];
        for (int j = 0; j < PLAN; ++j) reduced[j] = picked_value(sums->picks[rivals->count], j);
        restore_plan(cell, reduced, rivals->plans[rivals->count]);
    }
}

/* The library's blend for each preference, as an `Offer` gives it. */
static int blend_plans(void *source, const Cell *cell, const Frame *frame,
                       const double *preferences, int count, double *plans, Rivals *rivals) {
    for (int k = 0; k < count; ++k, preferences += OBJECTIVES) {
        Sums sums;
        add_corners(source, cell, frame, preferences, UNUSABLE, &sums);
        if (sums.weight == 0) add_corners(source, cell, frame, preferences, 0, &sums);
        if (isnan(sums.weight)) return -1;
        for (int j = 0; j < PLAN; ++j) /* between two levels there is no input */
            sums.plan[j] = HAS_LEVELS ? picked_value(sums.picks[0], j) : sums.plan[j] / sums.weight;
        restore_plan(cell, sums.plan, plans + k * PLAN);
        if (HAS_RIVALS && rivals && !k) list_rivals(cell, frame, &sums, rivals);
    }
    return cell->clamped;
}

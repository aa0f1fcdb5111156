/* From a state and a preference to one plan: pick at the neighbouring nodes, then blend.
 *
 * pmpc_node_records holds each node's record, in little-endian bytes. With 16-bit tables it starts
 * with a float32 centre and step for each objective and each control. Then come the worst cases of
 * all the node's entries, and then their plans. pmpc_node_places says where each record starts. */

#define VALUE_BYTES (SHORT_TABLES ? 2 : 4)
#define RANGE_BYTES (SHORT_TABLES ? 8 * (OBJECTIVES + CONTROLS) : 0)
#define UNUSABLE UINT32_C(0x80000000) /* in a node's place: each of its plans gave NaN */

typedef struct {
    double givens[GIVENS];
    uint32_t first;        /* the node at the lowest corner of the cell */
    int between;           /* on how many axes the state lies between two nodes */
    uint32_t stride[AXES]; /* on those axes */
    double fraction[AXES];
    int clamped;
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
    if (!SHORT_TABLES) return float_at(bytes);
    const int32_t code = (((int32_t)bytes[0] | (int32_t)bytes[1] << 8) ^ 0x8000) - 0x8000;
    return float_at(record + 8 * column) + float_at(record + 8 * column + 4) * code;
}

/* The givens to look up. A parameter that varies counts most where it acts soonest. */
static void represent(const pmpc_input *input, double *givens) {
    const double total = (double)STEPS * (STEPS + 1) * (2.0 * STEPS + 1) / 6;
    for (int i = 0; i < STATES; ++i) givens[i] = input->state[i];
    for (int i = 0; i < PARAMETERS; ++i) {
        double sum = 0;
        for (int k = 1; k < STEPS; ++k)
            sum += (double)(STEPS - k) * (STEPS - k) *
                   (input->parameters[k][i] - input->parameters[0][i]);
        givens[STATES + i] = input->parameters[0][i] + sum / total;
    }
}

static void find_cell(const pmpc_input *input, Cell *cell) {
    double reduced[GIVENS];
    represent(input, cell->givens);
    reduce_givens(cell->givens, reduced);
    cell->first = 0;
    cell->between = cell->clamped = 0;
    for (int i = 0; i < GIVENS; ++i) {
        if (isnan(reduced[i])) reduced[i] = DBL_MAX;
        cell->clamped |= reduced[i] < covered_from[i] || reduced[i] > covered_to[i];
    }
    for (int axis = 0; axis < AXES; ++axis) {
        const double *values = axis_values + axis_start[axis];
        const uint32_t last = axis_start[axis + 1] - axis_start[axis] - 1;
        const double x = clipped(reduced[axis_given[axis]], values[0], values[last]);
        uint32_t below = 0;
        for (uint32_t above = last; above - below > 1;) {
            const uint32_t middle = below + (above - below) / 2;
            *(values[middle] <= x ? &below : &above) = middle;
        }
        const double fraction =
            last ? (x - values[below]) / (values[below + 1] - values[below]) : 0;
        if (fraction >= 1 - 1e-9) {
            ++below;
        } else if (fraction > 1e-9) {
            cell->stride[cell->between] = axis_stride[axis];
            cell->fraction[cell->between++] = fraction;
        }
        cell->first += below * axis_stride[axis];
    }
}

/* Completes the frame from a node's own front. */
static void frame_from_front(Aim *aim, const unsigned char *record, size_t count) {
    for (int i = 0; i < OBJECTIVES; ++i) {
        double best = INFINITY, worst = -INFINITY;
        for (size_t entry = 0; entry < count; ++entry) {
            const double value = stored_value(record, entry * OBJECTIVES + (size_t)i, i);
            best = smaller(best, value);
            worst = larger(worst, value);
        }
        if (isnan(frame_reference[i])) aim->reference[i] = best;
        if (isnan(frame_scale[i])) aim->weight[i] = worst > best ? 1 / (worst - best) : 1;
    }
}

/* The first of a node's entries whose merit is the least, up to rounding. */
static size_t preferred_entry(Aim *aim, const unsigned char *record, size_t count) {
    double merits[MOST_ENTRIES], least = INFINITY;
    if (!COMPLETE_FRAME) frame_from_front(aim, record, count);
    for (size_t entry = 0; entry < count; ++entry) {
        double worst[OBJECTIVES];
        for (int i = 0; i < OBJECTIVES; ++i)
            worst[i] = stored_value(record, entry * OBJECTIVES + (size_t)i, i);
        merits[entry] = merit_of(aim, worst);
        least = smaller(merits[entry], least);
    }
    for (size_t entry = 0; entry < count; ++entry)
        if (merits[entry] <= least + TIE * (1 + fabs(least))) return entry;
    return 0;
}

/* Adds the weighted plans of the cell's corners to `sum`. Returns the sum of their weights. */
static double add_corners(const Cell *cell, Aim *aim, uint32_t spurned, double *sum) {
    double total = 0;
    for (uint32_t corner = 0; corner >> cell->between == 0; ++corner) {
        uint32_t node = cell->first;
        double product = 1, square = 0;
        for (int k = 0; k < cell->between; ++k) {
            const uint32_t above = corner >> k & 1;
            const double distance = fabs(above - cell->fraction[k]);
            node += above * cell->stride[k];
            product *= distance;
            square += distance * distance;
        }
        if (pmpc_node_places[node] & spurned) continue;
        const uint32_t start = pmpc_node_places[node] & ~UNUSABLE;
        const uint32_t bytes = (pmpc_node_places[node + 1] & ~UNUSABLE) - start;
        const unsigned char *record = (const unsigned char *)&pmpc_node_records + start;
        const size_t count = (bytes - RANGE_BYTES) / ((OBJECTIVES + PLAN) * VALUE_BYTES);
        const size_t plan = count * OBJECTIVES + preferred_entry(aim, record, count) * PLAN;
        const double weight = 1 / (MULTILINEAR || !cell->between ? product : sqrt(square));
        for (int j = 0; j < PLAN; ++j)
            sum[j] += weight * stored_value(record, plan + (size_t)j, OBJECTIVES + j % CONTROLS);
        total += weight;
    }
    return total;
}

/* The library's plan for a preference, turned to fit the state. */
static void blend_plan(const Cell *cell, const double *preference, double *plan) {
    double sum[PLAN] = {0};
    Aim aim;
    set_aim(&aim, preference, frame_reference, frame_scale);
    double total = add_corners(cell, &aim, UNUSABLE, sum);
    if (total == 0) total = add_corners(cell, &aim, 0, sum);
    for (int j = 0; j < PLAN; ++j) sum[j] /= total;
    for (int j = 0; j < PLAN; j += CONTROLS) restore_inputs(cell->givens, sum + j, plan + j);
    for (int j = 0; j < PLAN; ++j)
        plan[j] = isnan(plan[j]) ? 0 : clipped(plan[j], -DBL_MAX, DBL_MAX);
}

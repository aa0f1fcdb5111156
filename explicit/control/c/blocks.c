/* The lookup for Python, which reads the library a block of nodes at a time. */

typedef struct {
    const unsigned char *records[NODE_BLOCKS];
    const uint32_t *places[NODE_BLOCKS];
    intptr_t wanted[NODE_BLOCKS], outside[GIVENS];
} Blocks;

static const unsigned char *records_with(void *source, uint32_t node, const uint32_t **place) {
    Blocks *blocks = source;
    const uint32_t block = node / NODES_IN_A_BLOCK;
    blocks->wanted[block] = 1;
    if (blocks->records[block]) *place = blocks->places[block] + node % NODES_IN_A_BLOCK;
    return blocks->records[block];
}

int offer_plans(void *source, const double *state, const double *parameters, const Frame *frame,
                const double *preferences, int count, double *plans, Rivals *rivals) {
    Blocks *blocks = source;
    Cell cell;
    memset(blocks->wanted, 0, sizeof blocks->wanted);
    find_cell(state, parameters, &cell);
    for (int i = 0; i < GIVENS; ++i) blocks->outside[i] = cell.outside[i];
    return blend_plans(source, &cell, frame, preferences, count, plans, rivals);
}

/* The lookup in the tables of @name@_tables.c. */

static const unsigned char *records_with(void *source, uint32_t node, const uint32_t **place) {
    (void)source;
    *place = pmpc_node_places + node;
    return (const unsigned char *)&pmpc_node_records;
}

static int offer_plans(void *source, const double *state, const double *parameters,
                       const Frame *frame, const double *preferences, int count, double *plans,
                       Rivals *rivals) {
    Cell cell;
    find_cell(state, parameters, &cell);
    return blend_plans(source, &cell, frame, preferences, count, plans, rivals);
}

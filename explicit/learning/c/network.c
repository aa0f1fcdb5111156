/* A plan from a network: its features, its layers, and whether it was taught anything like them.
 * Nothing here loops or stops on account of a value. */

static double within(double value, double lower, double upper) {
    value = value > lower ? value : lower; /* also a NaN */
    return value < upper ? value : upper;
}

/* Good to 1e-12. Unlike libm's it has no cases, so it vectorises and always takes as long: a Pade
 * approximant at a 32nd of the argument, and five doublings of that fraction. */
static double hyperbolic_tangent(double x) {
    const double y = within(x, -20, 20) / 32, square = y * y;
    double over = y * (135135 + square * (17325 + square * (378 + square))) * (1.0 / 135135);
    double under = (135135 + square * (62370 + square * (3150 + square * 28))) * (1.0 / 135135);
    double product;
#define DOUBLE_IT product = over * under, under = under * under + over * over, over = 2 * product
    DOUBLE_IT, DOUBLE_IT, DOUBLE_IT, DOUBLE_IT, DOUBLE_IT;
    return over / under;
}

/* Adds `in` times a matrix to `sums`. Four rows at a time spare most of the stores. */
static void add_product(const double *restrict in, int rows, const float *restrict matrix,
                        int columns, double *restrict sums) {
    int i = 0;
    for (; i + 4 <= rows; i += 4, matrix += 4 * columns)
        for (int j = 0; j < columns; ++j)
            sums[j] += (in[i] * (double)matrix[j] + in[i + 1] * (double)matrix[columns + j]) +
                       (in[i + 2] * (double)matrix[2 * columns + j] +
                        in[i + 3] * (double)matrix[3 * columns + j]);
    for (; i < rows; ++i, matrix += columns)
        for (int j = 0; j < columns; ++j) sums[j] += in[i] * (double)matrix[j];
}

static int is_familiar(const double *inputs) {
    double point[NETWORK_INPUTS] = {0};
    int holds = 0;
    add_product(inputs, NETWORK_INPUTS, familiar_whitening, NETWORK_INPUTS, point);
    for (int ball = 0; ball < NETWORK_BALLS; ++ball) {
        double square = 0;
        for (int i = 0; i < NETWORK_INPUTS; ++i) {
            const double gap = point[i] - (double)familiar_centres[ball * NETWORK_INPUTS + i];
            square += gap * gap;
        }
        holds |= square <= (double)familiar_radii[ball] * (double)familiar_radii[ball];
    }
    return holds;
}

/* From the inputs in `values[0]`. Returns the last layer's, which are in one of the two rows. */
static double *run_layers(double values[2][NETWORK_WIDEST]) {
    const float *weights = layer_weights, *biases = layer_biases;
    for (int layer = 0; layer < NETWORK_LAYERS; ++layer) {
        const int before = layer_widths[layer], width = layer_widths[layer + 1];
        double *sums = values[(layer + 1) % 2];
        for (int j = 0; j < width; ++j) sums[j] = (double)biases[j];
        add_product(values[layer % 2], before, weights, width, sums);
        if (layer + 1 < NETWORK_LAYERS)
            for (int j = 0; j < width; ++j) sums[j] = hyperbolic_tangent(sums[j]);
        weights += before * width, biases += width;
    }
    return values[NETWORK_LAYERS % 2];
}

/* `arguments` are the state, the parameters node by node, the last input, 1 for each component of
 * that which is known, the time and the preference. `decision` gets the plan, and then the length
 * of a free horizon. Returns 1 if the arguments are unlike the training data, and else 0. */
int pmpc_network(const double *arguments, double *decision);

int pmpc_network(const double *arguments, double *decision) {
    double features[NETWORK_FEATURES], values[2][NETWORK_WIDEST];
    int known = 1;
    encode_features(arguments, features);
    for (int i = 0; i < NETWORK_FEATURES; ++i) {
        known &= (features[i] >= features_lower[i]) & (features[i] <= features_upper[i]);
        features[i] = within(features[i], features_lower[i], features_upper[i]);
    }
    for (int i = 0; i < NETWORK_INPUTS; ++i)
        values[0][i] = (features[i] - features_centre[i]) / features_scale[i];
    known &= is_familiar(values[0]);
    double *outputs = run_layers(values);
    for (int j = 0; j < NETWORK_OUTPUTS; ++j)
        outputs[j] = within(outputs_centre[j] + outputs_scale[j] * outputs[j], outputs_lower[j],
                            outputs_upper[j]);
    for (int j = 0; j < NETWORK_PLAN; j += PMPC_CONTROLS)
        restore_input(arguments, outputs + j, decision + j);
    for (int j = 0; j < NETWORK_PLAN; ++j)
        decision[j] = isnan(decision[j]) ? 0 : within(decision[j], -DBL_MAX, DBL_MAX);
    for (int j = NETWORK_PLAN; j < NETWORK_OUTPUTS; ++j) decision[j] = exp(outputs[j]);
    return !known;
}

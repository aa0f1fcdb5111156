/* Dense LU factors of a square matrix that is stored row by row. */

static void swap(double *a, double *b) {
    const double first = *a;
    *a = *b, *b = first;
}

/* Pivots are compared within the `sizes` of their rows, for which this needs room. */
static void decompose(double *matrix, int count, int *order, double *sizes) {
    for (int i = 0; i < count; ++i) {
        sizes[i] = 0;
        for (int j = 0; j < count; ++j) sizes[i] = larger(fabs(matrix[i * count + j]), sizes[i]);
    }
    for (int k = 0; k < count; ++k) {
        double *pivots = matrix + k * count;
        int best = k;
        for (int i = k + 1; i < count; ++i)
            if (fabs(matrix[i * count + k]) * sizes[best] >
                fabs(matrix[best * count + k]) * sizes[i])
                best = i;
        order[k] = best;
        swap(sizes + k, sizes + best);
        for (int j = k; j < count; ++j) swap(pivots + j, matrix + best * count + j);
        for (int i = k + 1; i < count; ++i) {
            double *row = matrix + i * count;
            if (row[k] == 0) continue;
            const double factor = row[k] /= pivots[k];
            for (int j = k + 1; j < count; ++j) row[j] -= factor * pivots[j];
        }
    }
}

/* Overwrites the right sides, `width` in each row of x, with the solutions. */
static void substitute(const double *matrix, int count, const int *order, double *x, int width) {
    for (int k = 0; k < count; ++k) {
        for (int j = 0; j < width; ++j) swap(x + k * width + j, x + order[k] * width + j);
        for (int i = k + 1; i < count; ++i)
            for (int j = 0; j < width; ++j)
                x[i * width + j] -= matrix[i * count + k] * x[k * width + j];
    }
    for (int k = count - 1; k >= 0; --k) {
        for (int i = k + 1; i < count; ++i)
            for (int j = 0; j < width; ++j)
                x[k * width + j] -= matrix[k * count + i] * x[i * width + j];
        for (int j = 0; j < width; ++j) x[k * width + j] /= matrix[k * count + k];
    }
}

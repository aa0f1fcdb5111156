/* Dense LU factors of a square matrix that is stored row by row. */

static void swap(double *a, double *b) {
    const double first = *a;
    *a = *b, *b = first;
}

static void subtract_row(double *restrict row, double factor, const double *restrict other,
                         int count) {
    for (int j = 0; j < count; ++j) row[j] -= factor * other[j];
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
        for (int j = 0; j < count && best != k; ++j) swap(pivots + j, matrix + best * count + j);
        for (int i = k + 1; i < count; ++i) {
            double *row = matrix + i * count;
            if (row[k] == 0) continue;
            row[k] /= pivots[k];
            subtract_row(row + k + 1, row[k], pivots + k + 1, count - k - 1);
        }
    }
}

/* Overwrites the right side with the solution. */
static void substitute(const double *restrict matrix, int count, const int *order,
                       double *restrict x) {
    for (int k = 0; k < count; ++k) swap(x + k, x + order[k]);
    for (int i = 1; i < count; ++i)
        for (int k = 0; k < i; ++k) x[i] -= matrix[i * count + k] * x[k];
    for (int i = count - 1; i >= 0; --i) {
        for (int k = count - 1; k > i; --k) x[i] -= matrix[i * count + k] * x[k];
        x[i] /= matrix[i * count + i];
    }
}

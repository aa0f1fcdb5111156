/* The factors of a quadratic program with equality constraints, as Goldfarb and Idnani keep them.
 *
 * With the Hessian H and the constraints' normals as the columns of N, the rows B of `basis`
 * satisfy B H B' = I and B N = [R; 0]. `triangle` holds the columns of R. */

typedef struct {
    double basis[DECISION][WIDTH];
    double triangle[DECISION + 1][DECISION];
    int size;
} Factors;

/* Factorises `matrix` in place, in the given order of its variables, and drops all constraints.
 *
 * The variables after the first `loose` are expected to stay at a bound. There the matrix need not
 * be positive, so their pivots are raised as Gill and Murray do. Returns 0 if another pivot is
 * below `least`. Their bounds, taken from the last backward, make R triangular as it stands. */
static int factorise(Factors *f, double (*matrix)[WIDTH], const int *order, int loose, double least,
                     double typical) {
    memset(f->basis, 0, sizeof f->basis);
    for (int k = 0; k < DECISION; ++k) f->basis[DECISION - 1 - k][order[k]] = 1;
    for (int k = 0; k < DECISION; ++k) {
        const double *row = matrix[order[k]];
        double *vector = f->basis[DECISION - 1 - k], pivot = row[order[k]];
        if (k < loose && !(pivot >= least)) return 0;
        if (k >= loose) {
            double largest = 0;
            for (int i = k + 1; i < DECISION; ++i) largest = larger(largest, fabs(row[order[i]]));
            pivot = larger(fabs(pivot), largest * largest / typical);
            pivot = larger(pivot, BY_PRECISION(1e-6, 1e-3) * typical);
        }
        const double inverse = 1 / pivot, root = sqrt(inverse);
        for (int i = k + 1; i < DECISION; ++i) {
            const double factor = -row[order[i]] * inverse;
            add_scaled(matrix[order[i]], factor, row);
            add_scaled(f->basis[DECISION - 1 - i], factor, vector);
        }
        for (int j = 0; j < WIDTH; ++j) vector[j] *= root;
    }
    f->size = 0;
    return 1;
}

/* Adds the constraint whose normal times the basis is in the next column of `triangle`.
 * Returns 0, and changes nothing, if it depends on the others. */
static int append_column(Factors *f) {
    const int k = f->size;
    double *column = f->triangle[k], head = 0, tail = 0;
    if (k >= DECISION) return 0;
    for (int i = 0; i < k; ++i) head += column[i] * column[i];
    for (int i = k + 1; i < DECISION; ++i) tail += column[i] * column[i];
    const double square = tail + column[k] * column[k];
    if (!(square > BY_PRECISION(1e-22, 1e-10) * head) || square < DBL_MIN) return 0;
    if (tail > 0) { /* a Householder reflection clears the tail */
        const double length = copysign(sqrt(square), column[k]);
        double sum[WIDTH] = {0};
        column[k] += length;
        const double factor = -1 / (length * column[k]);
        for (int i = k; i < DECISION; ++i) add_scaled(sum, column[i], f->basis[i]);
        for (int i = k; i < DECISION; ++i) add_scaled(f->basis[i], factor * column[i], sum);
        column[k] = -length;
    }
    f->size = k + 1;
    return 1;
}

static void rotate(double *restrict a, double *restrict b, int count, double cosine, double sine) {
    for (int j = 0; j < count; ++j) {
        const double first = a[j], second = b[j];
        a[j] = cosine * first + sine * second;
        b[j] = cosine * second - sine * first;
    }
}

static void remove_column(Factors *f, int position) {
    --f->size;
    for (int k = position; k < f->size; ++k)
        memcpy(f->triangle[k], f->triangle[k + 1], sizeof f->triangle[k]);
    for (int k = position; k < f->size && k + 1 < DECISION; ++k) {
        const double a = f->triangle[k][k], b = f->triangle[k][k + 1];
        const double inverse = 1 / sqrt(a * a + b * b), cosine = a * inverse, sine = b * inverse;
        for (int i = k; i < f->size; ++i)
            rotate(&f->triangle[i][k], &f->triangle[i][k + 1], 1, cosine, sine);
        rotate(f->basis[k], f->basis[k + 1], WIDTH, cosine, sine);
    }
}

/* Overwrites x with the solution of R y = x. */
static void back_substitute(const Factors *f, double *x) {
    for (int k = f->size - 1; k >= 0; --k) {
        const double value = x[k] *= 1 / f->triangle[k][k];
        for (int i = 0; i < k; ++i) x[i] -= value * f->triangle[k][i];
    }
}

/* Minimises step' H step / 2 + gradient' step, subject to N' step + constants = 0. */
static void solve_equalities(const Factors *f, const double *gradient, const double *constants,
                             double *step, double *multipliers) {
    double along[DECISION], sum[WIDTH] = {0};
    for (int k = 0; k < DECISION; ++k) {
        along[k] = dot(f->basis[k], gradient);
        if (k < f->size) {
            double rest = constants[k];
            for (int i = 0; i < k; ++i) rest -= f->triangle[k][i] * along[i];
            rest *= 1 / f->triangle[k][k];
            multipliers[k] = rest - along[k];
            along[k] = rest;
        }
        add_scaled(sum, -along[k], f->basis[k]);
    }
    memcpy(step, sum, sizeof sum);
    back_substitute(f, multipliers);
}

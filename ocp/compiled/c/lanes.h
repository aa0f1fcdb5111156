/* Arithmetic on LANES candidates at once. Generated kernels are written in these operations. */
#include <math.h>
#include <stdint.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));

#define SPREAD(c) ((c) - (lanes){0})
#define KEEP(m, a) ((lanes)((mask)(m) & (mask)(a)))
#define TRUTH(m) KEEP(m, SPREAD(1.0))
#define PICK(m, a, b) ((lanes)(((mask)(m) & (mask)(a)) | (~(mask)(m) & (mask)(b))))
#define ABS(a) ((lanes)((mask)(a) & INT64_MAX))

/* glibc declares its vector functions only under -ffast-math, which would also discard NaN. */
#if defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)
#define VECTORIZED __attribute__((simd("notinbranch"), const))
VECTORIZED double sin(double), cos(double), exp(double), log(double), pow(double, double);
#if __GLIBC_PREREQ(2, 35)
VECTORIZED double tan(double), asin(double), acos(double), atan(double), atan2(double, double),
    sinh(double), cosh(double), tanh(double), asinh(double), acosh(double), atanh(double),
    erf(double), expm1(double), log1p(double), hypot(double, double);
#endif
#endif

/* The vector functions are a few units in the last place off. `exact` asks for the scalar ones,
 * through a pointer that the compiler cannot see through. */
#define EACH_LANE(f, whole, one_lane, ...)                                            \
    __attribute__((noinline, unused)) static lanes exact_##f(__VA_ARGS__) {           \
        __typeof__(f) *volatile scalar = f;                                           \
        lanes result;                                                                 \
        for (int i = 0; i < LANES; ++i) result[i] = scalar one_lane;                  \
        return result;                                                                \
    }                                                                                 \
    __attribute__((noinline, unused)) static lanes each_##f(int exact, __VA_ARGS__) { \
        if (exact) return exact_##f whole;                                            \
        lanes result;                                                                 \
        _Pragma("omp simd") for (int i = 0; i < LANES; ++i) result[i] = f one_lane;   \
        return result;                                                                \
    }
#define UNARY(f) EACH_LANE(f, (a), (a[i]), lanes a)
#define BINARY(f) EACH_LANE(f, (a, b), (a[i], b[i]), lanes a, lanes b)

UNARY(sqrt) UNARY(exp) UNARY(expm1) UNARY(log) UNARY(log1p) UNARY(erf) UNARY(floor) UNARY(ceil)
UNARY(sin) UNARY(cos) UNARY(tan) UNARY(asin) UNARY(acos) UNARY(atan)
UNARY(sinh) UNARY(cosh) UNARY(tanh) UNARY(asinh) UNARY(acosh) UNARY(atanh)
BINARY(pow) BINARY(atan2) BINARY(hypot) BINARY(fmod) BINARY(remainder) BINARY(copysign)

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* In single precision, all that follows has floats for its doubles. A clock keeps its digits. */
typedef double Seconds;
#ifdef SINGLE_PRECISION
#define BY_PRECISION(in_double, in_single) (in_single)
#else
#define BY_PRECISION(in_double, in_single) (in_double)
#endif

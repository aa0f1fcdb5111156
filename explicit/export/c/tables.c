/* The library's plans. @name@.c describes their layout. The bytes are written as strings because
 * compilers read those far faster than lists of numbers. */
#include <stdint.h>

/* The strings fill their rows exactly, and are not meant to end in a zero. */
#if defined(__has_warning)
#if __has_warning("-Wunterminated-string-initialization")
#pragma clang diagnostic ignored "-Wunterminated-string-initialization"
#endif
#elif defined(__GNUC__) && __GNUC__ >= 15
#pragma GCC diagnostic ignored "-Wunterminated-string-initialization"
#endif


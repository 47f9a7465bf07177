/* `vec` holds LANES numbers: one for each of so many parameter sets at a node or, if ACROSS, one for each of so many
   consecutive nodes of a single set. Each operation rounds as its scalar form does (the compiler fuses nothing by
   itself), and sums keep one order, so a result depends neither on its batch-mates nor on how the lanes are filled. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED
#endif
#define INLINE static inline __attribute__((always_inline))
#define APART static __attribute__((noinline)) /* a hot loop, which needs all the registers */
#define UNROLLED(k, count) _Pragma("GCC unroll 1024") for (int k = 0; k < (count); k++)
#define EACH_LANE(l) for (int l = 0; l < LANES; l++)
enum { WIDTH = ACROSS ? LANES : 1, SETS = LANES / WIDTH }; /* the nodes and the parameter sets in a vector */

#if LANES == 1
typedef double vec;
#define LANE(v, l) (v)
#define pick(condition, yes, no) ((condition) ? (yes) : (no))
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t bits __attribute__((vector_size(8 * LANES)));
#define LANE(v, l) (v)[l]
#define pick(condition, yes, no) ((vec)(((bits)(condition) & (bits)(yes)) | (~(bits)(condition) & (bits)(no))))
#endif

#define ZERO ((vec){0})
#define ONE splat(1.0)
INLINE vec splat(double x) { return ZERO + x; }
INLINE vec unaligned(const double *x) {
    vec v;
    memcpy(&v, x, sizeof v);
    return v;
}

/* `vmax` and `vmin` give b if either is NaN; `fused` is a * b + c. Compilers do not find these instructions. */
#if defined __FMA__ && LANES > 1 && (LANES < 8 || defined __AVX512F__)
#ifdef __clang__ /* which would always choose memory */
#define OPERAND "v"
#else
#define OPERAND "vm"
#endif
#define INSTRUCTION(name, written, c) \
    __asm__(name " %2, %1, %0" : written(c) : "v"(a), OPERAND(b)); \
    return c
INLINE vec vmax(vec a, vec b) { vec c; INSTRUCTION("vmaxpd", "=v", c); }
INLINE vec vmin(vec a, vec b) { vec c; INSTRUCTION("vminpd", "=v", c); }
INLINE vec fused(vec a, vec b, vec c) { INSTRUCTION("vfmadd231pd", "+v", c); }
#else
INLINE vec vmax(vec a, vec b) { return pick(a > b, a, b); }
INLINE vec vmin(vec a, vec b) { return pick(a < b, a, b); }
INLINE vec fused(vec a, vec b, vec c) {
#if defined __FMA__ || defined __ARM_FEATURE_FMA
    UNROLLED(l, LANES) LANE(c, l) = __builtin_fma(LANE(a, l), LANE(b, l), LANE(c, l));
    return c;
#else
    return a * b + c;
#endif
}
#endif
#if LANES == 1
#define vabs fabs
#else
INLINE vec vabs(vec a) { return (vec)((bits)a & INT64_MAX); }
#endif

/* A call of `fmax` from vector code would cost as much as a stage. */
INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE int any(vec a) {
    int found = 0;
    EACH_LANE(l) found |= LANE(a, l) != 0;
    return found;
}

/* From a running maximum or sum over nodes, each parameter set's own, in all of its lanes. */
INLINE vec largest(vec a) {
    for (int l = 1; l < WIDTH; l++) LANE(a, 0) = greater(LANE(a, 0), LANE(a, l));
    return ACROSS ? splat(LANE(a, 0)) : a;
}
INLINE vec summed(vec a) {
    for (int l = 1; l < WIDTH; l++) LANE(a, 0) += LANE(a, l);
    return ACROSS ? splat(LANE(a, 0)) : a;
}

/* Where nobody lives nothing flows, so a ratio with a zero denominator is zero. The far tail of a front counts as
   nobody too: there the ratio's derivative, 1 / a^2, would overflow. */
#define NOBODY 1e-100
INLINE vec inverse(vec a) { return pick(a * a < NOBODY * NOBODY, ZERO, 1.0 / a); }

#define LANE_BY_LANE(f) \
    INLINE vec v##f(vec a) { \
        EACH_LANE(l) LANE(a, l) = f(LANE(a, l)); \
        return a; \
    }
LANE_BY_LANE(sqrt)
LANE_BY_LANE(exp)
LANE_BY_LANE(log)
LANE_BY_LANE(tanh)
LANE_BY_LANE(sin)
LANE_BY_LANE(cos)

INLINE vec vpow(vec a, vec b) {
    EACH_LANE(l) LANE(a, l) = LANE(a, l) == 0 && LANE(b, l) < 0 ? 0 : pow(LANE(a, l), LANE(b, l));
    return a;
}

/* The tail of a diffusing front underflows, and denormal numbers are slow on many x86 processors. */
#ifdef __SSE2__
INLINE unsigned flush_denormals(void) {
    const unsigned before = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(before | 0x8040);
    return before;
}
INLINE void restore_denormals(unsigned before) { __builtin_ia32_ldmxcsr(before); }
#else
INLINE unsigned flush_denormals(void) { return 0; }
INLINE void restore_denormals(unsigned before) { (void)before; }
#endif

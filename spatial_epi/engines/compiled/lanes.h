/* `vec` holds one number for each of LANES parameter sets. No operation mixes lanes, and each rounds as its scalar
   form does (fused multiply-add is switched off), so a result depends neither on its batch-mates nor on LANES. */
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
#define UNROLLED(k, count) _Pragma("GCC unroll 1024") for (int k = 0; k < (count); k++)
#define EACH_LANE(l) for (int l = 0; l < LANES; l++)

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
/* These give b if either is NaN. */
INLINE vec vmax(vec a, vec b) { return pick(a > b, a, b); }
INLINE vec vmin(vec a, vec b) { return pick(a < b, a, b); }
INLINE vec vabs(vec a) { return vmax(a, -a); }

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

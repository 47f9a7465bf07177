/* Random numbers that are looked up, not dealt in turn: each draw has a stream of its own, named by the seed, the step,
   the node and its purpose. So two runs with one seed stay as alike as their rates allow, which is what makes the
   difference between two scenarios precise. */

typedef uint64_t Stream;

#define GOLDEN 0x9e3779b97f4a7c15u
#define CROWD 0x1p50 /* a Poisson count is a binomial one among this many, to a part in 10^15 of its mean */

/* The output function of SplitMix64 (Steele, Lea and Flood 2014). */
INLINE uint64_t scramble(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
    return x ^ (x >> 31);
}

INLINE Stream branch(Stream parent, uint64_t name) { return scramble(parent + GOLDEN * (name + 1)); }

/* Strictly between 0 and 1. */
INLINE double uniform(Stream *stream) { return ((int64_t)(scramble(*stream += GOLDEN) >> 12) + 0.5) * 0x1p-52; }

/* log k!, less Stirling's formula at k + 1. */
static double stirling_error(double k) {
    if (k < 10) return log(tgamma(k + 1)) - (k + 0.5) * log(k + 1) + (k + 1) - 0.9189385332046728;
    const double r = 1 / ((k + 1) * (k + 1));
    return (1.0 / 12 - (1.0 / 360 - r / 1260) * r) / (k + 1);
}

static double binomial_by_inversion(Stream stream, double n, double p) {
    double u = uniform(&stream), k = 0;
    if (u < 1 - n * p) return 0; /* the chance of none is at least this, and the exponential is saved */
    const double odds = p / (1 - p);
    for (double mass = exp(n * log1p(-p)); u > mass && mass > 0x1p-60 && k < n; k++) {
        u -= mass;
        mass *= odds * (n - k) / (k + 1);
    }
    return k;
}

/* Transformed rejection with a squeeze, BTRS (Hörmann 1993), for a mean of at least 10. Inversion is faster up to 25. */
static double binomial_by_rejection(Stream stream, double n, double p) {
    const double sd = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * sd, a = -0.0873 + 0.0248 * b + 0.01 * p;
    for (;;) {
        const double u = uniform(&stream) - 0.5, v = uniform(&stream), edge = 0.5 - fabs(u);
        const double k = floor((2 * a / edge + b) * u + n * p + 0.5);
        if (edge >= 0.07 && v * b <= 0.92 * b - 4.2) return k;
        if (k < 0 || k > n) continue;
        const double mode = floor((n + 1) * p), odds = p / (1 - p);
        const double log_ratio = (mode + 0.5) * log((mode + 1) / (odds * (n - mode + 1))) +
                                 (n + 1) * log1p((k - mode) / (n - k + 1)) +
                                 (k + 0.5) * log(odds * (n - k + 1) / (k + 1)) + stirling_error(mode) +
                                 stirling_error(n - mode) - stirling_error(k) - stirling_error(n - k);
        if (log(v * (2.83 + 5.1 / b) * sd / (a / (edge * edge) + b)) <= log_ratio) return k;
    }
}

static double binomial(Stream stream, double n, double p) {
    if (!(n > 0 && p > 0)) return 0;
    if (p > 0.5) return n - binomial(stream, n, 1 - p);
    return n * p < 25 ? binomial_by_inversion(stream, n, p) : binomial_by_rejection(stream, n, p);
}

INLINE double poisson(Stream stream, double mean) {
    return mean < CROWD / 2 ? binomial(stream, CROWD, mean / CROWD) : NAN;
}

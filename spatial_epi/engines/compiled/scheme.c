/* The Runge-Kutta steps of schemes.py, for one block of parameter sets.

   Each lane divides each interval of the grid into steps of its own, by a scheme of its own. One that has fewer steps
   or stages than its mates idles with stages of length zero, and keeps its state to the bit. */

#define MOST_STAGES 16
#define LEAST_BAND 16

/* A step: where in the interval it starts and how far it goes, as shares, and the stages of its longest scheme. */
typedef struct {
    vec start, length;
    const Scheme *scheme[LANES];
    int stages;
} Step;

static void select_block(Block *block, int index) {
    const int left = block->batch->rows - index * SETS;
    block->rows = left < SETS ? left : SETS;
    EACH_LANE(l) block->row[l] = index * SETS + (l < block->rows ? l : block->rows - 1);
    load_coefficients(block, block->batch->values, &block->values);
    block->interval = -1;
    if (DECAYS) find_shares(block);
}

INLINE size_t place_of(const Block *block, int lane, int interval) {
    return block->row[lane] * block->setup->intervals + interval;
}

/* The steps that the block takes in an interval: those of its slowest lane. */
static int block_steps(const Block *block, int interval) {
    int most = 1;
    EACH_LANE(l) {
        const int steps = block->batch->steps[place_of(block, l, interval)];
        if (steps > most) most = steps;
    }
    return most;
}

INLINE Step nth_step(const Block *block, int n) {
    Step step = {ZERO, ZERO, .stages = block->setup->schemes->stages};
    EACH_LANE(l) {
        const size_t place = place_of(block, l, block->interval);
        const int steps = block->batch->steps[place];
        step.scheme[l] = block->setup->schemes + (MOVERS && n < steps ? block->batch->schemes[place] : 0);
        if (n < steps) LANE(step.start, l) = (double)n / steps, LANE(step.length, l) = 1.0 / steps;
        if (step.scheme[l]->stages > step.stages) step.stages = step.scheme[l]->stages;
    }
    return step;
}

INLINE Stage stage_of(const Block *block, const Step *step, int j) {
    vec row[4] = {ZERO};
    if (!MOVERS) UNROLLED(k, 4) row[k] = pick(step->length > ZERO, splat(step->scheme[0]->table[4 * j + k]), ZERO);
    else EACH_LANE(l) {
        const int idle = j >= step->scheme[l]->stages || LANE(step->length, l) == 0;
        if (!idle) UNROLLED(k, 4) LANE(row[k], l) = step->scheme[l]->table[4 * j + k];
    }
    const vec days = step->length * duration(block->setup, block->interval);
    return (Stage){step->start + row[0] * step->length, row[1] * days, row[2], row[3], block->profiles[j % 2]};
}

/* Where stage j of a step leaves its result, so that the last leaves it in `out`. */
INLINE vec *result_of(const Step *step, int j, vec *scratch, vec *out) {
    return (step->stages - j) % 2 ? out : scratch;
}

/* A step from u, but for the stages that are `done`. Returns the fastest emptying, even if a later stage is NaN, for
   an overshoot may be the cause of that.

   No edge reaches beyond the next band of nodes, so each stage follows one band behind the stage before, and finds
   its states still in the cache. Travel joins all nodes in one band. */
static vec advance(const Block *block, const Step *step, int done, const vec *u, vec *scratch, vec *out) {
    const size_t nodes = block->nodes, band = HAZARDS ? nodes : block->setup->lead + LEAST_BAND;
    const int bands = (nodes - 1) / band + 1;
    Stage stages[MOST_STAGES];
    States from[MOST_STAGES];
    vec *to[MOST_STAGES], fastest = ZERO;
    for (int j = done; j < step->stages; j++) {
        stages[j] = stage_of(block, step, j);
        to[j] = result_of(step, j, scratch, out);
        from[j] = states_of(stages + j, j ? result_of(step, j - 1, scratch, out) : u, u, to[j]);
    }
    for (int front = done; front < bands + step->stages - 1; front++)
        for (int j = front - bands < done ? done : front - bands + 1; j <= front && j < step->stages; j++) {
            const size_t first = (front - j) * band, last = first + band < nodes ? first + band : nodes;
            const vec met = take_part(block, stages + j, from[j], to[j], first, last);
            fastest = vmax(pick(stages[j].dt != ZERO, met, ZERO), fastest); /* an idle lane meets nothing */
        }
    return fastest;
}

/* The four-stage, third-order strong-stability-preserving Runge-Kutta scheme, for one block of parameter sets.

   A step of length h is a convex combination of Euler steps of h/2. So densities stay non-negative while h/2 times the
   fastest rate at which any compartment empties, by flows and diffusion together, is below one. Each lane divides each
   interval of the grid into as many steps as it needs, and then idles with steps of length zero. */

#define POSITIVE 0.98 /* the largest share of a compartment that one Euler step may take */
#define MARGIN 0.9    /* the share that steps are planned for, since rates change within an interval */
#define ACCURATE 0.7  /* the largest step, times the fastest rate at which the flows respond to a compartment */
#define BUFFERS 96
#define ENTRIES(e, matrix, i) for (int e = (matrix).row[i], e##_end = (matrix).row[(i) + 1]; e < e##_end; e++)

/* (regions, HAZARDS): the rates per head that a region's visitors meet, and their sums over its own people's trips. */
typedef struct { vec *met, *abroad; } Visits;

typedef struct {
    const Setup *setup;
    const Batch *batch;
    size_t row[LANES]; /* spare lanes repeat the last row */
    size_t size;       /* of one state */
    vec *values, *weights;
    char *buffer[BUFFERS];
    vec *shares, *slopes; /* (flows): those of the trips at this block's decay, and their derivatives in it */
    Visits visits;
    int buffers, out_of_memory;
} Block;

/* A step, or one of its Euler stages: the interval, and where in it the step starts and how far it goes, as shares. */
typedef struct { int interval; vec start, length; } Span;

/* On a cache line. Windows has no aligned_alloc. */
static vec *allocate(Block *block, size_t count) {
    char *memory = block->buffer[block->buffers++] = malloc(count * sizeof(vec) + 64);
    block->out_of_memory |= !memory;
    return memory ? (vec *)(memory + -(uintptr_t)memory % 64) : NULL;
}

static Visits allocate_visits(Block *block) {
    const size_t count = (size_t)block->setup->regions * HAZARDS;
    vec *memory = allocate(block, 2 * count);
    return (Visits){memory, memory + count};
}

static Block open_block(const Setup *setup, const Batch *batch) {
    Block block = {.setup = setup, .batch = batch, .size = (size_t)setup->nodes * STATES};
    block.values = allocate(&block, setup->coefficients);
    block.weights = allocate(&block, setup->basis.row[setup->intervals * PARAMETERS]);
    const size_t flows = DECAYS ? setup->trips.row[setup->periods * setup->regions] : 0;
    block.shares = allocate(&block, flows), block.slopes = allocate(&block, flows);
    block.visits = allocate_visits(&block);
    return block;
}

static int close_block(Block *block) {
    while (block->buffers) free(block->buffer[--block->buffers]);
    return block->out_of_memory;
}

static void load_coefficients(const Block *block, const double *rows, vec *to) {
    const Setup *s = block->setup;
    for (int k = 0; k < s->coefficients; k++)
        EACH_LANE(l) LANE(to[k], l) = rows[block->row[l] * s->coefficients + s->source[k]];
}

INLINE double duration(const Setup *s, int interval) { return s->grid[interval + 1] - s->grid[interval]; }

/* Parameter k at a node, from coefficients and the weights of the last `set_time`. */
INLINE vec parameter(const Block *block, const vec *coefficients, int interval, int k, int node) {
    const Sparse *basis = &block->setup->basis;
    vec sum = ZERO;
    for (int e = basis->row[interval * PARAMETERS + k]; e < basis->row[interval * PARAMETERS + k + 1]; e++)
        sum += block->weights[e] * coefficients[basis->column[e] + node];
    return sum;
}

INLINE void load_uniform(const Block *block, const vec *coefficients, int interval, Point *at) {
    UNROLLED(k, PARAMETERS) if (!IS_FIELD[k]) at->p[k] = parameter(block, coefficients, interval, k, 0);
}

INLINE void load_node(const Block *block, const vec *coefficients, int interval, const vec *u, int node, Point *at) {
    UNROLLED(c, STATES) at->u[c] = u[(size_t)node * STATES + c];
    UNROLLED(k, PARAMETERS) if (IS_FIELD[k]) at->p[k] = parameter(block, coefficients, interval, k, node);
}

/* Weigh the basis functions at a share of the way through an interval, and load all that is the same at every node. */
INLINE void set_time(const Block *block, int interval, vec share, Point *at) {
    const Setup *s = block->setup;
    for (int e = s->basis.row[interval * PARAMETERS]; e < s->basis.row[(interval + 1) * PARAMETERS]; e++) {
        const double *quadratic = s->basis.value + 3 * e;
        block->weights[e] = quadratic[0] + share * (quadratic[1] + share * quadratic[2]);
    }
    at->t = s->grid[interval] + share * duration(s, interval);
    load_uniform(block, block->values, interval, at);
}

static void find_shares(const Block *block) {
    const Setup *s = block->setup;
    Point at;
    vec power;
    set_time(block, 0, ZERO, &at);
    decay(&at, &power);
    for (int row = 0; row < s->periods * s->regions; row++) {
        vec total = ZERO, logs = ZERO;
        ENTRIES(e, s->trips, row) {
            block->shares[e] = s->trips.value[e] * vexp(-power * s->log_distance[e]);
            total += block->shares[e], logs += block->shares[e] * s->log_distance[e];
        }
        ENTRIES(e, s->trips, row) {
            block->shares[e] *= s->away[row] * inverse(total);
            block->slopes[e] = block->shares[e] * (logs * inverse(total) - s->log_distance[e]);
        }
    }
}

static void select_block(Block *block, int index) {
    const int last = block->batch->rows - 1;
    EACH_LANE(l) block->row[l] = index * LANES + l < last ? index * LANES + l : last;
    load_coefficients(block, block->batch->values, block->values);
    if (DECAYS) find_shares(block);
}

INLINE vec trip_share(const Block *block, int e) { return DECAYS ? block->shares[e] : splat(block->setup->trips.value[e]); }

INLINE int trips_row(const Setup *s, int interval, int region) { return s->period[interval] * s->regions + region; }

/* From the rates per head that are met in each region, to their sums over the trips. */
INLINE void sum_trips(const Block *block, int interval, Visits visits) {
    const Setup *s = block->setup;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO};
        ENTRIES(e, s->trips, trips_row(s, interval, r))
            UNROLLED(h, HAZARDS) sum[h] += trip_share(block, e) * visits.met[s->trips.column[e] * HAZARDS + h];
        UNROLLED(h, HAZARDS) visits.abroad[r * HAZARDS + h] = sum[h];
    }
}

INLINE void find_visits(const Block *block, int interval, const vec *u, Point *at) {
    const Setup *s = block->setup;
    if (!HAZARDS) return;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO}, here[HAZARDS + 1];
        ENTRIES(e, s->visited, r) {
            load_node(block, block->values, interval, u, s->visited.column[e], at);
            hazard(at, here);
            UNROLLED(h, HAZARDS) sum[h] += s->visited.value[e] * here[h];
        }
        UNROLLED(h, HAZARDS) block->visits.met[r * HAZARDS + h] = sum[h];
    }
    sum_trips(block, interval, block->visits);
}

INLINE void load_visits(const Setup *s, int interval, Visits visits, int node, Point *at) {
    if (!HAZARDS) return;
    double away = 0;
    UNROLLED(h, HAZARDS) at->abroad[h] = ZERO;
    ENTRIES(e, s->homes, node) {
        away += s->homes.value[e] * s->away[trips_row(s, interval, s->homes.column[e])];
        UNROLLED(h, HAZARDS) at->abroad[h] += s->homes.value[e] * visits.abroad[s->homes.column[e] * HAZARDS + h];
    }
    at->away = splat(away);
}

/* A node's rates of change, and the fastest rate at which one of its compartments empties. */
INLINE vec rates(const Block *block, int interval, const vec *u, int i, Point *at, Point *other, vec *rate) {
    const Setup *s = block->setup;
    vec emptying[STATES], here[MOVERS + 1], there[MOVERS + 1], factor[MOVERS + 1];
    vec gain[MOVERS + 1], conductance[MOVERS + 1], fastest = ZERO;
    load_node(block, block->values, interval, u, i, at);
    load_visits(s, interval, block->visits, i, at);
    profile(at, here);
    UNROLLED(m, MOVERS) gain[m] = conductance[m] = ZERO;
    if (MOVERS)
        ENTRIES(e, s->edges, i) {
            load_node(block, block->values, interval, u, s->edges.column[e], other);
            profile(other, there);
            UNROLLED(m, MOVERS) {
                const vec edge = s->edges.value[e] * (here[m] + there[m]);
                gain[m] += edge * (other->u[MOVER[m]] - at->u[MOVER[m]]);
                conductance[m] += edge;
            }
        }
    change(at, rate);
    loss(at, emptying);
    scale(at, factor);
    UNROLLED(m, MOVERS) {
        rate[MOVER[m]] += factor[m] * gain[m];
        emptying[MOVER[m]] += factor[m] * conductance[m];
    }
    UNROLLED(c, STATES) fastest = vmax(fastest, emptying[c]);
    return fastest;
}

/* The share of the third stage in its blend with the start of the step. An idle lane keeps its state to the bit. */
INLINE vec third(Span step) { return pick(step.length > ZERO, splat(1.0 / 3), ZERO); }

INLINE Span stage_of(Span step, int stage) {
    static const double OFFSET[] = {0, 0.5, 1, 0.5};
    return (Span){step.interval, step.start + OFFSET[stage] * step.length, 0.5 * step.length};
}

/* One Euler stage from u, blended with `base` if there is one. Returns the largest share of a compartment taken. */
static vec euler(const Block *block, Span span, const vec *restrict u, const vec *restrict base, vec *restrict out) {
    const vec dt = span.length * duration(block->setup, span.interval), blend = third(span);
    vec fastest = ZERO, rate[STATES];
    Point at, other;
    set_time(block, span.interval, span.start, &at);
    set_time(block, span.interval, span.start, &other);
    find_visits(block, span.interval, u, &at);
    for (size_t i = 0, nodes = block->setup->nodes; i < nodes; i++) {
        fastest = vmax(fastest, rates(block, span.interval, u, i, &at, &other, rate));
        UNROLLED(c, STATES) {
            const vec next = at.u[c] + dt * rate[c];
            out[i * STATES + c] = base ? base[i * STATES + c] + blend * (next - base[i * STATES + c]) : next;
        }
    }
    return dt * fastest;
}

/* The largest share comes back even if a later stage is NaN, for an overshoot may be the cause of that. */
static vec advance(const Block *block, Span step, const vec *u, vec *scratch, vec *out) {
    vec taken = euler(block, stage_of(step, 0), u, NULL, scratch);
    taken = vmax(euler(block, stage_of(step, 1), scratch, NULL, out), taken);
    taken = vmax(euler(block, stage_of(step, 2), out, u, scratch), taken);
    return vmax(euler(block, stage_of(step, 3), scratch, NULL, out), taken);
}

INLINE int *steps_of(const Block *block, int lane, int interval) {
    return block->batch->steps + block->row[lane] * block->setup->intervals + interval;
}

/* The steps that the block takes in an interval: those of its slowest lane. */
static int block_steps(const Block *block, int interval) {
    int most = 1;
    EACH_LANE(l) if (*steps_of(block, l, interval) > most) most = *steps_of(block, l, interval);
    return most;
}

static Span nth_step(const Block *block, int interval, int n) {
    Span step = {interval, ZERO, ZERO};
    EACH_LANE(l) {
        const int steps = *steps_of(block, l, interval);
        if (n < steps) LANE(step.start, l) = (double)n / steps, LANE(step.length, l) = 1.0 / steps;
    }
    return step;
}

static void load_given(const Block *block, vec *u) {
    for (size_t k = 0; k < block->size; k++) u[k] = splat(block->setup->given[k]);
}

static void begin(const Block *block, vec *u) {
    Point at;
    set_time(block, 0, ZERO, &at);
    load_given(block, u);
    for (int i = 0; i < block->setup->nodes; i++) {
        load_node(block, block->values, 0, u, i, &at);
        initial(&at, u + (size_t)i * STATES);
    }
}

INLINE double *output_of(const Block *block, int lane, int observable, int slot, int place) {
    const Setup *s = block->setup;
    return block->batch->outputs + ((block->row[lane] * s->observables + observable) * s->times + slot) * s->places + place;
}

/* Write the observables, if this time of the grid has an output. */
static void observe(const Block *block, int time, const vec *u) {
    const Setup *s = block->setup;
    for (int place = 0; s->slot[time] >= 0 && place < s->places; place++) {
        vec people[STATES];
        UNROLLED(c, STATES) people[c] = ZERO;
        ENTRIES(e, s->counting, place)
            UNROLLED(c, STATES) people[c] += s->counting.value[e] * u[(size_t)s->counting.column[e] * STATES + c];
        for (int o = 0; o < s->observables; o++) {
            vec sum = ZERO;
            UNROLLED(c, STATES) sum += s->observed[o * STATES + c] * people[c];
            EACH_LANE(l) *output_of(block, l, o, s->slot[time], place) = LANE(sum, l);
        }
    }
}

INLINE int checkpoint_count(const Setup *s) { return (s->intervals - 1) / s->checkpoint_every + 1; }

INLINE vec *checkpoint(const Block *block, int index, int interval) {
    const Setup *s = block->setup;
    return (vec *)block->batch->checkpoints +
           ((size_t)index * checkpoint_count(s) + interval / s->checkpoint_every) * block->size;
}

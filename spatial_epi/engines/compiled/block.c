/* A block of parameter sets that share a vector: its memory, its parameters, its start and its outputs. */

#define BUFFERS 128
enum { SHOWN = POOLED ? MOVERS : PROFILES }; /* the numbers that a node works out for its neighbours */
#define ENTRIES(e, matrix, i) for (size_t e = (matrix).row[i], e##_end = (matrix).row[(i) + 1]; e < e##_end; e++)

/* Coefficients, and on the present interval the quadratic in time of each parameter that is the same at every node. */
typedef struct { vec *coefficients, uniform[PARAMETERS + 1][3]; } Values;

/* (regions, HAZARDS): the rates per head that a region's visitors meet, and their sums over its own people's trips. */
typedef struct { vec *met, *abroad; } Visits;

typedef struct {
    const Setup *setup;
    const Batch *batch;
    size_t row[LANES];  /* spare lanes repeat the last row */
    size_t nodes, size; /* of one state */
    int rows, interval; /* the rows without the repeats, and the present interval */
    Values values;
    vec *weights;  /* of the fields' basis functions, at the present time */
    vec *profiles[2]; /* (nodes, PROFILES): the parts of the diffusivities that differ between nodes, for two stages */
    vec *shares, *slopes; /* (flows): those of the trips at this block's decay, and their derivatives in it */
    Visits visits;
    char *buffer[BUFFERS];
    int buffers, out_of_memory;
} Block;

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
    Block block = {.setup = setup, .batch = batch, .nodes = setup->nodes, .size = (size_t)setup->nodes * STATES};
    block.values.coefficients = allocate(&block, setup->coefficients);
    block.weights = allocate(&block, setup->basis.row[setup->intervals * PARAMETERS]);
    for (int k = 0; k < 2; k++) block.profiles[k] = allocate(&block, block.nodes * SHOWN);
    const size_t flows = DECAYS ? setup->trips.row[setup->periods * setup->regions] : 0;
    block.shares = allocate(&block, flows), block.slopes = allocate(&block, flows);
    block.visits = allocate_visits(&block);
    return block;
}

static int close_block(Block *block) {
    while (block->buffers) free(block->buffer[--block->buffers]);
    return block->out_of_memory;
}

/* Where an array with `count` numbers for each node has the k-th of node i. */
INLINE size_t index_of(size_t nodes, size_t i, int k, int count) { return ACROSS ? k * nodes + i : i * count + k; }
#define STATE(u, i, c) (u)[index_of(nodes, i, c, STATES)]

/* From one of the setup's arrays, which are the same for all parameter sets. */
INLINE vec shared(const double *array, size_t i) { return ACROSS ? unaligned(array + i * WIDTH) : splat(array[i]); }

/* The k-th of the `count` numbers that an array has for the far end of edge e. */
INLINE vec neighbour(const Block *block, const vec *array, size_t e, int k, int count) {
    const unsigned *column = (const unsigned *)block->setup->edges.column + e * WIDTH;
    if (!ACROSS) return ((const vec *)((const double *)array + (size_t)*column * count))[k];
    vec found = ZERO;
    UNROLLED(l, LANES) LANE(found, l) = ((const double *)(array + k * block->nodes))[column[l]];
    return found;
}

INLINE double duration(const Setup *s, int interval) { return s->grid[interval + 1] - s->grid[interval]; }

INLINE size_t column_of(const Block *block, int lane, int coefficient) {
    return block->row[lane] * block->setup->columns + block->setup->source[coefficient * WIDTH + lane % WIDTH];
}

static void load_coefficients(const Block *block, const double *rows, Values *values) {
    for (int k = 0; k < block->setup->coefficients; k++)
        EACH_LANE(l) LANE(values->coefficients[k], l) = rows[column_of(block, l, k)];
}

/* The basis functions of parameter k that are alive on the present interval. */
#define BASIS(e, block, k) ENTRIES(e, (block)->setup->basis, (block)->interval * PARAMETERS + (k))

static void find_quadratics(const Block *block, Values *values) {
    const Sparse *basis = &block->setup->basis;
    for (int k = 0; k < PARAMETERS; k++) {
        vec sum[3] = {ZERO, ZERO, ZERO};
        if (!IS_FIELD[k])
            BASIS(e, block, k) {
                const vec coefficient = values->coefficients[basis->column[e]];
                UNROLLED(n, 3) sum[n] = fused(splat(basis->value[3 * e + n]), coefficient, sum[n]);
            }
        UNROLLED(n, 3) values->uniform[k][n] = sum[n];
    }
}

INLINE void enter(Block *block, int interval) {
    if (interval == block->interval) return;
    block->interval = interval;
    find_quadratics(block, &block->values);
}

INLINE void load_uniform(const Values *values, vec share, Point *at) {
    UNROLLED(k, PARAMETERS) if (!IS_FIELD[k]) {
        const vec *quadratic = values->uniform[k];
        at->p[k] = fused(fused(quadratic[2], share, quadratic[1]), share, quadratic[0]);
    }
}

/* Go to a share of the way through the present interval, and load all that is the same at every node. */
INLINE void set_time(const Block *block, vec share, Point *at) {
    const Setup *s = block->setup;
    UNROLLED(k, PARAMETERS) if (IS_FIELD[k]) BASIS(e, block, k) {
        const double *quadratic = s->basis.value + 3 * e;
        block->weights[e] = quadratic[0] + share * (quadratic[1] + share * quadratic[2]);
    }
    at->t = s->grid[block->interval] + share * duration(s, block->interval);
    load_uniform(&block->values, share, at);
}

INLINE void load_node(const Block *block, const Values *values, const vec *u, size_t i, Point *at) {
    const size_t nodes = block->nodes;
    UNROLLED(c, STATES) at->u[c] = STATE(u, i, c);
    UNROLLED(k, PARAMETERS) if (IS_FIELD[k]) {
        const vec *field = values->coefficients + (POOLED ? (size_t)block->setup->owner[i] : i);
        at->p[k] = ZERO;
        BASIS(e, block, k) at->p[k] = fused(block->weights[e], field[block->setup->basis.column[e]], at->p[k]);
    }
}

INLINE void store_node(const Block *block, const vec *state, size_t i, vec *u) {
    const size_t nodes = block->nodes;
    UNROLLED(c, STATES) STATE(u, i, c) = state[c];
}

INLINE void clear(Point *sum) {
    UNROLLED(c, STATES) sum->u[c] = ZERO;
    UNROLLED(k, PARAMETERS) sum->p[k] = ZERO;
    UNROLLED(h, HAZARDS) sum->abroad[h] = ZERO;
    sum->away = sum->t = ZERO;
}

static void load_given(const Block *block, vec *u) {
    const size_t nodes = block->nodes;
    for (size_t i = 0; i < nodes; i++) UNROLLED(c, STATES) STATE(u, i, c) = shared(block->setup->given, c * nodes + i);
}

static void begin(Block *block, vec *u) {
    Point at;
    vec state[STATES];
    enter(block, 0);
    set_time(block, ZERO, &at);
    load_given(block, u);
    for (size_t i = 0; i < block->nodes; i++) {
        load_node(block, &block->values, u, i, &at);
        initial(&at, state);
        store_node(block, state, i, u);
    }
}

/* One node's number for each parameter set. */
#if ACROSS
typedef double by_set;
#define SET(x, l) (x)
#define OF_NODE(u, node, c) ((double *)((u) + (c) * nodes))[node]
#else
typedef vec by_set;
#define SET LANE
#define OF_NODE STATE
#endif

INLINE double *output_of(const Block *block, int lane, int observable, int slot, int place) {
    const Setup *s = block->setup;
    const size_t series = block->row[lane] * s->observables + observable;
    return block->batch->outputs + (series * s->times + slot) * s->places + place;
}

/* Write the observables, if this time of the grid has an output. */
static void observe(const Block *block, int time, const vec *u) {
    const Setup *s = block->setup;
    const size_t nodes = block->nodes;
    for (int place = 0; s->slot[time] >= 0 && place < s->places; place++) {
        by_set people[STATES] = {0};
        ENTRIES(e, s->counting, place)
            UNROLLED(c, STATES) people[c] += s->counting.value[e] * OF_NODE(u, s->counting.column[e], c);
        for (int o = 0; o < s->observables; o++) {
            by_set sum = {0};
            UNROLLED(c, STATES) sum += s->observed[o * STATES + c] * people[c];
            for (int l = 0; l < SETS; l++) *output_of(block, l, o, s->slot[time], place) = SET(sum, l);
        }
    }
}

INLINE int checkpoint_count(const Setup *s) { return (s->intervals - 1) / s->checkpoint_every + 1; }

INLINE vec *checkpoint(const Block *block, int index, int interval) {
    const Setup *s = block->setup;
    return (vec *)block->batch->checkpoints +
           ((size_t)index * checkpoint_count(s) + interval / s->checkpoint_every) * block->size;
}

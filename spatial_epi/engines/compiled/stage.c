/* One stage of a Runge-Kutta step, at every node. */

/* An Euler step of `dt` days from a `time`, plus shares of the way to the step's first state and to the one before. */
typedef struct { vec time, dt, to_first, to_older, *profiles; } Stage;

/* The states that a stage reads. `first` and `older` are null if no lane needs them; the result may replace `older`. */
typedef struct { const vec *last, *first, *older; } States;

/* What limits a step: the fastest rate at which a compartment empties, and at which the flows respond to one. Both are
   NaN if the state is. If asked for, also the fastest change by diffusion, over that compartment's highest density. */
typedef struct { vec emptying, response, unrest; int with_unrest; } Pace;

INLINE States states_of(const Stage *stage, const vec *last, const vec *first, const vec *older) {
    return (States){last, any(stage->to_first) ? first : NULL, MOVERS && any(stage->to_older) ? older : NULL};
}

/* Finish a stage at node i, from its last state and the rates of change there. */
INLINE void combine(const Block *block, const Stage *stage, States from, const vec *u, const vec *rate, size_t i,
                    vec *out) {
    const size_t nodes = block->nodes;
    vec next[STATES];
    UNROLLED(c, STATES) next[c] = fused(stage->dt, rate[c], u[c]);
    if (from.first) UNROLLED(c, STATES) next[c] = fused(stage->to_first, STATE(from.first, i, c) - u[c], next[c]);
    if (from.older) UNROLLED(c, STATES) next[c] = fused(stage->to_older, STATE(from.older, i, c) - u[c], next[c]);
    store_node(block, next, i, out);
}

/* What the neighbours of node i need of it, besides its state. */
INLINE void find_profiles(const Block *block, const Stage *stage, const vec *u, size_t i, Point *at) {
    const Setup *s = block->setup;
    const size_t nodes = block->nodes;
    vec here[PROFILES + 1];
    if (POOLED) { /* the neighbours see a vertex's mean over its parts */
        static const vec NONE[MOVERS + 1];
        vec *const mean = stage->profiles + s->vertex[i] * MOVERS;
        const vec *so_far = i && s->vertex[i] == s->vertex[i - 1] ? mean : NONE;
        UNROLLED(m, MOVERS) mean[m] = fused(splat(s->share[i]), STATE(u, i, MOVER[m]), so_far[m]);
        return;
    }
    load_node(block, &block->values, u, i, at);
    profile(at, here);
    UNROLLED(p, PROFILES) stage->profiles[index_of(nodes, i, p, PROFILES)] = here[p];
}

/* Go to a stage's time, and find what the first node needs from the others. */
INLINE void prepare(const Block *block, const Stage *stage, const vec *u, Point *at) {
    set_time(block, stage->time, at);
    find_visits(block, u, at);
    for (int i = 0; SHOWN && i < block->setup->lead; i++) find_profiles(block, stage, u, i, at);
}

/* After node i, find what the next needs besides. This also fetches the states before their turn comes. */
INLINE void look_ahead(const Block *block, const Stage *stage, const vec *u, size_t i, Point *at) {
    if (SHOWN && i + block->setup->lead < block->nodes) find_profiles(block, stage, u, i + block->setup->lead, at);
}

/* An edge's weight times the sum of each profile at its two ends; and last, the weight alone. */
INLINE void weigh_edge(const Block *block, const vec *profiles, size_t i, size_t e, vec *edge) {
    edge[PROFILES] = shared(block->setup->edges.value, e);
    UNROLLED(p, PROFILES) {
        const vec there = neighbour(block, profiles, e, p, PROFILES);
        edge[p] = edge[PROFILES] * (profiles[index_of(block->nodes, i, p, PROFILES)] + there);
    }
}

INLINE vec mover_at(const Block *block, const vec *u, size_t e, int m) {
    return POOLED ? neighbour(block, u, e, m, MOVERS) : neighbour(block, u, e, MOVER[m], STATES);
}

/* What comes to a node along its edges, and the sums of their weights; both lack the diffusivities' `scale`. */
typedef struct { vec inflow[MOVERS + 1], conductance[PROFILES + 1]; } Edges;

INLINE void add_edge(const Block *block, const vec *profiles, const vec *u, size_t i, size_t e, Edges *sum) {
    vec edge[PROFILES + 1];
    weigh_edge(block, profiles, i, e, edge);
    UNROLLED(p, PROFILES + 1) sum->conductance[p] += edge[p];
    UNROLLED(m, MOVERS) sum->inflow[m] = fused(edge[PROFILE[m]], mover_at(block, u, e, m), sum->inflow[m]);
}

INLINE Edges sum_edges(const Block *block, const vec *profiles, const vec *u, size_t i) {
    enum { TOGETHER = ACROSS ? 6 : 3 }; /* most vertices have six */
    Edges sum = {0};
    if (!MOVERS) return sum;
    size_t e = block->setup->edges.row[i], end = block->setup->edges.row[i + 1];
    for (; e + TOGETHER <= end; e += TOGETHER) UNROLLED(k, TOGETHER) add_edge(block, profiles, u, i, e + k, &sum);
    for (; e < end; e++) add_edge(block, profiles, u, i, e, &sum);
    return sum;
}

/* The fastest rate at which a node's flows respond to one of its compartments. */
INLINE vec response(const Point *at) {
    const vec one = ONE;
    Point slope;
    clear(&slope);
    turnover_pull(at, &one, &slope);
    vec most = SHARE[0] * vabs(slope.u[0]);
    UNROLLED(c, STATES) if (c) most = vmax(most, SHARE[c] * vabs(slope.u[c]));
    return most;
}

/* Take a stage at the nodes from `first` up to `last`, which follow those before, and return the fastest rate at which
   a compartment empties there. With `pace`, measure the rest of that. */
INLINE vec sweep_nodes(const Block *restrict block, Stage stage, States from, vec *out, size_t first, size_t last,
                       Pace *pace) {
    vec fastest = ZERO, keenest = ZERO, total = ZERO, quickest[MOVERS + 1] = {ZERO}, densest[MOVERS + 1] = {ZERO};
    vec factor[MOVERS + 1];
    const int *const vertex = block->setup->vertex;
    Edges edges = {0};
    Point at;
    if (first) set_time(block, stage.time, &at);
    else prepare(block, &stage, from.last, &at);
    scale(&at, factor);
    for (size_t i = first; i < last; i++) {
        vec rate[STATES], emptying[STATES], net[MOVERS + 1];
        load_node(block, &block->values, from.last, i, &at);
        load_visits(block, block->visits, i, &at);
        change(&at, rate); /* a long chain of operations, which the processor works off during the edges */
        loss(&at, emptying);
        if (pace) {
            vec sum = at.u[0];
            UNROLLED(c, STATES) if (c) sum += at.u[c];
            keenest = vmax(response(&at), keenest), total += sum;
        }
        if (!POOLED) edges = sum_edges(block, stage.profiles, from.last, i);
        else if (i == first || vertex[i] != vertex[i - 1]) edges = sum_edges(block, NULL, stage.profiles, vertex[i]);
        UNROLLED(m, MOVERS) {
            net[m] = fused(-edges.conductance[PROFILE[m]], at.u[MOVER[m]], edges.inflow[m]);
            rate[MOVER[m]] = fused(factor[m], net[m], rate[MOVER[m]]);
            emptying[MOVER[m]] += factor[m] * edges.conductance[PROFILE[m]];
        }
        UNROLLED(c, STATES) if (EMPTIES[c]) fastest = vmax(emptying[c], fastest);
        combine(block, &stage, from, at.u, rate, i, out);
        if (pace && pace->with_unrest)
            UNROLLED(m, MOVERS) {
                quickest[m] = vmax(vabs(net[m]), quickest[m]);
                densest[m] = vmax(at.u[MOVER[m]], densest[m]);
            }
        look_ahead(block, &stage, from.last, i, &at);
    }
    if (pace) {
        const vec fault = 0 * summed(total);
        pace->emptying = largest(fastest) + fault, pace->response = largest(keenest) + fault, pace->unrest = ZERO;
        UNROLLED(m, MOVERS)
            pace->unrest = vmax(factor[m] * largest(quickest[m]) * inverse(largest(densest[m])), pace->unrest);
    }
    return largest(fastest);
}

/* Most stages are plain Euler steps, and gain by a loop of their own. */
APART vec take_part(const Block *block, const Stage *stage, States from, vec *out, size_t first, size_t last) {
    const int plain = MOVERS && !from.first && !from.older;
    if (plain) return sweep_nodes(block, *stage, (States){from.last, NULL, NULL}, out, first, last, NULL);
    return sweep_nodes(block, *stage, from, out, first, last, NULL);
}

INLINE void take_stage(const Block *block, const Stage *stage, States from, vec *out) {
    take_part(block, stage, from, out, 0, block->nodes);
}

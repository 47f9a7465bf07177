/* The exact derivative of the scheme along one change of the coefficients, with the steps that `solve` chose. */

typedef struct { const vec *coefficients; Visits visits; } Change;

/* The change of what `find_visits` found. */
INLINE void visits_push(const Block *block, const Change *moved, int interval, const vec *u, const vec *du, Point *at,
                        Point *d_at) {
    const Setup *s = block->setup;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO}, here[HAZARDS + 1];
        ENTRIES(e, s->visited, r) {
            load_node(block, block->values, interval, u, s->visited.column[e], at);
            load_node(block, moved->coefficients, interval, du, s->visited.column[e], d_at);
            hazard_push(at, d_at, here);
            UNROLLED(h, HAZARDS) sum[h] += s->visited.value[e] * here[h];
        }
        UNROLLED(h, HAZARDS) moved->visits.met[r * HAZARDS + h] = sum[h];
    }
    sum_trips(block, interval, moved->visits);
    vec d_power;
    decay_push(at, d_at, &d_power);
    for (int r = 0; DECAYS && r < s->regions; r++)
        ENTRIES(e, s->trips, trips_row(s, interval, r))
            UNROLLED(h, HAZARDS)
                moved->visits.abroad[r * HAZARDS + h] +=
                    d_power * block->slopes[e] * block->visits.met[s->trips.column[e] * HAZARDS + h];
}

/* The change du of the state u, carried through one Euler stage. */
static void euler_push(const Block *block, const Change *moved, Span span, const vec *u, const vec *restrict du,
                       const vec *restrict base, vec *restrict out) {
    const Setup *s = block->setup;
    const int interval = span.interval;
    const vec dt = span.length * duration(s, interval), blend = third(span);
    Point at, d_at, other, d_other;
    set_time(block, interval, span.start, &at);
    set_time(block, interval, span.start, &other);
    load_uniform(block, moved->coefficients, interval, &d_at);
    load_uniform(block, moved->coefficients, interval, &d_other);
    d_at.t = d_other.t = ZERO;
    find_visits(block, interval, u, &at);
    if (HAZARDS) visits_push(block, moved, interval, u, du, &at, &d_at);
    for (size_t i = 0, nodes = s->nodes; i < nodes; i++) {
        vec d_rate[STATES], here[MOVERS + 1], d_here[MOVERS + 1], there[MOVERS + 1], d_there[MOVERS + 1];
        vec gain[MOVERS + 1], d_gain[MOVERS + 1], factor[MOVERS + 1], d_factor[MOVERS + 1];
        load_node(block, block->values, interval, u, i, &at);
        load_node(block, moved->coefficients, interval, du, i, &d_at);
        load_visits(s, interval, block->visits, i, &at);
        load_visits(s, interval, moved->visits, i, &d_at);
        d_at.away = ZERO;
        profile(&at, here);
        profile_push(&at, &d_at, d_here);
        UNROLLED(m, MOVERS) gain[m] = d_gain[m] = ZERO;
        if (MOVERS)
            ENTRIES(e, s->edges, i) {
                load_node(block, block->values, interval, u, s->edges.column[e], &other);
                load_node(block, moved->coefficients, interval, du, s->edges.column[e], &d_other);
                profile(&other, there);
                profile_push(&other, &d_other, d_there);
                UNROLLED(m, MOVERS) {
                    const vec edge = s->edges.value[e] * (here[m] + there[m]);
                    const vec d_edge = s->edges.value[e] * (d_here[m] + d_there[m]);
                    const vec slope = other.u[MOVER[m]] - at.u[MOVER[m]];
                    gain[m] += edge * slope;
                    d_gain[m] += d_edge * slope + edge * (d_other.u[MOVER[m]] - d_at.u[MOVER[m]]);
                }
            }
        change_push(&at, &d_at, d_rate);
        scale(&at, factor);
        scale_push(&at, &d_at, d_factor);
        UNROLLED(m, MOVERS) d_rate[MOVER[m]] += factor[m] * d_gain[m] + d_factor[m] * gain[m];
        UNROLLED(c, STATES) {
            const vec next = d_at.u[c] + dt * d_rate[c];
            out[i * STATES + c] = base ? base[i * STATES + c] + blend * (next - base[i * STATES + c]) : next;
        }
    }
}

static void begin_push(const Block *block, const Change *moved, vec *given, vec *du) {
    Point at, d_at;
    set_time(block, 0, ZERO, &at);
    load_uniform(block, moved->coefficients, 0, &d_at);
    d_at.t = ZERO;
    load_given(block, given);
    memset(du, 0, block->size * sizeof(vec));
    for (int i = 0; i < block->setup->nodes; i++) {
        load_node(block, block->values, 0, given, i, &at);
        load_node(block, moved->coefficients, 0, du, i, &d_at);
        initial_push(&at, &d_at, du + (size_t)i * STATES);
    }
}

int push(const Setup *setup, const Batch *batch, int first, int last) {
    static const int FROM[] = {0, 1, 2, 1}, TO[] = {1, 2, 1, 0}; /* the buffers of each stage */
    Block block = open_block(setup, batch);
    vec *changes = allocate(&block, setup->coefficients), *u[3], *du[3];
    const Change moved = {changes, allocate_visits(&block)};
    for (int k = 0; k < 3; k++) u[k] = allocate(&block, block.size), du[k] = allocate(&block, block.size);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        select_block(&block, index);
        load_coefficients(&block, batch->derivative, changes);
        begin_push(&block, &moved, u[0], du[0]);
        begin(&block, u[0]);
        observe(&block, 0, du[0]);
        for (int interval = 0; interval < setup->intervals; interval++) {
            for (int n = 0, steps = block_steps(&block, interval); n < steps; n++)
                for (int k = 0; k < 4; k++) {
                    const Span stage = stage_of(nth_step(&block, interval, n), k);
                    euler_push(&block, &moved, stage, u[FROM[k]], du[FROM[k]], k == 2 ? du[0] : NULL, du[TO[k]]);
                    euler(&block, stage, u[FROM[k]], k == 2 ? u[0] : NULL, u[TO[k]]);
                }
            observe(&block, interval + 1, du[0]);
        }
    }
    restore_denormals(denormals);
    return close_block(&block);
}

/* The exact derivative of the scheme along one change of the coefficients, with the steps that `solve` chose. */

typedef struct { Values values; Visits visits; vec *profiles; } Change;

/* The change of what `find_visits` found. */
INLINE void visits_push(const Block *block, const Change *moved, const vec *u, const vec *du, Point *at, Point *d_at) {
    const Setup *s = block->setup;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO}, here[HAZARDS + 1];
        ENTRIES(e, s->visited, r) {
            load_node(block, &block->values, u, s->visited.column[e], at);
            load_node(block, &moved->values, du, s->visited.column[e], d_at);
            hazard_push(at, d_at, here);
            UNROLLED(h, HAZARDS) sum[h] += s->visited.value[e] * here[h];
        }
        UNROLLED(h, HAZARDS) moved->visits.met[r * HAZARDS + h] = sum[h];
    }
    sum_trips(block, moved->visits);
    vec d_power;
    decay_push(at, d_at, &d_power);
    for (int r = 0; DECAYS && r < s->regions; r++)
        ENTRIES(e, s->trips, trips_row(block, r))
            UNROLLED(h, HAZARDS)
                moved->visits.abroad[r * HAZARDS + h] +=
                    d_power * block->slopes[e] * block->visits.met[s->trips.column[e] * HAZARDS + h];
}

/* `prepare`, and the change of all that it finds. */
INLINE void prepare_push(const Block *block, const Change *moved, const Stage *stage, const vec *u, const vec *du,
                         Point *at, Point *d_at) {
    vec d_here[PROFILES + 1];
    prepare(block, stage, u, at);
    load_uniform(&moved->values, stage->time, d_at);
    d_at->t = ZERO;
    if (HAZARDS) visits_push(block, moved, u, du, at, d_at);
    for (size_t i = 0, nodes = PROFILES ? block->nodes : 0; i < nodes; i++) {
        load_node(block, &block->values, u, i, at);
        load_node(block, &moved->values, du, i, d_at);
        profile_push(at, d_at, d_here);
        UNROLLED(p, PROFILES) moved->profiles[index_of(nodes, i, p, PROFILES)] = d_here[p];
    }
}

/* Carry the changes `d` through a stage from the state u. */
APART void stage_push(const Block *restrict block, const Change *moved, Stage stage, const vec *u, States d, vec *out) {
    Point at, d_at;
    prepare_push(block, moved, &stage, u, d.last, &at, &d_at);
    for (size_t i = 0, nodes = block->nodes; i < nodes; i++) {
        vec d_rate[STATES], edge[PROFILES + 1], d_edge[PROFILES + 1];
        vec gain[MOVERS + 1], d_gain[MOVERS + 1], factor[MOVERS + 1], d_factor[MOVERS + 1];
        load_node(block, &block->values, u, i, &at);
        load_node(block, &moved->values, d.last, i, &d_at);
        load_visits(block, block->visits, i, &at);
        load_visits(block, moved->visits, i, &d_at);
        d_at.away = ZERO;
        UNROLLED(m, MOVERS) gain[m] = d_gain[m] = ZERO;
        if (MOVERS)
            ENTRIES(e, block->setup->edges, i) {
                weigh_edge(block, stage.profiles, i, e, edge);
                weigh_edge(block, moved->profiles, i, e, d_edge);
                UNROLLED(m, MOVERS) {
                    const vec slope = mover_at(block, u, e, m) - at.u[MOVER[m]];
                    gain[m] = fused(edge[PROFILE[m]], slope, gain[m]);
                    d_gain[m] = fused(edge[PROFILE[m]], mover_at(block, d.last, e, m) - d_at.u[MOVER[m]], d_gain[m]);
                    if (PROFILE[m] < PROFILES) d_gain[m] = fused(d_edge[PROFILE[m]], slope, d_gain[m]);
                }
            }
        change_push(&at, &d_at, d_rate);
        scale(&at, factor);
        scale_push(&at, &d_at, d_factor);
        UNROLLED(m, MOVERS) d_rate[MOVER[m]] += factor[m] * d_gain[m] + d_factor[m] * gain[m];
        combine(block, &stage, d, d_at.u, d_rate, i, out);
        look_ahead(block, &stage, u, i, &at);
    }
}

/* A step from u[0] and du[0], which leaves its results there. */
static void advance_push(const Block *block, const Change *moved, const Step *step, vec *u[3], vec *du[3]) {
    for (int j = 0; j < step->stages; j++) {
        const Stage stage = stage_of(block, step, j);
        const int to = 1 + (step->stages - 1 - j) % 2, from = j ? 3 - to : 0;
        stage_push(block, moved, stage, u[from], states_of(&stage, du[from], du[0], du[to]), du[to]);
        take_stage(block, &stage, states_of(&stage, u[from], u[0], u[to]), u[to]);
    }
    vec *const before = u[0], *const d_before = du[0];
    u[0] = u[1], u[1] = before, du[0] = du[1], du[1] = d_before;
}

static void begin_push(Block *block, Change *moved, vec *given, vec *du) {
    Point at, d_at;
    vec d_state[STATES];
    enter(block, 0);
    find_quadratics(block, &moved->values);
    set_time(block, ZERO, &at);
    load_uniform(&moved->values, ZERO, &d_at);
    d_at.t = ZERO;
    load_given(block, given);
    memset(du, 0, block->size * sizeof(vec));
    for (size_t i = 0; i < block->nodes; i++) {
        load_node(block, &block->values, given, i, &at);
        load_node(block, &moved->values, du, i, &d_at);
        initial_push(&at, &d_at, d_state);
        store_node(block, d_state, i, du);
    }
}

int push(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    Change moved = {.visits = allocate_visits(&block)};
    moved.profiles = allocate(&block, block.nodes * PROFILES);
    moved.values.coefficients = allocate(&block, setup->coefficients);
    vec *u[3], *du[3];
    for (int k = 0; k < 3; k++) u[k] = allocate(&block, block.size), du[k] = allocate(&block, block.size);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        select_block(&block, index);
        load_coefficients(&block, batch->derivative, &moved.values);
        begin_push(&block, &moved, u[0], du[0]);
        begin(&block, u[0]);
        observe(&block, 0, du[0]);
        for (int interval = 0; interval < setup->intervals; interval++) {
            enter(&block, interval);
            find_quadratics(&block, &moved.values);
            for (int n = 0, steps = block_steps(&block, interval); n < steps; n++) {
                const Step step = nth_step(&block, n);
                advance_push(&block, &moved, &step, u, du);
            }
            observe(&block, interval + 1, du[0]);
        }
    }
    restore_denormals(denormals);
    return close_block(&block);
}

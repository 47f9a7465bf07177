/* The exact transpose of the tangent. States between checkpoints are computed again.

   The adjoint state is held divided by each node's mass. In that form the transpose of the diffusion is the diffusion
   itself, so every node gathers from its neighbours as it does going forward. */

#define KEPT 16  /* a run of steps as short as this keeps every state; a longer one is halved */
#define DEPTH 64 /* of that recursion */

typedef struct {
    Block *block;
    vec *gradient;
    Visits on_visits;
    vec *adjoint, *stage[3], *work[3], *kept[DEPTH];
    int64_t *first_step; /* (intervals + 1): the steps of the block, numbered through all intervals */
} Sweep;

INLINE void spread(const Sweep *sweep, int interval, int k, int node, vec amount) {
    const Sparse *basis = &sweep->block->setup->basis;
    for (int e = basis->row[interval * PARAMETERS + k]; e < basis->row[interval * PARAMETERS + k + 1]; e++)
        sweep->gradient[basis->column[e] + node] += sweep->block->weights[e] * amount;
}

INLINE void clear(Point *sum) {
    UNROLLED(c, STATES) sum->u[c] = ZERO;
    UNROLLED(k, PARAMETERS) sum->p[k] = ZERO;
    UNROLLED(h, HAZARDS) sum->abroad[h] = ZERO;
    sum->away = sum->t = ZERO;
}

/* Add a node's gradient to the fields' coefficients, and to the running total of the uniform parameters. */
INLINE void collect(const Sweep *sweep, int interval, int node, vec weight, const Point *sum, Point *total) {
    UNROLLED(k, PARAMETERS) {
        if (IS_FIELD[k]) spread(sweep, interval, k, node, weight * sum->p[k]);
        else total->p[k] += weight * sum->p[k];
    }
}

INLINE void collect_uniform(const Sweep *sweep, int interval, const Point *total) {
    UNROLLED(k, PARAMETERS) if (!IS_FIELD[k]) spread(sweep, interval, k, 0, total->p[k]);
}

/* Carry the weights on each region's sums abroad back through `find_visits`, to the states and the parameters. */
INLINE void visits_pull(const Sweep *sweep, int interval, const vec *u, vec dt, Point *at, vec *before, Point *total) {
    const Block *block = sweep->block;
    const Setup *s = block->setup;
    const Visits on = sweep->on_visits;
    vec on_power = ZERO, weight[HAZARDS + 1];
    Point sum;
    for (int r = 0; r < s->regions; r++)
        ENTRIES(e, s->trips, trips_row(s, interval, r))
            UNROLLED(h, HAZARDS) {
                const int there = s->trips.column[e] * HAZARDS + h;
                on.met[there] += trip_share(block, e) * on.abroad[r * HAZARDS + h];
                if (DECAYS) on_power += block->slopes[e] * block->visits.met[there] * on.abroad[r * HAZARDS + h];
            }
    on_power *= dt;
    if (DECAYS) decay_pull(at, &on_power, total);
    for (int r = 0; r < s->regions; r++)
        ENTRIES(e, s->visited, r) {
            const size_t i = s->visited.column[e];
            load_node(block, block->values, interval, u, i, at);
            UNROLLED(h, HAZARDS) weight[h] = s->visited.value[e] * on.met[r * HAZARDS + h];
            clear(&sum);
            hazard_pull(at, weight, &sum);
            UNROLLED(c, STATES) before[i * STATES + c] += dt * sum.u[c] * (1 / s->mass[i]);
            collect(sweep, interval, i, dt, &sum, total);
        }
}

/* Carry the adjoint `after` back through the Euler stage from u, and scale it by `share`; add `rest` times `extra`. */
static void euler_pull(const Sweep *sweep, Span span, const vec *restrict u, const vec *restrict after, vec share,
                       const vec *restrict extra, vec rest, vec *restrict before) {
    const Block *block = sweep->block;
    const Setup *s = block->setup;
    const int interval = span.interval;
    const vec dt = share * span.length * duration(s, interval);
    Point at, other, sum, total;
    set_time(block, interval, span.start, &at);
    set_time(block, interval, span.start, &other);
    find_visits(block, interval, u, &at);
    for (int k = 0; k < s->regions * HAZARDS; k++) sweep->on_visits.met[k] = sweep->on_visits.abroad[k] = ZERO;
    clear(&total);
    for (size_t i = 0, nodes = s->nodes; i < nodes; i++) {
        const vec *mine = after + i * STATES;
        vec here[MOVERS + 1], there[MOVERS + 1], factor[MOVERS + 1], gain[MOVERS + 1], sensitivity[MOVERS + 1];
        load_node(block, block->values, interval, u, i, &at);
        load_visits(s, interval, block->visits, i, &at);
        profile(&at, here);
        UNROLLED(m, MOVERS) gain[m] = sensitivity[m] = ZERO;
        if (MOVERS)
            ENTRIES(e, s->edges, i) {
                const vec *theirs = after + (size_t)s->edges.column[e] * STATES;
                load_node(block, block->values, interval, u, s->edges.column[e], &other);
                profile(&other, there);
                UNROLLED(m, MOVERS) {
                    const vec jump = s->edges.value[e] * (theirs[MOVER[m]] - mine[MOVER[m]]);
                    gain[m] += jump * (here[m] + there[m]);
                    sensitivity[m] -= jump * (other.u[MOVER[m]] - at.u[MOVER[m]]);
                }
            }
        clear(&sum);
        change_pull(&at, mine, &sum);
        diffusivity_pull(&at, sensitivity, &sum);
        scale(&at, factor);
        UNROLLED(m, MOVERS) sum.u[MOVER[m]] += factor[m] * gain[m];
        UNROLLED(c, STATES) {
            const vec carried = share * mine[c] + dt * sum.u[c];
            before[i * STATES + c] = extra ? carried + rest * extra[i * STATES + c] : carried;
        }
        collect(sweep, interval, i, s->mass[i] * dt, &sum, &total);
        if (HAZARDS)
            ENTRIES(e, s->homes, i)
                UNROLLED(h, HAZARDS)
                    sweep->on_visits.abroad[s->homes.column[e] * HAZARDS + h] += s->homes.value[e] * s->mass[i] * sum.abroad[h];
    }
    if (HAZARDS) visits_pull(sweep, interval, u, dt, &at, before, &total);
    collect_uniform(sweep, interval, &total);
}

static void advance_pull(const Sweep *sweep, Span step, const vec *u) {
    vec *const *stage = sweep->stage, *const *work = sweep->work;
    euler(sweep->block, stage_of(step, 0), u, NULL, stage[0]);
    euler(sweep->block, stage_of(step, 1), stage[0], NULL, stage[1]);
    euler(sweep->block, stage_of(step, 2), stage[1], u, stage[2]);
    euler_pull(sweep, stage_of(step, 3), stage[2], sweep->adjoint, ONE, NULL, ZERO, work[0]);
    euler_pull(sweep, stage_of(step, 2), stage[1], work[0], third(step), NULL, ZERO, work[1]);
    euler_pull(sweep, stage_of(step, 1), stage[0], work[1], ONE, NULL, ZERO, work[2]);
    euler_pull(sweep, stage_of(step, 0), u, work[2], ONE, work[0], 1.0 - third(step), sweep->adjoint);
}

static void observe_pull(const Sweep *sweep, int time) {
    const Setup *s = sweep->block->setup;
    for (int place = 0; s->slot[time] >= 0 && place < s->places; place++) {
        vec people[STATES], weight = ZERO;
        UNROLLED(c, STATES) people[c] = ZERO;
        for (int o = 0; o < s->observables; o++) {
            EACH_LANE(l) LANE(weight, l) = *output_of(sweep->block, l, o, s->slot[time], place);
            UNROLLED(c, STATES) people[c] += s->observed[o * STATES + c] * weight;
        }
        ENTRIES(e, s->counting, place) {
            const size_t node = s->counting.column[e];
            const double share = s->counting.value[e] / s->mass[node];
            UNROLLED(c, STATES) sweep->adjoint[node * STATES + c] += share * people[c];
        }
    }
}

static Span numbered_step(const Sweep *sweep, int64_t number) {
    int low = 0, high = sweep->block->setup->intervals;
    while (high - low > 1) *(sweep->first_step[(low + high) / 2] <= number ? &low : &high) = (low + high) / 2;
    return nth_step(sweep->block, low, number - sweep->first_step[low]);
}

/* Take the adjoint back from the end of step `end - 1` to the start of step `start`, where the state is u. */
static void reverse(Sweep *sweep, int64_t start, int64_t end, const vec *u, int depth) {
    if (end - start == 1) {
        const Span step = numbered_step(sweep, start);
        if (end == sweep->first_step[step.interval + 1]) observe_pull(sweep, step.interval + 1);
        advance_pull(sweep, step, u);
        return;
    }
    if (!sweep->kept[depth]) sweep->kept[depth] = allocate(sweep->block, sweep->block->size);
    if (sweep->block->out_of_memory) return;
    const int64_t middle = end - start <= KEPT ? start + 1 : (start + end) / 2;
    const vec *from = u;
    for (int64_t n = start; n < middle; n++) {
        vec *to = (middle - 1 - n) % 2 ? sweep->stage[1] : sweep->kept[depth];
        advance(sweep->block, numbered_step(sweep, n), from, sweep->stage[0], to);
        from = to;
    }
    reverse(sweep, middle, end, from, depth + 1);
    reverse(sweep, start, middle, u, depth);
}

static void begin_pull(const Sweep *sweep) {
    const Block *block = sweep->block;
    Point at, sum, total;
    set_time(block, 0, ZERO, &at);
    load_given(block, sweep->stage[0]);
    clear(&total);
    for (int i = 0; i < block->setup->nodes; i++) {
        load_node(block, block->values, 0, sweep->stage[0], i, &at);
        clear(&sum);
        initial_pull(&at, sweep->adjoint + (size_t)i * STATES, &sum);
        collect(sweep, 0, i, splat(block->setup->mass[i]), &sum, &total);
    }
    collect_uniform(sweep, 0, &total);
}

int pull(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    Sweep sweep = {.block = &block};
    sweep.gradient = allocate(&block, setup->coefficients);
    sweep.on_visits = allocate_visits(&block);
    sweep.adjoint = allocate(&block, block.size);
    sweep.first_step = (int64_t *)allocate(&block, setup->intervals + 1);
    for (int k = 0; k < 3; k++) sweep.stage[k] = allocate(&block, block.size), sweep.work[k] = allocate(&block, block.size);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        select_block(&block, index);
        memset(sweep.gradient, 0, setup->coefficients * sizeof(vec));
        memset(sweep.adjoint, 0, block.size * sizeof(vec));
        sweep.first_step[0] = 0;
        for (int k = 0; k < setup->intervals; k++) sweep.first_step[k + 1] = sweep.first_step[k] + block_steps(&block, k);
        for (int end = setup->intervals, start; end > 0; end = start) {
            start = (end - 1) / setup->checkpoint_every * setup->checkpoint_every;
            reverse(&sweep, sweep.first_step[start], sweep.first_step[end], checkpoint(&block, index, start), 0);
        }
        observe_pull(&sweep, 0);
        begin_pull(&sweep);
        for (int k = 0; k < setup->coefficients; k++)
            EACH_LANE(l) batch->derivative[block.row[l] * setup->coefficients + setup->source[k]] = LANE(sweep.gradient[k], l);
    }
    restore_denormals(denormals);
    return close_block(&block);
}

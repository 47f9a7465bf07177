/* The exact transpose of the tangent. States between checkpoints are computed again.

   The adjoint state is held divided by each node's mass. In that form the transpose of the diffusion is the diffusion
   itself, so every node gathers from its neighbours as it does going forward. */

#define KEPT 16  /* a run of steps as short as this keeps every state; a longer one is halved */
#define DEPTH 64 /* of that recursion */
/* A sum over nodes is kept in parts that take turns, and so has one order however the lanes are filled. */
enum { PARTS = WIDE ? 8 : 1, PART_VECTORS = (PARTS + WIDTH - 1) / WIDTH };

typedef struct {
    Block *block;
    Values gradient; /* the quadratics are those of the interval that is being gone back through */
    Visits on_visits;
    vec *adjoint, *earlier, *on_first, *stage[MOST_STAGES], *kept[DEPTH];
    int64_t *first_step; /* (intervals + 1): the steps of the block, numbered through all intervals */
} Sweep;

/* Add a node's gradient to the fields' coefficients, and to a running total of the uniform parameters. */
INLINE void collect(const Sweep *sweep, size_t i, vec weight, const Point *sum, Point *total) {
    const Block *block = sweep->block;
    vec *const field = sweep->gradient.coefficients + i;
    UNROLLED(k, PARAMETERS) {
        if (!IS_FIELD[k]) total->p[k] = fused(weight, sum->p[k], total->p[k]);
        else BASIS(e, block, k) field[block->setup->basis.column[e]] += block->weights[e] * (weight * sum->p[k]);
    }
}

/* Add those totals to the quadratics. */
INLINE void collect_uniform(Sweep *sweep, vec time, const Point *totals) {
    UNROLLED(k, PARAMETERS) if (!IS_FIELD[k]) {
        vec total = ZERO, *quadratic = sweep->gradient.uniform[k];
        for (int part = 0; part < PARTS; part++) {
            if (ACROSS) LANE(total, 0) += LANE(totals[part / WIDTH].p[k], part % WIDTH);
            else total += totals[part].p[k];
        }
        quadratic[0] += total;
        quadratic[1] = fused(total, time, quadratic[1]);
        quadratic[2] = fused(total, time * time, quadratic[2]);
    }
}

/* Empty the quadratics into the coefficients. */
static void leave(Sweep *sweep) {
    const Sparse *basis = &sweep->block->setup->basis;
    for (int k = 0; k < PARAMETERS; k++) {
        vec *quadratic = sweep->gradient.uniform[k];
        if (!IS_FIELD[k])
            BASIS(e, sweep->block, k) {
                vec *coefficient = sweep->gradient.coefficients + basis->column[e];
                UNROLLED(n, 3) *coefficient = fused(splat(basis->value[3 * e + n]), quadratic[n], *coefficient);
            }
        UNROLLED(n, 3) quadratic[n] = ZERO;
    }
}

/* Carry the weights on each region's sums abroad back through `find_visits`, to the states and the parameters. */
INLINE void visits_pull(const Sweep *sweep, const vec *u, vec dt, Point *at, vec *before, Point *total) {
    const Block *block = sweep->block;
    const Setup *s = block->setup;
    const Visits on = sweep->on_visits;
    const size_t nodes = block->nodes;
    vec on_power = ZERO, weight[HAZARDS + 1];
    Point sum;
    for (int r = 0; r < s->regions; r++)
        ENTRIES(e, s->trips, trips_row(block, r))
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
            load_node(block, &block->values, u, i, at);
            UNROLLED(h, HAZARDS) weight[h] = s->visited.value[e] * on.met[r * HAZARDS + h];
            clear(&sum);
            hazard_pull(at, weight, &sum);
            UNROLLED(c, STATES) STATE(before, i, c) += dt * sum.u[c] * (1 / s->mass[i]);
            collect(sweep, i, dt, &sum, total);
        }
}

/* Carry the adjoint `after` back through a stage from u. Of what `before` holds, the share `staying` stays. */
APART void stage_pull(Sweep *sweep, Stage stage, const vec *u, const vec *after, vec staying, vec *before) {
    const Block *restrict block = sweep->block;
    const Setup *s = block->setup;
    const vec share = 1.0 - stage.to_first - stage.to_older, dt = stage.dt;
    const int adding = MOVERS && any(staying);
    Point at, sum, totals[PART_VECTORS];
    prepare(block, &stage, u, &at);
    for (int k = 0; k < s->regions * HAZARDS; k++) sweep->on_visits.met[k] = sweep->on_visits.abroad[k] = ZERO;
    for (int part = 0; part < PART_VECTORS; part++) clear(totals + part);
    for (size_t i = 0, nodes = block->nodes; i < nodes; i++) {
        vec mine[STATES], edge[PROFILES + 1], factor[MOVERS + 1], gain[MOVERS + 1], sensitivity[MOVERS + 1];
        UNROLLED(m, MOVERS) gain[m] = sensitivity[m] = ZERO;
        if (MOVERS)
            ENTRIES(e, s->edges, i) {
                weigh_edge(block, stage.profiles, i, e, edge);
                UNROLLED(m, MOVERS) {
                    const vec jump = mover_at(block, after, e, m) - STATE(after, i, MOVER[m]);
                    const vec fall = STATE(u, i, MOVER[m]) - mover_at(block, u, e, m);
                    gain[m] = fused(edge[PROFILE[m]], jump, gain[m]);
                    sensitivity[m] = fused(edge[PROFILES] * jump, fall, sensitivity[m]);
                }
            }
        UNROLLED(c, STATES) mine[c] = STATE(after, i, c);
        load_node(block, &block->values, u, i, &at);
        load_visits(block, block->visits, i, &at);
        clear(&sum);
        change_pull(&at, mine, &sum);
        diffusivity_pull(&at, sensitivity, &sum);
        scale(&at, factor);
        UNROLLED(m, MOVERS) sum.u[MOVER[m]] = fused(factor[m], gain[m], sum.u[MOVER[m]]);
        UNROLLED(c, STATES) mine[c] = fused(dt, sum.u[c], share * mine[c]);
        if (adding) UNROLLED(c, STATES) mine[c] = fused(staying, STATE(before, i, c), mine[c]);
        store_node(block, mine, i, before);
        collect(sweep, i, shared(s->mass, i) * dt, &sum, totals + i % PART_VECTORS);
        if (HAZARDS)
            ENTRIES(e, s->homes, i) {
                vec *const home = sweep->on_visits.abroad + s->homes.column[e] * HAZARDS;
                UNROLLED(h, HAZARDS) home[h] += s->homes.value[e] * s->mass[i] * sum.abroad[h];
            }
        look_ahead(block, &stage, u, i, &at);
    }
    if (HAZARDS) visits_pull(sweep, u, dt, &at, before, totals);
    collect_uniform(sweep, stage.time, totals);
}

static void advance_pull(Sweep *sweep, const Step *step, const vec *u) {
    Block *block = sweep->block;
    Stage stages[MOST_STAGES];
    const vec *from[MOST_STAGES] = {u};
    for (int j = 0; j < step->stages; j++) {
        stages[j] = stage_of(block, step, j);
        if (j == step->stages - 1) break;
        if (!sweep->stage[j] && !(sweep->stage[j] = allocate(block, block->size))) return;
        take_stage(block, stages + j, states_of(stages + j, from[j], u, from[j ? j - 1 : 0]), sweep->stage[j]);
        from[j + 1] = sweep->stage[j];
    }
    int blends = 0;
    for (int j = step->stages - 1; j >= 0; j--) {
        vec *const after = sweep->adjoint, *const before = sweep->earlier, *const on_first = sweep->on_first;
        if (any(stages[j].to_first)) {
            for (size_t k = 0; k < block->size; k++)
                on_first[k] = fused(stages[j].to_first, after[k], blends ? on_first[k] : ZERO);
            blends++;
        }
        stage_pull(sweep, stages[j], from[j], after, j + 1 < step->stages ? stages[j + 1].to_older : ZERO, before);
        sweep->adjoint = before, sweep->earlier = after;
    }
    for (size_t k = 0; blends && k < block->size; k++) sweep->adjoint[k] += sweep->on_first[k];
}

static void observe_pull(const Sweep *sweep, int time) {
    const Setup *s = sweep->block->setup;
    const size_t nodes = s->nodes;
    for (int place = 0; s->slot[time] >= 0 && place < s->places; place++) {
        by_set people[STATES] = {0}, weight = {0};
        for (int o = 0; o < s->observables; o++) {
            for (int l = 0; l < SETS; l++) SET(weight, l) = *output_of(sweep->block, l, o, s->slot[time], place);
            UNROLLED(c, STATES) people[c] += s->observed[o * STATES + c] * weight;
        }
        ENTRIES(e, s->counting, place) {
            const size_t node = s->counting.column[e];
            const double share = s->counting.value[e] / s->mass[node];
            UNROLLED(c, STATES) OF_NODE(sweep->adjoint, node, c) += share * people[c];
        }
    }
}

/* Enter a step's interval, and give the step. */
static Step numbered_step(const Sweep *sweep, int64_t number) {
    int low = sweep->block->interval;
    while (number < sweep->first_step[low]) low--;
    while (number >= sweep->first_step[low + 1]) low++;
    enter(sweep->block, low);
    return nth_step(sweep->block, number - sweep->first_step[low]);
}

/* Take the adjoint back from the end of step `end - 1` to the start of step `start`, where the state is u. */
static void reverse(Sweep *sweep, int64_t start, int64_t end, const vec *u, int depth) {
    Block *block = sweep->block;
    if (end - start == 1) {
        const Step step = numbered_step(sweep, start);
        if (end == sweep->first_step[block->interval + 1]) observe_pull(sweep, block->interval + 1);
        advance_pull(sweep, &step, u);
        if (start == sweep->first_step[block->interval]) leave(sweep);
        return;
    }
    if (!sweep->kept[depth]) sweep->kept[depth] = allocate(block, block->size);
    if (block->out_of_memory) return;
    const int64_t middle = end - start <= KEPT ? start + 1 : (start + end) / 2;
    const vec *from = u;
    for (int64_t n = start; n < middle; n++) {
        vec *to = (middle - 1 - n) % 2 ? sweep->on_first : sweep->kept[depth];
        const Step step = numbered_step(sweep, n);
        advance(block, &step, 0, from, sweep->earlier, to);
        from = to;
    }
    reverse(sweep, middle, end, from, depth + 1);
    reverse(sweep, start, middle, u, depth);
}

static void begin_pull(Sweep *sweep) {
    const Block *block = sweep->block;
    Point at, sum, totals[PART_VECTORS];
    vec weight[STATES];
    set_time(block, ZERO, &at);
    load_given(block, sweep->earlier);
    for (int part = 0; part < PART_VECTORS; part++) clear(totals + part);
    for (size_t i = 0, nodes = block->nodes; i < nodes; i++) {
        load_node(block, &block->values, sweep->earlier, i, &at);
        UNROLLED(c, STATES) weight[c] = STATE(sweep->adjoint, i, c);
        clear(&sum);
        initial_pull(&at, weight, &sum);
        collect(sweep, i, shared(block->setup->mass, i), &sum, totals + i % PART_VECTORS);
    }
    collect_uniform(sweep, ZERO, totals);
    leave(sweep);
}

int pull(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    Sweep sweep = {.block = &block};
    vec *const gradient = sweep.gradient.coefficients = allocate(&block, setup->coefficients);
    sweep.on_visits = allocate_visits(&block);
    sweep.adjoint = allocate(&block, block.size);
    sweep.earlier = allocate(&block, block.size);
    sweep.on_first = allocate(&block, block.size);
    sweep.first_step = (int64_t *)allocate(&block, setup->intervals + 1);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        select_block(&block, index);
        enter(&block, setup->intervals - 1);
        memset(gradient, 0, setup->coefficients * sizeof(vec));
        memset(sweep.adjoint, 0, block.size * sizeof(vec));
        sweep.first_step[0] = 0;
        for (int k = 0; k < setup->intervals; k++)
            sweep.first_step[k + 1] = sweep.first_step[k] + block_steps(&block, k);
        for (int end = setup->intervals, start; end > 0; end = start) {
            start = (end - 1) / setup->checkpoint_every * setup->checkpoint_every;
            reverse(&sweep, sweep.first_step[start], sweep.first_step[end], checkpoint(&block, index, start), 0);
        }
        observe_pull(&sweep, 0);
        begin_pull(&sweep);
        for (int k = 0; k < setup->coefficients; k++)
            for (int l = 0; l < block.rows * WIDTH; l++)
                batch->derivative[column_of(&block, l, k)] += LANE(gradient[k], l);
    }
    restore_denormals(denormals);
    return close_block(&block);
}

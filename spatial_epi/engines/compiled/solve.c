/* The forward solve, which also chooses the steps. */

/* The steps a day that positivity and accuracy ask for at the start of an interval; NaN if the state is not finite. */
static vec pace(const Block *block, int interval, const vec *u) {
    vec emptying = ZERO, response = ZERO, total = ZERO, rate[STATES];
    const vec one = ONE;
    Point at, other;
    set_time(block, interval, ZERO, &at);
    set_time(block, interval, ZERO, &other);
    find_visits(block, interval, u, &at);
    for (int i = 0; i < block->setup->nodes; i++) {
        Point gradient;
        emptying = vmax(emptying, rates(block, interval, u, i, &at, &other, rate));
        UNROLLED(c, STATES) gradient.u[c] = ZERO;
        UNROLLED(k, PARAMETERS) gradient.p[k] = ZERO;
        gradient.t = ZERO;
        turnover_pull(&at, &one, &gradient);
        UNROLLED(c, STATES) response = vmax(response, SHARE[c] * vabs(gradient.u[c])), total += at.u[c];
    }
    return vmax(vmax(emptying * (0.5 / MARGIN), response * (1 / ACCURATE)), splat(block->setup->fewest_steps)) + 0 * total;
}

/* Set each lane's steps in an interval; a lane that would need too many, or has failed before, gets none. */
static void plan(const Block *block, int interval, vec wanted) {
    const double most = ceil(block->setup->most_steps * duration(block->setup, interval));
    EACH_LANE(l) {
        const int alive = LANE(wanted, l) <= most && (interval == 0 || *steps_of(block, l, interval - 1));
        *steps_of(block, l, interval) = alive ? (int)fmax(1, ceil(LANE(wanted, l) - 1e-9)) : 0;
    }
}

/* Cross an interval from state[0], and leave the result there. A lane whose rates outgrow its plan tries again; if they
   doubled, the plan said nothing of accuracy either, so its steps are then kept short beside the fastest rate met. */
static void cross(const Block *block, int interval, vec *state[3], vec *scratch) {
    vec wanted = pace(block, interval, state[0]) * duration(block->setup, interval), aim = splat(MARGIN);
    for (int again = 1; again;) {
        plan(block, interval, wanted);
        const vec *from = state[0];
        vec taken = ZERO;
        for (int n = 0, steps = block_steps(block, interval); n < steps; n++) {
            vec *to = state[1 + (steps - 1 - n) % 2]; /* the last step lands in state[1] */
            taken = vmax(advance(block, nth_step(block, interval, n), from, scratch, to), taken);
            from = to;
        }
        again = 0;
        EACH_LANE(l) {
            const int steps = *steps_of(block, l, interval);
            if (LANE(taken, l) > 2 * MARGIN) LANE(aim, l) = ACCURATE / 2;
            const double excess = LANE(taken, l) / LANE(aim, l);
            if (steps && excess > POSITIVE / MARGIN)
                LANE(wanted, l) = fmax(steps + 1, steps * fmin(4, excess)), again = 1;
        }
    }
    vec *before = state[0];
    state[0] = state[1], state[1] = before;
}

int solve(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    vec *state[3], *scratch = allocate(&block, block.size);
    for (int k = 0; k < 3; k++) state[k] = allocate(&block, block.size);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        select_block(&block, index);
        begin(&block, state[0]);
        observe(&block, 0, state[0]);
        for (int interval = 0; interval < setup->intervals; interval++) {
            if (batch->checkpoints && interval % setup->checkpoint_every == 0)
                memcpy(checkpoint(&block, index, interval), state[0], block.size * sizeof(vec));
            cross(&block, interval, state, scratch);
            observe(&block, interval + 1, state[0]);
        }
    }
    restore_denormals(denormals);
    return close_block(&block);
}

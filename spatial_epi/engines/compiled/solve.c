/* The forward solve, which also chooses the steps. */

/* What one interval tells the next. A lane whose stabilised steps failed waits ever longer to try them again. */
typedef struct {
    vec dt; /* of the first stage */
    int stiff, failures[LANES], wait_until[LANES];
} Past;

/* Each parameter set's lowest density; NaN if its state is not finite. */
static vec lowest(const Block *block, const vec *u) {
    vec least = ZERO, total = ZERO;
    for (size_t k = 0; k < block->size; k += STATES) {
        vec here = u[k], sum = u[k];
        UNROLLED(c, STATES - 1) here = vmin(u[k + c + 1], here), sum += u[k + c + 1];
        least = vmin(here, least), total += sum;
    }
    return 0 * summed(total) - largest(-least);
}

/* The planned steps from state[0] to state[1]. If the first stage is `done`, it is in state[3]. Returns the fastest
   emptying after that stage. */
static vec attempt(const Block *block, int done, vec *state[4]) {
    const vec *from = state[0];
    vec fastest = ZERO;
    for (int n = 0, steps = block_steps(block, block->interval); n < steps; n++, done = 0) {
        const Step step = nth_step(block, n);
        vec **to = state + 1 + (steps - 1 - n) % 2, *spare = *to;
        if (done && step.stages % 2) *to = state[3], state[3] = spare;
        fastest = vmax(advance(block, &step, done, from, state[3], *to), fastest);
        from = *to;
    }
    return fastest;
}

/* Plan again for the lanes whose attempt did not hold, and say whether there are any.

   A stabilised scheme gives way to the first if its rates outgrew its reach, or if it made a density negative. The
   first takes more steps. If its rates doubled, the plan said nothing of accuracy either, so its steps are then kept
   short beside the fastest rate met. */
static int revise(const Block *block, const Pace *pace, vec fastest, vec *const state[2], vec *aim, Past *past) {
    const Setup *s = block->setup;
    int stabilised = 0, again = 0;
    EACH_LANE(l) stabilised |= block->batch->schemes[place_of(block, l, block->interval)];
    const vec after = stabilised ? lowest(block, state[1]) : ZERO, before = any(after) ? lowest(block, state[0]) : ZERO;
    for (int l = 0; l < block->rows; l++) {
        const size_t place = place_of(block, l, block->interval);
        const int steps = block->batch->steps[place], scheme = block->batch->schemes[place];
        if (!steps) continue;
        const double used = LANE(fastest, l) * duration(s, block->interval) / steps / s->schemes[scheme].reach;
        if (scheme && !(used <= SAFE && LANE(after, l) >= (LANE(before, l) < 0 ? -INFINITY : 0))) {
            past->wait_until[l] = block->interval + (1 << past->failures[l]++);
            set_steps(block, l, 0, steps_needed(block, pace, l, 0)), again = 1;
        } else if (!scheme) {
            if (used > 2 * MARGIN) LANE(*aim, l) = ACCURATE / 2;
            const double excess = used / LANE(*aim, l);
            const double more = greater(steps + 1, ceil(steps * (excess < 4 ? excess : 4) - 1e-9));
            if (excess > SAFE / MARGIN) set_steps(block, l, 0, more), again = 1;
        }
    }
    return again;
}

/* Cross the present interval from state[0], and leave the result there.

   The first stage is taken before the plan is known, with the length that it had last time, which mostly holds. */
static void cross(const Block *block, vec *state[4], Past *past) {
    Pace pace = first_stage(block, past->dt, state[0], state[3], past->stiff);
    past->stiff = is_stiff(block, pace);
    if (past->stiff && !pace.with_unrest) pace = first_stage(block, past->dt, state[0], state[3], 1);
    for (int l = 0; l < block->rows; l++) {
        const int scheme = block->interval < past->wait_until[l] ? 0 : cheapest_scheme(block, &pace, l);
        set_steps(block, l, scheme, steps_needed(block, &pace, l, scheme));
    }
    vec aim = splat(MARGIN);
    const Step first = nth_step(block, 0);
    const vec dt = stage_of(block, &first, 0).dt;
    for (int done = !any(dt - past->dt);; done = 0)
        if (!revise(block, &pace, vmax(attempt(block, done, state), pace.emptying), state, &aim, past)) break;
    past->dt = dt;
    vec *before = state[0];
    state[0] = state[1], state[1] = before;
}

int solve(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    vec *state[4];
    for (int k = 0; k < 4; k++) state[k] = allocate(&block, block.size);
    const unsigned denormals = flush_denormals();
    for (int index = first; index < last && !block.out_of_memory; index++) {
        Past past = {.dt = splat(setup->schemes->table[1] * duration(setup, 0))};
        select_block(&block, index);
        begin(&block, state[0]);
        observe(&block, 0, state[0]);
        for (int interval = 0; interval < setup->intervals; interval++) {
            if (batch->checkpoints && interval % setup->checkpoint_every == 0)
                memcpy(checkpoint(&block, index, interval), state[0], block.size * sizeof(vec));
            enter(&block, interval);
            cross(&block, state, &past);
            observe(&block, interval + 1, state[0]);
        }
    }
    restore_denormals(denormals);
    return close_block(&block);
}

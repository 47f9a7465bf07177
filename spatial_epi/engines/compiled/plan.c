/* How many steps an interval takes, and by which scheme. */

#define SAFE 0.98    /* the largest share of its scheme's reach that a step may use */
#define MARGIN 0.9   /* the share that steps are planned for, since rates change within an interval */
#define ACCURATE 0.7 /* the largest step, times the fastest rate at which the flows respond to a compartment */
#define CALM 0.3     /* the largest stabilised step, times the unrest: those schemes follow only what is smooth */

/* The first stage of an interval, which also measures its pace. */
APART Pace first_stage(const Block *block, vec dt, const vec *u, vec *out, int with_unrest) {
    Pace pace = {.with_unrest = with_unrest};
    const Stage stage = {ZERO, dt, ZERO, ZERO, block->profiles[0]};
    sweep_nodes(block, stage, (States){u, NULL, NULL}, out, 0, block->nodes, &pace);
    return pace;
}

/* The steps that a lane needs by a scheme, or NaN. */
INLINE double steps_needed(const Block *block, const Pace *pace, int lane, int scheme) {
    const Setup *s = block->setup;
    const double stable = LANE(pace->emptying, lane) / (MARGIN * s->schemes[scheme].reach);
    const double calm = scheme ? LANE(pace->unrest, lane) / CALM : 0;
    const double accurate = greater(LANE(pace->response, lane) / ACCURATE, calm);
    const double steps = greater(greater(stable, accurate), s->fewest_steps) * duration(s, block->interval);
    return isnan(stable) ? NAN : greater(1, ceil(steps - 1e-9));
}

/* Set a lane's steps. One that has failed before gets none, and so does one whose stages would be too many. */
INLINE void set_steps(const Block *block, int lane, int scheme, double steps) {
    const Setup *s = block->setup;
    const size_t place = place_of(block, lane, block->interval);
    const double most = ceil(s->most_steps * duration(s, block->interval)) * s->schemes->stages;
    const int alive = steps * s->schemes[scheme].stages <= most && (!block->interval || block->batch->steps[place - 1]);
    block->batch->steps[place] = alive ? (int)steps : 0;
    if (MOVERS) block->batch->schemes[place] = scheme;
}

/* The scheme that takes the fewest stages in all. */
INLINE int cheapest_scheme(const Block *block, const Pace *pace, int lane) {
    if (!MOVERS) return 0;
    const Scheme *schemes = block->setup->schemes;
    double least = schemes->stages * steps_needed(block, pace, lane, 0);
    int best = 0;
    for (int k = 1; schemes[k].stages && schemes[k].stages < least; k++) {
        const double cost = schemes[k].stages * steps_needed(block, pace, lane, k);
        if (cost < least) least = cost, best = k;
    }
    return best;
}

/* Whether any lane would take a stabilised scheme, if its state were smooth. */
static int is_stiff(const Block *block, Pace pace) {
    int stiff = 0;
    pace.unrest = ZERO;
    for (int l = 0; l < block->rows; l++) stiff |= cheapest_scheme(block, &pace, l);
    return stiff != 0;
}

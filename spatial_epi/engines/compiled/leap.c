/* The stochastic solve: whole people, one parameter set at a time (LANES is 1).

   In a step of length h, everyone in a compartment whose exits have rates a_1, a_2, ... per head leaves with probability
   1 - exp(-h sum a), and those who leave are shared among the exits by one multinomial draw. Two refinements make the
   mean accurate to second order in h: the rates are those expected at the middle of the step, and people who arrive
   during the step may move on once more before it ends.

   Where only a few events are expected, each one changes the rates, and leaping would understate the chance that an
   outbreak dies out. There a node's events are drawn one by one, by Gillespie's (1977) direct method. */

#define FEW 6.0     /* events at a node in a step */
#define RUNAWAY 1e7 /* a step that began with few events, and now expects this many, has blown up */

typedef struct {
    double *people, *density, *middle; /* (nodes, STATES) */
    double *owed;                      /* (nodes, FLOWS): the fraction of a person that a scheduled flow carries over */
    Stream *streams;                   /* (nodes): each node draws from a seed of its own */
} Crowd;

enum { RESIDENTS, ARRIVALS, FROM_OUTSIDE, ONE_BY_ONE, ROUNDS };

INLINE void move(int flow, double count, double *from, double *to) {
    if (SOURCE[flow] >= 0) from[SOURCE[flow]] -= count;
    if (TARGET[flow] >= 0) to[TARGET[flow]] += count;
    if (TALLY[flow] >= 0) to[TALLY[flow]] += count;
}

INLINE Stream stream_of(Stream node, int round, int draw) { return branch(node, (uint64_t)draw * ROUNDS + round); }

/* Draw who leaves each compartment of `from`, and by which exit. Arrivals have been there for part of the step only. */
INLINE void draw_exits(Stream node, int round, const double *rate, double dt, double *from, double *to) {
    UNROLLED(c, STATES) {
        double total = 0;
        int last = -1;
        UNROLLED(f, FLOWS) if (SOURCE[f] == c && rate[f] > 0) total += rate[f], last = f;
        if (last < 0 || from[c] == 0) continue;
        const double gone = -expm1(-total * dt), share = round == ARRIVALS ? 1 - gone / (total * dt) : gone;
        double leaving = binomial(stream_of(node, round, FLOWS + c), from[c], share);
        UNROLLED(f, FLOWS) if (SOURCE[f] == c && rate[f] > 0) {
            const double count = f == last ? leaving : binomial(stream_of(node, round, f), leaving, rate[f] / total);
            move(f, count, from, to);
            leaving -= count, total -= rate[f];
        }
    }
}

/* Turn rates per head into events a day, as running totals over the flows, and return the last. */
INLINE double accumulate(const double *rate, const Point *at, double mass, double *running) {
    double total = 0;
    UNROLLED(f, FLOWS) running[f] = total += rate[f] * (SOURCE[f] < 0 ? 1 : at->u[SOURCE[f]]) * mass;
    return total;
}

/* A node's events in a step, one at a time. Parameters, and the risk run in other places, stay as they are in `at`. */
static void draw_events(const Block *block, Stream stream, int node, Point at, double dt, double *people) {
    const double mass = block->setup->mass[node];
    double rate[FLOWS + 1], running[FLOWS + 1];
    for (;;) {
        UNROLLED(c, STATES) at.u[c] = people[c] / mass;
        chance(&at, rate);
        const double total = accumulate(rate, &at, mass, running);
        if (!(total > 0) || (dt += log(uniform(&stream)) / total) < 0) return;
        if (total * dt > RUNAWAY) {
            people[0] = NAN;
            return;
        }
        int flow = 0;
        for (const double mark = total * uniform(&stream); flow < FLOWS - 1 && running[flow] < mark;) flow++;
        move(flow, 1, people, people);
    }
}

/* A node's rates, per head for the flows that have a source; `find_visits` must have seen the same `u`. */
INLINE void load_rates(const Block *block, const double *u, int node, Point *at, double *rate) {
    load_node(block, &block->values, u, node, at);
    load_visits(block, block->visits, node, at);
    chance(at, rate);
}

/* The densities expected half-way through a step. */
static void predict(const Block *block, Step step, const Crowd *crowd) {
    const double half = 0.5 * step.length * duration(block->setup, block->interval);
    double rate[FLOWS + 1];
    Point at;
    set_time(block, step.start, &at);
    find_visits(block, crowd->density, &at);
    for (size_t i = 0, nodes = block->setup->nodes; i < nodes; i++) {
        double *middle = crowd->middle + i * STATES;
        load_rates(block, crowd->density, i, &at, rate);
        UNROLLED(c, STATES) middle[c] = at.u[c];
        UNROLLED(f, FLOWS) move(f, half * rate[f] * (SOURCE[f] < 0 ? 1 : at.u[SOURCE[f]]), middle, middle);
        UNROLLED(c, STATES) middle[c] = vmax(0, middle[c]);
    }
}

/* One step at every node. Returns 0 if a rate is negative or not finite, which no random process can follow. */
static int draw_step(const Block *block, Step step, uint64_t name, const Crowd *crowd) {
    const Setup *s = block->setup;
    const double dt = step.length * duration(s, block->interval);
    double rate[FLOWS + 1], due[FLOWS + 1], running[FLOWS + 1];
    Point at;
    predict(block, step, crowd);
    set_time(block, step.start + 0.5 * step.length, &at);
    find_visits(block, crowd->middle, &at);
    for (size_t i = 0, nodes = s->nodes; i < nodes; i++) {
        const Stream node = branch(crowd->streams[i], name);
        double *people = crowd->people + i * STATES, arrived[STATES] = {0}, moved_on[STATES] = {0};
        load_rates(block, crowd->middle, i, &at, rate);
        Point midday = at;
        midday.t = floor(at.t) + 0.5;
        schedule(&midday, due);
        UNROLLED(f, FLOWS) if (!(rate[f] >= 0 && due[f] >= 0 && rate[f] + due[f] < INFINITY)) return 0;

        double scheduled = 0;
        UNROLLED(f, FLOWS) if (SCHEDULED[f] && due[f] > 0) {
            double *owed = crowd->owed + i * FLOWS + f;
            const double whole = floor(*owed += due[f] * dt * s->mass[i]);
            *owed -= whole, scheduled += whole;
            move(f, SOURCE[f] < 0 ? whole : fmin(whole, people[SOURCE[f]]), people, arrived);
        }
        if (scheduled == 0 && accumulate(rate, &at, s->mass[i], running) * dt < FEW)
            draw_events(block, stream_of(node, ONE_BY_ONE, 0), i, at, dt, people);
        else {
            UNROLLED(f, FLOWS) if (SOURCE[f] < 0)
                move(f, poisson(stream_of(node, FROM_OUTSIDE, f), rate[f] * dt * s->mass[i]), people, arrived);
            draw_exits(node, RESIDENTS, rate, dt, people, arrived);
            draw_exits(node, ARRIVALS, rate, dt, arrived, moved_on);
        }
        UNROLLED(c, STATES) crowd->density[i * STATES + c] = (people[c] += arrived[c] + moved_on[c]) / s->mass[i];
    }
    return 1;
}

/* Round the start to whole people, so that each compartment keeps its mean and each node its total. */
static int draw_start(Block *block, const Crowd *crowd) {
    const Setup *s = block->setup;
    begin(block, crowd->density);
    for (size_t i = 0, nodes = s->nodes; i < nodes; i++) {
        Stream node = branch(crowd->streams[i], 0);
        double fraction = uniform(&node);
        for (size_t k = i * STATES; k < (i + 1) * STATES; k++) {
            if (!(crowd->density[k] * s->mass[i] > -1e-6)) return 0;
            crowd->people[k] = floor(fraction += vmax(0, crowd->density[k]) * s->mass[i]);
            fraction -= crowd->people[k];
            crowd->density[k] = crowd->people[k] / s->mass[i];
        }
        UNROLLED(f, FLOWS) crowd->owed[i * FLOWS + f] = uniform(&node);
    }
    return 1;
}

/* A row that fails has no steps in its last interval. */
static void draw_row(Block *block, const Crowd *crowd) {
    const Setup *s = block->setup;
    if (!draw_start(block, crowd)) return;
    observe(block, 0, crowd->people);
    for (int interval = 0; interval < s->intervals; interval++) {
        int *steps = block->batch->steps + place_of(block, 0, interval);
        enter(block, interval);
        const Pace pace = first_stage(block, ZERO, crowd->density, crowd->middle, 0);
        set_steps(block, 0, 0, steps_needed(block, &pace, 0, 0));
        for (int n = 0; n < *steps; n++)
            if (!draw_step(block, nth_step(block, n), branch(branch(0, interval), n), crowd)) *steps = 0;
        if (*steps == 0) return;
        observe(block, interval + 1, crowd->people);
    }
}

int leap(const Setup *setup, const Batch *batch, int first, int last) {
    Block block = open_block(setup, batch);
    Crowd crowd;
    crowd.people = allocate(&block, block.size);
    crowd.density = allocate(&block, block.size);
    crowd.middle = allocate(&block, block.size);
    crowd.owed = allocate(&block, (size_t)setup->nodes * FLOWS);
    crowd.streams = (Stream *)allocate(&block, setup->nodes);
    for (int row = first; row < last && !block.out_of_memory; row++) {
        memcpy(crowd.streams, batch->seeds + 2 * (size_t)row * setup->nodes, setup->nodes * sizeof(Stream));
        for (int i = 0; i < setup->nodes; i++) crowd.streams[i] = branch(scramble(crowd.streams[i] + GOLDEN), i);
        select_block(&block, row);
        draw_row(&block, &crowd);
    }
    return close_block(&block);
}

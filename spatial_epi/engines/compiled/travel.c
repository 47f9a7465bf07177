/* The risk that people run where they visit, as in travel.py. With travel, a vector never holds several nodes. */

static void find_shares(Block *block) {
    const Setup *s = block->setup;
    Point at;
    vec power;
    enter(block, 0);
    set_time(block, ZERO, &at);
    decay(&at, &power);
    for (int row = 0; row < s->periods * s->regions; row++) {
        vec total = ZERO, logs = ZERO;
        ENTRIES(e, s->trips, row) {
            block->shares[e] = s->trips.value[e] * vexp(-power * s->log_distance[e]);
            total += block->shares[e], logs += block->shares[e] * s->log_distance[e];
        }
        ENTRIES(e, s->trips, row) {
            block->shares[e] *= s->away[row] * inverse(total);
            block->slopes[e] = block->shares[e] * (logs * inverse(total) - s->log_distance[e]);
        }
    }
}

INLINE vec trip_share(const Block *block, int e) {
    return DECAYS ? block->shares[e] : splat(block->setup->trips.value[e]);
}

INLINE int trips_row(const Block *block, int region) {
    return block->setup->period[block->interval] * block->setup->regions + region;
}

/* From the rates per head that are met in each region, to their sums over the trips. */
INLINE void sum_trips(const Block *block, Visits visits) {
    const Setup *s = block->setup;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO};
        ENTRIES(e, s->trips, trips_row(block, r))
            UNROLLED(h, HAZARDS) sum[h] += trip_share(block, e) * visits.met[s->trips.column[e] * HAZARDS + h];
        UNROLLED(h, HAZARDS) visits.abroad[r * HAZARDS + h] = sum[h];
    }
}

INLINE void find_visits(const Block *block, const vec *u, Point *at) {
    const Setup *s = block->setup;
    if (!HAZARDS) return;
    for (int r = 0; r < s->regions; r++) {
        vec sum[HAZARDS + 1] = {ZERO}, here[HAZARDS + 1];
        ENTRIES(e, s->visited, r) {
            load_node(block, &block->values, u, s->visited.column[e], at);
            hazard(at, here);
            UNROLLED(h, HAZARDS) sum[h] += s->visited.value[e] * here[h];
        }
        UNROLLED(h, HAZARDS) block->visits.met[r * HAZARDS + h] = sum[h];
    }
    sum_trips(block, block->visits);
}

INLINE void load_visits(const Block *block, Visits visits, int node, Point *at) {
    const Setup *s = block->setup;
    if (!HAZARDS) return;
    double away = 0;
    UNROLLED(h, HAZARDS) at->abroad[h] = ZERO;
    ENTRIES(e, s->homes, node) {
        away += s->homes.value[e] * s->away[trips_row(block, s->homes.column[e])];
        UNROLLED(h, HAZARDS) at->abroad[h] += s->homes.value[e] * visits.abroad[s->homes.column[e] * HAZARDS + h];
    }
    at->away = splat(away);
}

/* What Python and a kernel share. cffi reads this file too, so it holds plain declarations alone. */

typedef struct { const int *row, *column; const double *value; } Sparse;

/* A Runge-Kutta scheme, as in schemes.py. */
typedef struct {
    int stages;
    double reach;
    const double *table;              /* (stages, 4): time, length, to_first and to_older */
} Scheme;

/* All that is the same for every parameter set. Nodes are in the order of the solve. Where a vector holds several, a
   "node" is such a group, and `mass`, `given`, `source` and the entries of `edges` have a number for each member. */
typedef struct {
    int nodes, intervals, times, observables, places, coefficients, columns, checkpoint_every;
    double fewest_steps, most_steps;  /* a day; the most are of the first scheme, or as many stages of another */
    Scheme schemes[12];               /* first the one that keeps densities non-negative; last one with no stages */
    const double *mass, *given;       /* (nodes), (STATES, nodes) */
    Sparse edges;                     /* half the coupling over the row's mass */
    int lead;                         /* the two ends of an edge are fewer nodes apart than this */
    const int *vertex;                /* (nodes), if they are parts of vertices, which the edges then join */
    const double *share;              /* (nodes): of its vertex's mass */
    const int *owner;                 /* (nodes): the region of each part. Fields then have a value for each region */
    Sparse counting;
    const double *observed;           /* (observables, STATES) */
    const double *grid;               /* (intervals + 1) */
    const int *slot;                  /* (intervals + 1): the output at each time of the grid, or -1 */
    Sparse basis;                     /* a row for each interval and parameter; three values, a quadratic, an entry */
    const int *source;                /* (coefficients): each one's column in the caller's row */
    int regions, periods;             /* these and the rest are of travel, as in travel.py, and zero without it */
    const int *period;                /* (intervals) */
    Sparse homes, visited, trips;
    const double *away, *log_distance; /* one for each row of the trips, and one for each entry */
} Setup;

/* The arrays of one call, with a row for each parameter set. */
typedef struct {
    int rows;
    const double *values;             /* (rows, columns) */
    int *steps;                       /* (rows, intervals); none from the interval in which a solve failed */
    int *schemes;                     /* (rows, intervals): the scheme of those steps; null for `leap` */
    double *checkpoints;              /* (blocks, checkpoints, a state), or null */
    double *outputs;                  /* (rows, observables, times, places): values, changes or weights */
    double *derivative;               /* (rows, columns): changes, or what the gradients are added to */
    const int *seeds;                 /* (rows, nodes, 2): the halves of a 64-bit seed, for `leap` alone */
} Batch;

/* Each does the blocks of rows, a vector of them each, from `first` up to `last`, and returns 1 if memory ran out. */
EXPORTED int solve(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int push(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int pull(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int leap(const Setup *setup, const Batch *batch, int first, int last);

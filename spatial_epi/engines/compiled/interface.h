/* What Python and a kernel share. cffi reads this file too, so it holds plain declarations alone. */

typedef struct { const int *row, *column; const double *value; } Sparse;

/* All that is the same for every parameter set. Nodes are in the order of the solve. */
typedef struct {
    int nodes, intervals, times, observables, places, coefficients, checkpoint_every;
    double fewest_steps, most_steps;  /* a day */
    const double *mass, *given;       /* (nodes), (nodes, STATES) */
    Sparse edges;                     /* half the coupling over the row's mass */
    Sparse counting;
    const double *observed;           /* (observables, STATES) */
    const double *grid;               /* (intervals + 1) */
    const int *slot;                  /* (intervals + 1): the output at each time of the grid, or -1 */
    Sparse basis;                     /* a row for each interval and parameter; three values, a quadratic, an entry */
    const int *source;                /* (coefficients): where each stands in the caller's row */
    int regions, periods;             /* these and the rest are of travel, as in travel.py, and zero without it */
    const int *period;                /* (intervals) */
    Sparse homes, visited, trips;
    const double *away, *log_distance; /* one for each row of the trips, and one for each entry */
} Setup;

/* The arrays of one call, with a row for each parameter set. */
typedef struct {
    int rows;
    const double *values;             /* (rows, coefficients) */
    int *steps;                       /* (rows, intervals); none from the interval in which a solve failed */
    double *checkpoints;              /* (blocks, checkpoints, nodes, STATES, LANES), or null */
    double *outputs;                  /* (rows, observables, times, places): values, changes or weights */
    double *derivative;               /* (rows, coefficients): changes or gradients */
    const int *seeds;                 /* (rows, nodes, 2): the halves of a 64-bit seed, for `leap` alone */
} Batch;

/* Each does the blocks of LANES rows from `first` up to `last`, and returns 1 if memory ran out. */
EXPORTED int solve(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int push(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int pull(const Setup *setup, const Batch *batch, int first, int last);
EXPORTED int leap(const Setup *setup, const Batch *batch, int first, int last);

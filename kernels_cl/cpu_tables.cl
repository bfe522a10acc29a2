// Between traces and tables on a CPU. Tables are [layer][chunk][row][VECTORS] vectors: the rows that
// one chunk of z needs lie together.

#define CHUNK (VECTORS * LANES)
#if WEIGHTING == SIR
#define SPAN plan->knot
#define LAYERS MAX_LAYERS
#else
#define SPAN layer->rows
#define LAYERS 2
#endif

INLINE int chunks(GLOBAL const Plan *plan) { return (plan->nz + CHUNK - 1) / CHUNK; }

INLINE index_t slab(GLOBAL const Plan *plan, int layer, int chunk) {
    return ((index_t)layer * chunks(plan) + chunk) * plan->rows * VECTORS;
}

INLINE void clear_slab(GLOBAL real *rows, int count) {
    for (int i = 0; i < count * VECTORS; i++) rows[i] = 0.0f;
}

// In place; its own transpose. Returns each lane's largest magnitude.
INLINE real prefilter(GLOBAL const Plan *plan, GLOBAL real *rows, int count) {
    float centre = plan->prefilter[0], inner = plan->prefilter[1], outer = plan->prefilter[2];
    real two_back[VECTORS], one_back[VECTORS];
    for (int v = 0; v < VECTORS; v++) two_back[v] = one_back[v] = 0.0f;
    real peaks = 0.0f;
    for (int row = 0; row < count; row++, rows += VECTORS) {
        real peak = 0.0f;
#pragma unroll
        for (int v = 0; v < VECTORS; v++) {
            real here = rows[v], one_on = row + 1 < count ? rows[VECTORS + v] : (real)0.0f;
            real two_on = row + 2 < count ? rows[2 * VECTORS + v] : (real)0.0f;
            real filtered = centre * here + inner * (one_back[v] + one_on) + outer * (two_back[v] + two_on);
            rows[v] = filtered;
            peak = larger(peak, as_real(as_whole(filtered) & INT_MAX));
            two_back[v] = one_back[v], one_back[v] = here;
        }
        peaks = larger(peaks, peak);
    }
    return peaks;
}

// The slabs of one chunk, in layers that follow each other.
typedef struct { GLOBAL real *first; index_t apart; } Slabs;

INLINE Slabs slabs_in(GLOBAL const Plan *plan, int layer, int chunk, GLOBAL real *tables) {
    Slabs slabs = {tables + slab(plan, layer, chunk), slab(plan, 1, 0)};
    return slabs;
}

// Where a task builds up to `most` slabs. Pairs need a scale first, so those are built in the work item's own `sites`.
INLINE Slabs building_site(GLOBAL const Plan *plan, int layer, int chunk, GLOBAL real *tables, GLOBAL real *sites,
                           int most) {
    Slabs own = {sites + thread_index() * most * slab(plan, 0, 1), slab(plan, 0, 1)};
    return ROUNDS ? own : slabs_in(plan, layer, chunk, tables);
}

INLINE void finish_slab(GLOBAL const Plan *plan, GLOBAL real *rows, int count, int layer, int chunk,
                        GLOBAL real *tables, GLOBAL float *scales) {
    real peaks = prefilter(plan, rows, count);
#if ROUNDS
    float scale = scale_for(peaks), excess = 1.0f;
    if (scale > SMALLEST_SCALE) {
        Values errors, squares;
        weigh_rounding(rows, count, VECTORS, scale, &errors.all, &squares.all);
        excess = 0.0f;
        for (int l = 0; l < LANES; l++) excess += errors.lane[l] - plan->rounding * plan->rounding * squares.lane[l];
    }
    scale = excess <= 0.0f ? scale : IN_FLOATS;
    scales[chunk * MOST_SLABS + layer] = scale;
    store_rows(rows, count, VECTORS, scale, tables + slab(plan, layer, chunk));
#endif
}

// Adds one detector to one vector of z in all its group's layers, or, `backwards`, does the transpose.
// Weights are linear between knots: exactly so for the cosine, which needs only the two ends.
INLINE void sweep(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detector,
                  GLOBAL const Layer *layer, real dz, GLOBAL float *trace, GLOBAL real *entry, index_t next_layer) {
    int count = WEIGHTING == NONE ? 1 : layer->count, rows = layer->rows, span = SPAN;
    real base[LAYERS * HELD], rise[LAYERS * HELD], values[HELD];
    float per_span = 1.0f / span;
    Delay delays[RUN];
    for (int m = 0; m < HELD; m++) values[m] = 0.0f;
    for (int j = 0; j < count; j++)
        for (int m = 0; m < CHANNELS; m++) {
            base[j * CHANNELS + m] = row_weight(plan, detector, layer + j, m, 0, dz);
            rise[j * CHANNELS + m] = 0.0f;
        }
    for (int knot = 0; knot < rows; knot += span) {
        for (int j = 0; j < count; j++)
            for (int m = 0; m < CHANNELS; m++) {
                int k = j * CHANNELS + m;
                base[k] += rise[k];
                rise[k] = row_weight(plan, detector, layer + j, m, knot + span, dz) - base[k];
            }
        for (int row = knot; row < min(knot + span, rows); row++) {
            for (int k = 0; row % RUN == 0 && k < RUN; k++) {
                float rho = row_distance(plan, layer, row + k);
                real stretch = stretch_to(&plan->paths, detector, (real)rho, (real)0.0f, dz);
                set_delay(plan, stretch * sqrt(rho * rho + dz * dz), stretch, delays + k);
            }
            float past = (row - knot) * per_span;
            GLOBAL real *entries = entry + row * VECTORS;
            for (int j = 0; j < count; j++) fetch_early(entries + j * next_layer + 8 * VECTORS);
#define WEIGHT(j, m) (WEIGHTING == NONE ? (real)1.0f : base[j * CHANNELS + m] + past * rise[j * CHANNELS + m])
            if (backwards) {
                for (int m = 0; m < CHANNELS; m++) {
                    real sum = WEIGHT(0, m) * entries[0];
                    for (int j = 1; j < count; j++) sum += WEIGHT(j, m) * entries[j * next_layer];
                    values[m] = sum;
                }
                add_trace(plan, trace, delays + row % RUN, values);
            } else {
                read_trace(plan, trace, delays + row % RUN, values);
                for (int j = 0; j < count; j++) {
                    real sum = entries[j * next_layer];
                    for (int m = 0; m < CHANNELS; m++) sum += WEIGHT(j, m) * values[m];
                    entries[j * next_layer] = sum;
                }
            }
        }
    }
}

INLINE void sweep_chunk(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detector,
                        GLOBAL const Layer *layer, int chunk, GLOBAL float *trace, Slabs slabs) {
    for (int v = 0, z = chunk * CHUNK; v < VECTORS && z < plan->nz; v++, z += LANES)
        sweep(backwards, plan, detector, layer, NODE(2, RAMP + (float)z) - detector->z, trace, slabs.first + v,
              slabs.apart);
}

// The same as clearing a slab and `sweep_chunk`, for a table that one detector has to itself in the fluid.
INLINE void fill_slab(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer, int chunk,
                      GLOBAL const float *trace, GLOBAL real *rows) {
    real squares[VECTORS], tilts[VECTORS];
    Delay delays[2][VECTORS];
    float outwards = detector->n[0] * layer->direction[0] + detector->n[1] * layer->direction[1];
    for (int v = 0; v < VECTORS; v++) {
        real dz = NODE(2, smaller(RAMP + (float)(chunk * CHUNK + v * LANES), (real)(plan->nz - 1))) - detector->z;
        float rho = row_distance(plan, layer, 0);
        squares[v] = dz * dz + 1e-12f;
        tilts[v] = detector->n[2] * dz;
        set_delay(plan, root(rho * rho + squares[v]), (real)1.0f, delays[0] + v);
    }
    for (int row = 0; row < layer->rows; row++, rows += VECTORS) {
        float level = outwards * row_distance(plan, layer, row), next = row_distance(plan, layer, row + 1);
        const Delay *own = delays[row & 1];
        Delay *later = delays[~row & 1];
#pragma nounroll
        for (int v = 0; v < VECTORS; v++) {  // the next row's square roots are taken while this one is read
            real value;
            set_delay(plan, root(next * next + squares[v]), (real)1.0f, later + v);
            read_trace(plan, trace, own + v, &value);
            rows[v] = WEIGHTING == COSINE ? (level + tilts[v]) * value : value;
        }
    }
}

// Each task takes a group and chunk. leaders[group] is its first layer.
KERNEL void tabulate(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int groups,
                     GLOBAL const Detector *restrict detectors, GLOBAL const Layer *restrict layers,
                     GLOBAL const int *leaders, GLOBAL float *restrict traces, GLOBAL real *tables, GLOBAL real *sites,
                     GLOBAL float *scales) {
    FOR_EACH_TASK(task, groups * chunks(plan)) {
        int l = leaders[task / chunks(plan)], chunk = task % chunks(plan);
        GLOBAL const Layer *layer = layers + l;
        Slabs site = building_site(plan, l, chunk, tables, sites, 2);
        bool is_alone = WEIGHTING != SIR && PATHS == UNIFORM && layer->members == 1 && layer->count == 1;
        if (is_alone)
            fill_slab(plan, detectors + layer->member, layer, chunk, traces + layer->member * trace_size(plan),
                      site.first);
        for (int j = 0; j < layer->count && !is_alone; j++) clear_slab(site.first + j * site.apart, layer->rows);
        for (int q = layer->member; q < layer->member + layer->members && !is_alone; q++)
            sweep_chunk(false, plan, detectors + q, layer, chunk, traces + q * trace_size(plan), site);
        for (int j = 0; j < layer->count; j++)
            finish_slab(plan, site.first + j * site.apart, layer->rows, l + j, chunk, tables, scales);
    }
}

// Each task takes a detector, with the work item's own trace of `scratch`. leaders[detector] is its first layer,
// or -1 if a tier has it.
KERNEL void untabulate(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                       GLOBAL const Detector *restrict detectors, GLOBAL const Layer *restrict layers,
                       GLOBAL const int *leaders, GLOBAL float *restrict scratch, GLOBAL float *restrict traces,
                       GLOBAL real *restrict tables) {
    GLOBAL float *pairs = scratch + thread_index() * 2 * trace_size(plan);
    FOR_EACH_TASK(q, count) {
        if (leaders[q] < 0) continue;
        for (int chunk = 0; chunk < chunks(plan); chunk++)
            sweep_chunk(true, plan, detectors + q, layers + leaders[q], chunk, pairs,
                        slabs_in(plan, leaders[q], chunk, tables));
        fold(plan, pairs, traces + q * trace_size(plan));
    }
}

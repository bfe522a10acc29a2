// Gather and spread for GPUs. Neighbouring threads hold neighbouring z, so tables [layer][row][z] and
// the image are read and written in whole lines. Traces are [detector][sample][channel].

#define WARP 32
#define DEPTH 4  // z values a thread holds, WARP apart, to share a column's weights among them

typedef struct __attribute__((aligned(16))) { float weights[4]; } Blend;

INLINE index_t table_row(GLOBAL const Plan *plan, int layer, int row) {
    return ((index_t)layer * plan->rows + row) * plan->nz;
}

INLINE index_t trace_sample(GLOBAL const Plan *plan, int detector, int sample) {
    return ((index_t)detector * plan->samples + sample) * plan->stride;
}

INLINE float read_sample(GLOBAL const Plan *plan, GLOBAL const float *at, float fraction) {
#if CUBIC
    float weights[TAPS];
    weigh_taps(plan, fraction, weights);
    return weights[0] * at[0] + weights[1] * at[1] + weights[2] * at[2] + weights[3] * at[3];
#else
    return at[0] + fraction * (at[plan->stride] - at[0]);
#endif
}

INLINE void add_sample(GLOBAL const Plan *plan, GLOBAL float *at, float fraction, float value) {
    add_atomically(at, value - fraction * value);
    add_atomically(at + plan->stride, fraction * value);
}

INLINE float entry_weight(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer,
                          int m, int row, float z) {
#if WEIGHTING == SIR
    int past = row % plan->knot;
    float low = row_weight(plan, detector, layer, m, row - past, z);
    return low + (row_weight(plan, detector, layer, m, row - past + plan->knot, z) - low) * past / plan->knot;
#else
    return row_weight(plan, detector, layer, m, row, z);
#endif
}

// Which table entry a thread has, or 0 if it lies past its layer's rows.
INLINE int own_entry(GLOBAL const Plan *plan, GLOBAL const Layer *layers, index_t i, int *layer, int *row, int *z) {
    *z = i % plan->nz;
    *row = i / plan->nz % plan->rows;
    *layer = i / plan->nz / plan->rows;
    return *row < layers[*layer].rows;
}

// A thread a voxel.
KERNEL void gather_direct(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors, int count,
                          GLOBAL const float *traces, GLOBAL float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    float x = i / plan->nz / plan->ny, y = i / plan->nz % plan->ny, z = i % plan->nz, sum = 0.0f;
    for (int q = 0; q < count; q++) {
        float dx = x - detectors[q].x, dy = y - detectors[q].y, dz = z - detectors[q].z, fraction;
        index_t at = trace_sample(plan, q, locate_sample(plan, sqrt(dx * dx + dy * dy + dz * dz), &fraction));
        for (int m = 0; m < plan->channels; m++)
            sum += weight(plan, detectors + q, m, dx, dy, dz) * read_sample(plan, traces + at + m, fraction);
    }
    image[i] += sum;
}

KERNEL void spread_direct(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors, int count,
                          GLOBAL float *traces, GLOBAL const float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    float x = i / plan->nz / plan->ny, y = i / plan->nz % plan->ny, z = i % plan->nz, value = image[i];
    for (int turn = 0; turn < count; turn++) {
        int q = (turn + (int)(i % count)) % count;  // neighbours take different traces, so atomics rarely collide
        float dx = x - detectors[q].x, dy = y - detectors[q].y, dz = z - detectors[q].z, fraction;
        index_t at = trace_sample(plan, q, locate_sample(plan, sqrt(dx * dx + dy * dy + dz * dz), &fraction));
        for (int m = 0; m < plan->channels; m++)
            add_sample(plan, traces + at + m, fraction, weight(plan, detectors + q, m, dx, dy, dz) * value);
    }
}

// A thread a table entry.
KERNEL void tabulate(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                     GLOBAL const Layer *layers, GLOBAL const float *traces, GLOBAL float *tables) {
    index_t i = thread_index();
    int l, row, z;
    if (i >= threads || !own_entry(plan, layers, i, &l, &row, &z)) return;
    float rho = row_distance(plan, layers + l, row), sum = 0.0f;
    for (int q = layers[l].member; q < layers[l].member + layers[l].members; q++) {
        float dz = z - detectors[q].z, fraction;
        index_t at = trace_sample(plan, q, locate_sample(plan, sqrt(rho * rho + dz * dz), &fraction));
        for (int m = 0; m < plan->channels; m++)
            sum += entry_weight(plan, detectors + q, layers + l, m, row, dz) *
                   read_sample(plan, traces + at + m, fraction);
    }
    tables[i] = sum;
}

KERNEL void untabulate(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                       GLOBAL const Layer *layers, GLOBAL float *traces, GLOBAL const float *tables) {
    index_t i = thread_index();
    int l, row, z;
    if (i >= threads || !own_entry(plan, layers, i, &l, &row, &z)) return;
    float rho = row_distance(plan, layers + l, row), value = tables[i];
    for (int q = layers[l].member; q < layers[l].member + layers[l].members; q++) {
        float dz = z - detectors[q].z, fraction;
        index_t at = trace_sample(plan, q, locate_sample(plan, sqrt(rho * rho + dz * dz), &fraction));
        for (int m = 0; m < plan->channels; m++)
            add_sample(plan, traces + at + m, fraction,
                       entry_weight(plan, detectors + q, layers + l, m, row, dz) * value);
    }
}

// Its own transpose.
KERNEL void prefilter(index_t threads, GLOBAL const Plan *plan, GLOBAL const Layer *layers,
                      GLOBAL const float *tables, GLOBAL float *filtered) {
    index_t i = thread_index();
    int l, row, z;
    if (i >= threads || !own_entry(plan, layers, i, &l, &row, &z)) return;
    float sum = plan->prefilter[0] * tables[i];
    for (int k = 1; k <= 2; k++) {
        if (row >= k) sum += plan->prefilter[k] * tables[i - k * plan->nz];
        if (row + k < layers[l].rows) sum += plan->prefilter[k] * tables[i + k * plan->nz];
    }
    filtered[i] = sum;
}

// A thread a layer and column. With `link`, links[i] names the previous column of the same row, and
// heads[layer][row] the last, both counted from 1; without, links[i] is the column's row.
KERNEL void locate(index_t threads, GLOBAL const Plan *plan, GLOBAL const Layer *layers, int link,
                   GLOBAL Blend *blends, GLOBAL int *links, GLOBAL int *heads) {
    index_t i = thread_index();
    if (i >= threads) return;
    int columns = plan->nx * plan->ny, l = i / columns, column = i % columns;
    Blend blend = {{0.0f, 0.0f, 0.0f, 0.0f}};
    float across, position = place_column(plan, layers + l, column / plan->ny, column % plan->ny, &across);
    int row = blend_column(plan, layers + l, position, across, blend.weights);
    blends[i] = blend;
    links[i] = link ? exchange_atomically(heads + (index_t)l * plan->rows + row, column + 1) : row;
}

// A warp takes DEPTH * WARP consecutive z of one line: a column or a table row. Returns the line.
INLINE index_t own_line(GLOBAL const Plan *plan, index_t i, index_t lines, int *z) {
    *z = i / WARP / lines * (DEPTH * WARP) + i % WARP;
    return i / WARP % lines;
}

KERNEL void gather_columns(index_t threads, GLOBAL const Plan *plan, int count, GLOBAL const Blend *blends,
                           GLOBAL const int *rows, GLOBAL const float *tables, GLOBAL float *image) {
    index_t i = thread_index(), columns = (index_t)plan->nx * plan->ny;
    if (i >= threads) return;
    int z, nz = plan->nz;
    index_t column = own_line(plan, i, columns, &z);
    float sums[DEPTH] = {0.0f};
    for (int l = 0; l < count; l++) {
        Blend blend = blends[l * columns + column];
        GLOBAL const float *entry = tables + table_row(plan, l, rows[l * columns + column]) + z;
#pragma unroll
        for (int k = 0; k < DEPTH; k++)
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++)
                if (z + k * WARP < nz) sums[k] += blend.weights[tap] * entry[tap * nz + k * WARP];
    }
#pragma unroll
    for (int k = 0; k < DEPTH; k++)
        if (z + k * WARP < nz) image[column * nz + z + k * WARP] += sums[k];
}

// A warp walks the columns of one row and sums in registers, so atomics are per row, not per voxel.
KERNEL void spread_columns(index_t threads, GLOBAL const Plan *plan, int count, GLOBAL const Blend *blends,
                           GLOBAL const int *links, GLOBAL const int *heads, GLOBAL float *tables,
                           GLOBAL const float *image) {
    index_t i = thread_index(), columns = (index_t)plan->nx * plan->ny;
    if (i >= threads) return;
    int z, nz = plan->nz;
    index_t line = own_line(plan, i, (index_t)count * plan->rows, &z), base = line / plan->rows * columns;
    if (!heads[line]) return;
    float sums[TAPS][DEPTH] = {{0.0f}};
    for (int column = heads[line] - 1; column >= 0; column = links[base + column] - 1) {
        Blend blend = blends[base + column];
#pragma unroll
        for (int k = 0; k < DEPTH; k++) {
            float value = z + k * WARP < nz ? image[(index_t)column * nz + z + k * WARP] : 0.0f;
#pragma unroll
            for (int tap = 0; tap < TAPS; tap++) sums[tap][k] += blend.weights[tap] * value;
        }
    }
#pragma unroll
    for (int tap = 0; tap < TAPS; tap++)
#pragma unroll
        for (int k = 0; k < DEPTH; k++)
            if (z + k * WARP < nz) add_atomically(tables + (line + tap) * nz + z + k * WARP, sums[tap][k]);
}

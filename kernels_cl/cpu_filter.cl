// From signals to traces by a banded matrix, as `Banded` defines it. Each lane holds another signal, so the matrix
// needs no pattern, and each of its weights serves whole vectors.

// Row i of the matrix has `width` weights, for the samples from starts[i] on. All lie from `first` to `end`.
typedef struct { int width, first, end, samples; } Filter;

#define SIDE (FRAMES > 1 ? FRAMES / LANES : 32 / LANES)  // vectors of signals that are filtered side by side

// Fills vector v of `held` [sample][SIDE] from `count` signals, and with zeros for the rest of its lanes.
INLINE void hold_signals(GLOBAL const Filter *filter, GLOBAL const float *signals, const index_t *starts, int count,
                         real gains, int v, GLOBAL real *held) {
    for (int i = filter->first; i < filter->end; i += LANES) {
        real square[LANES];
        if (count >= LANES && i + LANES <= filter->samples) {
#pragma unroll
            for (int k = 0; k < LANES; k++) {
                square[k] = *(GLOBAL const loose_real *)(signals + starts[k] + i);
                fetch_early(signals + starts[k] + i + 96);
            }
        } else {
            real some[LANES];
#pragma nounroll
            for (int k = 0; k < LANES; k++)
                some[k] = k < count ? load_some(signals + starts[k] + i, filter->samples - i) : (real)0.0f;
#pragma unroll
            for (int k = 0; k < LANES; k++) square[k] = some[k];
        }
        transpose(square);
#pragma unroll
        for (int k = 0; k < LANES; k++) {
            // Tiny values go, since their products would be denormal, and each of those costs a hundred cycles.
            real value = square[k];
            held[(i - filter->first + k) * SIDE + v] = gains * (fabs(value) < FLT_MIN ? (real)0.0f : value);
        }
    }
}

INLINE void filter_row(GLOBAL const Filter *filter, GLOBAL const int *starts, GLOBAL const float *weights, int row,
                       GLOBAL const real *held, real *sums) {
    held += (starts[row] - filter->first) * SIDE;
    weights += (index_t)row * filter->width;
#pragma unroll
    for (int v = 0; v < SIDE; v++) sums[v] = weights[0] * held[v];
#pragma nounroll
    for (int t = 1; t < filter->width; t++)
#pragma unroll
        for (int v = 0; v < SIDE; v++) sums[v] += weights[t] * held[t * SIDE + v];
}

INLINE int held_size(GLOBAL const Filter *filter) { return (filter->end - filter->first + LANES) * SIDE; }

#if FRAMES == 1
// Each task takes SIDE * LANES detectors. `rows` says which of the signals they have. A trace is written in runs of
// `run` values, which lie `apart`. With more than one run, both are multiples of LANES.
KERNEL void filter_traces(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Filter *restrict filter, GLOBAL const int *restrict starts,
                          GLOBAL const float *restrict weights, GLOBAL const int *restrict rows,
                          GLOBAL const float *restrict gains, GLOBAL const float *restrict signals,
                          GLOBAL real *restrict scratch, int run, int apart, GLOBAL float *restrict traces) {
    GLOBAL real *held = scratch + thread_index() * held_size(filter);
    int size = plan->samples;
    index_t trace_room = size / run * apart;
    FOR_EACH_TASK(task, (count + SIDE * LANES - 1) / (SIDE * LANES)) {
        int first = task * SIDE * LANES;
        for (int v = 0, q = first; v < SIDE; v++, q += LANES) {
            index_t own[LANES];
            for (int k = 0; k < LANES; k++) own[k] = (index_t)rows[min(q + k, count - 1)] * filter->samples;
            hold_signals(filter, signals, own, count - q, load_some(gains + q, count - q), v, held);
        }
        for (int i = 0; i < size; i += LANES) {
            real block[LANES][SIDE];
#pragma nounroll
            for (int k = 0; k < LANES; k++) filter_row(filter, starts, weights, min(i + k, size - 1), held, block[k]);
#pragma nounroll
            for (int v = 0, q = first; v < SIDE && q < count; v++, q += LANES) {
                real square[LANES];
#pragma unroll
                for (int k = 0; k < LANES; k++) square[k] = block[k][v];
                transpose(square);
#pragma unroll
                for (int k = 0; k < LANES; k++) block[k][v] = square[k];
                for (int k = 0; k < min(LANES, count - q); k++)
                    store_some(traces + (q + k) * trace_room + i / run * apart + i % run, size - i, block[k][v]);
            }
        }
    }
}
#endif

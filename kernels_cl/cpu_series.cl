// Gather and spread for FRAMES frames at once on a CPU, without tables. The frames fill the vectors, so a voxel's delay
// and weights are worked out once, and then serve whole loads.
//
// Traces are interleaved as [detector][sample][channel][frame], and the images as [box][place][frame]. The places in a
// box follow a Z-shaped curve, so voxels that are visited one after another share their samples.
#if FRAMES > 1

#define WIDE (FRAMES / LANES)  // vectors that hold one value of each frame
#define PLACES 1024
#define TOGETHER (WEIGHTING == SIR ? 1 : BUNDLE)  // detectors that a voxel takes in while it is in registers

// A place lies at (x, y, z) within its box, and its number is the sum of one of `steps` for each axis.
typedef struct { int size[3], counts[3], steps[3][PLACES]; float x[PLACES], y[PLACES], z[PLACES]; } Boxes;
typedef struct { float x, y, z; } Corner;
typedef struct { Indices sample, at; Values weights[HELD][TRACE_TAPS]; } Lookup;

INLINE int boxes_in(GLOBAL const Boxes *boxes) { return boxes->counts[0] * boxes->counts[1] * boxes->counts[2]; }

INLINE Corner corner_of(GLOBAL const Boxes *boxes, int box) {
    Corner corner = {box / boxes->counts[2] / boxes->counts[1] * boxes->size[0],
                     box / boxes->counts[2] % boxes->counts[1] * boxes->size[1],
                     box % boxes->counts[2] * boxes->size[2]};
    return corner;
}

// Of LANES places in a row, the first is the nearest to the corner. So if it is outside the grid, all of them are.
INLINE bool in_grid(GLOBAL const Plan *plan, GLOBAL const Boxes *boxes, Corner corner, int n) {
    return corner.x + boxes->x[n] < plan->nx && corner.y + boxes->y[n] < plan->ny && corner.z + boxes->z[n] < plan->nz;
}

// For LANES places from n on: the first vector that each blends from a detector's traces, and the weights.
INLINE void look_up(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Boxes *boxes, Corner corner,
                    int n, Lookup *lookup) {
    real dx = NODE(0, *(GLOBAL const loose_real *)(boxes->x + n) + corner.x) - detector->x;
    real dy = NODE(1, *(GLOBAL const loose_real *)(boxes->y + n) + corner.y) - detector->y;
    real dz = NODE(2, *(GLOBAL const loose_real *)(boxes->z + n) + corner.z) - detector->z;
    real fraction, taps[4];
    real stretch = stretch_to(&plan->paths, detector, dx, dy, dz);
    lookup->sample.all = locate_sample(plan, stretch * sqrt(dx * dx + dy * dy + dz * dz), &fraction);
    lookup->at.all = lookup->sample.all * (CHANNELS * WIDE);
    weigh_samples(fraction, taps);
    for (int m = 0; m < CHANNELS; m++) {
        real factor = stretch_weight(stretch) * weight(plan, detector, m, dx, dy, dz);
#pragma unroll
        for (int t = 0; t < TAPS; t++) lookup->weights[m][t].all = factor * taps[t];
    }
}

// The part of a detector's traces that a box needs. It is fetched little by little while others are being summed.
INLINE Coming coming(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Boxes *boxes, Corner corner,
                     GLOBAL const real *trace, int rows_each, int steps) {
    float hx = NODE(0, 0.5f * boxes->size[0]), dx = NODE(0, corner.x) + hx - detector->x;
    float hy = NODE(1, 0.5f * boxes->size[1]), dy = NODE(1, corner.y) + hy - detector->y;
    float hz = NODE(2, 0.5f * boxes->size[2]), dz = NODE(2, corner.z) + hz - detector->z;
    float distance = sqrt(dx * dx + dy * dy + dz * dz) + 1e-3f;
    float reach = (fabs(dx) * hx + fabs(dy) * hy + fabs(dz) * hz) / distance + 1.0f, last = plan->samples - 1;
    int first = max(0.0f, min((distance - reach - plan->start) * plan->per_step, last));
    int end = max(0.0f, min((distance + reach - plan->start) * plan->per_step + TRACE_TAPS, last));
    return coming_in(trace + first / rows_each * CHANNELS * WIDE, (end - first) / rows_each * CHANNELS * WIDE, steps);
}

// Each task takes a detector, and makes its interleaved traces from the signals. With ROUNDS they become pairs, unless
// that would harm any frame.
KERNEL void filter_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count, int frames,
                          index_t frame_size, GLOBAL const Filter *restrict filter, GLOBAL const int *restrict starts,
                          GLOBAL const float *restrict weights, GLOBAL const int *restrict rows,
                          GLOBAL const float *restrict gains, GLOBAL const float *restrict signals,
                          GLOBAL real *restrict scratch, GLOBAL real *restrict sites, GLOBAL real *restrict interleaved,
                          GLOBAL float *restrict scales) {
    GLOBAL real *held = scratch + thread_index() * held_size(filter);
    int size = plan->samples;
    FOR_EACH_TASK(q, count) {
        for (int v = 0; v < WIDE; v++) {
            index_t own[LANES];
            for (int k = 0; k < LANES; k++) own[k] = (v * LANES + k) * frame_size + (index_t)rows[q] * filter->samples;
            hold_signals(filter, signals, own, frames - v * LANES, (real)gains[q], v, held);
        }
        GLOBAL real *trace = interleaved + (index_t)q * size * WIDE;
        GLOBAL real *site = ROUNDS ? sites + thread_index() * size * WIDE : trace;
        real peaks = 0.0f;
        for (int i = 0; i < size; i++) {
            real sums[WIDE], peak = 0.0f;
            filter_row(filter, starts, weights, i, held, sums);
#pragma unroll
            for (int v = 0; v < WIDE; v++) {
                site[i * WIDE + v] = sums[v];
                peak = larger(peak, as_real(as_whole(sums[v]) & INT_MAX));
            }
            peaks = larger(peaks, peak);
        }
#if ROUNDS
        float scale = scale_for(peaks);
        bool is_harmless = scale > SMALLEST_SCALE;
        for (int v = 0; v < WIDE && is_harmless; v++) {
            real errors, squares;
            weigh_rounding(site + v, size, WIDE, scale, &errors, &squares);
            is_harmless = largest_lane(errors - plan->rounding * plan->rounding * squares) <= 0.0f;
        }
        scales[q] = is_harmless ? scale : IN_FLOATS;
        store_rows(site, size, WIDE, scales[q], trace);
#endif
    }
}

// Each task takes a detector. It fills `interleaved` from traces [frame][detector], or, `backwards`, those from it.
KERNEL void interleave_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                              int frames, int backwards, GLOBAL float *restrict traces,
                              GLOBAL real *restrict interleaved) {
    int size = trace_size(plan);
    FOR_EACH_TASK(q, count)
        for (int v = 0; v < WIDE; v++)
            for (int i = 0; i < size; i += LANES) {
                GLOBAL real *values = interleaved + ((index_t)q * size + i) * WIDE + v;
                GLOBAL float *trace = traces + ((index_t)v * LANES * count + q) * size + i;
                index_t apart = (index_t)count * size;
                int held = frames - v * LANES, left = size - i;
                real square[LANES];
#pragma unroll
                for (int k = 0; k < LANES; k++)
                    square[k] = backwards ? values[min(k, left - 1) * WIDE]
                                : k < held ? load_some(trace + k * apart, left) : (real)0.0f;
                transpose(square);
#pragma unroll
                for (int k = 0; k < LANES; k++)
                    if (backwards && k < held)
                        store_some(trace + k * apart, left, square[k]);
                    else if (!backwards && k < left)
                        values[k * WIDE] = square[k];
            }
}

// Moves `depth` voxels along z, in that many frames, from their images to their places, or, `backwards`, adds them
// back.
INLINE void turn_square(bool backwards, GLOBAL const int *places, int depth, int frames, index_t voxels,
                        GLOBAL float *images, GLOBAL real *boxed) {
    real square[LANES];
    for (int k = 0; k < LANES; k++)
        square[k] = backwards ? boxed[places[min(k, depth - 1)] * WIDE]
                              : load_some(images + min(k, frames - 1) * voxels, k < frames ? depth : 0);
    transpose(square);
    for (int k = 0; k < (backwards ? frames : depth); k++)
        if (backwards)
            add_some(images + k * voxels, depth, square[k]);
        else
            boxed[places[k] * WIDE] = square[k];
}

// Each task takes a box. It fills `boxed`, which is zero, from images [frame][voxel], or, `backwards`, adds to those.
KERNEL void box_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int frames,
                       int backwards, GLOBAL const Boxes *restrict boxes, GLOBAL float *restrict images,
                       GLOBAL real *restrict boxed) {
    index_t voxels = (index_t)plan->nx * plan->ny * plan->nz;
    FOR_EACH_TASK(box, boxes_in(boxes)) {
        Corner corner = corner_of(boxes, box);
        int x0 = corner.x, y0 = corner.y, z0 = corner.z, depth = min(boxes->size[2], plan->nz - z0);
        for (int v = 0; v * LANES < frames; v++)
            for (int x = 0; x < min(boxes->size[0], plan->nx - x0); x++)
                for (int y = 0; y < min(boxes->size[1], plan->ny - y0); y++)
                    for (int z = 0; z < depth; z += LANES) {
                        index_t place = (index_t)box * PLACES + boxes->steps[0][x] + boxes->steps[1][y];
                        index_t voxel = ((index_t)(x0 + x) * plan->ny + y0 + y) * plan->nz + z0 + z;
                        turn_square(backwards, boxes->steps[2] + z, min(depth - z, LANES),
                                    min(frames - v * LANES, LANES), voxels, images + v * LANES * voxels + voxel,
                                    boxed + place * WIDE + v);
                    }
    }
}

// Adds the detectors from `first` to `end` to a box, or, `backwards`, adds the box to their traces.
INLINE void visit_box(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detectors, int first,
                      int end, GLOBAL const Boxes *boxes, int box, GLOBAL real *interleaved, GLOBAL real *boxed) {
    index_t apart = trace_size(plan) * WIDE;
    Corner corner = corner_of(boxes, box);
    for (; first < end; first += TOGETHER) {
        Coming next[TOGETHER];
        for (int b = 0; b < TOGETHER; b++) {
            int q = min(first + TOGETHER + b, end - 1);
            next[b] = coming(plan, detectors + q, boxes, corner, interleaved + q * apart, 1, PLACES / LANES / TOGETHER);
        }
        for (int n = 0, bundle = min(TOGETHER, end - first); n < PLACES; n += LANES) {
            if (!in_grid(plan, boxes, corner, n)) continue;
            Lookup lookups[TOGETHER];
            for (int b = 0; b < bundle; b++) look_up(plan, detectors + first + b, boxes, corner, n, lookups + b);
            fetch_some(next + n / LANES % TOGETHER);
            for (int lane = 0; lane < LANES; lane++) {
                GLOBAL real *voxel = boxed + ((index_t)box * PLACES + n + lane) * WIDE;
                real held[WIDE];
#pragma unroll
                for (int v = 0; v < WIDE; v++) held[v] = voxel[v];
#pragma nounroll
                for (int b = 0; b < bundle; b++) {
                    GLOBAL real *at = interleaved + (first + b) * apart + (uint)lookups[b].at.lane[lane];
                    for (int m = 0; m < CHANNELS; m++, at += WIDE)
#pragma unroll
                        for (int t = 0; t < TAPS; t++) {
                            float factor = lookups[b].weights[m][t].lane[lane];
#pragma unroll
                            for (int v = 0; v < WIDE; v++)
                                if (backwards)
                                    at[t * CHANNELS * WIDE + v] += factor * held[v];
                                else
                                    held[v] += factor * at[t * CHANNELS * WIDE + v];
                        }
                }
#pragma unroll
                for (int v = 0; v < (backwards ? 0 : WIDE); v++) voxel[v] = held[v];
            }
        }
    }
}

#if ROUNDS
// Adds the detectors whose traces are in pairs to a box.
INLINE void gather_box_pairs(GLOBAL const Plan *plan, GLOBAL const Detector *detectors, int count,
                             GLOBAL const Boxes *boxes, int box, GLOBAL const real *interleaved,
                             GLOBAL const float *scales, GLOBAL real *boxed) {
    index_t apart = trace_size(plan) * WIDE;
    Corner corner = corner_of(boxes, box);
    float most[MOST_SLABS];  // the cosine's bound: the distance to the box's farthest corner
    for (int q = 0; q < count; q++) {
        float dx = fabs(NODE(0, corner.x) - detectors[q].x) + NODE(0, boxes->size[0]);
        float dy = fabs(NODE(1, corner.y) - detectors[q].y) + NODE(1, boxes->size[1]);
        float dz = fabs(NODE(2, corner.z) - detectors[q].z) + NODE(2, boxes->size[2]);
        most[q] = WEIGHTING == COSINE ? sqrt(dx * dx + dy * dy + dz * dz) : 1.0f;
    }
    int next = 0;
    Bundle bundle, later;
    for (next_bundle(scales, most, count, &next, &bundle); bundle.count; bundle = later) {
        next_bundle(scales, most, count, &next, &later);
        GLOBAL const whole *slabs[PAIR_BUNDLE];
        Coming ahead[PAIR_BUNDLE];
        for (int b = 0; b < bundle.count; b++) slabs[b] = (GLOBAL const whole *)interleaved + bundle.slabs[b] * apart;
        for (int b = 0, q; b < later.count; b++) {
            q = later.slabs[b];
            ahead[b] = coming(plan, detectors + q, boxes, corner, interleaved + q * apart, 2, PLACES / LANES);
        }
        for (int n = 0; n < PLACES; n += LANES) {
            if (!in_grid(plan, boxes, corner, n)) continue;
            PairBlends blends[PAIR_BUNDLE];
#pragma nounroll
            for (int b = 0; b < bundle.count; b++) {
                Lookup lookup;
                real weights[TAPS];
                look_up(plan, detectors + bundle.slabs[b], boxes, corner, n, &lookup);
#pragma unroll
                for (int t = 0; t < TAPS; t++) weights[t] = lookup.weights[0][t].all;
                set_pair_blends(lookup.sample.all, weights, (real)bundle.gains[b], WIDE, blends + b);
            }
#pragma nounroll
            for (int lane = 0; lane < LANES; lane++) {
                if (lane < later.count) fetch_some(ahead + lane);
                add_pair_blends(&bundle, slabs, blends, lane, WIDE, boxed + ((index_t)box * PLACES + n + lane) * WIDE);
            }
        }
    }
}
#endif

// Each task takes a box.
KERNEL void gather_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Detector *restrict detectors, GLOBAL const Boxes *restrict boxes,
                          GLOBAL real *restrict interleaved, GLOBAL const float *restrict scales,
                          GLOBAL real *restrict boxed) {
    FOR_EACH_TASK(box, boxes_in(boxes)) {
        for (int first = 0, end; first < count; first = end + 1) {  // each run of detectors whose traces are in floats
            for (end = first; end < count && (!ROUNDS || scales[end] < 0.0f);) end++;
            visit_box(false, plan, detectors, first, end, boxes, box, interleaved, boxed);
        }
#if ROUNDS
        gather_box_pairs(plan, detectors, count, boxes, box, interleaved, scales, boxed);
#endif
    }
}

// A task owns the traces of a share of the detectors, which are zero at first, so it needs no atomics.
KERNEL void spread_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Detector *restrict detectors, int share, GLOBAL const Boxes *restrict boxes,
                          GLOBAL real *restrict interleaved, GLOBAL real *restrict boxed) {
    FOR_EACH_TASK(task, (count + share - 1) / share)
        for (int box = 0, first = task * share; box < boxes_in(boxes); box++)
            visit_box(true, plan, detectors, first, min(first + share, count), boxes, box, interleaved, boxed);
}

#endif

// Gather and spread for FRAMES frames at once on a CPU, without tables. The frames fill the vectors, so a voxel's delay
// and weights are worked out once, and then serve whole loads.
//
// Traces are interleaved as [detector][sample][channel][frame], and the images as [box][place][frame]. The places in a
// box follow a Z-shaped curve, so voxels that are visited one after another share their samples.
#if FRAMES > 1

#define WIDE (FRAMES / LANES)  // vectors that hold one value of each frame
#define PLACES 1024
#define TOGETHER (WEIGHTING == SIR ? 1 : BUNDLE)  // detectors that a voxel takes in while it is in registers

typedef struct { int size[3], counts[3]; float x[PLACES], y[PLACES], z[PLACES]; } Boxes;
typedef struct { float x, y, z; } Corner;
typedef struct { Indices at; Values weights[HELD][TRACE_TAPS]; } Lookup;

INLINE int boxes_in(GLOBAL const Boxes *boxes) { return boxes->counts[0] * boxes->counts[1] * boxes->counts[2]; }

INLINE Corner corner_of(GLOBAL const Boxes *boxes, int box) {
    Corner corner = {box / boxes->counts[2] / boxes->counts[1] * boxes->size[0],
                     box / boxes->counts[2] % boxes->counts[1] * boxes->size[1], box % boxes->counts[2] * boxes->size[2]};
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
    lookup->at.all = locate_sample(plan, stretch * sqrt(dx * dx + dy * dy + dz * dz), &fraction) * (CHANNELS * WIDE);
    weigh_samples(plan, fraction, taps);
    for (int m = 0; m < CHANNELS; m++) {
        real factor = stretch_weight(stretch) * weight(plan, detector, m, dx, dy, dz);
#pragma unroll
        for (int t = 0; t < USED_TAPS; t++) lookup->weights[m][t].all = factor * taps[t];
    }
}

// The part of a detector's traces that a box needs. It is fetched little by little while others are being summed.
typedef struct { GLOBAL const real *at, *end; } Coming;

INLINE Coming coming(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Boxes *boxes, Corner corner,
                     GLOBAL const real *trace) {
    float hx = NODE(0, 0.5f * boxes->size[0]), dx = NODE(0, corner.x) + hx - detector->x;
    float hy = NODE(1, 0.5f * boxes->size[1]), dy = NODE(1, corner.y) + hy - detector->y;
    float hz = NODE(2, 0.5f * boxes->size[2]), dz = NODE(2, corner.z) + hz - detector->z;
    float distance = sqrt(dx * dx + dy * dy + dz * dz) + 1e-3f;
    float reach = (fabs(dx) * hx + fabs(dy) * hy + fabs(dz) * hz) / distance + 1.0f, last = plan->samples - 1;
    int first = max(0.0f, min((distance - reach - plan->start) * plan->per_step, last));
    int end = max(0.0f, min((distance + reach - plan->start) * plan->per_step + TRACE_TAPS, last));
    Coming found = {trace + first * CHANNELS * WIDE, trace + end * CHANNELS * WIDE};
    return found;
}

INLINE void fetch_some(Coming *next) {
    for (int k = 0; k < 24 && next->at < next->end; k++, next->at += 16 / LANES) fetch_early(next->at);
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

// Each task takes a box. It fills `boxed`, which is zero, from images [frame][voxel], or, `backwards`, adds to those.
KERNEL void box_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int frames,
                       int backwards, GLOBAL const Boxes *restrict boxes, GLOBAL float *restrict images,
                       GLOBAL float *restrict boxed) {
    FOR_EACH_TASK(box, boxes_in(boxes)) {
        Corner corner = corner_of(boxes, box);
        int voxels[PLACES];
        for (int n = 0; n < PLACES; n++) {
            int x = corner.x + boxes->x[n], y = corner.y + boxes->y[n], z = corner.z + boxes->z[n];
            voxels[n] = in_grid(plan, boxes, corner, n) ? (x * plan->ny + y) * plan->nz + z : -1;
        }
        for (int frame = 0; frame < frames; frame++) {
            GLOBAL float *image = images + (index_t)frame * plan->nx * plan->ny * plan->nz;
            GLOBAL float *values = boxed + (index_t)box * PLACES * FRAMES + frame;
            for (int n = 0; n < PLACES; n++) {
                if (voxels[n] < 0) continue;
                if (backwards)
                    image[voxels[n]] += values[n * FRAMES];
                else if (fabs(image[voxels[n]]) >= FLT_MIN)  // denormals are slow
                    values[n * FRAMES] = image[voxels[n]];
            }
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
            next[b] = coming(plan, detectors + q, boxes, corner, interleaved + q * apart);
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
                        for (int t = 0; t < USED_TAPS; t++) {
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

// Each task takes a box.
KERNEL void gather_frames(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Detector *restrict detectors, GLOBAL const Boxes *restrict boxes,
                          GLOBAL real *restrict interleaved, GLOBAL real *restrict boxed) {
    FOR_EACH_TASK(box, boxes_in(boxes)) visit_box(false, plan, detectors, 0, count, boxes, box, interleaved, boxed);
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

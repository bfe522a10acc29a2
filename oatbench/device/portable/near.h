// The near field of oatbench/operators/near.py. `far` is the tables' share of each sample. With WHOLE_LINES, for a
// CPU, one thread has all that is added to a line of voxels or to a trace, so results repeat to the bit.

typedef struct { int detector, low[3], high[3]; } Box;

// The sample at or before a voxel's distance, and the weights of it and the next.
INLINE int near_weights(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const float *far, int x, int y,
                        int z, float *earlier, float *later) {
    float dx = NODE(0, x) - detector->x, dy = NODE(1, y) - detector->y, dz = NODE(2, z) - detector->z, fraction;
    float stretch = stretch_to(&plan->paths, detector, dx, dy, dz);
    int sample = locate_sample(plan, stretch * exact_root(dx * dx + dy * dy + dz * dz), &fraction);
    float share = stretch_weight(stretch) * weight(plan, detector, 0, dx, dy, dz);
    *earlier = share * (1.0f - fraction) * (1.0f - far[sample]);
    *later = share * fraction * (1.0f - far[sample + 1]);
    return sample;
}

// Each thread takes a voxel, or a line, of the box at (x0, y0, z0) that holds those of all `count` detectors.
KERNEL void gather_near(index_t threads, GLOBAL const Plan *RESTRICT plan, int count, GLOBAL const Box *RESTRICT boxes,
                        int x0, int y0, int z0, int width, int depth, GLOBAL const Detector *RESTRICT detectors,
                        GLOBAL const float *RESTRICT far, GLOBAL const float *RESTRICT traces,
                        GLOBAL float *RESTRICT image) {
    if (thread_index() >= threads) return;
    int i = thread_index(), line = WHOLE_LINES ? i : i / depth, x = x0 + line / width, y = y0 + line % width;
    int first = WHOLE_LINES ? z0 : z0 + i % depth, end = WHOLE_LINES ? z0 + depth : first + 1;
    for (GLOBAL const Box *box = boxes; box < boxes + count; box++) {
        if (x < box->low[0] || x >= box->high[0] || y < box->low[1] || y >= box->high[1]) continue;
        GLOBAL const float *trace = traces + (index_t)box->detector * plan->samples;
        for (int z = first > box->low[2] ? first : box->low[2]; z < lesser(end, box->high[2]); z++) {
            float earlier, later;
            int sample = near_weights(plan, detectors + box->detector, far, x, y, z, &earlier, &later);
            image[((index_t)x * plan->ny + y) * plan->nz + z] += earlier * trace[sample] + later * trace[sample + 1];
        }
    }
}

// `each` threads a detector, which take turns through the lines of its box.
KERNEL void spread_near(index_t threads, GLOBAL const Plan *RESTRICT plan, int each, GLOBAL const Box *RESTRICT boxes,
                        GLOBAL const Detector *RESTRICT detectors, GLOBAL const float *RESTRICT far,
                        GLOBAL float *RESTRICT traces, GLOBAL const float *RESTRICT image) {
    if (thread_index() >= threads) return;
    GLOBAL const Box *box = boxes + thread_index() / each;
    GLOBAL float *trace = traces + (index_t)box->detector * plan->samples;
    int width = box->high[1] - box->low[1];
    for (int line = thread_index() % each; line < (box->high[0] - box->low[0]) * width; line += each)
        for (int z = box->low[2]; z < box->high[2]; z++) {
            int x = box->low[0] + line / width, y = box->low[1] + line % width;
            float earlier, later, value = image[((index_t)x * plan->ny + y) * plan->nz + z];
            int sample = near_weights(plan, detectors + box->detector, far, x, y, z, &earlier, &later);
#if WHOLE_LINES
            trace[sample] += earlier * value;
            trace[sample + 1] += later * value;
#else
            if (earlier != 0.0f) add_atomically(trace + sample, earlier * value);
            if (later != 0.0f) add_atomically(trace + sample + 1, later * value);
#endif
        }
}

// A thread for each of the first `count` samples of each trace.
KERNEL void keep_far(index_t threads, GLOBAL const Plan *plan, int count, GLOBAL const float *far,
                     GLOBAL float *traces) {
    index_t i = thread_index();
    if (i < threads) traces[i / count * plan->samples + i % count] *= far[i % count];
}

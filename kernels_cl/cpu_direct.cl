// Spread voxel by voxel on a CPU, for grids too thin or small to repay tables, and the gather that is its transpose.

// `round_stretch` for a sphere, with one inverse root in place of a root and a division.
INLINE void sphere_delays(GLOBAL const Plan *plan, GLOBAL const Detector *detector, float dx, float dy, const real *dz,
                          int count, Delay *delays) {
    GLOBAL const Paths *paths = &plan->paths;
    float vx = dx + (detector->x - paths->center[0]), vy = dy + (detector->y - paths->center[1]);
    float height = detector->z - paths->center[2], excess = paths->inside - 1.0f;
    float a = dx * dx + dy * dy + 1e-12f, b = vx * dx + vy * dy, c = vx * vx + vy * vy - paths->size * paths->size;
    real inverses[RUN], distances[RUN], lengths[RUN];
    FOR_RUN(k) {
        real squared = a + dz[k] * dz[k];
        inverses[k] = inverse_root(squared), distances[k] = squared * inverses[k];
    }
    FOR_RUN(k) {
        real vz = dz[k] + height, middle = (b + vz * dz[k]) * inverses[k];
        real reach = root(larger(middle * middle - (c + vz * vz), (real)1e-12f));
        lengths[k] = smaller(middle + reach, distances[k]) - larger(middle - reach, (real)0.0f);
    }
    FOR_RUN(k) {
        real length = distances[k] + excess * larger(lengths[k], (real)0.0f);
        set_delay(plan, length, length * inverses[k], delays + k);
    }
}

// The delays of `count` vectors of column (x, y), whose offsets along z are `dz`.
INLINE void delay_run(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const float *spline,
                      GLOBAL const Blend *blends, int x, int y, const real *dz, int count, Delay *delays) {
    GLOBAL const Paths *paths = &plan->paths;
    float dx = NODE(0, x) - detector->x, dy = NODE(1, y) - detector->y;
    real distances[RUN], stretches[RUN];
    if (PATHS == ROUND && paths->axis[0] * paths->axis[1] * paths->axis[2] != 0.0f) {
        sphere_delays(plan, detector, dx, dy, dz, count, delays);
        return;
    }
    FOR_RUN(k) distances[k] = root((dx * dx + dy * dy + 1e-12f) + dz[k] * dz[k]);
    if (PATHS == SPLINE) {
        Line line;
        spline_line(paths, spline, x, y, blends->first, blends[count - 1].first + blends[count - 1].count, &line);
        FOR_RUN(k) stretches[k] = spline_stretch(blends + k, line.knot + (blends[k].first - blends->first));
    } else if (PATHS == ROUND && paths->axis[2] == 0.0f) {  // the column runs along a cylinder
        real same = stretch_to(paths, detector, (real)dx, (real)dy, (real)0.0f);
        FOR_RUN(k) stretches[k] = same;
    } else if (PATHS != UNIFORM) {
        FOR_RUN(k) stretches[k] = stretch_to(paths, detector, (real)dx, (real)dy, dz[k]);
    }
    FOR_RUN(k) {
        real stretch = PATHS == UNIFORM ? (real)1.0f : stretches[k];
        set_delay(plan, stretch * distances[k], stretch, delays + k);
    }
}

// Adds one detector to a block of the columns [first, end), each padded to whole vectors, or,
// `backwards`, adds those columns of the image to its trace.
INLINE void visit(const bool backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detector,
                  GLOBAL const float *spline, GLOBAL const Blend *blends, int first, int end, GLOBAL float *trace,
                  GLOBAL real *block, GLOBAL const float *image) {
    int nz = plan->nz, depth = (nz + LANES - 1) / LANES;
    real values[HELD], dz[RUN], tilts[RUN];
    Delay delays[RUN];
    for (int m = 0; m < HELD; m++) values[m] = 0.0f;
    for (int run = 0; run < depth; run += RUN) {
        int count = min(RUN, depth - run), x = first / plan->ny, y = first % plan->ny;
        FOR_RUN(k) dz[k] = NODE(2, RAMP + (float)((run + k) * LANES)) - detector->z;
        if (WEIGHTING == COSINE) FOR_RUN(k) tilts[k] = detector->n[2] * dz[k];
        for (int column = first; column < end; column++) {
            real dx = NODE(0, x) - detector->x, dy = NODE(1, y) - detector->y;
            real level = weight(plan, detector, 0, dx, dy, (real)0.0f);
            GLOBAL real *sums = block + (column - first) * depth + run;
            delay_run(plan, detector, spline, blends + run, x, y, dz, count, delays);
#define VOXEL_WEIGHT(m) (WEIGHTING == COSINE && !BEAM ? level + tilts[k] : weight(plan, detector, m, dx, dy, dz[k]))
            FOR_RUN(k) {
                if (backwards) {
                    int z = (run + k) * LANES;
                    real value = load_some(image + (index_t)column * nz + z, nz - z);
                    for (int m = 0; m < CHANNELS; m++) values[m] = VOXEL_WEIGHT(m) * value;
                    add_trace(plan, trace, delays + k, values);
                } else {
                    real sum = sums[k];
                    read_trace(plan, trace, delays + k, values);
                    for (int m = 0; m < CHANNELS; m++) sum += beam_term(&plan->beam, VOXEL_WEIGHT(m), values[m]);
                    sums[k] = sum;
                }
            }
            if (++y == plan->ny) y = 0, x++;
        }
    }
}

// A task takes `span` columns, one detector after the other, so that each trace stays in cache.
KERNEL void gather_direct(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Detector *restrict detectors, GLOBAL const float *restrict splines,
                          GLOBAL const Blend *restrict blends, int span, GLOBAL float *restrict traces,
                          GLOBAL real *restrict blocks, GLOBAL float *restrict image) {
    int columns = plan->nx * plan->ny, depth = (plan->nz + LANES - 1) / LANES;
    GLOBAL real *block = blocks + thread_index() * span * depth;
    FOR_EACH_TASK(task, (columns + span - 1) / span) {
        int first = task * span, end = min(first + span, columns);
        for (int i = 0; i < span * depth; i++) block[i] = 0.0f;
        for (int q = 0; q < count; q++)
            visit(false, plan, detectors + q, splines + q * spline_size(&plan->paths), blends, first, end,
                  traces + q * trace_size(plan), block, image);
        for (int column = first, i = 0; column < end; column++)
            for (int z = 0; z < plan->nz; z += LANES)
                add_some(image + (index_t)column * plan->nz + z, plan->nz - z, block[i++]);
    }
}

// Each task takes a detector, with the work item's own trace of `scratch`, so it needs no atomics.
KERNEL void spread_direct(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                          GLOBAL const Detector *restrict detectors, GLOBAL const float *restrict splines,
                          GLOBAL const Blend *restrict blends, GLOBAL float *restrict scratch,
                          GLOBAL float *restrict traces, GLOBAL float *restrict image) {
    GLOBAL float *pairs = scratch + thread_index() * 2 * trace_size(plan);
    FOR_EACH_TASK(q, count) {
        visit(true, plan, detectors + q, splines + q * spline_size(&plan->paths), blends, 0, plan->nx * plan->ny,
              pairs, 0, image);
        fold(plan, pairs, traces + q * trace_size(plan));
    }
}

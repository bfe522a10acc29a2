// Gather voxel by voxel on a CPU, from cubic traces. Those are coarse enough that all the samples of a
// small patch of voxels lie in a vector or two, so permutes take the place of scalar lookups.
// A patch is PATCH_Y by PATCH_Z voxels, one for each lane, and a task as many patches.
#if CUBIC

#define PATCH_Z 4
#define PATCH_Y (LANES / PATCH_Z)
#define PATCH_RADIUS (LANES == 16 ? 2.13f : 1.59f)

#ifdef __clang__
#define permute(values, lanes) __builtin_shufflevector(values, lanes)  // PoCL's `shuffle` goes lane by lane
#else
#define permute(values, lanes) shuffle(values, JOIN(as_uint, LANES)(lanes))
#endif

// The trace at positions within its first `windows` vectors. It loads that far, whatever the trace's length.
INLINE real read_patch(GLOBAL const Plan *plan, GLOBAL const float *trace, int windows, real position) {
    real taps[TAPS], weights[TAPS];
    whole at = to_whole(position);
    weigh_taps(plan, position - to_real(at), weights);
#pragma unroll
    for (int t = 0; t < TAPS; t++) taps[t] = permute(*(GLOBAL const loose_real *)(trace + t), at);
#pragma nounroll
    for (int window = 1; window < windows; window++) {
        trace += LANES, at -= LANES;
#pragma unroll
        for (int t = 0; t < TAPS; t++)
            taps[t] = at < 0 ? taps[t] : permute(*(GLOBAL const loose_real *)(trace + t), at);
    }
    return (weights[0] * taps[0] + weights[1] * taps[1]) + (weights[2] * taps[2] + weights[3] * taps[3]);
}

// Adds a detector to the patches whose middles lie at (x, y, z). Only those take a square root: a voxel's
// distance is d √(1 + 2e), by a series that is good to rounding from CUBIC_CLEARANCE on.
INLINE void visit_patches(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const float *trace,
                          int windows, float x, real y, real z, real lane_y, real lane_z, Values *sums) {
    real dx = x - detector->x, unused, half_square = 0.5f * (lane_y * lane_y + lane_z * lane_z);
    Values dy = {y - detector->y}, dz = {z - detector->z};
    real squared = larger(dx * dx + dy.all * dy.all + dz.all * dz.all, (real)1.0f), distance = sqrt(squared);
    Indices base = {max(locate_sample(plan, distance - PATCH_RADIUS, &unused) - 1, (whole)0)};  // one for rounding
    Values middle = {(distance - plan->start) * plan->per_step - to_real(base.all)};
    Values inverse = {1.0f / squared}, scale = {distance * plan->per_step};
    Values factor = {weight(plan, detector, 0, dx, dy.all, dz.all)};
    real tilt = WEIGHTING == NONE ? (real)0.0f : weight(plan, detector, 0, (real)0.0f, lane_y, lane_z);
    real positions[LANES];
    for (int p = 0; p < LANES; p++) {
        real e = (half_square + dy.lane[p] * lane_y + dz.lane[p] * lane_z) * inverse.lane[p];
        positions[p] = middle.lane[p] + scale.lane[p] * e * (1.0f + e * (-0.5f + e * (0.5f - 0.625f * e)));
    }
#pragma nounroll
    for (int p = 0; p < LANES; p++) {  // a loop of its own, since shorter chains overlap better
        real value = read_patch(plan, trace + base.lane[p], windows, positions[p]);
        if (BEAM)
            sums[p].all += beam_term(
                &plan->beam, weight(plan, detector, 0, dx, dy.lane[p] + lane_y, dz.lane[p] + lane_z), value);
        else
            sums[p].all += WEIGHTING == NONE ? value : (factor.lane[p] + tilt) * value;
        fetch_early(trace + trace_size(plan) + base.lane[p] + LANES / 2);
    }
}

KERNEL void gather_patches(index_t threads, GLOBAL const Plan *restrict plan, GLOBAL int *counter, int count,
                           GLOBAL const Detector *restrict detectors, int windows, GLOBAL const float *restrict traces,
                           GLOBAL float *restrict image) {
    int across = (plan->ny - 1) / (PATCH_Y * PATCH_Y) + 1, down = (plan->nz - 1) / (PATCH_Z * PATCH_Z) + 1;
    real lane_y = to_real(to_whole(RAMP) / PATCH_Z), lane_z = RAMP - PATCH_Z * lane_y;
    float middle_y = 0.5f * (PATCH_Y - 1), middle_z = 0.5f * (PATCH_Z - 1);
    FOR_EACH_TASK(task, plan->nx * across * down) {
        int x = task / down / across;
        Values y = {PATCH_Y * (lane_y + (float)(task / down % across * PATCH_Y))};  // of each patch's corner
        Values z = {PATCH_Z * (lane_z + (float)(task % down * PATCH_Z))}, sums[LANES];
        for (int p = 0; p < LANES; p++) sums[p].all = 0.0f;
        for (int q = 0; q < count; q++)
            visit_patches(plan, detectors + q, traces + q * trace_size(plan), windows, x, y.all + middle_y,
                          z.all + middle_z, lane_y - middle_y, lane_z - middle_z, sums);
        for (int p = 0; p < LANES; p++)
            for (int l = 0; l < LANES; l++) {
                int j = (int)y.lane[p] + l / PATCH_Z, k = (int)z.lane[p] + l % PATCH_Z;
                if (j < plan->ny && k < plan->nz) image[((index_t)x * plan->ny + j) * plan->nz + k] += sums[p].lane[l];
            }
    }
}

#endif

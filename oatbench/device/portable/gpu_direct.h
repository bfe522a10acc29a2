// Reading and adding to traces [detector][sample][channel] on a GPU, and the sums without tables.

INLINE index_t trace_sample(GLOBAL const Plan *plan, int detector, int sample) {
    return ((index_t)detector * plan->samples + sample) * plan->stride;
}

INLINE float read_sample(GLOBAL const Plan *plan, GLOBAL const float *at, float fraction) {
    return at[0] + fraction * (at[plan->stride] - at[0]);
}

INLINE void add_sample(GLOBAL const Plan *plan, GLOBAL float *at, float fraction, float value) {
    add_atomically(at, value - fraction * value);
    add_atomically(at + plan->stride, fraction * value);
}

// A thread's voxel, in up to FRAMES of the frames.
typedef struct { float x, y, z; int first, held; index_t voxels, at; } Share;

INLINE Share own_share(GLOBAL const Plan *plan, int frames) {
    Share share;
    share.voxels = (index_t)plan->nx * plan->ny * plan->nz;
    share.first = FRAMES > 1 ? thread_index() / share.voxels * FRAMES : 0;
    share.held = FRAMES > 1 ? frames - share.first : 1;
    int i = thread_index() - share.first / FRAMES * share.voxels;
    share.x = i / plan->nz / plan->ny, share.y = i / plan->nz % plan->ny, share.z = i % plan->nz;
    share.at = share.first * share.voxels + i;
    return share;
}

// `knots` has those of the voxel along each axis.
INLINE float spline_stretch(GLOBAL const Paths *paths, GLOBAL const float *spline, const Knots *knots) {
    float sum = 1.0f;
#pragma unroll
    for (int i = 0; i < 16; i++) {
        GLOBAL const float *line = spline + (knots[0].at[i / 4] * paths->counts[1] + knots[1].at[i % 4]) * paths->counts[2];
        float value = 0.0f;
#pragma unroll
        for (int k = 0; k < 4; k++) value += knots[2].weights[k] * line[knots[2].at[k]];
        sum += knots[0].weights[i / 4] * knots[1].weights[i % 4] * value;
    }
    return sum;
}

// Adds all detectors to a thread's share or, `backwards`, adds that to their traces. Its delays and weights serve all of
// its frames.
INLINE void visit_voxel(const int backwards, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                        GLOBAL const float *splines, int count, int frames, GLOBAL float *traces, GLOBAL float *image) {
    Share own = own_share(plan, frames);
    GLOBAL const Paths *paths = &plan->paths;
    float x = NODE(0, own.x), y = NODE(1, own.y), z = NODE(2, own.z);
    float values[FRAMES], taps[4], fraction;
    Knots knots[3];
    if (PATHS == SPLINE)
        knots[0] = knots_at(paths, 0, own.x), knots[1] = knots_at(paths, 1, own.y), knots[2] = knots_at(paths, 2, own.z);
#pragma unroll
    for (int f = 0; f < FRAMES; f++) values[f] = backwards && f < own.held ? image[own.at + f * own.voxels] : 0.0f;
    for (int turn = 0; turn < count; turn++) {
        // Backwards, neighbours take different traces, so that atomics rarely collide.
        int q = backwards ? (turn + (int)(own.at % count)) % count : turn;
        float dx = x - detectors[q].x, dy = y - detectors[q].y, dz = z - detectors[q].z;
        float stretch = PATHS == SPLINE ? spline_stretch(paths, splines + q * spline_size(paths), knots)
                                        : stretch_to(paths, detectors + q, dx, dy, dz);
        int sample = locate_sample(plan, stretch * sqrt(dx * dx + dy * dy + dz * dz), &fraction);
        weigh_samples(plan, fraction, taps);
        for (int m = 0; m < plan->channels; m++) {
            float factor = stretch_weight(stretch) * weight(plan, detectors + q, m, dx, dy, dz);
#pragma unroll
            for (int f = 0; f < FRAMES; f++) {
                GLOBAL float *at = traces + trace_sample(plan, (own.first + f) * count + q, sample) + m;
                float blend = 0.0f;
#pragma unroll
                for (int t = 0; t < TRACE_TAPS; t++) {
                    if (f < own.held && backwards) add_atomically(at + t * plan->stride, (factor * taps[t]) * values[f]);
                    if (!BEAM && f < own.held && !backwards) values[f] += (factor * taps[t]) * at[t * plan->stride];
                    if (BEAM && f < own.held && !backwards) blend += taps[t] * at[t * plan->stride];
                }
                if (BEAM && !backwards) values[f] += beam_term(&plan->beam, factor, blend);
            }
        }
    }
#pragma unroll
    for (int f = 0; f < FRAMES; f++)
        if (f < own.held && !backwards) image[own.at + f * own.voxels] += values[f];
}

KERNEL void gather_direct(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                          GLOBAL const float *splines, int count, int frames, GLOBAL float *traces, GLOBAL float *image) {
    if (thread_index() < threads) visit_voxel(0, plan, detectors, splines, count, frames, traces, image);
}

KERNEL void spread_direct(index_t threads, GLOBAL const Plan *plan, GLOBAL const Detector *detectors,
                          GLOBAL const float *splines, int count, int frames, GLOBAL float *traces, GLOBAL float *image) {
    if (thread_index() < threads) visit_voxel(1, plan, detectors, splines, count, frames, traces, image);
}

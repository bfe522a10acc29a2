// The sums without tables on a GPU. A batch's traces are [frame][detector].

#if CUBIC
// Each thread takes a sample, and gives the polynomial that the trace follows from there. Gather then needs one load
// and no weights.
KERNEL void expand_traces(LAUNCHED, int count, GLOBAL const float *RESTRICT traces,
                          GLOBAL float4 *RESTRICT polynomials) {
    unsigned int i = OWN_THREAD;
    if (i >= count) return;
    Four polynomial = {{0.0f, 0.0f, 0.0f, 0.0f}};
#pragma unroll
    for (int tap = 0; tap < TAPS; tap++) {
        float sample = i % plan->samples + tap < plan->samples ? traces[i + tap] : 0.0f;
#pragma unroll
        for (int power = 0; power < TAPS; power++) polynomial.one[power] += piece(tap, power) * sample;
    }
    polynomials[i] = polynomial.all;
}

typedef float4 Entry;

INLINE float read_trace(GLOBAL const Plan *plan, GLOBAL const Entry *entry, float fraction) {
    Four polynomial = {*entry};
    return polynomial.one[0] +
           fraction * (polynomial.one[1] + fraction * (polynomial.one[2] + fraction * polynomial.one[3]));
}
#else
typedef float Entry;

INLINE float read_trace(GLOBAL const Plan *plan, GLOBAL const Entry *entry, float fraction) {
    return entry[0] + fraction * (entry[CHANNELS] - entry[0]);
}
#endif

KERNEL void IN_GROUPS(PATHS || BEAM || WEIGHTING == SIR || FRAMES > 1 ? 2 : 3)
    gather_direct(LAUNCHED, int order, int count, int frames, GLOBAL const Detector *RESTRICT detectors,
                  GLOBAL const float *RESTRICT splines, GLOBAL const Entry *RESTRICT traces,
                  GLOBAL float *RESTRICT image) {
    Share own = own_share(plan, OWN_GROUP, order, frames);
    if (!own.frames) return;
    float sums[VOXELS][FRAMES] = {{0.0f}}, stretches[VOXELS];
    unsigned int per_frame = trace_sample(plan, count, 0), starts[FRAMES];
#pragma unroll
    for (int f = 0; f < FRAMES; f++) starts[f] = (own.first_frame + lesser(f, own.frames - 1)) * per_frame;
#pragma unroll 1
    for (int q = 0; q < count; q++) {
        GLOBAL const Detector *detector = detectors + q;
        stretch_paths(&plan->paths, detector, splines + q * spline_size(&plan->paths), &own, stretches);
        float dx = own.x - detector->x, dy = own.y - detector->y, across = dx * dx + dy * dy;
#pragma unroll
        for (int v = 0; v < VOXELS; v++) {
            float dz = own.z[v] - detector->z, fraction;
            int sample = find_sample(plan, stretches[v] * distance_from(across + dz * dz), &fraction);
            unsigned int entry = (q * plan->samples + sample) * CHANNELS;
            for (int m = 0; m < CHANNELS; m++) {
                float factor = stretch_weight(stretches[v]) * weight(plan, detector, m, dx, dy, dz);
#pragma unroll
                for (int f = 0; f < FRAMES; f++)
                    sums[v][f] +=
                        beam_term(&plan->beam, factor, read_trace(plan, traces + (starts[f] + entry + m), fraction));
            }
        }
    }
#pragma unroll
    for (int v = 0; v < VOXELS; v++)
#pragma unroll
        for (int f = 0; f < FRAMES; f++)
            if (holds(plan, &own, v, f)) image[place_in_image(plan, &own, v, f)] += sums[v][f];
}

// Spread first adds a brick up in a window of each trace, in local memory. It does so in whole numbers, which a GPU
// adds atomically in one step. The window then goes to the trace in neighbouring atomic adds.
#define WINDOW (2048 / FRAMES)  // values for each frame
#define LARGEST_SUM 1e9f

// Each frame's unit, in which the magnitudes of the whole brick add up to LARGEST_SUM. `scratch` is left undefined.
INLINE void find_units(float values[VOXELS][FRAMES], IN_LOCAL int *scratch, IN_LOCAL float *units) {
    int own = local_index();
#pragma unroll
    for (int f = 0; f < FRAMES; f++) {
        float sum = 0.0f;
#pragma unroll
        for (int v = 0; v < VOXELS; v++) sum += fabs(values[v][f]) * (1.0f / 4096);  // so that the total is finite
        scratch[f * GROUP + own] = bits_of(sum);
    }
    wait_for_group();
    if (own < FRAMES) {
        float total = 0.0f;
        for (int i = 0; i < GROUP; i++) total += float_of(scratch[own * GROUP + i]);
        units[own] = fmax(total * (4096 / LARGEST_SUM), 2e-38f);
    }
    wait_for_group();
}

// The first sample of a detector's window, and in `largest` a bound on its weights in the brick.
INLINE int place_window(GLOBAL const Plan *plan, GLOBAL const Detector *detector, const Share *own, int span,
                        float *largest) {
    GLOBAL const Paths *paths = &plan->paths;
    float dx = own->middle[0] - detector->x, dy = own->middle[1] - detector->y, dz = own->middle[2] - detector->z;
    float distance = rough_root(dx * dx + dy * dy + dz * dz), fraction;
    float stretch = PATHS == SPLINE ? 0.5f * (paths->least + paths->most) : stretch_to(paths, detector, dx, dy, dz);
    *largest = (WEIGHTING == COSINE ? distance + own->radius + NEAREST : 1.0f) * stretch_weight(paths->most);
    return find_sample(plan, stretch * distance, &fraction) - (span - TRACE_TAPS) / 2;
}

// A window has `span` samples. What a medium moves beyond it goes straight to the trace.
KERNEL void IN_GROUPS(PATHS == SPLINE ? 1 : 2) spread_direct(LAUNCHED, int order, int count, int frames, int span,
                                       GLOBAL const Detector *RESTRICT detectors, GLOBAL const float *RESTRICT splines,
                                       GLOBAL float *RESTRICT traces, GLOBAL const float *RESTRICT image) {
    LOCAL int windows[2 * FRAMES * WINDOW];  // one set is emptied while the other fills
    LOCAL float units[FRAMES];
    Share own = own_share(plan, OWN_GROUP, order, frames);
    float values[VOXELS][FRAMES], stretches[VOXELS];
#pragma unroll
    for (int v = 0; v < VOXELS; v++)
#pragma unroll
        for (int f = 0; f < FRAMES; f++)
            values[v][f] = holds(plan, &own, v, f) ? image[place_in_image(plan, &own, v, f)] : 0.0f;
    find_units(values, windows, units);
#pragma unroll
    for (int v = 0; v < VOXELS; v++)
#pragma unroll
        for (int f = 0; f < FRAMES; f++) values[v][f] /= units[f];
    for (int i = local_index(); i < 2 * FRAMES * WINDOW; i += GROUP) windows[i] = 0;
    wait_for_group();

    unsigned int per_frame = trace_sample(plan, count, 0);
#pragma unroll 1
    for (int q = 0; q < count; q++) {
        GLOBAL const Detector *detector = detectors + q;
        GLOBAL float *trace = traces + trace_sample(plan, own.first_frame * count + q, 0);
        IN_LOCAL int *window = windows + q % 2 * FRAMES * WINDOW;
        float largest;
        int first = place_window(plan, detector, &own, span, &largest);
        stretch_paths(&plan->paths, detector, splines + q * spline_size(&plan->paths), &own, stretches);
        float dx = own.x - detector->x, dy = own.y - detector->y, across = dx * dx + dy * dy,
              per_largest = 1.0f / largest;
#pragma unroll
        for (int v = 0; v < VOXELS; v++) {
            if (!holds(plan, &own, v, 0)) continue;
            float dz = own.z[v] - detector->z, fraction, taps[4];
            int sample = find_sample(plan, stretches[v] * distance_from(across + dz * dz), &fraction);
            int is_in_window = sample >= first && sample + TRACE_TAPS <= first + span;
            weigh_samples(fraction, taps);
            for (int m = 0; m < CHANNELS; m++) {
                float factor = per_largest * stretch_weight(stretches[v]) * weight(plan, detector, m, dx, dy, dz);
#pragma unroll
                for (int k = 0; k < FRAMES * TRACE_TAPS; k++) {
                    int f = k / TRACE_TAPS, place = (sample + k % TRACE_TAPS) * CHANNELS + m;
                    float share = factor * taps[k % TRACE_TAPS] * values[v][f];
                    if (is_in_window)
                        count_atomically(window + f * WINDOW + (place - first * CHANNELS), nearest_int(share));
                    else if (f < own.frames)
                        add_atomically(trace + f * per_frame + place, share * units[f] * largest);
                }
            }
        }
        wait_for_group();
#pragma unroll 1
        for (int i = local_index(); i < span * CHANNELS; i += GROUP)
#pragma unroll
            for (int f = 0; f < FRAMES; f++) {
                int sum = window[f * WINDOW + i];
                if (!sum) continue;
                window[f * WINDOW + i] = 0;
                add_atomically(trace + f * per_frame + (first * CHANNELS + i), sum * units[f] * largest);
            }
    }
}

// The paper's kernels on a CPU. The sums are those of paper.cl, with LANES voxels or points at a time.

#define BLOCK 8   // vectors of voxels in a work item
#define TONES 16  // frequencies in a work item

// LANES nodes from number `flat` on.
INLINE Point nodes(Shape shape, int flat) {
    int x = flat / shape.nz / shape.ny, y = flat / shape.nz % shape.ny, z = flat % shape.nz;
    Values xs = {(real)x}, ys = {(real)y}, zs = {RAMP + (float)z};
    for (int l = 0, wrapping = z + LANES > shape.nz ? LANES : 0; l < wrapping; l++) {
        xs.lane[l] = x, ys.lane[l] = y, zs.lane[l] = z;
        if (++z == shape.nz && (z = 0, ++y == shape.ny)) y = 0, x++;
    }
    Point r = {xs.all, ys.all, zs.all};
    return r;
}

INLINE float total_of(real values) {
    Values each = {values};
    float sum = 0.0f;
    for (int l = 0; l < LANES; l++) sum += each.lane[l];
    return sum;
}

// The signals have two zeros at each end. `formula` is a constant in each call, so that the loop has no branch.
INLINE void add_detector(const int formula, GLOBAL const Detector *detector, GLOBAL const float *signal, float start,
                         float per_step, int samples, const Point *points, real *sums) {
    real distances[BLOCK], fractions[BLOCK], low, high;
    Indices at[BLOCK];
#pragma nounroll
    for (int b = 0; b < BLOCK; b++) {
        distances[b] = norm_of(offset_from(detector, points[b]));
        at[b].all = sample_before(distances[b], start, per_step, samples, fractions + b) + 2;
    }
#pragma nounroll
    for (int b = 0; b < BLOCK; b++) {
        read_pairs(signal, at + b, &low, &high);
        Point offset = offset_from(detector, points[b]);
        sums[b] += backprojected(formula, detector, offset, distances[b], low, high, fractions[b], per_step);
    }
}

KERNEL void backproject(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors,
                        int count, int formula, float start, float per_step, int samples, GLOBAL const float *signals,
                        GLOBAL float *image) {
    Shape shape = {nx, ny, nz};
    int flat = (first + thread_index()) * (BLOCK * LANES), left = nx * ny * nz - flat;
    Point points[BLOCK];
    real sums[BLOCK];
    for (int b = 0; b < BLOCK; b++) points[b] = nodes(shape, flat + min(b * LANES, left)), sums[b] = 0.0f;
    for (int q = 0; q < count; q++, signals += samples + 4) {
        if (formula == FBP) add_detector(FBP, detectors + q, signals, start, per_step, samples, points, sums);
        if (formula == UBP) add_detector(UBP, detectors + q, signals, start, per_step, samples, points, sums);
        if (formula == DAS) add_detector(DAS, detectors + q, signals, start, per_step, samples, points, sums);
    }
    for (int b = 0; b * LANES < min(left, BLOCK * LANES); b++)
        add_some(image + flat + b * LANES, left - b * LANES, sums[b]);
}

// A ring's integral over the volume or, `backwards`, the transpose of that for `value`. The volume has a border of
// zeros.
INLINE float visit_ring(const bool backwards, GLOBAL const Detector *detector, Ring ring, Shape shape, float value,
                        GLOBAL float *volume) {
    int row = shape.nz + 2, plane = (shape.ny + 2) * row;
    real sum = 0.0f;
    for (int j = 0; j < (int)ring.points; j += LANES) {
        Point r = cap_point(detector, ring, RAMP + (float)j);
        Indices inside = {in_image(r, shape) && RAMP + (float)j < ring.points};
        if (!any(inside.all)) continue;
        r.x = inside.all ? r.x : (real)0.0f, r.y = inside.all ? r.y : (real)0.0f, r.z = inside.all ? r.z : (real)0.0f;
        whole x = to_whole(r.x + 1.0f), y = to_whole(r.y + 1.0f), z = to_whole(r.z + 1.0f);
        x = min(x, (whole)shape.nx), y = min(y, (whole)shape.ny), z = min(z, (whole)shape.nz);
        real u = r.x - to_real(x - 1), v = r.y - to_real(y - 1), w = r.z - to_real(z - 1);
        Indices at = {x * plane + y * row + z};
#pragma unroll
        for (int edge = 0; edge < 4; edge++) {  // the cell's four edges along z
            GLOBAL float *ends = volume + edge / 2 * plane + edge % 2 * row;
            real share = (edge / 2 ? u : 1.0f - u) * (edge % 2 ? v : 1.0f - v), low, high;
            if (backwards) {
                union { real all[2]; float2 lane[LANES]; } pairs;
                share *= ring.area * value;
                zip(share - w * share, w * share, pairs.all, pairs.all + 1);
                for (int l = 0; l < LANES; l++)
                    if (inside.lane[l]) *(GLOBAL loose_pair *)(ends + (uint)at.lane[l]) += pairs.lane[l];
            } else {
                read_pairs(ends, &at, &low, &high);
                sum += inside.all ? share * (low + w * (high - low)) : (real)0.0f;
            }
        }
    }
    return ring.area * total_of(sum);
}

// A work item takes `run` samples of one detector, ring by ring, since rings of one number lie close together.
// A launch has every other run, from number `turn` on. Those share no voxel, so adding to the volume needs no atomics.
KERNEL void visit_caps(index_t threads, int backwards, int turn, int run, int nx, int ny, int nz,
                       GLOBAL const Detector *detectors, int q, float depth, float support, GLOBAL const Ring *rings,
                       GLOBAL const int *offsets, int samples, GLOBAL int *counter, GLOBAL float *data,
                       GLOBAL float *volume) {
    Shape shape = {nx, ny, nz};
    data += (index_t)q * samples;
    FOR_EACH_TASK(task, (samples + 2 * run - 1) / (2 * run))
        for (int first = (2 * task + turn) * run, n = 0, more = 1; more; n++) {
            more = 0;
            for (int k = first; k < min(first + run, samples); k++) {
                GLOBAL const Ring *ring = rings + offsets[k] + n;
                if (offsets[k] + n >= offsets[k + 1] || !ring_in_support(*ring, depth, support)) continue;
                if (backwards)
                    visit_ring(true, detectors + q, *ring, shape, data[k], volume);
                else
                    data[k] += visit_ring(false, detectors + q, *ring, shape, 0.0f, volume);
                more = 1;
            }
        }
}

// A work item takes a detector and TONES frequencies, and adds the voxels from `voxel` to `end`.
KERNEL void spectra(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors, int sir,
                    float a, float b, int frequencies, GLOBAL const Tone *tones, int voxel, int end,
                    GLOBAL const float *image, GLOBAL Complex *data) {
    Shape shape = {nx, ny, nz};
    int bands = (frequencies + TONES - 1) / TONES, low = (first + thread_index()) % bands * TONES;
    int q = (first + thread_index()) / bands, count = min(TONES, frequencies - low);
    Phasor sums[TONES];
    for (int l = 0; l < count; l++) sums[l].re = sums[l].im = 0.0f;
    for (; voxel < end; voxel += min(LANES, end - voxel)) {
        Path path = path_to(detectors + q, nodes(shape, voxel), a, b);
        real values = load_some(image + voxel, end - voxel);
        for (int l = 0; l < count; l++) {
            Phasor h = response(path, tones[low + l].cycles, sir);
            sums[l].re += values * h.re, sums[l].im += values * h.im;
        }
    }
    for (int l = 0; l < count; l++) {
        Complex sum = {total_of(sums[l].re), total_of(sums[l].im)};
        GLOBAL Complex *datum = data + (index_t)q * frequencies + low + l;
        *datum = times_plus(sum, tones[low + l].pulse, *datum);
    }
}

// A work item takes a vector of voxels. The data have been multiplied by the conjugate of the pulse.
KERNEL void spectra_adjoint(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors,
                            int sir, float a, float b, int frequencies, GLOBAL const Tone *tones, int detector, int end,
                            GLOBAL const Complex *data, GLOBAL float *image) {
    Shape shape = {nx, ny, nz};
    int voxel = (first + thread_index()) * LANES;
    Point r = nodes(shape, voxel);
    real sum = 0.0f;
    for (data += (index_t)detector * frequencies; detector < end; detector++) {
        Path path = path_to(detectors + detector, r, a, b);
        for (int l = 0; l < frequencies; l++, data++) {
            Phasor h = response(path, tones[l].cycles, sir);
            sum += data->re * h.re + data->im * h.im;
        }
    }
    add_some(image + voxel, nx * ny * nz - voxel, sum);
}

// The loops of a GPU's thread in the paper's kernels.

INLINE Point node(Shape shape, index_t flat) {
    int i = (int)flat;
    Point r = {(float)(i / shape.nz / shape.ny), (float)(i / shape.nz % shape.ny), (float)(i % shape.nz)};
    return r;
}

// One of the 8 nodes around r, and its trilinear weight. Hardware filtering keeps only 8 bits of
// a weight and would not be the transpose of the scatter, so texels are fetched and weighed here.
INLINE float corner(Point r, int which, int *x, int *y, int *z) {
    *x = (int)(r.x + 1.0f) - 1 + (which >> 2);
    *y = (int)(r.y + 1.0f) - 1 + (which >> 1 & 1);
    *z = (int)(r.z + 1.0f) - 1 + (which & 1);
    return (1.0f - fabs(r.x - *x)) * (1.0f - fabs(r.y - *y)) * (1.0f - fabs(r.z - *z));
}

// The transpose of one sample's cap integral, over every `turns`-th of its rings.
INLINE void scatter_cap(GLOBAL const Detector *detector, GLOBAL const Ring *ring, GLOBAL const Ring *end, int turns,
                        float depth, float support, Shape shape, float value, GLOBAL float *image) {
    for (; ring < end && ring_in_support(*ring, depth, support); ring += turns)
        for (int j = 0; j < (int)ring->points; j++) {
            Point r = cap_point(detector, *ring, (float)j);
            if (!in_image(r, shape)) continue;
#pragma unroll
            for (int which = 0; which < 8; which++) {
                int x, y, z;
                float share = corner(r, which, &x, &y, &z) * ring->area * value;
                if (x >= 0 && x < shape.nx && y >= 0 && y < shape.ny && z >= 0 && z < shape.nz)
                    add_atomically(image + ((index_t)x * shape.ny + y) * shape.nz + z, share);
            }
        }
}

// Adds `count` voxels, from `first` on, to one detector's datum at one frequency.
INLINE void add_voxels(GLOBAL const Detector *detector, Tone tone, Shape shape, int sir, float a, float b, int first,
                       int count, CONSTANT float *values, GLOBAL Complex *datum) {
    Complex sum = {0.0f, 0.0f};
    for (int n = 0; n < count;)
        for (Point r = node(shape, first + n); n < count && r.z < shape.nz; n++, r.z += 1.0f) {
            Complex h = response(path_to(detector, r, a, b), tone.cycles, sir);
            sum.re += values[n] * h.re;
            sum.im += values[n] * h.im;
        }
    sum = times(sum, tone.pulse);
    datum->re += sum.re;
    datum->im += sum.im;
}

// What `count` detectors' spectra add to one voxel.
INLINE float sum_spectra(GLOBAL const Detector *detectors, int count, Point r, int sir, float a, float b,
                         CONSTANT Tone *tones, int frequencies, CONSTANT float *values) {
    float sum = 0.0f;
    for (int q = 0; q < count; q++) {
        Path path = path_to(detectors + q, r, a, b);
        for (int l = 0; l < frequencies; l++) {
            Complex h = times(response(path, tones[l].cycles, sir), tones[l].pulse);
            sum += values[2 * (q * frequencies + l)] * h.re + values[2 * (q * frequencies + l) + 1] * h.im;
        }
    }
    return sum;
}

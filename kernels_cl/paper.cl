// The paper's kernels on a GPU. With IMAGES, signals and volumes are read through the texture path.

#if IMAGES
__constant sampler_t TEXEL = CLK_NORMALIZED_COORDS_FALSE | CLK_ADDRESS_CLAMP | CLK_FILTER_NEAREST;
#define Signals __read_only image2d_t
#define Volume __read_only image3d_t
#define signal_at(q, k) read_imagef(signals, TEXEL, (int2)(k, q)).x
#define voxel_at(x_, y_, z_) read_imagef(volume, TEXEL, (int4)(z_, y_, x_, 0)).x
#else
#define Signals GLOBAL const float *
#define Volume GLOBAL const float *
#define signal_at(q, k) ((uint)(k) < (uint)samples ? signals[(index_t)(q) * samples + (k)] : 0.0f)
#define voxel_at(x, y, z)                                                              \
    ((uint)x < (uint)shape.nx && (uint)y < (uint)shape.ny && (uint)z < (uint)shape.nz \
         ? volume[((index_t)x * shape.ny + y) * shape.nz + z] : 0.0f)
#endif

// Each work item takes a voxel.
KERNEL void backproject(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors,
                        int count, int formula, float start, float per_step, int samples, Signals signals,
                        GLOBAL float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    Shape shape = {nx, ny, nz};
    Point r = node(shape, first + i);
    float sum = 0.0f;
    for (int q = 0; q < count; q++) {
        Point offset = offset_from(detectors + q, r);
        float distance = norm_of(offset), fraction;
        int k = sample_before(distance, start, per_step, samples, &fraction);
        sum += backprojected(formula, detectors + q, offset, distance, signal_at(q, k), signal_at(q, k + 1),
                             fraction, per_step);
    }
    image[first + i] += sum;
}

// Each work item takes a sample. Neighbours hold one time at different detectors, so their caps are of a size.
// A launch adds every `turns`-th ring, from number `turn` on.
KERNEL void radon(index_t threads, index_t first, int turn, int turns, int nx, int ny, int nz,
                  GLOBAL const Detector *detectors, int count, GLOBAL const float *depths, float support,
                  GLOBAL const Ring *rings, GLOBAL const int *offsets, GLOBAL float *data, Volume volume) {
    index_t i = thread_index();
    if (i >= threads) return;
    Shape shape = {nx, ny, nz};
    int q = (first + i) % count, k = (first + i) / count;
    float sum = 0.0f;
    for (int n = offsets[k] + turn; n < offsets[k + 1] && ring_in_support(rings[n], depths[q], support); n += turns) {
        float around = 0.0f;
        for (int j = 0; j < (int)rings[n].points; j++) {
            Point r = cap_point(detectors + q, rings[n], (float)j);
            if (!in_image(r, shape)) continue;
#pragma unroll
            for (int which = 0; which < 8; which++) {
                int x, y, z;
                float share = corner(r, which, &x, &y, &z);
                around += share * voxel_at(x, y, z);
            }
        }
        sum += rings[n].area * around;
    }
    data[first + i] += sum;
}

KERNEL void radon_adjoint(index_t threads, index_t first, int turn, int turns, int nx, int ny, int nz,
                          GLOBAL const Detector *detectors, int count, GLOBAL const float *depths, float support,
                          GLOBAL const Ring *rings, GLOBAL const int *offsets, GLOBAL const float *data,
                          GLOBAL float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    Shape shape = {nx, ny, nz};
    int q = (first + i) % count, k = (first + i) / count;
    scatter_cap(detectors + q, rings + offsets[k] + turn, rings + offsets[k + 1], turns, depths[q], support, shape,
                data[first + i], image);
}

// Each work item takes a detector and frequency; adds the sub-vector of voxels that starts at `voxel`.
KERNEL void spectra(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors,
                    int sir, float a, float b, int frequencies, int voxel, int voxels, GLOBAL Complex *data,
                    __constant Tone *tones, __constant float *subvector) {
    index_t i = thread_index();
    if (i >= threads) return;
    Shape shape = {nx, ny, nz};
    add_voxels(detectors + (first + i) / frequencies, tones[(first + i) % frequencies], shape, sir, a, b, voxel, voxels,
               subvector, data + first + i);
}

// Each work item takes a voxel; adds the sub-vector of spectra that starts at `detector`.
KERNEL void spectra_adjoint(index_t threads, index_t first, int nx, int ny, int nz, GLOBAL const Detector *detectors,
                            int sir, float a, float b, int frequencies, int detector, int count, GLOBAL float *image,
                            __constant Tone *tones, __constant float *subvector) {
    index_t i = thread_index();
    if (i >= threads) return;
    Shape shape = {nx, ny, nz};
    image[first + i] += sum_spectra(detectors + detector, count, node(shape, first + i), sir, a, b, tones, frequencies,
                                    subvector);
}

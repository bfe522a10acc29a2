// The paper's kernels. Launches are one-dimensional, so no axis is tied to a block's size.

#define TONES 1024       // as in oatbench/device/paper.py
#define SUBVECTOR 12288

__constant__ Tone tones[TONES];
__constant__ float subvector[SUBVECTOR];

// The driver promises a zero border only for normalised coordinates, in which texel i of n is centred at (i + 1/2)/n.
INLINE float texel(int i, float per_size) { return (i + 0.5f) * per_size; }

// Each thread takes a voxel.
KERNEL void backproject(index_t threads, index_t first, int nx, int ny, int nz, const Detector *detectors, int count,
                        int formula, float start, float per_step, int samples, cudaTextureObject_t signals,
                        float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    Point r = node(Shape{nx, ny, nz}, first + i);
    float sum = 0.0f, per_width = 1.0f / samples, per_height = 1.0f / count;
    for (int q = 0; q < count; q++) {
        Point offset = offset_from(detectors + q, r);
        float distance = norm_of(offset), fraction;
        int k = sample_before(distance, start, per_step, samples, &fraction);
        float low = tex2D<float>(signals, texel(k, per_width), texel(q, per_height));
        float high = tex2D<float>(signals, texel(k + 1, per_width), texel(q, per_height));
        sum += backprojected(formula, detectors + q, offset, distance, low, high, fraction, per_step);
    }
    image[first + i] += sum;
}

// Each thread takes a sample. Neighbours hold one time at different detectors, so their caps are of a size.
// A launch adds every `turns`-th ring, from number `turn` on.
KERNEL void radon(index_t threads, index_t first, int turn, int turns, int nx, int ny, int nz,
                  const Detector *detectors, int count, const float *depths, float support, const Ring *rings,
                  const int *offsets, float *data, cudaTextureObject_t volume) {
    index_t i = thread_index();
    if (i >= threads) return;
    int q = (first + i) % count, k = (first + i) / count;
    float sum = 0.0f, per_x = 1.0f / nx, per_y = 1.0f / ny, per_z = 1.0f / nz;
    for (int n = offsets[k] + turn; n < offsets[k + 1] && ring_in_support(rings[n], depths[q], support); n += turns) {
        Ring ring = rings[n];
        float around = 0.0f;
        for (int j = 0; j < (int)ring.points; j++) {
            Point r = cap_point(detectors + q, ring, (float)j);
            if (!in_image(r, Shape{nx, ny, nz})) continue;
#pragma unroll
            for (int which = 0; which < 8; which++) {
                int x, y, z;
                float share = corner(r, which, &x, &y, &z);
                around += share * tex3D<float>(volume, texel(z, per_z), texel(y, per_y), texel(x, per_x));
            }
        }
        sum += ring.area * around;
    }
    data[first + i] += sum;
}

KERNEL void radon_adjoint(index_t threads, index_t first, int turn, int turns, int nx, int ny, int nz,
                          const Detector *detectors, int count, const float *depths, float support, const Ring *rings,
                          const int *offsets, const float *data, float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    int q = (first + i) % count, k = (first + i) / count;
    scatter_cap(detectors + q, rings + offsets[k] + turn, rings + offsets[k + 1], turns, depths[q], support,
                Shape{nx, ny, nz}, data[first + i], image);
}

// Each thread takes a detector and frequency; adds the sub-vector of voxels that starts at `voxel`.
KERNEL void spectra(index_t threads, index_t first, int nx, int ny, int nz, const Detector *detectors, int sir, float a,
                    float b, int frequencies, int voxel, int voxels, Complex *data) {
    index_t i = thread_index();
    if (i >= threads) return;
    add_voxels(detectors + (first + i) / frequencies, tones[(first + i) % frequencies], Shape{nx, ny, nz}, sir, a, b,
               voxel, voxels, subvector, data + first + i);
}

// Each thread takes a voxel; adds the sub-vector of spectra that starts at `detector`.
KERNEL void spectra_adjoint(index_t threads, index_t first, int nx, int ny, int nz, const Detector *detectors, int sir,
                            float a, float b, int frequencies, int detector, int count, float *image) {
    index_t i = thread_index();
    if (i >= threads) return;
    image[first + i] += sum_spectra(detectors + detector, count, node(Shape{nx, ny, nz}, first + i), sir, a, b, tones,
                                    frequencies, subvector);
}

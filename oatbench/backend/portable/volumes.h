// A solver's arithmetic on images; oatbench/backend/volumes.py defines it. Compiled with WHOLE_LINES defined:
// a thread takes whole lines of z on a CPU, and on a GPU single voxels, next to its neighbours'.

#define SHAPE int nx, int ny, int nz
#define SPAN (WHOLE_LINES ? nz : 1)
#if WHOLE_LINES && defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed"  // a loop that stays scalar is still right
#define IN_ANY_ORDER _Pragma("clang loop vectorize(assume_safety)")
#else
#define IN_ANY_ORDER
#endif

// Offsets to the next and the previous voxel along x and y. They are zero at a face, and so are the differences.
typedef struct { int z, next_x, next_y, back_x, back_y; } Place;

INLINE Place place(SHAPE, unsigned int i) {
    int x = i / nz / ny, y = i / nz % ny;
    Place found = {(int)(i % nz), x + 1 < nx ? ny * nz : 0, y + 1 < ny ? nz : 0, x ? ny * nz : 0, y ? nz : 0};
    return found;
}

// Runs its body for each of the thread's voxels `i`, which lies at `z` in the line `at`.
#define FOR_EACH_VOXEL(...)                                                                                      \
    if (thread_index() >= threads) return;                                                                       \
    for (index_t start = thread_index() * SPAN; start < (index_t)nx * ny * nz; start += threads * SPAN) {        \
        __attribute__((unused)) Place at = place(nx, ny, nz, start);                                             \
        IN_ANY_ORDER for (int z = at.z; z < at.z + SPAN; z++) {                                                  \
            index_t i = start + z - at.z;                                                                        \
            __VA_ARGS__;                                                                                         \
        }                                                                                                        \
    }

#define DIFFERENCES(image, scale)                                                                                \
    float dx = (scale) * (image[i + at.next_x] - image[i]), dy = (scale) * (image[i + at.next_y] - image[i]);    \
    float dz = z + 1 < nz ? (scale) * (image[i + 1] - image[i]) : 0.0f

KERNEL void fill_zeros(index_t threads, SHAPE, GLOBAL float *target) { FOR_EACH_VOXEL(target[i] = 0.0f) }

// `target` may be either of the others.
KERNEL void combine(index_t threads, SHAPE, GLOBAL float *target, float a, GLOBAL const float *x, float b,
                    GLOBAL const float *y) {
    FOR_EACH_VOXEL(target[i] = a * x[i] + b * y[i])
}

// The sums leave one part for each thread, which the host adds up in double precision.
KERNEL void sum_products(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *x,
                         GLOBAL const float *y) {
    float sum = 0.0f;
    FOR_EACH_VOXEL(sum += (scale * x[i]) * (scale * y[i]))
    parts[thread_index()] = sum;
}

KERNEL void sum_roughness(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *image) {
    float sum = 0.0f;
    FOR_EACH_VOXEL(DIFFERENCES(image, scale); sum += dx * dx + dy * dy + dz * dz)
    parts[thread_index()] = sum;
}

KERNEL void sum_variation(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *image) {
    float sum = 0.0f;
    FOR_EACH_VOXEL(DIFFERENCES(image, scale); sum += sqrt(dx * dx + dy * dy + dz * dz))
    parts[thread_index()] = sum;
}

KERNEL void add_smoothing(index_t threads, SHAPE, GLOBAL float *target, float factor, GLOBAL const float *image) {
    FOR_EACH_VOXEL(
        DIFFERENCES(image, 1.0f);
        float back = (image[i] - image[i - at.back_x]) + (image[i] - image[i - at.back_y]);
        target[i] += factor * (back + (z ? image[i] - image[i - 1] : 0.0f) - (dx + dy + dz)))
}

KERNEL void clip_negative(index_t threads, SHAPE, GLOBAL float *target) {
    FOR_EACH_VOXEL(target[i] = larger(target[i], 0.0f))
}

// The dual's components (u, v, w) are zero at their far faces.
KERNEL void from_dual(index_t threads, SHAPE, GLOBAL float *target, GLOBAL const float *image, float weight,
                      float least, GLOBAL const float *u, GLOBAL const float *v, GLOBAL const float *w) {
    FOR_EACH_VOXEL(
        float back = (at.back_x ? u[i - at.back_x] : 0.0f) + (at.back_y ? v[i - at.back_y] : 0.0f);
        target[i] = larger(image[i] - weight * (back + (z ? w[i - 1] : 0.0f) - (u[i] + v[i] + w[i])), least))
}

KERNEL void step_dual(index_t threads, SHAPE, GLOBAL const float *image, float rate, GLOBAL float *u,
                      GLOBAL float *v, GLOBAL float *w) {
    FOR_EACH_VOXEL(
        DIFFERENCES(image, rate);
        dx += u[i], dy += v[i], dz += w[i];
        float shrink = 1.0f / sqrt(larger(dx * dx + dy * dy + dz * dz, 1.0f));
        u[i] = shrink * dx, v[i] = shrink * dy, w[i] = shrink * dz)
}

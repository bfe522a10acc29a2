// Arithmetic on images and data; oatbench/operators/arrays.py defines it. Compiled with WHOLE_LINES defined:
// a thread takes whole lines of z on a CPU, and on a GPU single voxels, next to its neighbours'.

#define SHAPE int nx, int ny, int nz
#define PER_EDGE float per_x, float per_y, float per_z  // 1 over the voxel's edges
#define SPAN (WHOLE_LINES ? nz : 1)
#if WHOLE_LINES && defined(__clang__)
#define IN_ANY_ORDER _Pragma("clang loop vectorize(assume_safety)")
#else
#define IN_ANY_ORDER
#endif

// Offsets to the next and the previous voxel along x and y. They are zero at a face, and so are the differences.
typedef struct { int line, z, next_x, next_y, back_x, back_y; } Place;

INLINE Place place(SHAPE, unsigned int i) {
    int x = i / nz / ny, y = i / nz % ny;
    Place found = {(int)(i / nz), (int)(i % nz), x + 1 < nx ? ny * nz : 0, y + 1 < ny ? nz : 0,
                   x ? ny * nz : 0, y ? nz : 0};
    return found;
}

// Loops over the thread's voxels `i`, each of which lies at `z` in the line `at`. END_FOR closes it.
#define FOR_EACH_VOXEL                                                                                           \
    if (thread_index() >= threads) return;                                                                       \
    for (index_t start = thread_index() * SPAN; start < (index_t)nx * ny * nz; start += threads * SPAN) {        \
        Place at = place(nx, ny, nz, start);                                                                     \
        IN_ANY_ORDER for (int z = at.z; z < at.z + SPAN; z++) {                                                  \
            index_t i = start + z - at.z;
#define END_FOR }}

#define DIFFERENCES(image, scale)                                                                                \
    float dx = (scale) * per_x * (image[i + at.next_x] - image[i]);                                              \
    float dy = (scale) * per_y * (image[i + at.next_y] - image[i]);                                              \
    float dz = z + 1 < nz ? (scale) * per_z * (image[i + 1] - image[i]) : 0.0f

// `target` may be either of the others.
KERNEL void combine(index_t threads, SHAPE, GLOBAL float *target, float a, GLOBAL const float *x, float b,
                    GLOBAL const float *y) {
    FOR_EACH_VOXEL target[i] = a * x[i] + b * y[i]; END_FOR
}

// Copies one of the arrays that lie one after another in `source` to such a place in `target`.
KERNEL void copy_frame(index_t threads, SHAPE, GLOBAL float *target, int to, GLOBAL const float *source, int from) {
    index_t size = (index_t)nx * ny * nz;
    FOR_EACH_VOXEL target[to * size + i] = source[from * size + i]; END_FOR
}

// Copies from an array whose axes are in another order. The steps are its own, along the axes of `target`.
KERNEL void turn(index_t threads, SHAPE, GLOBAL float *target, float factor, GLOBAL const float *source, int step_x,
                 int step_y, int step_z) {
    FOR_EACH_VOXEL target[i] = factor * source[at.line / ny * step_x + at.line % ny * step_y + z * step_z]; END_FOR
}

// Each line has `coarse` values, and each z blends `taps` of them from first[z] on.
KERNEL void multiply_smooth(index_t threads, SHAPE, GLOBAL float *target, int coarse, int taps,
                            GLOBAL const float *values, GLOBAL const int *first, GLOBAL const float *weights) {
    FOR_EACH_VOXEL
        GLOBAL const float *value = values + (index_t)at.line * coarse + first[z];
        float factor = 0.0f;
        for (int t = 0; t < taps; t++) factor += weights[z * taps + t] * value[t];
        target[i] *= factor;
    END_FOR
}

// As a ratio, since the squares could leave the range of a float.
KERNEL void join_magnitudes(index_t threads, SHAPE, GLOBAL float *target, GLOBAL const float *other) {
    FOR_EACH_VOXEL
        float a = fabs(target[i]), b = fabs(other[i]), ratio = smaller(a, b) / larger(larger(a, b), 1e-37f);
        target[i] = larger(a, b) * sqrt(1.0f + ratio * ratio);
    END_FOR
}

// The sums leave one part for each thread. `add_parts` joins those until they are few.
KERNEL void sum_products(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *x,
                         GLOBAL const float *y) {
    float sum = 0.0f;
    FOR_EACH_VOXEL sum += (scale * x[i]) * (scale * y[i]); END_FOR
    parts[thread_index()] = sum;
}

KERNEL void sum_roughness(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *image,
                          PER_EDGE) {
    float sum = 0.0f;
    FOR_EACH_VOXEL
        DIFFERENCES(image, scale);
        sum += dx * dx + dy * dy + dz * dz;
    END_FOR
    parts[thread_index()] = sum;
}

KERNEL void sum_variation(index_t threads, SHAPE, GLOBAL float *parts, float scale, GLOBAL const float *image,
                          PER_EDGE) {
    float sum = 0.0f;
    FOR_EACH_VOXEL
        DIFFERENCES(image, scale);
        sum += sqrt(dx * dx + dy * dy + dz * dz);
    END_FOR
    parts[thread_index()] = sum;
}

// By Kahan's compensated sum.
KERNEL void add_parts(index_t threads, SHAPE, GLOBAL float *fewer, int count, GLOBAL const float *parts) {
    if (thread_index() >= threads) return;
    float sum = 0.0f, lost = 0.0f;
    for (index_t i = thread_index(); i < count; i += threads) {
        float term = parts[i] - lost, next = sum + term;
        lost = (next - sum) - term;
        sum = next;
    }
    fewer[thread_index()] = sum;
}

KERNEL void add_smoothing(index_t threads, SHAPE, GLOBAL float *target, float factor, GLOBAL const float *image,
                          PER_EDGE) {
    FOR_EACH_VOXEL
        DIFFERENCES(image, 1.0f);
        float back_x = per_x * (image[i] - image[i - at.back_x]);
        float back_y = per_y * (image[i] - image[i - at.back_y]);
        float back_z = z ? per_z * (image[i] - image[i - 1]) : 0.0f;
        target[i] += factor * (per_x * (back_x - dx) + per_y * (back_y - dy) + per_z * (back_z - dz));
    END_FOR
}

KERNEL void clip_negative(index_t threads, SHAPE, GLOBAL float *target) {
    FOR_EACH_VOXEL target[i] = larger(target[i], 0.0f); END_FOR
}

// The dual's components (u, v, w) are zero at their far faces.
KERNEL void from_dual(index_t threads, SHAPE, GLOBAL float *target, GLOBAL const float *image, float weight,
                      float least, GLOBAL const float *u, GLOBAL const float *v, GLOBAL const float *w, PER_EDGE) {
    FOR_EACH_VOXEL
        float along_x = (at.back_x ? u[i - at.back_x] : 0.0f) - u[i];
        float along_y = (at.back_y ? v[i - at.back_y] : 0.0f) - v[i];
        float along_z = (z ? w[i - 1] : 0.0f) - w[i];
        target[i] = larger(image[i] - weight * (per_x * along_x + per_y * along_y + per_z * along_z), least);
    END_FOR
}

KERNEL void step_dual(index_t threads, SHAPE, GLOBAL const float *image, float rate, GLOBAL float *u,
                      GLOBAL float *v, GLOBAL float *w, PER_EDGE) {
    FOR_EACH_VOXEL
        DIFFERENCES(image, rate);
        dx += u[i], dy += v[i], dz += w[i];
        float shrink = 1.0f / sqrt(larger(dx * dx + dy * dy + dz * dz, 1.0f));
        u[i] = shrink * dx, v[i] = shrink * dy, w[i] = shrink * dz;
    END_FOR
}

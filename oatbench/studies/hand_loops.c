// Backprojections as an expert would write them by hand: AVX2, every core, linear interpolation, and no tables.
// They are the baseline for our fast kernels. Lengths are in samples, and nothing is checked here.
#include <immintrin.h>
#include <math.h>

enum { BRICK = 8, REACH = 7, BRICKS = 64, FRAMES = 64, VOXELS = 1024, BUNDLE = 8 };
#define LESSER(a, b) ((a) < (b) ? (a) : (b))

typedef struct {
    int points, voxels, detectors, samples;  // `points` are the voxels in bricks, with some repeated to fill those
    const float *x, *y, *z;
    const int *voxel_of_point;
    const float (*positions)[3], (*weighted_normals)[3];
} Scan;

// Two permutes and a blend pick from 16 neighbouring samples, in less time than a gather takes.
static inline __m256 pick(const float *window, __m256i index) {
    __m256 is_upper = _mm256_castsi256_ps(_mm256_slli_epi32(index, 28));
    __m256 lower = _mm256_permutevar8x32_ps(_mm256_loadu_ps(window), index);
    __m256 upper = _mm256_permutevar8x32_ps(_mm256_loadu_ps(window + 8), index);
    return _mm256_blendv_ps(lower, upper, is_upper);
}

// A brick's delays lie within REACH of its first.
static inline __m256 interpolate(const float *trace, __m256 delays) {
    int start = (int)delays[0] - REACH;
    __m256i sample = _mm256_cvttps_epi32(delays);
    __m256i index = _mm256_sub_epi32(sample, _mm256_set1_epi32(start));
    __m256 before = pick(trace + start, index);
    __m256 after = pick(trace + start + 1, index);
    return before + (delays - _mm256_cvtepi32_ps(sample)) * (after - before);
}

void universal_backprojection(const Scan *given, const float *traces, float *restrict at_points) {
    const Scan scan = *given;
#pragma omp parallel for schedule(dynamic) firstprivate(scan)
    for (int first = 0; first < scan.points; first += BRICK * BRICKS) {
        int bricks = LESSER((scan.points - first) / BRICK, BRICKS);
        const float *x = scan.x + first, *y = scan.y + first, *z = scan.z + first;
        __m256 sums[BRICKS] = {0}, solid_angles[BRICKS] = {0}, delays[BRICKS], shares[BRICKS];
        for (int q = 0; q < scan.detectors; q++) {
            const float *position = scan.positions[q], *normal = scan.weighted_normals[q];
            // Two short loops overlap the roots' latency better than one long one.
            for (int b = 0; b < bricks; b++) {
                __m256 dx = _mm256_loadu_ps(x + BRICK * b) - position[0];
                __m256 dy = _mm256_loadu_ps(y + BRICK * b) - position[1];
                __m256 dz = _mm256_loadu_ps(z + BRICK * b) - position[2];
                __m256 square = dx * dx + dy * dy + dz * dz;
                __m256 per_distance = _mm256_rsqrt_ps(square);
                __m256 ahead = normal[0] * dx + normal[1] * dy + normal[2] * dz;
                delays[b] = _mm256_sqrt_ps(square);
                shares[b] = ahead * per_distance * per_distance * per_distance;
                solid_angles[b] += shares[b];
            }
            const float *trace = traces + (long)q * scan.samples;
            for (int b = 0; b < bricks; b++) sums[b] += shares[b] * interpolate(trace, delays[b]);
        }
        for (int b = 0; b < bricks; b++) _mm256_storeu_ps(at_points + first + BRICK * b, sums[b] / solid_angles[b]);
    }
}

// From [frame][detector][sample] to [detector][sample][frame], in blocks that stay in the cache.
static void interleave(const Scan scan, const float *frames, float *restrict interleaved) {
#pragma omp parallel for firstprivate(scan)
    for (int q = 0; q < scan.detectors; q++)
        for (int first = 0; first < scan.samples; first += 64)
            for (int frame = 0; frame < FRAMES; frame++) {
                const float *signal = frames + ((long)frame * scan.detectors + q) * scan.samples;
                float *own = interleaved + (long)q * scan.samples * FRAMES + frame;
                for (int t = first; t < LESSER(first + 64, scan.samples); t++) own[(long)t * FRAMES] = signal[t];
            }
}

// FRAMES frames share each delay. The number of detectors is a multiple of BUNDLE.
void delay_and_sum_series(const Scan *given, const float *frames, float *restrict interleaved, float *images) {
    const Scan scan = *given;
    interleave(scan, frames, interleaved);
#pragma omp parallel for schedule(dynamic) firstprivate(scan)
    for (int first = 0; first < scan.points; first += VOXELS) {
        int count = LESSER(scan.points - first, VOXELS);
        const float *x = scan.x + first, *y = scan.y + first, *z = scan.z + first;
        int rows[BUNDLE][VOXELS];
        float fractions[BUNDLE][VOXELS];
        __m256 sums[VOXELS][FRAMES / 8] = {0};
        for (int bundle = 0; bundle < scan.detectors; bundle += BUNDLE) {
            for (int k = 0; k < BUNDLE; k++) {
                const float *position = scan.positions[bundle + k];
#pragma omp simd
                for (int i = 0; i < count; i++) {
                    float dx = x[i] - position[0], dy = y[i] - position[1], dz = z[i] - position[2];
                    float delay = sqrtf(dx * dx + dy * dy + dz * dz);
                    rows[k][i] = FRAMES * ((bundle + k) * scan.samples + (int)delay);
                    fractions[k][i] = delay - (int)delay;
                }
            }
            for (int i = 0; i < count; i++) {
                __m256 in_registers[FRAMES / 8];
                for (int v = 0; v < FRAMES / 8; v++) in_registers[v] = sums[i][v];
                for (int k = 0; k < BUNDLE; k++) {
                    const float *before = interleaved + rows[k][i], *after = before + FRAMES;
                    __m256 fraction = _mm256_set1_ps(fractions[k][i]);
                    __m256 rest = 1.0f - fraction;
                    for (int v = 0; v < FRAMES / 8; v++) {
                        in_registers[v] += rest * _mm256_loadu_ps(before + 8 * v);
                        in_registers[v] += fraction * _mm256_loadu_ps(after + 8 * v);
                    }
                }
                for (int v = 0; v < FRAMES / 8; v++) sums[i][v] = in_registers[v];
            }
        }
        for (int frame = 0; frame < FRAMES; frame++) {
            float *image = images + (long)frame * scan.voxels;
            for (int i = 0; i < count; i++) image[scan.voxel_of_point[first + i]] = sums[i][frame / 8][frame % 8];
        }
    }
}

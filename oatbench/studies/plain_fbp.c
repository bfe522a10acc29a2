// The paper's FBP sum as anyone would write it for a CPU, left to the compiler to vectorise. Lengths are in voxels.
// It is the yardstick for our own paper kernel. Each signal has two zeros at each end.
#include <math.h>

void backproject(int nx, int ny, int nz, int detectors, int samples, float start, float per_step,
                 const float *restrict positions, const float *restrict signals, float *restrict image) {
#pragma omp parallel for schedule(dynamic, 16)
    for (int column = 0; column < nx * ny; column++)
        for (int q = 0; q < detectors; q++) {
            const float *signal = signals + (long)q * (samples + 4);
            float dx = column / ny - positions[3 * q], dy = column % ny - positions[3 * q + 1];
            float *sums = image + (long)column * nz;
#pragma omp simd
            for (int z = 0; z < nz; z++) {
                float dz = z - positions[3 * q + 2], distance = sqrtf(dx * dx + dy * dy + dz * dz);
                float delay = fminf(fmaxf((distance - start) * per_step + 2, 0), samples + 2);
                int k = (int)delay;
                float low = signal[k], rise = signal[k + 1] - low;
                sums[z] += 2 * (low + (delay - k) * rise) / fmaxf(distance, 0.5f) + rise * per_step;
            }
        }
}

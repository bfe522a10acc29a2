// Records and small functions for every kernel, in the subset of C that CUDA and OpenCL share.
// Each backend defines KERNEL, INLINE, GLOBAL and the like first, in its dialect file.
// The records mirror oatbench/device/records.py. Lengths are in voxels.

#define PI 3.14159265358979f
#define NEAREST 0.5f

// The arithmetic below serves one value at a time on a GPU and a vector of them on a CPU.
#ifndef LANES
typedef float real;
typedef int whole;
#define to_whole(x) ((int)(x))
#define to_real(x) ((float)(x))

// A driver's own root may be off by three units in the last place, which a distance of many wavelengths cannot spare.
// One of Newton's steps mends that, in fewer instructions than a correctly rounded root takes.
INLINE float exact_root(float x) {
    float inverse = rough_inverse_root(x + 1e-30f), root = x * inverse;
    return fused(fused(-root, root, x), 0.5f * inverse, root);
}
#else
#define exact_root sqrt
#endif

typedef struct { float x, y, z, a[3], b[3], n[3]; } Detector;
typedef struct { float re, im; } Complex;

INLINE Complex times(Complex a, Complex b) {
    Complex product = {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    return product;
}

INLINE Complex times_plus(Complex a, Complex b, Complex c) {
    Complex sum = {a.re * b.re - a.im * b.im + c.re, a.re * b.im + a.im * b.re + c.im};
    return sum;
}

INLINE int lesser(int a, int b) { return a < b ? a : b; }
INLINE real larger(real a, real b) { return a > b ? a : b; }
INLINE real smaller(real a, real b) { return a < b ? a : b; }
INLINE real along(GLOBAL const float *axis, real x, real y, real z) { return axis[0] * x + axis[1] * y + axis[2] * z; }

// sin(pi r)/pi for r in [-1, 1], to 1e-7, in a few operations that vectorise.
INLINE real sine_over_pi(real r) {
    real s = r * r;
    real p = 1.0f + s * (-0.64493400f + s * (0.16680713f + s * (-0.02393675f + s * (0.00218863f - s * 0.00012503f))));
    return r * (1.0f - s) * p;
}

// sin(pi x)/(pi x).
INLINE real sinc_pi(real x) {
    x = larger(fabs(x), (real)1e-10f);
    return sine_over_pi(x - 2.0f * to_real(to_whole(0.5f * x + 0.5f))) / x;
}

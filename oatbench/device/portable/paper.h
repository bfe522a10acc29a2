// The arithmetic of oatbench/sums/jobs.py. The kernels add textures, constant memory and launch indices.

#define FBP 0
#define UBP 1
#define DAS 2

typedef struct { int nx, ny, nz; } Shape;
typedef struct { real x, y, z; } Point;
typedef struct { float radius, height, area, points; } Ring;
typedef struct { float cycles; Complex pulse; } Tone;
#ifdef LANES
typedef struct { real re, im; } Phasor;
#else
typedef Complex Phasor;
#endif

// exp(2 pi i turns). Whole turns go first, so that the angle stays where fast sines are accurate.
INLINE Phasor unit_circle(real turns) {
    real halves = 2.0f * (turns - to_real(to_whole(turns + 0.5f)));
#ifdef fast_sin
    Phasor value = {fast_cos(PI * halves), fast_sin(PI * halves)};
#else  // OpenCL's native_sin promises no accuracy, and its sin is slow
    Phasor value = {PI * sine_over_pi(0.5f - fabs(halves)), PI * sine_over_pi(halves)};
#endif
    return value;
}

INLINE Point offset_from(GLOBAL const Detector *detector, Point r) {
    Point offset = {r.x - detector->x, r.y - detector->y, r.z - detector->z};
    return offset;
}

INLINE real norm_of(Point r) { return exact_root(r.x * r.x + r.y * r.y + r.z * r.z); }

// The sample at or before a distance, kept within two of the record, where all is zero.
INLINE whole sample_before(real distance, float start, float per_step, int samples, real *fraction) {
    real delay = smaller(larger((distance - start) * per_step + 2.0f, (real)0.0f), (real)(samples + 2.0f));
    *fraction = delay - to_real(to_whole(delay));
    return to_whole(delay) - 2;
}

// Filter and interpolation in one, from the samples `low` and `high` on either side of the delay.
INLINE real backprojected(int formula, GLOBAL const Detector *detector, Point offset, real distance, real low,
                          real high, real fraction, float per_step) {
    real p = low + fraction * (high - low), slope = (high - low) * per_step, d = larger(distance, (real)NEAREST);
    if (formula == FBP) return 2.0f * p / d + slope;
    if (formula == UBP) return (p - distance * slope) * along(detector->n, offset.x, offset.y, offset.z) / (d * d * d);
    return p;
}

// Rings run outwards from the cap's axis, so the first that misses the support ends the cap.
INLINE int ring_in_support(Ring ring, float depth, float support) {
    return ring.radius * ring.radius + (ring.height - depth) * (ring.height - depth) < support * support;
}

// Point j of a ring.
INLINE Point cap_point(GLOBAL const Detector *d, Ring ring, real j) {
    Phasor turn = unit_circle(j / ring.points);
    real u = ring.radius * turn.re, v = ring.radius * turn.im;
    Point r = {d->x + d->a[0] * u + d->b[0] * v + d->n[0] * ring.height,
               d->y + d->a[1] * u + d->b[1] * v + d->n[1] * ring.height,
               d->z + d->a[2] * u + d->b[2] * v + d->n[2] * ring.height};
    return r;
}

// Elsewhere the interpolated image is zero.
INLINE whole in_image(Point r, Shape shape) {
    return r.x > -1.0f && r.x < (float)shape.nx && r.y > -1.0f && r.y < (float)shape.ny && r.z > -1.0f &&
           r.z < (float)shape.nz;
}

// What a voxel's response needs apart from the frequency.
typedef struct { real distance, inverse, across_a, across_b; } Path;

INLINE Path path_to(GLOBAL const Detector *detector, Point r, float a, float b) {
    Point o = offset_from(detector, r);
    real distance = norm_of(o), inverse = 1.0f / larger(distance, (real)NEAREST);
    Path path = {distance, inverse, a * along(detector->a, o.x, o.y, o.z) * inverse,
                 b * along(detector->b, o.x, o.y, o.z) * inverse};
    return path;
}

INLINE Phasor response(Path path, float cycles, int sir) {
    Phasor h = unit_circle(cycles * path.distance);
    real gain = sir ? path.inverse * sinc_pi(cycles * path.across_a) * sinc_pi(cycles * path.across_b) : path.inverse;
    h.re *= gain;
    h.im *= -gain;
    return h;
}

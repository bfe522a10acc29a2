// The stretch of a path through a medium, as in oatbench/sums/paths.py. Compiled with PATHS and POWER defined.

#define UNIFORM 0
#define ROUND 1
#define FLAT 2
#define SPLINE 3
#define REFRACTION_STEPS 6

// `axis` is a round body's `across` or a flat one's `normal`, and `size` its radius or its level.
typedef struct { float least, most, inside, center[3], axis[3], size; int spacing, counts[3]; } Paths;

INLINE real round_stretch(GLOBAL const Paths *paths, GLOBAL const Detector *detector, real x, real y, real z) {
    real vx = (x + (detector->x - paths->center[0])) * paths->axis[0];
    real vy = (y + (detector->y - paths->center[1])) * paths->axis[1];
    real vz = (z + (detector->z - paths->center[2])) * paths->axis[2];
    real a = (x * x * paths->axis[0] + y * y * paths->axis[1] + 1e-12f) + z * z * paths->axis[2];
    real b = (vx * x + vy * y) + vz * z, c = (vx * vx + vy * vy - paths->size * paths->size) + vz * vz;
    real reach = exact_root(larger(b * b - a * c, (real)0.0f));
    real within = larger(smaller(b + reach, a) - larger(b - reach, (real)0.0f), (real)0.0f);
    return 1.0f + (paths->inside - 1.0f) / a * within;
}

INLINE real flat_stretch(GLOBAL const Paths *paths, GLOBAL const Detector *detector, real x, real y, real z) {
    float start =
        paths->axis[0] * detector->x + paths->axis[1] * detector->y + paths->axis[2] * detector->z - paths->size;
    float inside = paths->inside, fast = inside < 1.0f ? inside : 1.0f, slow = inside < 1.0f ? 1.0f : inside;
    float bend = (1.0f - fast / slow) * (1.0f + fast / slow) + 1e-12f;
    real rise = along(paths->axis, x, y, z), squared = x * x + y * y + z * z, end = start + rise;
    real aside = sqrt(larger(squared - rise * rise, (real)0.0f));
    real near = (real)(fabs(start) + 1e-6f), far = fabs(end) + 1e-6f, in_fast = far, in_slow = near;
    if ((start > 0.0f) == (inside < 1.0f)) in_fast = near, in_slow = far;
    real lean = in_slow * (fast / slow);
    real tangent = larger(aside / (in_fast + lean), (aside - lean * (1.0f / sqrt(bend))) / in_fast);
    for (int step = 0; step < REFRACTION_STEPS; step++) {
        real inverse = 1.0f / sqrt(1.0f + bend * tangent * tangent), steep = lean * inverse;
        tangent += (aside - tangent * (in_fast + steep)) / (in_fast + steep * inverse * inverse);
    }
    real length = fast * (aside * tangent + in_fast) + slow * in_slow * sqrt(1.0f + bend * tangent * tangent);
    real refracted = length / sqrt((1.0f + tangent * tangent) * larger(squared, (real)1e-12f));
    if (start > 0.0f) return end > 0.0f ? (real)inside : refracted;
    return end > 0.0f ? refracted : (real)1.0f;
}

// For the offset (x, y, z) from a detector, in any medium but a spline's.
INLINE real stretch_to(GLOBAL const Paths *paths, GLOBAL const Detector *detector, real x, real y, real z) {
    if (PATHS == ROUND) return round_stretch(paths, detector, x, y, z);
    if (PATHS == FLAT) return flat_stretch(paths, detector, x, y, z);
    return (real)1.0f;
}

INLINE real stretch_weight(real stretch) { return POWER == 0 ? (real)1.0f : POWER == 1 ? stretch : stretch * stretch; }

// The four coefficients of a spline that a node blends along one axis, and their weights.
typedef struct { int at[4]; float weights[4]; } Knots;

// For a node that is the share t of the way from the second knot to the third.
INLINE void weigh_knots(float t, float *weights) {
    float s = 1.0f - t;
    weights[0] = s * s * s * (1.0f / 6);
    weights[1] = 2.0f / 3 + t * t * (0.5f * t - 1.0f);
    weights[2] = 2.0f / 3 + s * s * (0.5f * s - 1.0f);
    weights[3] = t * t * t * (1.0f / 6);
}

INLINE Knots knots_at(GLOBAL const Paths *paths, int axis, int node) {
    Knots knots;
    weigh_knots((float)(node % paths->spacing) / paths->spacing, knots.weights);
#pragma unroll
    for (int k = 0; k < 4; k++) knots.at[k] = lesser(node / paths->spacing + k, paths->counts[axis] - 1);
    return knots;
}

INLINE index_t spline_size(GLOBAL const Paths *paths) {
    return (index_t)paths->counts[0] * paths->counts[1] * paths->counts[2];
}

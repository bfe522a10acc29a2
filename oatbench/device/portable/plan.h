// The arithmetic of oatbench/sums/plan.py. Compiled with TAPS, PIECES, WEIGHTING, CUBIC and TILTED defined.
// With TILTED the tables have no weights, and each voxel's blend is multiplied by the cosine of the layer's detector.

#define NONE 0
#define COSINE 1
#define SIR 2
#define MAX_LAYERS 32
#define MAX_CHANNELS 32
#define TRACE_TAPS (CUBIC ? TAPS : 2)

typedef struct {
    int nx, ny, nz, samples, channels, stride, rows, knot;
    float start, per_step, row_step, per_row, rounding, aspect[3], prefilter[3], apertures[MAX_CHANNELS][2];
    Paths paths;
    Beam beam;
} Plan;

// One table. The `count` layers of a group are adjacent, and this is number `index` of them.
typedef struct {
    int first, rows, member, members, index, count, even;
    float foot[2], heading[2], direction[2], middle, per_half, node, scale, normal[3], height;
} Layer;

// Where the nodes of an index lie along an axis.
#define NODE(axis, index) (plan->aspect[axis] * (index))

// The first sample that a distance blends, and the fraction that sets the weights.
INLINE whole locate_sample(GLOBAL const Plan *plan, real distance, real *fraction) {
    float first = plan->start * plan->per_step, last = (plan->samples + 1 - TRACE_TAPS) * (1.0f - 1.2e-7f);
    real position = smaller(larger(distance * plan->per_step - first, (real)0.0f), (real)last);
    whole index = to_whole(position);
    *fraction = position - to_real(index);
    return index;
}

// Channel m's weight for the offset (x, y, z) from a detector.
INLINE real weight(GLOBAL const Plan *plan, GLOBAL const Detector *detector, int m, real x, real y, real z) {
#if WEIGHTING == SIR
    real inverse = 1.0f / larger(sqrt(x * x + y * y + z * z), (real)NEAREST);
    return sinc_pi(plan->apertures[m][0] * (along(detector->a, x, y, z) * inverse)) *
           sinc_pi(plan->apertures[m][1] * (along(detector->b, x, y, z) * inverse));
#elif WEIGHTING == COSINE
    return along(detector->n, x, y, z) * cone_weight(&plan->beam, detector, x, y, z);
#else
    return cone_weight(&plan->beam, detector, x, y, z);
#endif
}

INLINE float row_distance(GLOBAL const Plan *plan, GLOBAL const Layer *layer, int row) {
    return (layer->first + row) * plan->row_step;
}

// The same, for a row of a layer.
INLINE real row_weight(GLOBAL const Plan *plan, GLOBAL const Detector *detector, GLOBAL const Layer *layer,
                       int m, int row, real z) {
    float rho = row_distance(plan, layer, row);
    return weight(plan, detector, m, (real)(rho * layer->direction[0]), (real)(rho * layer->direction[1]), z);
}

// Where column (x, y) lies among a group's rows, and in `across` among its layers. With TILTED, `across` is the cosine
// at z = 0 instead.
INLINE real place_column(GLOBAL const Plan *plan, GLOBAL const Layer *layer, real x, real y, real *across) {
    x = NODE(0, x) - layer->foot[0];
    y = NODE(1, y) - layer->foot[1];
    real rho = exact_root(x * x + y * y);
#if TILTED
    *across = along(layer->normal, x, y, (real)-layer->height);
#else
    real t = x * layer->heading[0] + y * layer->heading[1];
#if WEIGHTING != NONE
    if (WEIGHTING == COSINE || layer->even)
        t = rho > 0.0f ? t * rough_inverse_root(x * x + y * y) : (real)1.0f;
    else
        t = atan2(y * layer->heading[0] - x * layer->heading[1], t);
#endif
    *across = smaller(larger((t - layer->middle) * layer->per_half, (real)-1.0f), (real)1.0f);
#endif
    return rho * plan->per_row - (layer->first + 0.5f * (TAPS - 2));
}

// PIECES has the weights as polynomials, with four coefficients for each of four taps.
INLINE float piece(int tap, int power) {
    const float all[16] = {PIECES};
    return all[4 * tap + power];
}

INLINE void weigh_taps(real fraction, real *weights) {
#pragma unroll
    for (int tap = 0; tap < TAPS; tap++) {
        weights[tap] = (real)piece(tap, TAPS - 1);
#pragma unroll
        for (int power = TAPS - 2; power >= 0; power--) weights[tap] = weights[tap] * fraction + piece(tap, power);
    }
}

// The weights of a trace's TRACE_TAPS samples.
INLINE void weigh_samples(real fraction, real *weights) {
    weights[0] = 1.0f - fraction, weights[1] = fraction;
    if (CUBIC) weigh_taps(fraction, weights);
}

// A layer's share of a column: its Lagrange polynomial.
INLINE real layer_factor(GLOBAL const Layer *layer, real across) {
    real factor = (real)layer->scale;
#if WEIGHTING == COSINE  // it has no more than two layers
    if (layer->count > 1) factor *= across - layer[1 - 2 * layer->index].node;
#else
    for (int j = 0; j < layer->count; j++)
        if (j != layer->index) factor *= across - layer[j - layer->index].node;
#endif
    return factor;
}

// The first row that a column so placed blends from one layer, and the TAPS weights.
INLINE whole blend_column(GLOBAL const Layer *layer, real position, real across, real *weights) {
    whole row = to_whole(position);
    weigh_taps(position - to_real(row), weights);
#if WEIGHTING != NONE
    real factor = layer_factor(layer, across);
#pragma unroll
    for (int tap = 0; tap < TAPS; tap++) weights[tap] *= factor;
#endif
    return row;
}

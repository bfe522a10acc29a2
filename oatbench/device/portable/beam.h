// The cone and the terms of oatbench/sums/beam.py. Compiled with BEAM defined. One program serves all of a
// beamformer's sums, since a branch that every thread takes alike costs less than compiling each.

#define VALUE 0
#define SQUARE 1
#define ROOT 2
#define MAGNITUDE 3
#define WINDOW_TERMS 10
#define EDGE 100.0f

// Without a cone, `per_reach` is zero.
typedef struct { int term; float per_reach, window[WINDOW_TERMS]; } Beam;

// For the offset (x, y, z) from a detector.
INLINE real cone_weight(GLOBAL const Beam *beam, GLOBAL const Detector *detector, real x, real y, real z) {
    if (!BEAM || beam->per_reach == 0.0f) return (real)1.0f;
    real cosine = along(detector->n, x, y, z) / larger(sqrt(x * x + y * y + z * z), (real)1e-3f);
    real u = (1.0f - cosine) * beam->per_reach, t = 2.0f * smaller(u, (real)1.0f) - 1.0f;
    real window = (real)beam->window[WINDOW_TERMS - 1];
#pragma unroll
    for (int power = WINDOW_TERMS - 2; power >= 0; power--) window = window * t + beam->window[power];
    return larger(window, (real)0.0f) * smaller(larger(EDGE * (1.0f - u) + 0.5f, (real)0.0f), (real)1.0f);
}

INLINE real beam_term(GLOBAL const Beam *beam, real weight, real value) {
    real weighted = weight * value;
    if (!BEAM || beam->term == VALUE) return weighted;
    if (beam->term == SQUARE) return weighted * value;
    if (beam->term == MAGNITUDE) return fabs(weighted);
    if (beam->term != ROOT) return weight;
    real root = sqrt(fabs(weighted));
    return weighted < 0.0f ? -root : root;
}

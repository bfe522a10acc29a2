// Rows as 16-bit whole numbers on a CPU, where the plan's leeway allows. Each 32-bit lane holds a pair: one value of an
// even row, and that of the next row. One instruction blends a pair, so a blend takes half the memory and fewer loads.
//
// Each slab of rows has its own scale. One that rounding would harm, because a spike sets that scale, stays in floats.
#if ROUNDS

#define PAIRS (TAPS / 2 + 1)  // that hold a blend's taps, whether it starts on an even row or on an odd one
#define PAIR_BUNDLE 8              // slabs whose blends add up in 32 bits
#define IN_FLOATS -1.0f            // in place of a scale
#define SMALLEST_SCALE 1e-25f      // whose inverse leaves room in a float
#define LARGEST_FACTOR 1.3f        // by which a blend's weights may be multiplied

INLINE whole blend_pair(whole weights, whole pair) {
#if LANES == 8 && defined(X86)
    return x86_multiply_pairs(as_short16(weights), as_short16(pair));
#elif defined(X86) && defined(__AVX512BW__)
    typedef short __attribute__((vector_size(64))) Halves;
    return __builtin_ia32_pmaddwd512((Halves)weights, (Halves)pair);
#else
    return (weights << 16 >> 16) * (pair << 16 >> 16) + (weights >> 16) * (pair >> 16);
#endif
}

INLINE whole as_pair(real even, real odd) {
    return (as_whole(even + ROUNDER) & 0xffff) | as_whole(odd + ROUNDER) << 16;
}

INLINE float largest_lane(real values) {
    Values each = {values};
    float largest = each.lane[0];
    for (int l = 1; l < LANES; l++) largest = max(largest, each.lane[l]);
    return largest;
}

// The most that rounding to that scale can add to the sum of each lane's squares, and that sum. Rows near the ends
// count for less, since few voxels reach them.
INLINE void weigh_rounding(GLOBAL const real *rows, int count, int width, float scale, real *errors, real *squares) {
    float per_scale = 1.0f / scale;
    *errors = *squares = 0.0f;
    for (int row = 0; row < count; row++) {
        float inside = (row + 0.5f) * (count - row - 0.5f) / ((float)count * count);
        real value = per_scale * rows[row * width], square = value * value;
        *errors += inside * inside * smaller(square, (real)(1.0f / 12));
        *squares += inside * inside * square;
    }
}

INLINE float scale_for(real peaks) { return largest_lane(peaks) / 32767.0f; }

// Writes `count` rows of `width` vectors: as pairs, or as they are if `scale` is IN_FLOATS.
INLINE void store_rows(GLOBAL const real *rows, int count, const int width, float scale, GLOBAL real *slab) {
    if (scale == IN_FLOATS) {
        for (int i = 0; i < count * width; i++) slab[i] = rows[i];
        return;
    }
    float per_scale = 1.0f / scale;
    for (int row = 0; row + 1 < count; row += 2, rows += 2 * width, slab += width)
#pragma unroll
        for (int v = 0; v < width; v++) slab[v] = as_real(as_pair(per_scale * rows[v], per_scale * rows[width + v]));
}

// Slabs whose scales are alike. Each one's weights are multiplied by its gain, and the sum of their blends by `scale`.
typedef struct { int count, slabs[PAIR_BUNDLE]; float gains[PAIR_BUNDLE], scale; } Bundle;

// Takes the next of `count` slabs that are in pairs, from `*next` on. `most` has the largest weight of each.
INLINE void next_bundle(GLOBAL const float *scales, const float *most, int count, int *next, Bundle *taken) {
    Bundle bundle;
    float least = INFINITY, largest = 0.0f, total = 0.0f;
    for (bundle.count = 0; *next < count && bundle.count < PAIR_BUNDLE; ++*next) {
        float size = scales[*next] * (most ? most[*next] : LARGEST_FACTOR);
        if (scales[*next] <= 0.0f || size <= 0.0f) continue;
        if (max(largest, size) > 4.0f * min(least, size)) break;  // the quiet one's weights would have too few digits
        least = min(least, size), largest = max(largest, size), total += size;
        bundle.gains[bundle.count] = scales[*next];
        bundle.slabs[bundle.count++] = *next;
    }
    bundle.scale = max(total / 65000.0f, largest / 32000.0f);  // so that neither the sum nor a weight overflows
    for (int b = 0; b < bundle.count; b++) bundle.gains[b] /= bundle.scale;
    *taken = bundle;  // Oclgrind cannot run what the compiler makes of returning it
}

// For LANES blends from one slab: the bytes before each one's first vector, and its weights.
typedef struct { Indices at, weights[PAIRS]; } PairBlends;

// `factors` multiply the weights. A blend that starts on an odd row has all of them half a pair later.
INLINE void set_pair_blends(whole row, const real *weights, real factors, int width, PairBlends *blends) {
    natural later = as_natural(row & 1) << 4, carried = 0;
    blends->at.all = (row >> 1) * (width * (int)sizeof(whole));
#pragma unroll
    for (int p = 0, t = 0; p < PAIRS; p++, t += 2) {
        natural pair = 0;
        if (t < TAPS)
            pair = as_natural(as_pair(factors * weights[t], t + 1 < TAPS ? factors * weights[t + 1] : (real)0.0f));
        blends->weights[p].all = as_whole(pair << later | carried);
        carried = pair >> 16 >> (16 - later);
    }
}

// Adds one lane's blends from all slabs of a bundle to `width` vectors.
INLINE void add_pair_blends(const Bundle *bundle, GLOBAL const whole *const *slabs, const PairBlends *blends, int lane,
                            const int width, GLOBAL real *target) {
    whole held[16];
#pragma unroll
    for (int v = 0; v < width; v++) held[v] = 0;
#ifdef X86
    __builtin_assume(bundle->count > 0);
#endif
#pragma nounroll
    for (int b = 0; b < bundle->count; b++) {
        GLOBAL const whole *pairs =
            (GLOBAL const whole *)((GLOBAL const char *)slabs[b] + (uint)blends[b].at.lane[lane]);
        as_one_address(pairs);
#pragma unroll
        for (int p = 0; p < PAIRS; p++)
#pragma unroll
            for (int v = 0; v < width; v++) {
                held[v] += blend_pair((whole)blends[b].weights[p].lane[lane], pairs[p * width + v]);
                in_this_order(held[v]);
            }
    }
#pragma unroll
    for (int v = 0; v < width; v++) target[v] += bundle->scale * to_real(held[v]);
}

#endif

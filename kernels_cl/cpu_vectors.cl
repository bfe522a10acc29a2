// Vectors of LANES floats on a CPU: loading, storing and reordering them, and sharing out tasks.

typedef real __attribute__((aligned(4))) loose_real;
typedef float2 __attribute__((aligned(4))) loose_pair;
typedef float4 __attribute__((aligned(4))) loose_four;
typedef union { whole all; int lane[LANES]; } Indices;
typedef union { real all; float lane[LANES]; } Values;

#if LANES == 16
#define RAMP (real)(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
#define HALF_OF(f, at) f(at), f(at + 1), f(at + 2), f(at + 3), f(at + 4), f(at + 5), f(at + 6), f(at + 7)
#define STRIPS_OF(f, k) (real)(f(2 * k), f(2 * k + 1))
#else
#define RAMP (real)(0, 1, 2, 3, 4, 5, 6, 7)
#define HALF_OF(f, at) f(at), f(at + 1), f(at + 2), f(at + 3)
#define STRIPS_OF(f, k) f(k)
#endif

// Adding this rounds a float to a whole number, whose lowest bits are then those of the float.
#define ROUNDER 12582912.0f

// Work items take tasks from a shared counter, since runtimes split a few long items unevenly.
#define FOR_EACH_TASK(task, tasks) for (int task; (task = next_task(counter, tasks, threads)) < (tasks);)

// Each item asks once in vain, and the last to do so leaves the counter at zero for the next kernel.
INLINE int next_task(GLOBAL int *counter, int tasks, int items) {
    int task = atomic_inc(counter);
    if (task == tasks + items - 1) atomic_xchg(counter, 0);
    return task;
}

// Over the `count` vectors of a run. Each step gets a loop of its own, since short chains overlap better than long
// ones.
#define FOR_RUN(k) _Pragma("nounroll") for (int k = 0; k < count; k++)

#if defined(X86) || (defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__)))
#define fetch_early(address) __builtin_prefetch((const void *)(size_t)(address), 0, 2)
#define fetch_soon(address) __builtin_prefetch((const void *)(size_t)(address), 0, 3)
#define store_uncached __builtin_nontemporal_store
#else
#define fetch_early(address)
#define fetch_soon(address)
#define store_uncached(value, address) (*(address) = (value))
#endif

// Memory that is fetched little by little, while other work goes on.
typedef struct { GLOBAL const char *at; int lines; } Coming;

INLINE Coming coming_in(GLOBAL const real *first, int vectors, int steps) {
    Coming coming = {(GLOBAL const char *)first, (vectors * LANES / 16 + steps) / steps};
    return coming;
}

INLINE void fetch_some(Coming *coming) {
#pragma nounroll
    for (int k = 0; k < coming->lines; k++, coming->at += 64) fetch_early(coming->at);
}

// `in_this_order` keeps the compiler from sorting independent chains of operations one after another.
#if LANES == 8 && defined(X86)
#define as_one_address(pointer) __asm__("" : "+r"(pointer))  // and not as a sum, which slows each load from it
#else
#define as_one_address(pointer)
#undef in_this_order
#define in_this_order(vector)
#endif

INLINE real inverse_root(real x) {
#if LANES == 8 && defined(X86)
    real guess = x86_inverse_root(x);
#elif LANES == 16 && defined(X86) && defined(__AVX512F__)
    real guess = __builtin_ia32_rsqrt14ps512_mask(x, x, 0xffff);
#else
    real guess = 1.0f / sqrt(x);
#endif
    return (-0.5f * guess) * (x * guess * guess - 3.0f);  // a step of Newton's method
}

// Of anything positive. With 16 lanes, the square root's own instruction is four times slower.
INLINE real root(real x) { return LANES == 16 ? x * inverse_root(x) : sqrt(x); }

// Whether any lane has any of those bits.
INLINE bool has_bits(whole values, int bits) {
#if LANES == 8 && defined(X86)
    return !x86_share_no_bits(as_long4(values), as_long4((whole)bits));
#else
    Indices each = {values};
    int all = 0;
    for (int l = 0; l < LANES; l++) all |= each.lane[l];
    return all & bits;
#endif
}

// Values i and j of each half of a, and then those of b. No value crosses the middle of a vector, which is slow.
#define WITHIN_HALVES(a, b, i, j) __builtin_shufflevector(a, b, i, j, 8 + i, 8 + j, 4 + i, 4 + j, 12 + i, 12 + j)

INLINE void unzip(real a, real b, real *even, real *odd) {
#if defined(__clang__) && LANES == 16  // the same, in half the time to compile
    *even = __builtin_shufflevector(a, b, 0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    *odd = __builtin_shufflevector(a, b, 1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31);
#else
    *even = (real)(a.even, b.even);
    *odd = (real)(a.odd, b.odd);
#endif
}

INLINE void transpose(real *square) {
#if LANES == 8 && defined(X86)
    real pairs[8], fours[8];
#pragma unroll
    for (int k = 0; k < 8; k += 2) {
        pairs[k] = WITHIN_HALVES(square[k], square[k + 1], 0, 1);
        pairs[k + 1] = WITHIN_HALVES(square[k], square[k + 1], 2, 3);
    }
#pragma unroll
    for (int k = 0; k < 8; k += 2) {
        int from = k / 4 * 4 + k / 2 % 2;
        fours[k] = WITHIN_HALVES(pairs[from], pairs[from + 2], 0, 2);
        fours[k + 1] = WITHIN_HALVES(pairs[from], pairs[from + 2], 1, 3);
    }
#pragma unroll
    for (int k = 0; k < 4; k++) {
        square[k] = (real)(fours[k].lo, fours[k + 4].lo);
        square[k + 4] = (real)(fours[k].hi, fours[k + 4].hi);
    }
#else
#pragma unroll
    for (int round = 1; round < LANES; round *= 2) {
        real next[LANES];
#pragma unroll
        for (int k = 0; k < LANES / 2; k++) unzip(square[2 * k], square[2 * k + 1], next + k, next + k + LANES / 2);
#pragma unroll
        for (int k = 0; k < LANES; k++) square[k] = next[k];
    }
#endif
}

INLINE void zip(real even, real odd, real *a, real *b) {
    real low, high;
    low.even = even.lo, low.odd = odd.lo, high.even = even.hi, high.odd = odd.hi;
    *a = low, *b = high;
}

// The first `count` lanes, for the end of a column. Denormals go, since each costs a hundred cycles.
INLINE real load_some(GLOBAL const float *from, int count) {
    Values values = {(real)0.0f};
    if (count >= LANES)
        values.all = *(GLOBAL const loose_real *)from;
    else
        for (int l = 0; l < count; l++) values.lane[l] = from[l];
    return fabs(values.all) < FLT_MIN ? (real)0.0f : values.all;
}

INLINE void store_some(GLOBAL float *to, int count, real value) {
    Values values = {value};
    if (count >= LANES)
        *(GLOBAL loose_real *)to = value;
    else
        for (int l = 0; l < count; l++) to[l] = values.lane[l];
}

INLINE void add_some(GLOBAL float *to, int count, real sum) {
    Values values = {sum};
    if (count >= LANES)
        *(GLOBAL loose_real *)to += sum;
    else
        for (int l = 0; l < count; l++) to[l] += values.lane[l];
}

// For each lane, the value at its index and the next one.
INLINE void read_pairs(GLOBAL const float *values, const Indices *at, real *low, real *high) {
#define PAIR(l) *(GLOBAL const loose_pair *)(values + (uint)at->lane[l])
#if LANES == 8 && defined(X86)  // in this order no value crosses the middle of a vector
#define WHOLE_PAIR(l) as_double(PAIR(l))
    real a = as_float8((double4)(WHOLE_PAIR(0), WHOLE_PAIR(1), WHOLE_PAIR(4), WHOLE_PAIR(5)));
    real b = as_float8((double4)(WHOLE_PAIR(2), WHOLE_PAIR(3), WHOLE_PAIR(6), WHOLE_PAIR(7)));
    keep_in_register(a);  // or else the compiler takes the pairs apart
    keep_in_register(b);
    *low = WITHIN_HALVES(a, b, 0, 2);
    *high = WITHIN_HALVES(a, b, 1, 3);
#else
    unzip((real)(HALF_OF(PAIR, 0)), (real)(HALF_OF(PAIR, LANES / 2)), low, high);
#endif
}

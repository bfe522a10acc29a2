// Vectors of LANES floats on a CPU: loading, storing and reordering them, and sharing out tasks.

typedef real __attribute__((aligned(4))) loose_real;
typedef float2 __attribute__((aligned(4))) loose_pair;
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

// Work items take tasks from a shared counter, since runtimes split a few long items unevenly.
#define FOR_EACH_TASK(task, tasks) for (int task = atomic_inc(counter); task < (tasks); task = atomic_inc(counter))

#if defined(__clang__) && (defined(__x86_64__) || defined(__aarch64__))
#define fetch_early(address) __builtin_prefetch((const void *)(size_t)(address), 0, 2)
#define store_uncached __builtin_nontemporal_store
#else
#define fetch_early(address)
#define store_uncached(value, address) (*(address) = (value))
#endif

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
#pragma unroll
    for (int round = 1; round < LANES; round *= 2) {
        real next[LANES];
#pragma unroll
        for (int k = 0; k < LANES / 2; k++) unzip(square[2 * k], square[2 * k + 1], next + k, next + k + LANES / 2);
#pragma unroll
        for (int k = 0; k < LANES; k++) square[k] = next[k];
    }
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
#if LANES == 8 && defined(__clang__) && defined(__AVX__)  // in this order no value crosses the middle of a vector
#define WHOLE_PAIR(l) as_double(PAIR(l))
    real a = as_float8((double4)(WHOLE_PAIR(0), WHOLE_PAIR(1), WHOLE_PAIR(4), WHOLE_PAIR(5)));
    real b = as_float8((double4)(WHOLE_PAIR(2), WHOLE_PAIR(3), WHOLE_PAIR(6), WHOLE_PAIR(7)));
    __asm__("" : "+x"(a), "+x"(b));  // or else the compiler takes the pairs apart
    *low = __builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14);
    *high = __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
#else
    unzip((real)(HALF_OF(PAIR, 0)), (real)(HALF_OF(PAIR, LANES / 2)), low, high);
#endif
}

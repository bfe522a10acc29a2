// Reading and adding to traces, LANES distances at a time, on a CPU.
//
// Gather reads traces as [detector][sample][channel]. Spread writes pairs instead: sample i holds
// what belongs to it and then what belongs to sample i + 1, so two stores never overlap in part,
// which would stall the store buffer. `fold` then adds the halves up.

#define STRIP 8  // SIR channels are padded to a multiple of this and move as one vector
#if WEIGHTING == SIR
#define HELD MAX_CHANNELS
#define CHANNELS plan->channels
#else
#define HELD 1
#define CHANNELS 1
#endif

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

// Delays are worked out RUN vectors ahead of their use, so that no lookup waits for a square root.
#define RUN 32
typedef struct {
    Indices at;
    Values past;
#if POWER
    real gain;
#endif
} Delay;
#if POWER
#define WITH_GAIN(value) (delay->gain * (value))
#else
#define WITH_GAIN(value) (value)
#endif

// `length` is the distance times the stretch.
INLINE void set_delay(GLOBAL const Plan *plan, real length, real stretch, Delay *delay) {
    real fraction;
    delay->at.all = locate_sample(plan, length, &fraction);
    delay->past.all = fraction;
#if POWER
    delay->gain = stretch_weight(stretch);
#endif
}

// Fills values[channel].
INLINE void read_trace(GLOBAL const Plan *plan, GLOBAL const float *trace, const Delay *delay, real *values) {
#if WEIGHTING == SIR
    int strips = plan->stride / STRIP;
    for (int s = 0; s < strips; s++) {
        float8 blended[LANES];
        real v[STRIP], next[STRIP];
#pragma unroll
        for (int l = 0; l < LANES; l++) {
            GLOBAL const float8 *sample = (GLOBAL const float8 *)trace + delay->at.lane[l] * strips + s;
            blended[l] = sample[0] + delay->past.lane[l] * (sample[strips] - sample[0]);
        }
#define BLENDED(l) blended[l]
#pragma unroll
        for (int k = 0; k < STRIP; k++) v[k] = STRIPS_OF(BLENDED, k);
#pragma unroll
        for (int round = 0; round < 3; round++) {  // three unzips turn [lane][channel] into [channel][lane]
#pragma unroll
            for (int k = 0; k < 4; k++) unzip(v[2 * k], v[2 * k + 1], next + k, next + k + 4);
#pragma unroll
            for (int k = 0; k < STRIP; k++) v[k] = next[k];
        }
#pragma unroll
        for (int k = 0; k < STRIP; k++) values[s * STRIP + k] = WITH_GAIN(v[k]);
    }
#else
#define PAIR(l) *(GLOBAL const loose_pair *)(trace + (uint)delay->at.lane[l])
    real low, high;
#if LANES == 8 && defined(__clang__) && defined(__AVX__)  // in this order no value crosses the middle of a vector
#define WHOLE_PAIR(l) as_double(PAIR(l))
    real a = as_float8((double4)(WHOLE_PAIR(0), WHOLE_PAIR(1), WHOLE_PAIR(4), WHOLE_PAIR(5)));
    real b = as_float8((double4)(WHOLE_PAIR(2), WHOLE_PAIR(3), WHOLE_PAIR(6), WHOLE_PAIR(7)));
    __asm__("" : "+x"(a), "+x"(b));  // or else the compiler takes the pairs apart
    low = __builtin_shufflevector(a, b, 0, 2, 8, 10, 4, 6, 12, 14);
    high = __builtin_shufflevector(a, b, 1, 3, 9, 11, 5, 7, 13, 15);
#else
    unzip((real)(HALF_OF(PAIR, 0)), (real)(HALF_OF(PAIR, LANES / 2)), &low, &high);
#endif
    values[0] = WITH_GAIN(low + delay->past.all * (high - low));
#endif
}

// The transpose of read_trace, into pairs. Values past the last channel must be zero.
INLINE void add_trace(GLOBAL const Plan *plan, GLOBAL float *pairs, const Delay *delay, const real *values) {
#if WEIGHTING == SIR
    int strips = plan->stride / STRIP;
    for (int s = 0; s < strips; s++) {
        union { real all[STRIP]; float8 lane[LANES]; } v;
        real next[STRIP];
#pragma unroll
        for (int k = 0; k < STRIP; k++) v.all[k] = WITH_GAIN(values[s * STRIP + k]);
#pragma unroll
        for (int round = 0; round < 3; round++) {
#pragma unroll
            for (int k = 0; k < 4; k++) zip(v.all[k], v.all[k + 4], next + 2 * k, next + 2 * k + 1);
#pragma unroll
            for (int k = 0; k < STRIP; k++) v.all[k] = next[k];
        }
#pragma unroll
        for (int l = 0; l < LANES; l++) {
            GLOBAL float8 *sample = (GLOBAL float8 *)pairs + 2 * delay->at.lane[l] * strips + s;
            float8 later = delay->past.lane[l] * v.lane[l];
            sample[0] += v.lane[l] - later;
            sample[strips] += later;
        }
    }
#else
    volatile union { real all[2]; float2 lane[LANES]; } v;
    real value = WITH_GAIN(values[0]), later = delay->past.all * value, a, b;
    zip(value - later, later, &a, &b);
    v.all[0] = a, v.all[1] = b;
#pragma unroll
    for (int l = 0; l < LANES; l++) ((GLOBAL float2 *)pairs)[(uint)delay->at.lane[l]] += v.lane[l];
#endif
}

INLINE index_t trace_size(GLOBAL const Plan *plan) { return (index_t)plan->samples * plan->stride; }

// Moves one detector's pairs into its trace, and leaves them zero for the next detector.
INLINE void fold(GLOBAL const Plan *plan, GLOBAL float *pairs, GLOBAL float *trace) {
    int stride = WEIGHTING == SIR ? plan->stride : 1;
    index_t size = trace_size(plan);
    for (int m = 0; m < stride; m++) trace[m] = pairs[m];
#if WEIGHTING == SIR
    GLOBAL const float8 *halves = (GLOBAL const float8 *)pairs;
    for (int i = 1, strips = stride / STRIP; i < plan->samples; i++)
        for (int s = 0; s < strips; s++)
            ((GLOBAL float8 *)trace)[i * strips + s] = halves[2 * i * strips + s] + halves[(2 * i - 1) * strips + s];
#else
    for (index_t i = 1; i < size; i++) trace[i] = pairs[2 * i] + pairs[2 * i - 1];
#endif
    for (index_t i = 0; i < 2 * size; i++) pairs[i] = 0.0f;
}

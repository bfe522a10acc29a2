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
    real low, high;
    read_pairs(trace, &delay->at, &low, &high);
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

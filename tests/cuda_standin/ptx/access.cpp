// Loads, stores, atomics and textures, with their checks.
#include <cmath>
#include <cstring>

#include "machine.h"

namespace {
enum Access { READ, WRITE, ATOMIC };
constexpr uint32_t ATOMICALLY = ~0u, BY_SEVERAL = ~1u;  // in place of a thread's number

#define FOR_EACH_LANE(lane, mask) \
    for (Mask left = mask, lane; left && (lane = __builtin_ctz(left), true); left &= left - 1)

[[noreturn]]
__attribute__((noinline)) void fail(FaultKind kind, const Warp &warp, const Instruction &instruction, int lane) {
    std::string thread = std::to_string(warp.first_thread + lane), block = std::to_string(warp.block->index);
    throw Fault{kind, "thread " + thread + " of block " + block + " at " + instruction.text};
}

// Returns whether the access is in no race.
template <Access access> inline bool note(History &word, uint32_t epoch, uint32_t thread) {
    uint32_t writer = access == ATOMIC ? ATOMICALLY : thread;
    if (word.written == epoch && word.writer != writer) return false;
    if (access == READ) {
        word.reader = word.read == epoch && word.reader != thread ? BY_SEVERAL : thread;
        word.read = epoch;
        return true;
    }
    word.written = epoch;
    word.writer = writer;
    return word.read != epoch || word.reader == thread;
}

// The bytes that one thread's access reaches. `operand` holds its address.
template <Access access, int size>
inline char *reach(Warp &warp, const Instruction &instruction, int operand, int lane) {
    Block &block = *warp.block;
    const Launch &launch = *block.launch;
    Space space = instruction.space;
    uint64_t address = instruction.has_narrow_address
                           ? uint32_t(warp.lanes<uint32_t>(instruction, operand)[lane] + instruction.offset)
                           : warp.lanes<uint64_t>(instruction, operand)[lane] + instruction.offset;
    if (address % size) fail(MISALIGNED, warp, instruction, lane);
    if (space != GLOBAL && space != SHARED) {
        size_t local = launch.kernel->local_bytes;
        const std::vector<char> &whole = space == LOCAL      ? warp.local
                                         : space == CONSTANT ? *launch.constants
                                                             : launch.parameters;
        if (address >= (space == LOCAL ? local : whole.size())) fail(STRAY, warp, instruction, lane);
        return const_cast<char *>(whole.data()) + (space == LOCAL ? lane * local : 0) + address;
    }

    if (space == GLOBAL && address - block.recent.address >= block.recent.size)
        block.recent = launch.region_at(address);
    const Region &region = space == SHARED ? block.shared : block.recent;
    uint64_t offset = address - region.address;
    if (offset >= region.size || offset + size > region.size) fail(STRAY, warp, instruction, lane);
    uint32_t epoch = space == SHARED ? block.epoch : launch.epoch;
    uint32_t thread = block.index * launch.threads + warp.first_thread + lane;
    for (History *word = region.history + offset / 4, *end = word + size / 4; word < end; word++) {
        if (access != WRITE && !word->written) fail(UNWRITTEN, warp, instruction, lane);
        if (!note<access>(*word, epoch, thread)) fail(RACE, warp, instruction, lane);
    }
    return region.bytes + offset;
}

// A register may be wider than what is loaded into it.
template <class Stored, class Held, int count> void load(Warp &warp, const Instruction &instruction, Mask mask) {
    FOR_EACH_LANE(lane, mask) {
        auto *values = (const Stored *)reach<READ, count * sizeof(Stored)>(warp, instruction, count, lane);
        for (int k = 0; k < count; k++) warp.lanes<Held>(instruction, k)[lane] = values[k];
    }
}

template <class T, int count> void store(Warp &warp, const Instruction &instruction, Mask mask) {
    FOR_EACH_LANE(lane, mask) {
        T *values = (T *)reach<WRITE, count * sizeof(T)>(warp, instruction, 0, lane);
        for (int k = 0; k < count; k++) values[k] = warp.lanes<T>(instruction, 1 + k)[lane];
    }
}

float flushed(float x) { return std::fpclassify(x) == FP_SUBNORMAL ? 0.0f : x; }
float add_floats(float old, float value) { return flushed(flushed(old) + flushed(value)); }
uint32_t add_words(uint32_t old, uint32_t value) { return old + value; }
uint32_t exchange(uint32_t, uint32_t value) { return value; }

template <class T, T combine(T, T)> void atomic(Warp &warp, const Instruction &instruction, Mask mask) {
    FOR_EACH_LANE(lane, mask) {
        T *place = (T *)reach<ATOMIC, sizeof(T)>(warp, instruction, 1, lane), old = *place;
        *place = combine(old, warp.lanes<T>(instruction, 2)[lane]);
        warp.lanes<T>(instruction, 0)[lane] = old;
    }
}

// Point sampling: texel i covers [i, i + 1). The operands are four results, the object and the coordinates.
template <int rank> void fetch(Warp &warp, const Instruction &instruction, Mask mask) {
    const Texels *texels = warp.block->launch->texture(warp.lanes<uint64_t>(instruction, 4)[__builtin_ctz(mask)]);
    if (!texels || (texels->size[2] > 0) != (rank == 3)) fail(STRAY, warp, instruction, 0);
    FOR_EACH_LANE(lane, mask) {
        size_t flat = 0;
        bool is_border = false;
        for (int axis = rank - 1; axis >= 0; axis--) {
            float size = texels->size[axis], at = warp.lanes<float>(instruction, 5 + axis)[lane];
            float i = floorf(texels->normalized ? at * size : at);
            is_border |= texels->border[axis] && !(i >= 0 && i < size);
            flat = flat * texels->size[axis] + (size_t)(i >= size ? size - 1 : i >= 0 ? i : 0);
        }
        warp.lanes<float>(instruction, 0)[lane] = is_border ? 0.0f : texels->values[flat];
    }
}

template <class T> auto transfer(bool is_load, int count) {
    if (is_load) return count == 4 ? load<T, T, 4> : count == 2 ? load<T, T, 2> : load<T, T, 1>;
    return count == 4 ? store<T, 4> : count == 2 ? store<T, 2> : store<T, 1>;
}
}  // namespace

bool decode_access(const Opcode &opcode, Instruction &instruction) {
    if (opcode.name == "tex") {
        instruction.run = opcode.has("3d") ? fetch<3> : fetch<2>;
        return true;
    }
    bool is_load = opcode.name == "ld";
    if (!is_load && opcode.name != "st" && opcode.name != "atom") return false;
    const std::map<std::string, Space> spaces = {
        {"global", GLOBAL}, {"shared", SHARED}, {"local", LOCAL}, {"const", CONSTANT}, {"param", PARAMETER}};
    bool has_space = false;
    for (auto &[name, space] : spaces)
        if (opcode.has(name.c_str())) instruction.space = space, has_space = true;
    if (!has_space) return false;

    std::string type = opcode.types.at(0), bits = type.substr(1);
    int count = opcode.has("v4") ? 4 : opcode.has("v2") ? 2 : 1;
    instruction.has_narrow_address = instruction.is_narrow[is_load ? count : opcode.name == "atom"];
    bool widens = is_load && bits == "32" && !instruction.is_narrow[0];
    if (opcode.name == "atom" && bits == "32") {
        if (opcode.has("exch")) instruction.run = atomic<uint32_t, exchange>;
        if (opcode.has("add"))
            instruction.run = type == "f32" ? atomic<float, add_floats> : atomic<uint32_t, add_words>;
    } else if (widens && count == 1) {
        instruction.run = type == "s32" ? load<int32_t, int64_t, 1> : load<uint32_t, uint64_t, 1>;
    } else if (opcode.name != "atom" && !widens && (bits == "32" || bits == "64")) {
        instruction.run = bits == "32" ? transfer<uint32_t>(is_load, count) : transfer<uint64_t>(is_load, count);
    }
    return instruction.run;
}

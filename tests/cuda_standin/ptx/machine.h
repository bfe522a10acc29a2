// What the interpreter runs on: memory that knows who has touched it, and the warps of one block.
#pragma once
#include <functional>

#include "program.h"

enum FaultKind { MISALIGNED, STRAY, UNWRITTEN, RACE, DIVERGENT_BARRIER };
struct Fault { FaultKind kind; std::string detail; };

// The last write to four bytes, and the last read. Accesses by different threads in one epoch are in no order. An epoch
// is a launch for global memory, and the time between two barriers for shared memory. It is 0 for never.
struct History { uint32_t written, writer, read, reader; };
constexpr uint32_t BY_THE_HOST = 1, FIRST_EPOCH = 2;

struct Region {
    uint64_t address = 0;
    size_t size = 0;
    char *bytes = nullptr;
    History *history = nullptr;
};

struct Texels {
    const float *values;
    size_t size[3];
    bool normalized, border[3];
};

struct Launch {
    const Kernel *kernel;
    unsigned blocks, threads;
    std::vector<char> parameters;
    std::vector<char> *constants;
    uint32_t epoch;
    std::function<Region(uint64_t)> region_at;         // empty unless it is memory of the launch's context
    std::function<const Texels *(uint64_t)> texture;  // null unless it is an object of that context
};

struct Block {
    const Launch *launch;
    unsigned index;
    Region shared, recent;  // `recent` is the global memory that was last looked up
    uint32_t epoch;
};

struct Warp {
    Block *block;
    unsigned first_thread;
    std::vector<Register> registers;
    std::vector<char> local;
    template <class T> T *lanes(const Instruction &instruction, int operand) {
        return registers[instruction.operands[operand]].as<T>();
    }
    Mask &predicate(const Instruction &instruction, int operand) {
        return registers[instruction.operands[operand]].predicate;
    }
};

// The units in the last place by which approximate roots are made to err.
extern int root_error;

void execute(const Launch &launch);  // throws a Fault
bool decode_access(const Opcode &opcode, Instruction &instruction);

// A module of PTX, decoded for the interpreter.
#pragma once
#include <cstdint>
#include <map>
#include <set>
#include <stdexcept>
#include <string>
#include <vector>

constexpr int WARP = 32;
using Mask = uint32_t;  // a bit for each thread of a warp

// One register, for all the threads of a warp.
union alignas(32) Register {
    Mask predicate;
    unsigned char bytes[8 * WARP];
    template <class T> T *as() { return reinterpret_cast<T *>(bytes); }
};

enum Space { GLOBAL, SHARED, LOCAL, CONSTANT, PARAMETER };
enum Flow { GOES_ON, BRANCHES, WAITS, RETURNS };
enum Special { THREAD_INDEX, BLOCK_INDEX, BLOCK_SIZE, FIRST_OWN_REGISTER };

struct Warp;
struct Instruction {
    Flow flow = GOES_ON;
    void (*run)(Warp &, const Instruction &, Mask) = nullptr;
    int guard = -1;  // a predicate's register
    bool guard_is_negated = false;
    std::vector<int> operands;  // registers, results first. Literals have registers too.
    std::vector<bool> is_narrow;  // for each operand, whether it is a register of fewer than 64 bits
    bool has_narrow_address = false;
    Space space = GLOBAL;
    int64_t offset = 0;  // of an address, or the instruction that a branch goes to
    std::string text;
};

struct Literal { int index, bytes; uint64_t value; };

struct Kernel {
    std::string name;
    std::vector<Instruction> code;
    std::vector<Literal> literals;
    int registers = FIRST_OWN_REGISTER;
    size_t parameter_bytes = 0, shared_bytes = 0, local_bytes = 0;
    unsigned most_threads = 1024;
};

struct Symbol { size_t offset, size; };

struct Program {
    int architecture = 0;
    std::map<std::string, Kernel> kernels;
    std::map<std::string, Symbol> constants;
    size_t constant_bytes = 0;
};

// An opcode, such as ld.global.nc.v4.f32: its name, the types in their order, and the other modifiers.
struct Opcode {
    std::string name;
    std::vector<std::string> types;
    std::set<std::string> modifiers;
    bool has(const char *modifier) const { return modifiers.count(modifier); }
};

// Both throw std::runtime_error for whatever they do not know, so that nothing is ever skipped or guessed.
Program parse(const std::string &text);
void decode(const Opcode &opcode, Instruction &instruction);

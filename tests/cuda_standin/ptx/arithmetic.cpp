// The instructions that work on registers alone, as NVIDIA's PTX ISA defines them. Each runs a whole warp.
#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>

#include "machine.h"

int root_error = 1;

namespace {
using Run = void (*)(Warp &, const Instruction &, Mask);
using Half = _Float16;
struct Pair { Half low, high; };

// The result is computed for all lanes, so no function may trap on the values of an inactive one.
template <class Result, class... Sources, class Function, size_t... place>
inline void apply(Warp &warp, const Instruction &instruction, Mask mask, Function function,
                  std::index_sequence<place...>) {
    const void *sources[] = {warp.lanes<Sources>(instruction, 1 + place)...};
    if constexpr (std::is_same_v<Result, bool>) {
        Mask bits = 0;
        for (int lane = 0; lane < WARP; lane++)
            bits |= Mask(function(((const Sources *)sources[place])[lane]...)) << lane;
        warp.predicate(instruction, 0) = (warp.predicate(instruction, 0) & ~mask) | (bits & mask);
    } else {
        Result results[WARP], *target = warp.lanes<Result>(instruction, 0);
        for (int lane = 0; lane < WARP; lane++) results[lane] = function(((const Sources *)sources[place])[lane]...);
        if (mask == ~0u) return (void)memcpy(target, results, sizeof results);
        for (int lane = 0; lane < WARP; lane++) target[lane] = mask >> lane & 1 ? results[lane] : target[lane];
    }
}

template <class Result, class... Sources, class Function> Run each(Function) {
    return [](Warp &warp, const Instruction &instruction, Mask mask) {
        apply<Result, Sources...>(warp, instruction, mask, Function(), std::index_sequence_for<Sources...>());
    };
}

#define UNARY(expression) each<T, T>([](T a) -> T { return expression; })
#define BINARY(expression) each<T, T, T>([](T a, T b) -> T { return expression; })
#define TERNARY(expression) each<T, T, T, T>([](T a, T b, T c) -> T { return expression; })
#define TEST(expression) each<bool, T, T>([](T a, T b) { return expression; })

template <class T> void select(Warp &warp, const Instruction &instruction, Mask mask) {
    const T *yes = warp.lanes<T>(instruction, 1), *no = warp.lanes<T>(instruction, 2);
    T results[WARP], *target = warp.lanes<T>(instruction, 0);
    Mask chosen = warp.predicate(instruction, 3);
    for (int lane = 0; lane < WARP; lane++) results[lane] = chosen >> lane & 1 ? yes[lane] : no[lane];
    for (int lane = 0; lane < WARP; lane++) target[lane] = mask >> lane & 1 ? results[lane] : target[lane];
}

template <class T> Run comparison(const Opcode &opcode) {
    if (opcode.modifiers.size() != 1) return nullptr;
    const std::map<std::string, Run> known = {{"eq", TEST(a == b)},
                                              {"ne", TEST(a < b || a > b)},
                                              {"lt", TEST(a < b)},
                                              {"le", TEST(a <= b)},
                                              {"gt", TEST(a > b)},
                                              {"ge", TEST(a >= b)},
                                              {"neu", TEST(a != b)},
                                              {"equ", TEST(!(a < b || a > b))},
                                              {"ltu", TEST(!(a >= b))},
                                              {"leu", TEST(!(a > b))},
                                              {"gtu", TEST(!(a <= b))},
                                              {"geu", TEST(!(a < b))},
                                              {"num", TEST(a == a && b == b)},
                                              {"nan", TEST(a != a || b != b)}};
    return known.at(*opcode.modifiers.begin());
}

template <class T> Run of_any_type(const Opcode &opcode) {
    const std::string &name = opcode.name;
    if (name == "mov" || (name == "cvta" && opcode.has("global"))) return UNARY(a);
    if (name == "selp") return select<T>;
    if (name == "setp") return comparison<T>(opcode);
    if (name == "add") return BINARY(a + b);
    if (name == "sub") return BINARY(a - b);
    if (name == "neg") return UNARY(-a);
    if (name == "min") return BINARY(a < b || b != b ? a : b);
    if (name == "max") return BINARY(a > b || b != b ? a : b);
    return nullptr;
}

template <class T, class Wide> Run of_whole_numbers(const Opcode &opcode) {
    using Bits = std::make_unsigned_t<T>;
    static constexpr uint32_t BITS = 8 * sizeof(T);
    const std::string &name = opcode.name;
    if (name == "mul" && opcode.has("lo")) return BINARY(Bits(a) * 1u * Bits(b));
    if (name == "mul" && opcode.has("hi")) return BINARY(Wide(a) * b >> BITS);
    if (name == "mad" && opcode.has("lo")) return TERNARY(Bits(a) * 1u * Bits(b) + c);
    if constexpr (BITS < 64) {
        if (name == "mul" && opcode.has("wide")) return each<Wide, T, T>([](T a, T b) { return Wide(a) * b; });
        if (name == "mad" && opcode.has("wide"))
            return each<Wide, T, T, Wide>([](T a, T b, Wide c) { return Wide(a) * b + c; });
    }
    if (name == "div") return BINARY(b == 0 ? -1 : std::is_signed_v<T> && b == T(-1) ? -a : a / b);
    if (name == "rem") return BINARY(b == 0 ? -1 : std::is_signed_v<T> && b == T(-1) ? 0 : a % b);
    if (name == "abs") return UNARY(a < 0 ? -a : a);
    if (name == "and") return BINARY(a & b);
    if (name == "or") return BINARY(a | b);
    if (name == "xor") return BINARY(a ^ b);
    if (name == "not") return UNARY(~a);
    if (name == "shl") return each<T, T, uint32_t>([](T a, uint32_t by) -> T { return by < BITS ? Bits(a) << by : 0; });
    if (name == "shr")
        return each<T, T, uint32_t>([](T a, uint32_t by) -> T { return by < BITS ? a >> by : a >> (BITS - 1) >> 1; });
    if (name == "bfe")
        return each<T, T, uint32_t, uint32_t>([](T a, uint32_t first, uint32_t count) -> T {
            count = std::min(count, BITS - std::min(first, BITS));
            return count ? T(Bits(a) << (BITS - first - count)) >> (BITS - count) : 0;
        });
    if (name == "bfi")
        return each<T, T, T, uint32_t, uint32_t>([](T a, T b, uint32_t first, uint32_t count) -> T {
            Bits field = first >= BITS ? 0 : (count >= BITS ? ~Bits(0) : (Bits(1) << count) - 1) << first;
            return (b & ~field) | (Bits(a) << first % BITS & field);
        });
    return of_any_type<T>(opcode);
}

// Off by up to `root_error` units in the last place, in a way that depends on the argument.
float roughly(float exact, float argument) {
    if (!std::isnormal(exact)) return exact;
    uint32_t bits, hash;
    memcpy(&bits, &exact, 4);
    memcpy(&hash, &argument, 4);
    bits += (hash * 2654435761u >> 16) * (2 * root_error + 1) / 65536 - root_error;
    memcpy(&exact, &bits, 4);
    return exact;
}

Run of_floats(const Opcode &opcode) {
    using T = float;
    const std::string &name = opcode.name;
    if (name == "sqrt" && opcode.has("approx")) return UNARY(roughly(sqrtf(a), a));
    if (name == "rsqrt") return UNARY(roughly(1 / sqrtf(a), a));
    if (name == "sin") return UNARY(sinf(a));
    if (name == "cos") return UNARY(cosf(a));
    if (opcode.has("ftz") || opcode.has("approx") || opcode.has("sat")) return nullptr;
    if (name == "mul") return BINARY(a * b);
    if (name == "div") return BINARY(a / b);
    if (name == "fma") return TERNARY(fmaf(a, b, c));
    if (name == "rcp") return UNARY(1 / a);
    if (name == "sqrt") return UNARY(sqrtf(a));
    if (name == "abs") return UNARY(fabsf(a));
    if (name == "copysign") return BINARY(copysignf(b, a));
    return of_any_type<T>(opcode);
}

// The product is exact in a float. The sum is rounded twice, which seldom differs from once.
Half times_plus(Half a, Half b, Half c) { return Half(float(a) * float(b) + float(c)); }

Run of_pairs(const Opcode &opcode) {
    using T = Pair;
    if (opcode.name == "mul") return BINARY((T{times_plus(a.low, b.low, 0), times_plus(a.high, b.high, 0)}));
    if (opcode.name == "fma") return TERNARY((T{times_plus(a.low, b.low, c.low), times_plus(a.high, b.high, c.high)}));
    return nullptr;
}

template <class Function> Run of_predicates(Function) {
    return [](Warp &warp, const Instruction &instruction, Mask mask) {
        Mask result =
            Function()(warp.predicate(instruction, 1), warp.predicate(instruction, instruction.operands.size() - 1));
        warp.predicate(instruction, 0) = (warp.predicate(instruction, 0) & ~mask) | (result & mask);
    };
}

Run logic(const std::string &name) {
    if (name == "and") return of_predicates([](Mask a, Mask b) { return a & b; });
    if (name == "or") return of_predicates([](Mask a, Mask b) { return a | b; });
    if (name == "xor") return of_predicates([](Mask a, Mask b) { return a ^ b; });
    if (name == "not") return of_predicates([](Mask a, Mask) { return ~a; });
    if (name == "mov") return of_predicates([](Mask a, Mask) { return a; });
    return nullptr;
}

// Calls `visit` with a value of that type.
template <class Visit> Run with_type(const std::string &type, Visit visit) {
    if (type == "f32") return visit(float());
    if (type == "f16") return visit(Half());
    if (type == "s16") return visit(int16_t());
    if (type == "s32") return visit(int32_t());
    if (type == "s64") return visit(int64_t());
    if (type == "u16" || type == "b16") return visit(uint16_t());
    if (type == "u32" || type == "b32") return visit(uint32_t());
    if (type == "u64" || type == "b64") return visit(uint64_t());
    return nullptr;
}

template <class To> To saturated(float x) {
    using Limits = std::numeric_limits<To>;
    return x != x ? 0 : x >= (float)Limits::max() ? Limits::max() : x <= (float)Limits::min() ? Limits::min() : (To)x;
}

template <class To, class From> Run conversion(const Opcode &opcode) {
    if constexpr (std::is_integral_v<To> && std::is_same_v<From, float>) {
        if (opcode.has("rzi")) return each<To, From>([](From a) { return saturated<To>(a); });
        if (opcode.has("rni")) return each<To, From>([](From a) { return saturated<To>(nearbyintf(a)); });
        return nullptr;
    }
    bool is_plain = opcode.modifiers.size() == opcode.has("rn");
    return is_plain ? each<To, From>([](From a) { return (To)a; }) : nullptr;
}

template <class Part, class Whole> Run repacking(const std::string &name) {
    if (name == "join")
        return each<Whole, Part, Part>([](Part low, Part high) { return low | Whole(high) << 8 * sizeof(Part); });
    return [](Warp &warp, const Instruction &instruction, Mask mask) {
        for (int lane = 0; lane < WARP; lane++)
            for (int k = 0; k < 2 && mask >> lane & 1; k++)
                warp.lanes<Part>(instruction, k)[lane] =
                    warp.lanes<Whole>(instruction, 2)[lane] >> 8 * sizeof(Part) * k;
    };
}

Run arithmetic(const Opcode &opcode) {
    if (opcode.types.empty() || opcode.has("rz") || opcode.has("rm") || opcode.has("rp") || opcode.has("cc"))
        return nullptr;
    const std::string &type = opcode.types[0];
    if (opcode.name == "cvt")
        return with_type(type, [&](auto to) {
            return with_type(opcode.types.at(1),
                             [&](auto from) { return conversion<decltype(to), decltype(from)>(opcode); });
        });
    if (opcode.name == "join" || opcode.name == "part")
        return type == "b32" ? repacking<uint16_t, uint32_t>(opcode.name) : repacking<uint32_t, uint64_t>(opcode.name);
    if (type == "pred") return logic(opcode.name);
    if (type == "f32") return of_floats(opcode);
    if (type == "f16x2") return of_pairs(opcode);
    if (type == "s16") return of_whole_numbers<int16_t, int32_t>(opcode);
    if (type == "s32") return of_whole_numbers<int32_t, int64_t>(opcode);
    if (type == "s64") return of_whole_numbers<int64_t, __int128>(opcode);
    if (type == "u16" || type == "b16") return of_whole_numbers<uint16_t, uint32_t>(opcode);
    if (type == "u32" || type == "b32") return of_whole_numbers<uint32_t, uint64_t>(opcode);
    if (type == "u64" || type == "b64") return of_whole_numbers<uint64_t, unsigned __int128>(opcode);
    return nullptr;
}
}  // namespace

void decode(const Opcode &opcode, Instruction &instruction) {
    if (!decode_access(opcode, instruction)) instruction.run = arithmetic(opcode);
    if (!instruction.run) throw std::runtime_error("unknown instruction " + instruction.text);
}

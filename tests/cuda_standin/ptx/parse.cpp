// From the text of PTX to a Program.
#include <algorithm>
#include <cstring>
#include <sstream>

#include "program.h"

namespace {
using Words = std::vector<std::string>;

Words split(const std::string &text, const char *separators) {
    Words words;
    for (size_t at = 0; (at = text.find_first_not_of(separators, at)) != std::string::npos;) {
        size_t end = std::min(text.find_first_of(separators, at), text.size());
        words.push_back(text.substr(at, end - at));
        at = end;
    }
    return words;
}

std::string without_comments(const std::string &text) {
    std::istringstream lines(text);
    std::string result;
    for (std::string line; std::getline(lines, line);) result += line.substr(0, line.find("//")) + "\n";
    return result;
}

Opcode opcode_of(const std::string &word) {
    Words parts = split(word, ".");
    Opcode opcode{parts[0], {}, {}};
    for (size_t i = 1; i < parts.size(); i++) {
        const std::string &part = parts[i];
        bool is_type = part == "pred" || (part.size() > 1 && strchr("bsuf", part[0]) && isdigit(part[1]));
        if (is_type) opcode.types.push_back(part);
        else opcode.modifiers.insert(part);
    }
    return opcode;
}

constexpr int PREDICATE = 0;  // in place of a number of bytes

int bytes_of(const std::string &type) {
    return type == "pred" ? PREDICATE : type == "f16x2" ? 4 : std::stoi(type.substr(1)) / 8;
}

// By the names that NVRTC gives them. It is 0 for whatever is no such register.
int register_bytes(const std::string &word) {
    if (word.starts_with("%rd") || word.starts_with("%SP")) return 8;
    return word.starts_with("%rs") ? 2 : word[0] == '%' ? 4 : 0;
}

Symbol place(size_t &used, size_t alignment, size_t size) {
    size_t offset = (used + alignment - 1) / alignment * alignment;
    used = offset + size;
    return {offset, size};
}

// Of a declaration such as `.shared .align 16 .b8 name[8192]`.
void declare_array(const Words &words, size_t &used, std::map<std::string, Symbol> &symbols) {
    if (words.size() != 6 || words[3] != ".b8") throw std::runtime_error("unknown declaration of " + words.back());
    symbols[words[4]] = place(used, std::stoul(words[2]), std::stoul(words[5]));
}

class KernelParser {
  public:
    KernelParser(Kernel &kernel, const std::map<std::string, Symbol> &constants) : kernel(kernel), symbols(constants) {}

    void read_parameters(const std::string &list) {
        for (const std::string &parameter : split(list, ",")) {
            Words words = split(parameter, " \t\n");
            int bytes = bytes_of(words.at(1).substr(1));
            symbols[words.back()] = place(kernel.parameter_bytes, bytes, bytes);
        }
    }

    void read_body(const std::string &body) {
        for (std::string statement : split(body, ";")) {
            for (size_t colon; (colon = statement.find(':')) != std::string::npos; statement.erase(0, colon + 1))
                labels[split(statement.substr(0, colon), " \t\n{}").back()] = kernel.code.size();
            read_statement(statement);
        }
        for (auto &[index, label] : branches) kernel.code[index].offset = labels.at(label);
    }

  private:
    Kernel &kernel;
    std::map<std::string, Symbol> symbols;
    std::map<std::string, int> registers = {
        {"%tid.x", THREAD_INDEX}, {"%ctaid.x", BLOCK_INDEX}, {"%ntid.x", BLOCK_SIZE}};
    std::map<std::string, int> labels;
    std::map<int, std::string> branches;

    void read_statement(const std::string &statement) {
        Words words = split(statement, " \t\n,{}[]");
        if (words.empty() || words[0] == ".reg" || words[0] == ".pragma") return;
        if (words[0] == ".shared") return declare_array(words, kernel.shared_bytes, symbols);
        if (words[0] == ".local") return declare_array(words, kernel.local_bytes, symbols);

        Instruction instruction;
        for (const std::string &word : words) instruction.text += word + " ";
        if (words[0][0] == '@') {
            instruction.guard_is_negated = words[0][1] == '!';
            instruction.guard = operand(words[0].substr(1 + instruction.guard_is_negated), 4);
            words.erase(words.begin());
        }
        Opcode opcode = opcode_of(words[0]);
        if (opcode.name == "bra") {
            instruction.flow = BRANCHES;
            branches[kernel.code.size()] = words.at(1);
        } else if (opcode.name == "ret" || opcode.name == "bar") {
            instruction.flow = opcode.name == "ret" ? RETURNS : WAITS;
        } else {
            bool joins = opcode.name == "mov" && statement.find('{', statement.find("mov")) > statement.find(',');
            if (opcode.name == "mov" && words.size() == 4) opcode.name = joins ? "join" : "part";
            if (opcode.name == "cvt" || opcode.name == "st")
                for (size_t i = 2; i < words.size(); i++) words[i] = cut_to(bytes_of(opcode.types.back()), words[i]);
            if (opcode.name == "cvt" && register_bytes(words[1]) > bytes_of(opcode.types[0]))
                throw std::runtime_error("unknown widening in " + instruction.text);
            for (size_t i = 1; i < words.size(); i++)
                read_operand(words[i], width_of(opcode, i, words.size()), instruction);
            decode(opcode, instruction);
        }
        kernel.code.push_back(instruction);
    }

    // A register may be wider than what is converted or stored from it. It then goes through one of the right width.
    std::string cut_to(int bytes, const std::string &word) {
        if (register_bytes(word) <= bytes) return word;
        std::string narrow = (bytes == 4 ? "%r" : "%rs") + ("_of_" + word.substr(1));
        read_statement("cvt.u" + std::to_string(8 * bytes) + ".u" + std::to_string(8 * register_bytes(word)) + " " +
                       narrow + ", " + word);
        return narrow;
    }

    // The bytes of a literal in that place.
    static int width_of(const Opcode &opcode, size_t place, size_t places) {
        bool is_load = opcode.name == "ld", has_address = is_load || opcode.name == "st" || opcode.name == "atom";
        size_t address = is_load ? places - 1 : opcode.name == "st" ? 1 : 2;
        if (has_address && place == address) return 8;
        if ((opcode.name == "shl" || opcode.name == "shr") && place == 3) return 4;
        if (opcode.name == "bfe" && place >= 3) return 4;
        if (opcode.name == "bfi" && place >= 4) return 4;
        if (opcode.name == "mad" && opcode.has("wide") && place == 4) return 8;
        return opcode.types.empty() ? 4 : bytes_of(opcode.types.back()) / (opcode.name == "join" ? 2 : 1);
    }

    void read_operand(const std::string &word, int bytes, Instruction &instruction) {
        size_t plus = word.find('+');
        if (plus != std::string::npos) instruction.offset = std::stoll(word.substr(plus + 1));
        instruction.is_narrow.push_back(word[0] == '%' && register_bytes(word) < 8);
        instruction.operands.push_back(operand(word.substr(0, plus), bytes));
    }

    int operand(const std::string &word, int bytes) {
        bool is_symbol = symbols.count(word), is_literal = is_symbol || isdigit(word[0]) || word[0] == '-';
        std::string key = is_literal ? word + "/" + std::to_string(bytes) : word;
        if (registers.count(key)) return registers[key];
        if (word[0] == '!' || (word[0] == '%' && word.find('.') != std::string::npos))
            throw std::runtime_error("unknown operand " + word);
        if (is_literal) {
            bool is_float = word.size() > 2 && word[0] == '0' && word[1] == 'f';
            uint64_t value = is_symbol ? symbols[word].offset
                             : is_float ? std::stoull(word.substr(2), nullptr, 16)
                                        : std::stoull(word, nullptr, 0);
            if (bytes == PREDICATE) value = value ? ~0u : 0, bytes = sizeof(Mask);
            kernel.literals.push_back({kernel.registers, bytes, value});
        }
        return registers[key] = kernel.registers++;
    }
};
}  // namespace

Program parse(const std::string &source) {
    std::string text = without_comments(source);
    Program program;
    program.architecture = std::stoi(text.substr(text.find(".target sm_") + strlen(".target sm_"), 4));
    for (size_t at = 0; (at = text.find("\n.const ", at)) != std::string::npos; at++)
        declare_array(split(text.substr(at, text.find(';', at) - at), " \t\n[]"), program.constant_bytes,
                      program.constants);

    for (size_t at = 0; (at = text.find(".entry ", at)) != std::string::npos;) {
        size_t open = text.find('(', at), close = text.find(')', open), begin = text.find('{', close);
        std::string name = text.substr(at + strlen(".entry "), open - at - strlen(".entry "));
        Kernel &kernel = program.kernels[name];
        kernel.name = name;
        size_t limit = text.find(".maxntid", close);
        if (limit < begin) kernel.most_threads = std::stoul(text.substr(limit + strlen(".maxntid"), 8));
        at = text.find("\n}", begin);
        KernelParser parser(kernel, program.constants);
        parser.read_parameters(text.substr(open + 1, close - open - 1));
        parser.read_body(text.substr(begin + 1, at - begin - 1));
    }
    return program;
}

// The stand-in driver's objects, and the checks that every call makes.
#pragma once
#include <cuda.h>

#include <deque>
#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "ptx/machine.h"

constexpr int DEVICES = 3;
constexpr int ARCHITECTURES[DEVICES] = {120, 61, 86};  // the newest that we serve, the oldest, and one between

struct CUarray_st { std::vector<float> values; size_t size[3]; };
struct CUfunc_st { const Kernel *kernel; CUmodule module; CUcontext context; };
struct CUmod_st { Program program; std::vector<char> constants; std::map<std::string, CUfunc_st> functions; };
struct Allocation { size_t size; CUmodule module; History *history; };  // with a module, it is one of its constants
struct CUevent_st { CUstream stream; size_t position; };
struct TextureObject { Texels texels; CUarray array; };

struct CUstream_st {
    std::deque<std::function<void()>> queued;
    size_t done = 0;
    size_t end() const { return done + queued.size(); }
    void run_until(size_t position);
    void finish() { run_until(end()); }
};

struct CUctx_st {
    int device;
    bool alive = true;
    CUresult sticky = CUDA_SUCCESS;  // a fault in a kernel poisons its context
    std::recursive_mutex lock;
    std::map<CUdeviceptr, Allocation> allocations;
    std::map<char *, size_t> pinned;
    CUstream_st own_stream;
    std::set<CUstream> streams;
    std::set<CUarray> arrays;
    std::set<CUmodule> modules;
    std::map<CUtexObject, TextureObject> textures;
};

CUcontext current();
CUresult injected(const char *call, int device);
bool reserve(int device, long long bytes);  // negative to give memory back
bool holds(CUcontext context, CUdeviceptr address, size_t size);
Region region_at(CUcontext context, CUdeviceptr address);
void write_to_device(CUcontext context, CUdeviceptr to, const void *from, size_t size);
void drain(CUcontext context);  // runs all that its streams have put off
void free_memory(CUcontext context);
void unload_modules(CUcontext context);

#define REQUIRE(condition, error) \
    if (!(condition)) return CUDA_ERROR_##error

// Releasing works in a poisoned context too, so that tests can see whether the backend tried.
#define RELEASING_IN_CONTEXT                                \
    CUcontext context = current();                          \
    REQUIRE(context, INVALID_CONTEXT);                      \
    std::lock_guard<std::recursive_mutex> guard(context->lock); \
    REQUIRE(context->alive, CONTEXT_IS_DESTROYED)

#define IN_CONTEXT                                \
    RELEASING_IN_CONTEXT;                         \
    if (context->sticky) return context->sticky; \
    if (CUresult error = injected(__func__, context->device)) return error

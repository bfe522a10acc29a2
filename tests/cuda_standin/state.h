// The stand-in driver's objects, and the checks that every call makes.
#pragma once
#include <cuda.h>

#include <map>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "abi.h"

constexpr int DEVICES = 3;

struct CUarray_st { std::vector<float> values; size_t size[3]; };
struct CUfunc_st { Entry entry; CUcontext context; };
struct CUmod_st { void *library; std::map<std::string, CUfunc_st> functions; };
struct Block { size_t size; CUmodule module; };  // a module's constant, or else an allocation
struct TextureObject { Texels texels; CUarray array; };

struct CUctx_st {
    int device;
    bool alive = true;
    CUresult sticky = CUDA_SUCCESS;  // a fault in a kernel poisons its context
    std::recursive_mutex lock;
    std::map<CUdeviceptr, Block> blocks;
    std::set<CUarray> arrays;
    std::set<CUmodule> modules;
    std::map<CUtexObject, TextureObject> textures;
};

CUcontext current();
CUresult injected(const char *call, int device);
bool reserve(int device, long long bytes);  // negative to give memory back
bool holds(CUcontext context, CUdeviceptr address, size_t size);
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

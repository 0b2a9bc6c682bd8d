cmake_minimum_required(VERSION 3.18)
project(orthoplex LANGUAGES NONE)

include(CheckLanguage)
check_language(CXX)
if(NOT CMAKE_CXX_COMPILER)
  message(FATAL_ERROR
    "Orthoplex needs a C++17 compiler (GCC or Clang), and none was found.\n"
    "  Debian, Ubuntu: apt install g++ python3-dev\n"
    "  Fedora:         dnf install gcc-c++ python3-devel\n"
    "  macOS:          xcode-select --install")
endif()
enable_language(CXX)

option(ORTHOPLEX_WERROR "Treat compiler warnings as errors" OFF)
option(ORTHOPLEX_AVX512 "Build the AVX-512 kernels too; a CPU that has AVX-512 needs them" ON)
option(ORTHOPLEX_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

set(CMAKE_CXX_STANDARD 17)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
find_package(nanobind CONFIG REQUIRED)
if(SKBUILD_SABI_COMPONENT)  # as scripts/wheel asks
  set(abi STABLE_ABI)
endif()

# Each instruction set is a module of its own. In one module the linker could give a CPU without
# AVX-512 the AVX-512 copy of a shared template.
function(add_kernels isa)
  nanobind_add_module(_${isa} NB_STATIC ${abi} NOMINSIZE NB_SUPPRESS_WARNINGS
    index/native/bindings/module.cpp index/native/bindings/sparse.cpp)
  target_include_directories(_${isa} PRIVATE index/native)
  target_compile_definitions(_${isa} PRIVATE ISA=${isa} MODULE=_${isa})
  target_compile_options(_${isa} PRIVATE
    -O3 -fno-math-errno -fno-trapping-math -fno-strict-aliasing -Wall -Wextra -Wshadow ${ARGN})
  if(ORTHOPLEX_WERROR)
    target_compile_options(_${isa} PRIVATE -Werror)
  endif()
  if(ORTHOPLEX_SANITIZE)
    set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
    target_compile_options(_${isa} PRIVATE ${sanitizers} -O1 -g)
    target_link_options(_${isa} PRIVATE ${sanitizers})
  endif()
  install(TARGETS _${isa} LIBRARY DESTINATION orthoplex/index)
endfunction()

install(FILES package/__init__.py package/py.typed DESTINATION orthoplex)

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|amd64|AMD64)$")
  set(avx2 -mavx2 -mfma -mf16c -mbmi -mbmi2 -mpopcnt)
  add_kernels(avx2 ${avx2})
  if(ORTHOPLEX_AVX512)
    add_kernels(avx512 ${avx2}
      -mavx512f -mavx512bw -mavx512dq -mavx512vl -mavx512vbmi2 -mavx512vpopcntdq -mavx512vnni)
  endif()
elseif(CMAKE_SYSTEM_PROCESSOR MATCHES "^(aarch64|arm64)$")
  add_kernels(neon -DORTHOPLEX_NEON)
  add_kernels(dotprod -DORTHOPLEX_NEON -march=armv8.2-a+dotprod)
endif()

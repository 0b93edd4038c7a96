cmake_minimum_required(VERSION 3.18...4.0)
project(qiht_native LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

option(QIHT_WERROR "Treat compiler warnings as errors" OFF)
option(QIHT_CORE_TEST "Build the test of the core that needs no Python" OFF)
set(QIHT_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize")

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(QIHT_ISAS "baseline;avx2;avx512" CACHE STRING "Instruction sets to build a module for")
else()
  set(QIHT_ISAS "baseline" CACHE STRING "Instruction sets to build a module for")
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Threads REQUIRED)
# The suffix finds the cmeel-eigen wheel; a system Eigen works too.
find_package(Eigen3 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)

if(MSVC)
  set(flags_avx2 /arch:AVX2)
  set(flags_avx512 /arch:AVX512)
  set(flags_common /W3 /bigobj /fp:precise)
else()
  set(flags_avx2 -mavx2 -mfma -mpopcnt)
  set(flags_avx512 ${flags_avx2} -mavx512f -mavx512cd -mavx512bw -mavx512dq -mavx512vl
                   -mprefer-vector-width=512)
  set(flags_vnni -mavx512vnni)
  # Screening is exact, and instruction sets agree, only if no multiply-add is fused behind our back.
  set(flags_common -Wall -Wextra -ffp-contract=off -fno-math-errno -fno-trapping-math)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 reports these falsely inside its own AVX-512 headers.
    list(APPEND flags_avx512 -Wno-uninitialized -Wno-maybe-uninitialized)
  endif()
  if(QIHT_WERROR)
    list(APPEND flags_common -Werror)
  endif()
  if(QIHT_SANITIZE)
    list(APPEND flags_common -fsanitize=${QIHT_SANITIZE} -fno-sanitize-recover=all)
    add_link_options(-fsanitize=${QIHT_SANITIZE})
  endif()
endif()
add_compile_options(${flags_common})
include_directories(cpp)

file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)

foreach(isa IN LISTS QIHT_ISAS)
  set(module _core_${isa})
  pybind11_add_module(${module} NO_EXTRAS ${binding_sources} cpp/qiht/kernels/narrow_plain.cpp)
  target_compile_options(${module} PRIVATE ${flags_${isa}})
  target_compile_definitions(${module} PRIVATE QIHT_MODULE=${module} EIGEN_DONT_PARALLELIZE
                                               QIHT_VERSION="${SKBUILD_PROJECT_VERSION}")
  target_link_libraries(${module} PRIVATE Eigen3::Eigen Threads::Threads)
  if(NOT isa STREQUAL "baseline")
    target_sources(${module} PRIVATE cpp/qiht/kernels/narrow_vector.cpp)
  endif()
  install(TARGETS ${module} LIBRARY DESTINATION qiht_native)
endforeach()

if("avx512" IN_LIST QIHT_ISAS)
  add_library(vnni_kernels OBJECT cpp/qiht/kernels/narrow_vector.cpp)
  set_target_properties(vnni_kernels PROPERTIES POSITION_INDEPENDENT_CODE ON
                                                CXX_VISIBILITY_PRESET hidden)
  target_compile_options(vnni_kernels PRIVATE ${flags_avx512} ${flags_vnni})
  target_compile_definitions(vnni_kernels PRIVATE QIHT_VNNI_KERNELS)
  target_link_libraries(_core_avx512 PRIVATE vnni_kernels)
endif()

if(QIHT_CORE_TEST)
  add_executable(core_test tests/native/core_test.cpp cpp/qiht/kernels/narrow_plain.cpp)
  target_link_libraries(core_test PRIVATE Eigen3::Eigen Threads::Threads)
endif()

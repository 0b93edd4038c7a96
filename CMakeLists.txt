cmake_minimum_required(VERSION 3.18...4.0)
project(qiht_native LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_VISIBILITY_INLINES_HIDDEN ON)

option(QIHT_WERROR "Treat compiler warnings as errors" OFF)
option(QIHT_CORE_TEST "Build the test of the core, which needs no Python, in place of the modules" OFF)
set(QIHT_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize")

if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$" AND CMAKE_SIZEOF_VOID_P EQUAL 8
   AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  set(QIHT_ISAS "baseline;avx2;avx512" CACHE STRING "Instruction sets to build a module for")
else()
  set(QIHT_ISAS "baseline" CACHE STRING "Instruction sets to build a module for")
endif()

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

# What gains nothing from an instruction set.
add_library(runtime STATIC cpp/qiht/runtime/batch.cpp cpp/qiht/runtime/thread_pool.cpp
                           cpp/qiht/doubt/assess.cpp)
target_link_libraries(runtime PUBLIC Threads::Threads)

# The core, once for each instruction set. Its files are joined in two, so that Eigen is parsed and
# instantiated twice and not once for each; an editable install keeps them apart, to rebuild little.
file(GLOB core_sources CONFIGURE_DEPENDS cpp/qiht/api/*.cpp cpp/qiht/transforms/*.cpp)
set_source_files_properties(${core_sources} PROPERTIES UNITY_GROUP thresholding)
set_source_files_properties(cpp/qiht/api/fit.cpp cpp/qiht/api/message_passing.cpp cpp/qiht/api/priors.cpp
                            cpp/qiht/api/propagation.cpp
                            cpp/qiht/api/recover.cpp cpp/qiht/api/support_search.cpp cpp/qiht/api/tones.cpp
                            cpp/qiht/api/working_set.cpp PROPERTIES UNITY_GROUP posterior)
foreach(isa IN LISTS QIHT_ISAS)
  add_library(core_${isa} OBJECT ${core_sources} cpp/qiht/kernels/narrow_plain.cpp)
  target_compile_options(core_${isa} PUBLIC ${flags_${isa}})
  target_compile_definitions(core_${isa} PUBLIC EIGEN_DONT_PARALLELIZE)
  target_link_libraries(core_${isa} PUBLIC Eigen3::Eigen runtime)
  if(NOT SKBUILD_STATE STREQUAL "editable")
    set_target_properties(core_${isa} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  endif()
  if(NOT isa STREQUAL "baseline")
    target_sources(core_${isa} PRIVATE cpp/qiht/kernels/narrow_vector.cpp)
  endif()
endforeach()

if("avx512" IN_LIST QIHT_ISAS)
  add_library(vnni_kernels STATIC cpp/qiht/kernels/narrow_vector.cpp)
  target_compile_options(vnni_kernels PRIVATE ${flags_avx512} ${flags_vnni})
  target_compile_definitions(vnni_kernels PRIVATE QIHT_VNNI_KERNELS)
  target_link_libraries(core_avx512 PUBLIC vnni_kernels)
endif()

if(QIHT_CORE_TEST)
  list(GET QIHT_ISAS 0 isa)
  # The test counts Eigen's allocations through its assertions.
  target_compile_definitions(core_${isa} PUBLIC EIGEN_RUNTIME_NO_MALLOC)
  target_compile_options(core_${isa} PUBLIC -UNDEBUG)
  add_executable(core_test tests/native/core_test.cpp)
  target_link_libraries(core_test PRIVATE core_${isa})
  return()
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3 CONFIG REQUIRED)

# The bindings, once for all, and as one translation unit: parsing pybind11 is most of their cost.
file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
list(FILTER binding_sources EXCLUDE REGEX "entry.cpp$")
add_library(bindings OBJECT ${binding_sources})
set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_compile_definitions(bindings PRIVATE QIHT_VERSION="${SKBUILD_PROJECT_VERSION}")
target_link_libraries(bindings PRIVATE pybind11::module)
if(NOT MSVC)
  target_compile_options(bindings PRIVATE $<$<CONFIG:Release>:-O2>)
endif()

foreach(isa IN LISTS QIHT_ISAS)
  set(module _core_${isa})
  python_add_library(${module} MODULE WITH_SOABI cpp/bindings/entry.cpp)
  target_compile_definitions(${module} PRIVATE QIHT_ENTRY=PyInit_${module})
  target_link_libraries(${module} PRIVATE core_${isa} bindings)
  # Templates of the standard library are exported in spite of hidden visibility. Under RTLD_GLOBAL,
  # another module could then run our copy, with instructions that it was not built for.
  if(APPLE)
    target_link_options(${module} PRIVATE LINKER:-exported_symbol,_PyInit_${module})
  elseif(NOT WIN32)
    set(exports ${CMAKE_CURRENT_BINARY_DIR}/${module}.map)
    file(CONFIGURE OUTPUT ${exports} CONTENT "{ global: PyInit_${module}; local: *; };")
    target_link_options(${module} PRIVATE LINKER:--version-script=${exports})
  endif()
  install(TARGETS ${module} LIBRARY DESTINATION qiht_native)
endforeach()

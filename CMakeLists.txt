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
option(QIHT_PORTABLE "Build for any processor of this family, as a wheel should be, and not for this one" OFF)

include(cpp/cmake/instruction_sets.cmake)
include(cpp/cmake/jobs.cmake)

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
  set(flags_dot_avx512 -mavx512vnni)
  if(QIHT_TARGET_IS_ARM AND NOT APPLE)  # Apple's processors all have dot products.
    include(CheckCXXCompilerFlag)
    set(flags_dot_baseline -march=armv8.2-a+dotprod)
    check_cxx_compiler_flag(${flags_dot_baseline} QIHT_HAS_MARCH)
    if(NOT QIHT_HAS_MARCH)  # As with Zig.
      set(flags_dot_baseline -mcpu=generic+dotprod)
    endif()
  endif()
  # Screening is exact, and instruction sets agree, only if no multiply-add is fused behind our back.
  set(flags_common -Wall -Wextra -Wno-psabi -ffp-contract=off -fno-math-errno -fno-trapping-math)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # GCC 12 reports these falsely inside its own AVX-512 headers.
    list(APPEND flags_avx512 -Wno-uninitialized -Wno-maybe-uninitialized)
    # These passes take a third of the time of the posterior's code, whose loops are vectorised by
    # hand, and gain it a few percent at most. The thresholding loop gains up to a fifth.
    set(flags_posterior -fno-split-loops -fno-unswitch-loops -fno-ipa-cp-clone -fno-split-paths
                        -fno-loop-unroll-and-jam -fno-version-loops-for-strides -fno-tree-partial-pre
                        -fno-gcse-after-reload -fno-schedule-insns2 --param=vect-epilogues-nomask=0)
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

# The bindings, once for all, and as one translation unit: parsing pybind11 is most of their cost.
if(NOT QIHT_CORE_TEST)
  # A cross build cannot ask the interpreter for the tag of a module's name, and does without. Nor
  # can it use pybind11's own search for Python.
  if(NOT CMAKE_CROSSCOMPILING)
    set(interpreter Interpreter)
    set(tagged WITH_SOABI)
  endif()
  find_package(Python 3.10 REQUIRED COMPONENTS ${interpreter} Development.Module)
  set(PYBIND11_NOPYTHON ON)
  find_package(pybind11 3 CONFIG REQUIRED)

  file(GLOB binding_sources CONFIGURE_DEPENDS cpp/bindings/*.cpp)
  list(FILTER binding_sources EXCLUDE REGEX "entry.cpp$")
  add_library(bindings OBJECT ${binding_sources})
  set_target_properties(bindings PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_definitions(bindings PRIVATE QIHT_VERSION="${SKBUILD_PROJECT_VERSION}")
  target_link_libraries(bindings PRIVATE pybind11::headers Python::Module)
  if(NOT MSVC)
    target_compile_options(bindings PRIVATE $<$<CONFIG:Release>:-O1>)
  endif()
endif()

# What gains nothing from an instruction set.
file(GLOB runtime_sources CONFIGURE_DEPENDS cpp/qiht/runtime/*.cpp cpp/qiht/doubt/*.cpp)
add_library(runtime STATIC ${runtime_sources})
target_link_libraries(runtime PUBLIC Threads::Threads)

# The core, once for each instruction set. Its files are joined in two, so that Eigen is parsed and
# instantiated twice and not once for each; an editable install keeps them apart, to rebuild little.
file(GLOB narrow_sources cpp/qiht/kernels/narrow_*.cpp)
file(GLOB posterior_sources CONFIGURE_DEPENDS cpp/qiht/priors/*.cpp cpp/qiht/lmmse/*.cpp
     cpp/qiht/recover/*.cpp cpp/qiht/api/recover.cpp cpp/qiht/api/tones.cpp)
file(GLOB thresholding_sources CONFIGURE_DEPENDS cpp/qiht/*/*.cpp)
list(REMOVE_ITEM thresholding_sources ${posterior_sources} ${runtime_sources} ${narrow_sources})
list(REVERSE QIHT_ISAS)  # The slowest to compile go first.
foreach(isa IN LISTS QIHT_ISAS)
  add_library(core_${isa} INTERFACE)
  foreach(part posterior thresholding)
    add_library(${part}_${isa} OBJECT ${${part}_sources})
    if(NOT SKBUILD_STATE STREQUAL "editable")
      set_target_properties(${part}_${isa} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
    endif()
  endforeach()
  add_library(narrow_${isa} OBJECT ${narrow_sources})
  # Of a function that both parts have, the linker keeps the first, which is the better optimised.
  set(parts thresholding_${isa} posterior_${isa} narrow_${isa})
  if(isa STREQUAL "avx512" OR (QIHT_TARGET_IS_ARM AND NOT MSVC))
    add_library(dot_${isa} OBJECT cpp/qiht/kernels/narrow_vector.cpp)
    target_compile_options(dot_${isa} PRIVATE ${flags_dot_${isa}})
    target_compile_definitions(dot_${isa} PRIVATE QIHT_DOT_KERNELS)
    target_compile_definitions(narrow_${isa} PRIVATE QIHT_HAS_DOT_KERNELS)
    list(APPEND parts dot_${isa})
  endif()

  # What the parts are compiled with, and whatever includes their headers.
  add_library(settings_${isa} INTERFACE)
  target_compile_options(settings_${isa} INTERFACE ${flags_${isa}})
  target_compile_definitions(settings_${isa} INTERFACE EIGEN_DONT_PARALLELIZE)
  target_link_libraries(settings_${isa} INTERFACE Eigen3::Eigen)
  target_compile_options(posterior_${isa} PRIVATE ${flags_posterior})
  foreach(part IN LISTS parts)
    target_link_libraries(${part} PRIVATE settings_${isa})
    target_sources(core_${isa} INTERFACE $<TARGET_OBJECTS:${part}>)
    if(isa STREQUAL QIHT_UNUSED_ISA AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
      target_compile_options(${part} PRIVATE -Og)
    endif()
  endforeach()
  target_link_libraries(core_${isa} INTERFACE runtime)
endforeach()

if(QIHT_CORE_TEST)
  list(GET QIHT_ISAS -1 isa)
  # The test counts Eigen's allocations through its assertions.
  target_compile_definitions(settings_${isa} INTERFACE EIGEN_RUNTIME_NO_MALLOC)
  target_compile_options(settings_${isa} INTERFACE -UNDEBUG)
  add_executable(core_test tests/native/core_test.cpp)
  target_link_libraries(core_test PRIVATE core_${isa} settings_${isa})
  return()
endif()

foreach(isa IN LISTS QIHT_ISAS)
  set(module _core_${isa})
  python_add_library(${module} MODULE ${tagged} cpp/bindings/entry.cpp)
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

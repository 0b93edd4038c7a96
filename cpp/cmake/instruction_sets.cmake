# Chooses the instruction sets to build a module for.
#
#   QIHT_ISAS            their names, unless the user has set it
#   QIHT_UNUSED_ISA      one that this machine loads only on request, and so may be compiled lightly
#   QIHT_TARGET_IS_ARM

# The compiler knows the target. CMake's own variable has the host when a Mac builds for another.
include(CheckCXXSourceCompiles)
check_cxx_source_compiles("
  #if !defined(__x86_64__) && !(defined(_M_X64) && !defined(_M_ARM64EC))
  #error
  #endif
  int main() {}" QIHT_TARGET_IS_X86)
check_cxx_source_compiles("
  #ifndef __aarch64__
  #error
  #endif
  int main() {}" QIHT_TARGET_IS_ARM)

if(DEFINED QIHT_ISAS)
  return()
elseif(NOT QIHT_TARGET_IS_X86)
  set(QIHT_ISAS baseline)
  return()
endif()

set(QIHT_ISAS baseline avx2 avx512)
if(QIHT_PORTABLE OR CMAKE_CROSSCOMPILING OR CMAKE_OSX_ARCHITECTURES)
  return()
endif()

# A build for this machine leaves out what it cannot run.
try_run(status compiled ${PROJECT_BINARY_DIR}/host ${CMAKE_CURRENT_LIST_DIR}/host_isas.cpp
        CMAKE_FLAGS -DINCLUDE_DIRECTORIES=${PROJECT_SOURCE_DIR}/cpp RUN_OUTPUT_VARIABLE supported)
if(compiled AND status EQUAL 0 AND supported MATCHES "^baseline[;a-z0-9]*$")
  set(QIHT_ISAS ${supported})
  if("avx2" IN_LIST QIHT_ISAS)
    set(QIHT_UNUSED_ISA baseline)
  endif()
endif()

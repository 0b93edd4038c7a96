# Fits the number of compilers that run at once to the cores and the memory.
#
# Ninja would start two more than there are cores. That delays the longest file, and on a small
# board it runs out of memory, since a compiler takes up to 1.5 GB.
cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
cmake_host_system_information(RESULT megabytes QUERY TOTAL_PHYSICAL_MEMORY)
math(EXPR jobs "${megabytes} / 1600")
if(jobs GREATER cores)
  set(jobs ${cores})
endif()
if(jobs LESS 1)
  set(jobs 1)
endif()
set_property(GLOBAL APPEND PROPERTY JOB_POOLS compilers=${jobs})
set(CMAKE_JOB_POOL_COMPILE compilers)

# With memory to spare, GCC need not stop to collect its garbage.
math(EXPR share "${megabytes} / ${jobs}")
if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND share GREATER 3500)
  add_compile_options(--param=ggc-min-heapsize=2000000)
endif()

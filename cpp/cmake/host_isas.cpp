// Prints the instruction sets of the machine that builds, as a list for CMake.
#include <cstdio>

#include "qiht/runtime/cpu.hpp"

int main() {
  const qiht::Cpu cpu = qiht::detect_cpu();
  std::printf("baseline%s%s", cpu.avx2 ? ";avx2" : "", cpu.avx512 ? ";avx512" : "");
}

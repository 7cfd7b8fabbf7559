#include <cstdio>
#include <stdexcept>

extern "C" {
#include "sum.h"
int odd(), shared();
extern int table;
}

int main() {
  try {
    throw std::runtime_error("sum");
  } catch (const std::exception &error) {
    std::printf("%s %d\n", error.what(), sum(table, odd() + shared()));
  }
}

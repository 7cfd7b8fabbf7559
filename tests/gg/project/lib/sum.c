#include "../include/sum.h"

int sum(int one, int other) { return one + other; }

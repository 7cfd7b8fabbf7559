#include <stdio.h>

#include "../../include/sum.h"

int odd(void) { return sum(3, 4); }

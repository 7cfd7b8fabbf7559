#include <stdio.h>

#include "include/sum.h"

int main(void) { return printf("int table = %d;\n", sum(40, 2)) < 0; }

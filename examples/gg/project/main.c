#include <stdio.h>

#include "greeting.h"

int main(void) { return puts(greeting()) == EOF; }

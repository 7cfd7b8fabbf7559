#!/bin/sh
# A Makefile would do as well. This way the demo does not need make.
set -e
gcc -O2 -c greeting.c main.c
rm -f libgreeting.a
ar rcs libgreeting.a greeting.o
gcc -o hello main.o -L. -lgreeting

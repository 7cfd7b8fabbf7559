# Has a generator, a library in another folder, C++, a shared library, and dependency files.
CFLAGS = -O1 -g -Wall -MMD -MP -I$(CURDIR)/include

app: src/main.o odd.o table.o lib/libsum.a libshared.so
	$(CXX) -o $@ src/main.o odd.o table.o -Llib -lsum -L. -lshared -lm '-Wl,-rpath,$$ORIGIN'
	strip -g $@
	ln -f $@ app-too

src/main.o: src/main.cpp
	$(CXX) $(CFLAGS) -c -o $@ $<

odd.o: src/é\ d/a\ b.c
	$(CC) $(CFLAGS) -c "$<" -o $@

generate: generate.c lib/libsum.a
	$(CC) -Iinclude -o $@ $^

table.c: generate
	./generate >$@

libshared.so: shared.c
	$(CC) -shared -fPIC -o $@ $<

lib/libsum.a: lib/sum.c include/sum.h
	cd lib && $(CC) -I../include -c sum.c && ar cruv libsum.a sum.o && ranlib libsum.a

-include src/main.d odd.d table.d

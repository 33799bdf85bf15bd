/* A tank as an FMU for co-simulation: level' = gain[1,2]*inflow - pipe.k*level. Compile with -DFMI=2 or -DFMI=3.
   It answers every call that the standard does not allow, then or there, with an error that begins "ILLEGAL".
   -DFIXED=h takes that step alone, -DONCE allows one instance a process, and -DSPIN=n busies each simulation for n
   microseconds. With pipe.k above 0.9, -DCRASH, -DHANG and -DFAIL do that in a step. -DPRINT writes to both streams.
   -DJAGGED=e errs by up to e in each step, erratically in the parameters, as a loose solver does. */
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { OK = 0, DISCARD = 2, ERROR = 3 };
enum { INSTANTIATED = 1, INITIALISING = 2, STEPPING = 4, TERMINATED = 8, FAILED = 16 };
enum { K, GAIN, LEVEL0, INFLOW, LEVEL, OUTFLOW, OPEN };

typedef struct {
    void (*log2)(void *, const char *, int, const char *, const char *, ...);
    void (*log3)(void *, int, const char *, const char *);
    double k, gain[2], level0, inflow, level, time, stop;
    int mode, open;
    bool setUp, unread;
} Tank;

static int instances;

static int complain(Tank *tank, const char *message) {
    if (tank->log2) tank->log2(NULL, "tank", ERROR, "logStatusError", "%s", message);
    if (tank->log3) tank->log3(NULL, ERROR, "logStatusError", message);
    tank->mode = FAILED;
    return ERROR;
}

#define NEED(condition) if (!(condition)) return complain(tank, "ILLEGAL: not " #condition)

static int reset(Tank *tank) {
    *tank = (Tank){tank->log2, tank->log3, .k = 0.5, .gain = {7, 1}, .level0 = 1, .open = 1, .mode = INSTANTIATED};
    return OK;
}

static Tank *instantiate(const char *token, const char *resources) {
    char path[1000];
    snprintf(path, sizeof path, "%s", resources ? resources + (FMI == 2 ? strlen("file://") : 0) : "");
    strcat(path, FMI == 2 ? "/note.txt" : "note.txt");
    if (strcmp(token, "{tank}") || access(path, R_OK)) return NULL;
#ifdef ONCE
    if (instances) return NULL;
#endif
    instances++;
    Tank *tank = calloc(1, sizeof(Tank));
    reset(tank);
    return tank;
}

static int setUp(Tank *tank, double start, double stop) {
    NEED(tank->mode == INSTANTIATED && start < stop);
    tank->time = start, tank->stop = stop, tank->setUp = true;
    return OK;
}

static int enter(Tank *tank) {
    NEED(tank->mode == INSTANTIATED && tank->setUp);
    tank->mode = INITIALISING;
    return OK;
}

static int leave(Tank *tank) {
    NEED(tank->mode == INITIALISING);
#ifdef SPIN
    for (clock_t end = clock() + SPIN; clock() < end;) for (volatile int i = 0; i < 5000; i++) {}
#endif
#ifdef PRINT
    for (int i = 0; i < 100; i++) puts("Chatter on the standard output."), fputs("And on the errors.\n", stderr);
    fflush(stdout);
#endif
    tank->level = tank->level0, tank->mode = STEPPING, tank->unread = false;
    return OK;
}

static int step(Tank *tank, double time, double length) {
    NEED(tank->mode == STEPPING && length > 0 && fabs(time - tank->time) < 1e-9 && time + length <= tank->stop);
#ifdef FIXED
    NEED(length == FIXED);
#endif
    if (tank->k > 0.9) {
#if defined CRASH
        abort();
#elif defined HANG
        for (;;) pause();
#elif defined FAIL
        complain(tank, "the pipe burst");
        return DISCARD;
#endif
    }
    double decay = tank->k * length;
    double filled = tank->open * tank->gain[1] * tank->inflow * length;
    tank->level = tank->level * exp(-decay) + filled * (decay == 0 ? 1 : -expm1(-decay) / decay);
#ifdef JAGGED
    tank->level += JAGGED * sin(1e9 * tank->level);
#endif
    tank->time = time + length, tank->unread = false;
    return OK;
}

static int set(Tank *tank, unsigned reference, const double *values, size_t count) {
    NEED(count == (reference == GAIN && FMI == 3 ? 2 : 1));
    NEED(tank->mode & (reference == INFLOW ? INITIALISING | STEPPING : INSTANTIATED));
    NEED(reference <= INFLOW && (reference != K || values[0] >= 0) && (count == 1 || values[0] == 7));
    double *targets[] = {&tank->k, &tank->gain[1], &tank->level0, &tank->inflow};
    *targets[reference] = values[count - 1], tank->unread = true;
    return OK;
}

static int setOpen(Tank *tank, unsigned reference, int value) {
    NEED(reference == OPEN && tank->mode & (INITIALISING | STEPPING) && (value == 0 || value == 1));
    tank->open = value, tank->unread = true;
    return OK;
}

static int get(Tank *tank, unsigned reference, double *value) {
    NEED(tank->mode == STEPPING && !tank->unread && (reference == LEVEL || reference == OUTFLOW));
    *value = tank->level * (reference == LEVEL ? 1 : tank->k);
    return OK;
}

static int terminate(Tank *tank) {
    NEED(tank->mode == STEPPING);
    tank->mode = TERMINATED;
    return OK;
}

static void release(Tank *tank) {
    if (!(tank->mode & (TERMINATED | FAILED))) abort();
    free(tank);
}

#if FMI == 2
void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources, void **callbacks,
                      int visible, int logging) {
    Tank *tank = type == 1 && *name && !visible && !logging ? instantiate(guid, resources) : NULL;
    if (tank) tank->log2 = callbacks[0];
    ((void (*)(void *))callbacks[2])(((void *(*)(size_t, size_t))callbacks[1])(3, 8));
    return tank;
}
int fmi2SetupExperiment(Tank *tank, int hasTolerance, double tolerance, double start, int hasStop, double stop) {
    NEED(!hasTolerance || tolerance > 0);
    return setUp(tank, start, hasStop ? stop : INFINITY);
}
int fmi2EnterInitializationMode(Tank *tank) { return enter(tank); }
int fmi2ExitInitializationMode(Tank *tank) { return leave(tank); }
int fmi2DoStep(Tank *tank, double time, double length, int forwardOnly) { return step(tank, time, length); }
int fmi2SetReal(Tank *tank, const unsigned *at, size_t count, const double *x) { return set(tank, *at, x, count); }
int fmi2SetBoolean(Tank *tank, const unsigned *at, size_t count, const int *x) { return setOpen(tank, *at, *x); }
int fmi2GetReal(Tank *tank, const unsigned *at, size_t count, double *x) { return get(tank, *at, x); }
int fmi2Terminate(Tank *tank) { return terminate(tank); }
int fmi2Reset(Tank *tank) { return reset(tank); }
void fmi2FreeInstance(Tank *tank) { release(tank); }
#else
void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                  bool logging, bool eventMode, bool earlyReturn, const unsigned *intermediate,
                                  size_t count, void *environment, void *log, void *update) {
    bool plain = *name && !visible && !logging && !eventMode && !earlyReturn && !count && !update;
    Tank *tank = plain ? instantiate(token, resources) : NULL;
    if (tank) tank->log3 = log;
    return tank;
}
int fmi3EnterInitializationMode(Tank *tank, bool hasTolerance, double tolerance, double start, bool hasStop,
                                double stop) {
    NEED(!hasTolerance || tolerance > 0);
    return setUp(tank, start, hasStop ? stop : INFINITY) ? ERROR : enter(tank);
}
int fmi3ExitInitializationMode(Tank *tank) { return leave(tank); }
int fmi3DoStep(Tank *tank, double time, double length, bool forwardOnly, bool *event, bool *ends, bool *early,
               double *reached) {
    *event = *ends = *early = false, *reached = time + length;
    return step(tank, time, length);
}
int fmi3SetFloat64(Tank *tank, const unsigned *at, size_t n, const double *x, size_t m) { return set(tank, *at, x, m); }
int fmi3SetBoolean(Tank *tank, const unsigned *at, size_t n, const bool *x, size_t m) { return setOpen(tank, *at, *x); }
int fmi3GetFloat64(Tank *tank, const unsigned *at, size_t n, double *x, size_t m) { return get(tank, *at, x); }
int fmi3Terminate(Tank *tank) { return terminate(tank); }
int fmi3Reset(Tank *tank) { return reset(tank); }
void fmi3FreeInstance(Tank *tank) { release(tank); }
#endif

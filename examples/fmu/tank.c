/* A draining tank, as a small FMU of FMI 3: level' = (inflow - valve.c*sqrt(level)) / area.
   It stands in for one that a modelling tool exports, and has only the functions that a simulation calls. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

/* The value references of modelDescription.xml. An instance is an array of these. */
enum { AREA, VALVE, LEVEL, INFLOW, COUNT };

static double rate(const double *tank, double level) {
    return (tank[INFLOW] - tank[VALVE] * sqrt(fmax(level, 0))) / tank[AREA];
}

void *fmi3InstantiateCoSimulation(void) {
    double *tank = calloc(COUNT, sizeof(double));
    tank[AREA] = 1, tank[VALVE] = 0.1, tank[LEVEL] = 1;
    return tank;
}

int fmi3SetFloat64(double *tank, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) tank[references[i]] = values[i];
    return 0;
}

int fmi3GetFloat64(double *tank, const unsigned *references, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) values[i] = tank[references[i]];
    return 0;
}

/* One step of the midpoint rule. */
int fmi3DoStep(double *tank, double time, double step, bool forwardOnly, bool *event, bool *ends, bool *early) {
    tank[LEVEL] += step * rate(tank, tank[LEVEL] + 0.5 * step * rate(tank, tank[LEVEL]));
    *event = *ends = *early = false;
    return isfinite(tank[LEVEL]) ? 0 : 3;
}

int fmi3EnterInitializationMode(void) { return 0; }
int fmi3ExitInitializationMode(void) { return 0; }
int fmi3Terminate(void) { return 0; }
void fmi3FreeInstance(double *tank) { free(tank); }

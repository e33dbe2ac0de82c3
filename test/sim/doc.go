// Package sim runs the real gateway, populator, processors and jobs on a fake clock, queue and backends,
// injects the faults that a seed picks, and holds the result against a reference model. See docs/simulation.md.
package sim

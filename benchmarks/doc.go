// Package benchmarks measures e11y beside its peers. It is a module of its own,
// so that rival loggers never reach a user. Run it with `make bench`; the method
// and the figures are in docs/performance.md.
package benchmarks

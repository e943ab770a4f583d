//go:build race

package ledger_test

// defaultSeeds is lower with the race detector, which slows SQLite down many times.
const defaultSeeds = 8

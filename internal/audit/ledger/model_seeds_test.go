//go:build !race

package ledger_test

// defaultSeeds is how many histories the holder plays on SQLite.
const defaultSeeds = 200

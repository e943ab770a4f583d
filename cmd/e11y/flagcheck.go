package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// mayBeEmpty lists the flags whose empty value has a meaning, or can only make a verb do less.
var mayBeEmpty = []string{
	"tenant", "single-tenant", // the default tenant
	"marker",
	"approval", "legal-basis", "purpose", "region", // a profile that needs one asks for it
	"algorithm", "format", "kms",
	"dead-letters", "exports", "roles-claim", "tenant-claim", "tls-cert", "tls-key", // serve checks these itself
}

// checkGivenFlags refuses a command line on which a flag would be dropped: one that takes a
// single value and is given two, or what an unset variable of a script leaves it: an empty value, or the next flag.
func checkGivenFlags(cmd *cobra.Command, args []string) error {
	if cmd.DisableFlagParsing { // the shell's completion
		return nil
	}
	// A flag keeps only its last value, so the line is parsed again to see them all.
	flags := pflag.NewFlagSet(cmd.Name(), pflag.ContinueOnError)
	flags.AddFlagSet(cmd.Flags())
	given := map[string]string{}
	var problem error
	parseErr := flags.ParseAll(args, func(flag *pflag.Flag, value string) error {
		if problem == nil && namesFlag(flags, value) && !slices.Contains(args, "--"+flag.Name+"="+value) {
			next, _, _ := strings.Cut(value, "=")
			problem = usagef("--%s has no value, since %s is a flag; if that is the value, join the two with =", flag.Name, next)
		}
		if _, isList := flag.Value.(pflag.SliceValue); isList || problem != nil {
			return nil
		}
		// The errors show no value, which may be a person's id or hold a password.
		earlier, repeated := given[flag.Name]
		switch {
		case repeated && earlier != value:
			problem = usagef("--%s is given more than once, and takes one value; run the command once for each", flag.Name)

		case value == "" && !slices.Contains(mayBeEmpty, flag.Name):
			problem = usagef("--%s is empty; give it a value, or leave it out", flag.Name)
		}
		given[flag.Name] = value
		return nil
	})
	if parseErr != nil {
		return usageError{error: parseErr}
	}
	if problem == nil && given["kept"] != "" && strings.HasPrefix(cmd.Name(), "verify-") {
		return usagef("--kept is for the verbs that open a store, and this one would not check it")
	}
	return problem
}

// namesFlag reports whether word, standing by itself, would be one of the flags.
func namesFlag(flags *pflag.FlagSet, word string) bool {
	word, _, _ = strings.Cut(word, "=")
	if name, isLong := strings.CutPrefix(word, "--"); isLong {
		return flags.Lookup(name) != nil
	}
	letter, isShort := strings.CutPrefix(word, "-")
	return isShort && len(letter) == 1 && flags.ShorthandLookup(letter) != nil
}

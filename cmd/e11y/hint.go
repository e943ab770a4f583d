package main

import (
	"net/url"
	"regexp"
	"strings"

	"github.com/spf13/cobra"
)

// auditHint returns the command line of an audit verb, for the user to run as it is printed. It names the
// tenant, and repeats the flags by which cmd was given the store, the keyring and the kept checkpoints.
func auditHint(cmd *cobra.Command, tenant string, words ...string) string {
	words = append([]string{"audit"}, words...)
	if tenant != "" || cmd.Flags().Changed("tenant") || cmd.Flags().Changed("all-tenants") {
		words = append(words, "--tenant", tenant)
	}
	for _, name := range []string{"store", "keys", "kms", "kept"} {
		if flag := cmd.Flag(name); flag != nil && flag.Changed {
			words = append(words, "--"+name, withoutPassword(flag.Value.String()))
		}
	}
	return commandLine(words...)
}

// commandLine returns a call of this command with the given arguments, quoted for a POSIX shell.
func commandLine(args ...string) string {
	line := "e11y"
	for _, arg := range args {
		line += " " + shellQuote(arg)
	}
	return line
}

var plainWord = regexp.MustCompile(`^[\w@%+:,./-]+$`)

func shellQuote(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

// withoutPassword returns a store's URL without its passwords, and a file's name as it is.
func withoutPassword(where string) string {
	if !strings.Contains(where, "://") {
		return where
	}
	address, err := url.Parse(where)
	if err != nil {
		return "URL"
	}
	if address.User != nil {
		address.User = url.User(address.User.Username())
	}
	settings := address.Query()
	settings.Del("password")
	settings.Del("sslpassword")
	address.RawQuery = settings.Encode()
	return address.String()
}

package main

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/e11y-go/e11y/keys"
)

func keysCommand() *cobra.Command {
	var kms kmsProgram
	cmd := groupCommand("keys", "Create and rotate a keyring, and print its public keys",
		keysGenerateCommand(&kms), keysRotateCommand(&kms), keysPublicCommand(&kms))
	kms.register(cmd)
	return cmd
}

// algorithmFlag adds --algorithm, and returns a function that reads it.
func algorithmFlag(cmd *cobra.Command, defaultText string) func() (keys.Option, error) {
	const choices = "hmac-sha256, hmac-sha512, ed25519 or rsa"
	name := cmd.Flags().String("algorithm", "", "the `name` of what signs records: "+choices+" (default "+defaultText+")")
	return func() (keys.Option, error) {
		algorithm := keys.Algorithm(strings.ToLower(*name))
		if !slices.Contains([]keys.Algorithm{"", keys.HMACSHA256, keys.HMACSHA512, keys.Ed25519, keys.RSA}, algorithm) {
			return nil, usagef("--algorithm must be %s", choices)
		}
		return keys.WithAlgorithm(algorithm), nil
	}
}

func keysGenerateCommand(kms *kmsProgram) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "generate FILE",
		Short: "Create a keyring; a file that exists is never overwritten",
		Args:  cobra.ExactArgs(1),
		Long: `Create a keyring: one file with every secret that e11y signs, encrypts and hashes with.
A file that exists is never overwritten. Back the keyring up, and not beside the audit store.`,
		Example: "  e11y keys generate keys.json\n  e11y keys generate keys.json --algorithm ed25519 --kms ./kms.sh",
	}
	algorithm := algorithmFlag(cmd, "hmac-sha256")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		option, err := algorithm()
		if err != nil {
			return err
		}
		if _, err := os.Lstat(args[0]); err == nil {
			rotate := []string{"keys", "rotate", args[0]}
			if *kms != "" {
				rotate = append(rotate, "--kms", string(*kms))
			}
			return fmt.Errorf("%s exists, and is never overwritten; `%s` adds new keys to a keyring",
				args[0], commandLine(rotate...))
		}
		ring, err := keys.Generate(append(kms.options(), option)...)
		if err != nil {
			return err
		}
		if err := ring.SaveContext(cmd.Context(), args[0]); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Created %s (%s).\n"+
			"Back it up: without it, an audit log can be neither read nor continued.\n", args[0], ring)
		return err
	}
	return cmd
}

func keysRotateCommand(kms *kmsProgram) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate FILE",
		Short: "Add new keys to a keyring, and keep the old ones",
		Args:  cobra.ExactArgs(1),
		Long: `Add new keys for signing and encrypting to a keyring. The old ones stay, so old records
still verify and decrypt. No service has to stop. With --kms, a plain keyring becomes a wrapped one.`,
		Example: "  e11y keys rotate keys.json",
	}
	algorithm := algorithmFlag(cmd, "as before")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		option, err := algorithm()
		if err != nil {
			return err
		}
		ring, err := keys.LoadContext(cmd.Context(), args[0], kms.options()...)
		if err != nil {
			return err
		}
		if err := ring.Rotate(cmd.Context(), option); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Rotated %s (%s).\n"+
			"Services that read this file take the new key up within seconds. "+
			"Back it up again, and give out the new public keys.\n", args[0], ring)
		return err
	}
	return cmd
}

func keysPublicCommand(kms *kmsProgram) *cobra.Command {
	return &cobra.Command{
		Use:   "public FILE",
		Short: "Print a keyring's public keys, which verify checkpoints and proofs",
		Args:  cobra.ExactArgs(1),
		Long: `Print a keyring's public keys, one a line. They verify checkpoints, proofs and exports, and
can neither read nor forge anything. Give them out again after each rotation.`,
		Example: "  e11y keys public keys.json > public.txt",
		RunE: func(cmd *cobra.Command, args []string) error {
			ring, err := keys.LoadContext(cmd.Context(), args[0], kms.options()...)
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), ring.Public())
			return err
		},
	}
}

package access_test

import (
	"testing"

	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/internal/testutil/check"
)

func TestScopesOnlyNarrowRoles(t *testing.T) {
	type rights = []access.Right
	auditor := access.WithRole("auditor", access.ReadTimeline, access.ReadProofs)
	admin := []string{string(access.Administer)}
	_, f, _ := setUp(t)
	for name, c := range map[string]struct {
		opts          []access.Option
		roles, scopes []string
		want          rights
	}{
		"no roles are configured": {roles: []string{}, scopes: admin, want: rights{access.Administer}},
		"no claim":                {opts: []access.Option{auditor}, scopes: admin, want: rights{access.Administer}},
		"an empty claim":          {opts: []access.Option{auditor}, roles: []string{}, scopes: admin, want: rights{}},
		"a role with no rights": {
			opts: []access.Option{access.WithRole("guest")}, roles: []string{"guest"}, scopes: admin, want: rights{},
		},
		"scopes of other services": {
			opts: []access.Option{auditor}, roles: []string{"auditor"}, scopes: []string{"openid"},
			want: rights{access.ReadTimeline, access.ReadProofs},
		},
		"narrowed": {
			opts: []access.Option{auditor}, roles: []string{"auditor"}, scopes: append(admin, string(access.ReadProofs)),
			want: rights{access.ReadProofs},
		},
		"either": {
			opts: []access.Option{auditor, access.WithScopesOrRoles()}, roles: []string{"auditor"}, scopes: admin,
			want: rights{access.ReadTimeline, access.ReadProofs, access.Administer},
		},
	} {
		t.Run(name, func(t *testing.T) {
			got := must(access.New(f.Log, c.opts...)).Rights(access.Principal{ID: "ann", Roles: c.roles, Scopes: c.scopes})
			check.DeepEqual(t, "Rights", got, c.want)
		})
	}
}

package sentry

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"

	"github.com/e11y-go/e11y/event"
)

type settings struct {
	httpClient  *http.Client
	issuesFrom  event.Severity
	breadcrumbs int
	tags        []string
	err         error
}

func (s *settings) require(ok bool, format string, args ...any) {
	if !ok && s.err == nil {
		s.err = fmt.Errorf("sentry: "+format, args...)
	}
}

// An Option changes how [New] or [NewWithHub] sets an adapter up.
type Option func(*settings)

// WithHTTPClient sends through client. Redirects are not followed, whatever it says.
func WithHTTPClient(client *http.Client) Option { return func(s *settings) { s.httpClient = client } }

// WithIssueSeverity sets the least severity that makes an issue. The default is [event.Error].
func WithIssueSeverity(least event.Severity) Option {
	return func(s *settings) {
		s.require(least >= event.Debug && least <= event.Fatal, "WithIssueSeverity: use one of event.Debug to event.Fatal")
		s.issuesFrom = least
	}
}

// WithBreadcrumbs sets how many breadcrumbs an issue has at most, from 0 to the default of 100.
func WithBreadcrumbs(n int) Option {
	return func(s *settings) {
		s.require(n >= 0 && n <= mostBreadcrumbs, "WithBreadcrumbs: use 0 to %d", mostBreadcrumbs)
		s.breadcrumbs = n
	}
}

var tagKey = regexp.MustCompile(`^[a-zA-Z0-9_.:-]{1,32}$`)

// WithTags makes tags, which Sentry can search, of the payload's values at these
// paths. A path is the tag's key, so it has up to 32 letters, digits, or any of _.:-
func WithTags(paths ...string) Option {
	return func(s *settings) {
		for _, path := range paths {
			s.require(tagKey.MatchString(path), "WithTags: %.40q is no tag's key; use 1 to 32 letters, digits, or any of _.:-", path)
		}
		s.tags = slices.Concat(s.tags, paths)
		s.require(len(s.tags) <= mostTags, "WithTags: use %d at most", mostTags)
	}
}

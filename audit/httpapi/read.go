package httpapi

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/e11y-go/e11y/audit"
	"github.com/e11y-go/e11y/audit/access"
	"github.com/e11y-go/e11y/audit/internal/grant"
	"github.com/e11y-go/e11y/internal/audit/ledger"
)

const (
	defaultPageRecords = 100
	maxPageRecords     = 500
)

// An entry is a record as the command prints it, and what its header adds.
type entry struct{ record *audit.Record }

func (e entry) MarshalJSON() ([]byte, error) {
	text, err := e.record.MarshalJSON()
	if err != nil {
		return nil, err
	}
	text = text[:len(text)-1] // reopen the object
	stored := e.record.Stored.UTC().Format(time.RFC3339Nano)
	return fmt.Appendf(text, `,"stored":%q,"imported":%t}`, stored, e.record.Imported), nil
}

func (c *call) getRecord() error {
	record, err := c.reader.Get(c.ctx, c.req, c.r.PathValue("id"))
	if err != nil {
		return err
	}
	return c.reply(http.StatusOK, entry{record: record})
}

func (c *call) timeline() error    { return c.page(c.reader.Page) }
func (c *call) decisionLog() error { return c.page(c.reader.Decisions) }

// A pageResponse is one page of records.
type pageResponse struct {
	Records  []entry   `json:"records"`
	Next     string    `json:"next_cursor,omitempty"`
	NotShown *notShown `json:"not_shown,omitempty"`
}

// notShown is [ledger.Gaps] with its names in JSON.
type notShown struct {
	Archived  uint64 `json:"archived"`
	Erased    uint64 `json:"erased"`
	Undecided uint64 `json:"undecided"`
	Purged    uint64 `json:"purged"`
}

// page answers with the page that read gives for the URL's parameters.
func (c *call) page(read func(context.Context, access.Request, audit.Query, string) (audit.Page, error)) error {
	params, err := c.parameters()
	if err != nil {
		return err
	}
	cursor := params.take("cursor", "")
	order := params.take("order", "oldest")
	limitText := params.take("limit", strconv.Itoa(defaultPageRecords))
	countRemoved, err := strconv.ParseBool(params.take("count_removed", "false"))
	if err != nil {
		return invalid.errorf(`"count_removed" must be true or false`)
	}
	q, err := parseFilters(params)
	if err != nil {
		return err
	}
	q.Limit, err = strconv.Atoi(limitText)
	if err != nil || q.Limit < 1 || q.Limit > maxPageRecords {
		return invalid.errorf(`"limit" must be from 1 to %d`, maxPageRecords)
	}
	if order != "oldest" && order != "newest" {
		return invalid.errorf(`"order" must be oldest or newest`)
	}
	q.Newest = order == "newest"

	var gaps *ledger.Gaps
	if countRemoved {
		gaps = new(ledger.Gaps)
	}
	page, err := read(grant.WithGaps(c.ctx, gaps), c.req, q, cursor)
	if err != nil {
		return err
	}
	entries := make([]entry, len(page.Records))
	for i, record := range page.Records {
		entries[i] = entry{record: record}
	}
	return c.reply(http.StatusOK, pageResponse{Records: entries, Next: page.Next, NotShown: (*notShown)(gaps)})
}

// parseFilters returns the query for some filters, which a URL and an export write alike.
func parseFilters(filters map[string]string) (audit.Query, error) {
	var q audit.Query
	for name, value := range filters {
		if err := setFilter(&q, name, value); err != nil {
			return audit.Query{}, err
		}
	}
	return q, nil
}

func setFilter(q *audit.Query, name, value string) (err error) {
	if value == "" {
		return invalid.errorf("the filter %.60q is empty", name)
	}
	switch name {
	case "name":
		q.Name = value
	case "actor":
		q.Actor = value
	case "subject":
		q.Subject = value
	case "resource_type":
		q.Resource.Type = value
	case "resource_id":
		q.Resource.ID = value
	case "outcome":
		q.Outcome = value
	case "reason":
		q.Reason = value
	case "since":
		q.Since, err = parseTimeFilter(name, value)
	case "until":
		q.Until, err = parseTimeFilter(name, value)
	default:
		path, inPayload := strings.CutPrefix(name, "payload.")
		if !inPayload || path == "" {
			return invalid.errorf("%.60q is no filter", name)
		}
		if q.Payload == nil {
			q.Payload = map[string]string{}
		}
		q.Payload[path] = value
	}
	return err
}

func parseTimeFilter(name, value string) (time.Time, error) {
	// A zone's + that was not escaped in a URL arrives as a space.
	return parseTime(name, strings.Replace(value, " ", "+", 1))
}

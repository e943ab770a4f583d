package deadletter

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func letter(n int) Letter {
	return Letter{Time: time.Now(), Adapter: "a", Reason: "refused", Event: fmt.Appendf(nil, `{"n":%d,"html":"<b>","f":1.50}`, n)}
}

func create(t *testing.T, dir string, limits Limits) *Store {
	t.Helper()
	s, err := Create(dir, limits)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func add(t *testing.T, s *Store, numbers ...int) (evicted int) {
	t.Helper()
	var letters []Letter
	for _, n := range numbers {
		letters = append(letters, letter(n))
	}
	stored, evicted, err := s.Append(letters)
	if stored != len(numbers) || err != nil {
		t.Errorf("stored %d of %d: %v", stored, len(numbers), err)
	}
	return evicted
}

func contents(t *testing.T, s *Store) (numbers []int, damaged int) {
	t.Helper()
	for l, err := range s.Letters() {
		var n int
		if errors.Is(err, ErrDamaged) {
			damaged++
			continue
		}
		if _, scanErr := fmt.Sscanf(string(l.Event), `{"n":%d`, &n); err != nil || scanErr != nil || !bytes.Equal(l.Event, letter(n).Event) {
			t.Fatalf("read %s: %v", l.Event, err)
		}
		numbers = append(numbers, n)
	}
	return numbers, damaged
}

func TestTornLineAtAnyByteCostsNoOtherLetter(t *testing.T) {
	whole := len(new(letter(2)).AppendJSON(nil))
	for cut := 12; cut < whole-12; cut += 7 {
		s := create(t, t.TempDir(), DefaultLimits)
		add(t, s, 1, 2)
		if err := os.Truncate(s.path(s.current.name), s.current.size-int64(cut)); err != nil {
			t.Fatal(err)
		}
		restarted := create(t, s.dir, DefaultLimits)
		add(t, restarted, 3)
		if got, damaged := contents(t, restarted); !slices.Equal(got, []int{1, 3}) || damaged != 1 {
			t.Fatalf("cut by %d: got %v and %d damaged", cut, got, damaged)
		}
	}
}

func TestSizeIsBoundedAndEvictionsAreCounted(t *testing.T) {
	s, evicted := create(t, t.TempDir(), Limits{Size: 8000, Age: time.Hour}), 0
	for n := 0; n < 600; n += 3 {
		evicted += add(t, s, n, n+1, n+2)
		if size, err := s.Size(); size > 8000 || err != nil {
			t.Fatalf("%d bytes: %v", size, err)
		}
	}
	if got, _ := contents(t, s); len(got) < 40 || len(got)+evicted != 600 || got[0] != evicted || !slices.IsSorted(got) {
		t.Errorf("%d evicted, and left are %v", evicted, got)
	}
	huge := letter(0)
	huge.Error = strings.Repeat("x", 9000)
	if stored, evicted, err := s.Append([]Letter{huge}); stored+evicted != 0 || err == nil {
		t.Errorf("a letter past the limit: stored %d, evicted %d, %v", stored, evicted, err)
	}
}

func TestAgeIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := create(t, t.TempDir(), Limits{Size: 1 << 20, Age: 8 * time.Hour})
		add(t, s, 1)
		time.Sleep(7 * time.Hour)
		add(t, s, 2)
		time.Sleep(3 * time.Hour)
		evicted, err := s.Expire(t.Context())
		if got, _ := contents(t, s); evicted != 1 || err != nil || !slices.Equal(got, []int{2}) {
			t.Errorf("evicted %d, left %v: %v", evicted, got, err)
		}
	})
}

func TestStoresShareADirectoryWhileItIsDrained(t *testing.T) {
	dir, limits := t.TempDir(), Limits{Size: 1 << 17, Age: time.Hour}
	var writers sync.WaitGroup
	for w := range 3 {
		s := create(t, dir, limits)
		writers.Go(func() {
			for n := range 100 {
				add(t, s, 100*w+n)
			}
		})
	}
	s, seen := create(t, dir, limits), map[string]int{}
	drain := func() {
		err := s.Drain(t.Context(), func(letters []Letter, done []bool) {
			for i, l := range letters {
				seen[string(l.Event)]++
				done[i] = true
			}
		}, func(err error) { t.Error(err) })
		if err != nil {
			t.Error(err)
		}
	}
	for range 20 {
		drain()
	}
	writers.Wait()
	drain()
	for n := range 300 {
		if count := seen[string(letter(n).Event)]; count != 1 {
			t.Fatalf("letter %d was offered %d times", n, count)
		}
	}
}

func TestNewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	s := create(t, t.TempDir(), DefaultLimits)
	path, content := filepath.Join(s.dir, segmentName(time.Now())), `{"format":2,"adapter":["a"]}`+"\n"
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	_, removeErr := s.Remove(t.Context(), true, func(*Letter) bool { return true })
	drainErr := s.Drain(t.Context(), func([]Letter, []bool) { t.Error("it was offered") }, func(error) {})
	after, _ := os.ReadFile(path)
	if !errors.Is(removeErr, ErrNewerFormat) || !errors.Is(drainErr, ErrNewerFormat) || string(after) != content {
		t.Errorf("got %v and %v, and the file holds %q", removeErr, drainErr, after)
	}
}

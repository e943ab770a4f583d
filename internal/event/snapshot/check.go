package snapshot

import (
	"errors"
	"fmt"
	"go/token"
	"iter"
	"reflect"
	"slices"
	"strings"

	"github.com/e11y-go/e11y/internal/pii/rule"
)

// A FieldPath is a field at one path of a payload.
type FieldPath struct {
	*Field
	Path    string // such as "items.*.sku"
	GoPath  string // such as "Items.SKU"
	Covered bool   // a field around it has a pii tag
	Written bool   // false if it is unexported or json:"-"
}

// FieldPaths yields the fields of s at every depth, each before those inside it. A
// type that contains itself is entered once.
func (s *Shape) FieldPaths() iter.Seq[FieldPath] {
	return func(yield func(FieldPath) bool) {
		w := fieldWalker{yield: yield, entered: map[*Shape]bool{}}
		w.walk(s, FieldPath{}, nil)
	}
}

// maxFieldPaths is the count after which each type is entered only once more.
// Types that all refer to one another have more paths than anyone can list.
const maxFieldPaths = 4096

// A fieldWalker is the state of one run of [Shape.FieldPaths].
type fieldWalker struct {
	yield   func(FieldPath) bool
	count   int
	entered map[*Shape]bool
}

// walk yields the fields of s, which is the shape of outer and lies inside the
// structs of ancestors. It reports whether to go on.
func (w *fieldWalker) walk(s *Shape, outer FieldPath, ancestors []*Shape) bool {
	innermost, steps := s.Innermost()
	if slices.Contains(ancestors, innermost) {
		return true
	}
	if w.count > maxFieldPaths && w.entered[innermost] {
		return true
	}
	w.entered[innermost] = true

	outerIsTagged := outer.Field != nil && !outer.Tag.IsZero()
	for i, f := range slices.Concat(innermost.Fields, innermost.unwritten) {
		path := FieldPath{
			Field:   f,
			Path:    strings.TrimPrefix(outer.Path+steps+"."+f.Name, "."),
			GoPath:  strings.TrimPrefix(outer.GoPath+"."+f.GoName, "."),
			Covered: outer.Covered || outerIsTagged,
			Written: i < len(innermost.Fields),
		}
		w.count++
		if !w.yield(path) {
			return false
		}
		inner, _ := f.Shape.Innermost()
		if !path.Written || inner.Method != NoMethod {
			continue
		}
		if !w.walk(f.Shape, path, append(ancestors, innermost)) {
			return false
		}
	}
	return true
}

// checkPayload lists what is wrong with a payload's type.
func checkPayload(s *Shape, noPII, allTagged bool) error {
	if s.Form == FormPointer {
		return fmt.Errorf("the payload is a pointer; use %s itself", s.Type.Elem())
	}
	isStringMap := s.Form == FormMap && s.Type.Key().Kind() == reflect.String
	if s.Form != FormStruct && !isStringMap {
		return fmt.Errorf("the payload cannot be %s; use a struct or a map[string]any", s.Type)
	}
	var errs []error
	if innermost, _ := s.Innermost(); !innermost.canBeEncoded() {
		errs = append(errs, fmt.Errorf("%s cannot be encoded; use a struct or a map[string]any", innermost.Type))
	}
	roleIsTaken := map[rule.Role]bool{}
	for p := range s.FieldPaths() {
		err := p.tagErr
		if err == nil && p.Written {
			err = checkField(p, noPII, allTagged)
		}
		for _, role := range p.Roles {
			if err == nil {
				err = checkRole(p, role, roleIsTaken[role])
			}
			roleIsTaken[role] = true
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("field %s: %w", p.GoPath, err))
		}
	}
	return errors.Join(errs...)
}

func (s *Shape) canBeEncoded() bool { return s.Form != FormUnsupported || s.Method != NoMethod }

// isPlainStruct reports whether s is a struct that is written field by field.
func (s *Shape) isPlainStruct() bool { return s.Form == FormStruct && s.Method == NoMethod }

// checkField checks a written field against what its event declares about personal data.
func checkField(p FieldPath, noPII, allTagged bool) error {
	innermost, _ := p.Shape.Innermost()
	writesProtectedFields := innermost.Method != NoMethod && innermost.guard() != nil
	needsTag := !p.Covered && !innermost.isPlainStruct()
	switch {
	case !innermost.canBeEncoded():
		return fmt.Errorf(`%s cannot be encoded; change its type, or leave it out with json:"-"`, innermost.Type)
	case noPII && p.Credential:
		return errors.New(`a NoPII event cannot hold a credential; remove NoPII, or add pii:"none" if it is no secret`)
	case noPII && (p.Tag.Protects() || writesProtectedFields):
		return errors.New("a NoPII event cannot have a PII rule; remove NoPII or the rule")
	case allTagged && needsTag && p.Tag.IsZero():
		return errors.New(`a ContainsPII event needs a pii tag on every field; add one, pii:"none" if it is not personal`)
	}
	return nil
}

// checkRole checks that a field can have a role. taken says that an earlier field has it.
func checkRole(p FieldPath, role rule.Role, taken bool) error {
	innermost, several := p.Shape.idShape()
	mayRepeat := role == rule.Subject || role == rule.Resource
	inCollection := several || strings.Contains(p.Path, "*")
	if !mayRepeat && (taken || inCollection) {
		return fmt.Errorf("an event has one %s; give the role to one field, outside any list or map", role)
	}
	if role == rule.Time || role == rule.Severity {
		return checkEnvelopeRole(p, role)
	}
	switch {
	case !p.Written:
		return fmt.Errorf(`role %s needs a field that is written; export it and remove json:"-"`, role)
	case innermost.isPlainStruct():
		return fmt.Errorf("role %s needs text or a number; move the tag to a field inside %s", role, innermost.Type)
	case p.Credential:
		return fmt.Errorf(`a credential cannot have role %s; use another field, or add pii:"none" if it is no secret`, role)
	}
	return nil
}

// checkEnvelopeRole checks a field that sets the event's time or severity.
func checkEnvelopeRole(p FieldPath, role rule.Role) error {
	innermost, _ := p.Shape.Innermost()
	atTopLevel := p.GoPath == p.GoName
	isValueOrPointer := p.Shape == innermost || p.Shape.Elem == innermost
	isSeverity := innermost.Type.Kind() == reflect.Uint8 && innermost.Type.Name() == "Severity"
	switch {
	case !atTopLevel || !token.IsExported(p.GoName) || !isValueOrPointer:
		return fmt.Errorf("role %s needs an exported field of the payload itself", role)
	case role == rule.Time && innermost.Form != FormTime:
		return errors.New("role time needs a time.Time")
	case role == rule.Severity && innermost.Form != FormString && !isSeverity:
		return errors.New("role severity needs an event.Severity or a string")
	}
	return nil
}

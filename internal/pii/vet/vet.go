// Package vet is the analyzer behind e11yvet. It reads tags with the parser
// that Define uses, so the two cannot disagree on what a tag means.
package vet

import (
	"go/ast"
	"go/types"
	"slices"

	"golang.org/x/tools/go/analysis"
	"golang.org/x/tools/go/types/typeutil"
)

const rootPath = "github.com/e11y-go/e11y"

// Analyzer makes all of e11yvet's checks.
var Analyzer = &analysis.Analyzer{
	Name: "e11yvet",
	Doc: "check the use of e11y\n\n" +
		"It reports invalid pii and e11y tags, untagged fields of a ContainsPII event, personal data in a NoPII event, " +
		"and audit calls whose error is thrown away.",
	Run:       run,
	FactTypes: []analysis.Fact{new(audited)},
}

// audited marks a variable or a field that holds the definition of an audited
// event, or an option that makes one, for the packages that import it.
type audited struct{}

func (*audited) AFact()         {}
func (*audited) String() string { return "audited" }

// A checker holds the state of the checks on one package.
type checker struct {
	*analysis.Pass
	values   map[*types.Var][]ast.Expr // all that the package assigns to each variable and field
	reported map[finding]bool
}

func run(pass *analysis.Pass) (any, error) {
	c := &checker{Pass: pass, values: map[*types.Var][]ast.Expr{}, reported: map[finding]bool{}}
	c.inspect(c.recordAssignments)
	for v := range c.values {
		if v.Pkg() == pass.Pkg && v.Exported() && c.varHasOption(v, "Audited", nil) {
			pass.ExportObjectFact(v, new(audited))
		}
	}
	c.inspect(func(node ast.Node) {
		switch node := node.(type) {
		case *ast.StructType:
			c.checkTags(node)
		case *ast.CallExpr:
			c.checkDefine(node)
		default:
			c.checkDiscard(node)
		}
	})
	return nil, nil
}

func (c *checker) inspect(visit func(ast.Node)) {
	for _, file := range c.Files {
		for node := range ast.Preorder(file) {
			visit(node)
		}
	}
}

// calleeName returns the name of the root package's function or method that call calls, or "".
func (c *checker) calleeName(call *ast.CallExpr) string {
	f, ok := typeutil.Callee(c.TypesInfo, call).(*types.Func)
	if !ok || !isRoot(f.Pkg()) {
		return ""
	}
	return f.Name()
}

func isRoot(pkg *types.Package) bool {
	return pkg != nil && pkg.Path() == rootPath
}

// variable returns the variable or field that expr names, or nil.
func (c *checker) variable(expr ast.Expr) *types.Var {
	if selector, ok := ast.Unparen(expr).(*ast.SelectorExpr); ok {
		expr = selector.Sel
	}
	if name, ok := ast.Unparen(expr).(*ast.Ident); ok {
		if v, ok := c.TypesInfo.ObjectOf(name).(*types.Var); ok {
			return v.Origin()
		}
	}
	return nil
}

// recordAssignments adds to c.values what node assigns to variables of the root package's types.
func (c *checker) recordAssignments(node ast.Node) {
	record := func(target, value ast.Expr) {
		if v := c.variable(target); v != nil && isOfRoot(v.Type()) {
			c.values[v] = append(c.values[v], value)
		}
	}
	switch node := node.(type) {
	case *ast.KeyValueExpr:
		record(node.Key, node.Value)
	case *ast.ValueSpec:
		for i, value := range node.Values {
			record(node.Names[i], value)
		}
	case *ast.AssignStmt:
		for i, value := range node.Rhs {
			record(node.Lhs[i], value)
		}
	}
}

// isOfRoot reports whether t is a type of the root package, a pointer to one or a slice of them.
func isOfRoot(t types.Type) bool {
	switch t := types.Unalias(t).(type) {
	case *types.Pointer:
		return isOfRoot(t.Elem())
	case *types.Slice:
		return isOfRoot(t.Elem())
	case *types.Named:
		return isRoot(t.Obj().Pkg())
	}
	return false
}

// exprHasOption reports whether expr is the option of that name, a list of options with
// it, or a definition made with it. It follows variables, but not functions.
func (c *checker) exprHasOption(expr ast.Expr, option string, seen []*types.Var) bool {
	hasOption := func(e ast.Expr) bool { return c.exprHasOption(e, option, seen) }
	switch expr := ast.Unparen(expr).(type) {
	case *ast.CompositeLit:
		return slices.ContainsFunc(expr.Elts, hasOption)
	case *ast.CallExpr:
		name := c.calleeName(expr)
		_, builtIn := typeutil.Callee(c.TypesInfo, expr).(*types.Builtin) // append
		passesOptionsOn := name != "" || builtIn
		return name == option || passesOptionsOn && slices.ContainsFunc(expr.Args, hasOption)
	}
	v := c.variable(expr)
	return v != nil && c.varHasOption(v, option, seen)
}

// varHasOption is exprHasOption for any value that is assigned to v. Seen holds
// the variables that led to v, to stop at a cycle.
func (c *checker) varHasOption(v *types.Var, option string, seen []*types.Var) bool {
	if option == "Audited" && v.Pkg() != c.Pkg && c.ImportObjectFact(v, new(audited)) {
		return true
	}
	if slices.Contains(seen, v) {
		return false
	}
	seen = append(seen, v)
	return slices.ContainsFunc(c.values[v], func(value ast.Expr) bool { return c.exprHasOption(value, option, seen) })
}

// checkDiscard reports a statement that throws away an audit call's error.
func (c *checker) checkDiscard(node ast.Node) {
	switch node := node.(type) {
	case *ast.ExprStmt:
		c.checkDiscardedCall(node.X)
	case *ast.GoStmt:
		c.checkDiscardedCall(node.Call)
	case *ast.DeferStmt:
		c.checkDiscardedCall(node.Call)
	case *ast.AssignStmt:
		c.checkAssignment(node.Lhs, node.Rhs)
	case *ast.ValueSpec:
		targets := make([]ast.Expr, len(node.Names))
		for i, name := range node.Names {
			targets[i] = name
		}
		c.checkAssignment(targets, node.Values)
	}
}

// checkAssignment reports an audit call whose error is assigned to "_".
func (c *checker) checkAssignment(targets, values []ast.Expr) {
	if len(values) == 1 {
		targets = targets[len(targets)-1:] // the error is a call's last result
	}
	for i, value := range values {
		if ident, ok := targets[i].(*ast.Ident); ok && ident.Name == "_" {
			c.checkDiscardedCall(value)
		}
	}
}

// checkDiscardedCall reports expr, whose error is thrown away, if it is an audit call.
func (c *checker) checkDiscardedCall(expr ast.Expr) {
	call, ok := ast.Unparen(expr).(*ast.CallExpr)
	if !ok {
		return
	}
	method, ok := ast.Unparen(call.Fun).(*ast.SelectorExpr)
	if !ok {
		return
	}
	const advice = "is thrown away; handle it, because it means that no record may have been stored"
	switch name := c.calleeName(call); {
	case name == "Audit":
		c.ReportRangef(call, "the error of Audit %s", advice)
	case name == "Track" && c.exprHasOption(method.X, "Audited", nil):
		c.ReportRangef(call, "the error of Track on an audited event %s", advice)
	}
}

// Package option applies the options that constructors take.
package option

// Apply runs opts on config, in order. A nil option does nothing, so that a
// caller can choose one by a condition.
func Apply[C any, O ~func(*C)](config *C, opts []O) {
	for _, opt := range opts {
		if opt != nil {
			opt(config)
		}
	}
}

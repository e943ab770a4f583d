package snapshot

import "reflect"

// CheckTagKey returns the error that [Compile] gives for struct tags that meant
// to have a key, and are written so that it cannot be found. It serves e11yvet.
func CheckTagKey(tags reflect.StructTag, key string) error {
	if hidesKey(tags, key) {
		return errMalformedTag
	}
	return nil
}

package cache

import (
	"os"
	"path/filepath"

	"github.com/barnum/barnum/store"
)

// Evicted reports that some run has rejected a result, or has done its work again.
func (c Cache) Evicted(ref store.CacheRef) bool {
	_, err := os.Lstat(filepath.Join(c.folder(ref.Key), ref.Origin+evictedSuffix))
	return err == nil
}

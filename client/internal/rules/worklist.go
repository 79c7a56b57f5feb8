package rules

import "slices"

// worklist is a set that keeps the order of insertion, so that the same events
// always give the same effects. An event puts on it what it may have changed,
// which keeps the cost of an event independent of the size of the state.
type worklist[T comparable] struct {
	items  []T
	listed map[T]bool
}

func (w *worklist[T]) add(item T) {
	if w.listed[item] {
		return
	}
	if w.listed == nil {
		w.listed = make(map[T]bool)
	}
	w.listed[item] = true
	w.items = append(w.items, item)
}

// each visits the items and leaves them listed.
func (w *worklist[T]) each(visit func(T)) {
	for _, item := range w.items {
		visit(item)
	}
}

// drain visits and removes the items, also those added meanwhile. It reports
// whether there were any.
func (w *worklist[T]) drain(visit func(T)) bool {
	found := len(w.items) > 0
	for i := 0; i < len(w.items); i++ { //nolint:intrange // the list grows meanwhile
		delete(w.listed, w.items[i])
		visit(w.items[i])
	}
	clear(w.items)
	w.items = w.items[:0]
	return found
}

// without removes item from list, if it is there.
func without[T comparable](list []T, item T) []T {
	if i := slices.Index(list, item); i >= 0 {
		return slices.Delete(list, i, i+1)
	}
	return list
}

// with adds item to list, unless it is there.
func with[T comparable](list []T, item T) []T {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}

// removeFrom removes item from the list that index keeps under key.
func removeFrom[K, T comparable](index map[K][]T, key K, item T) {
	index[key] = without(index[key], item)
	if len(index[key]) == 0 {
		delete(index, key)
	}
}

package etcdhook

import (
	"fmt"
	"reflect"
	"strings"
)

// field is the way from a struct to a field inside it. Any step may be through a pointer.
type field []int

// in is not valid if a pointer on the way is nil.
func (f field) in(value reflect.Value) reflect.Value {
	for _, step := range f {
		if value = reflect.Indirect(value); !value.IsValid() {
			return value
		}
		value = value.Field(step)
	}
	return reflect.Indirect(value)
}

// number is 0 if a pointer on the way is nil.
func (f field) number(value reflect.Value) uint64 {
	switch value = f.in(value); {
	case value.CanUint():
		return value.Uint()
	case value.CanInt():
		return uint64(value.Int())
	case value.Kind() == reflect.Bool && value.Bool():
		return 1
	}
	return 0
}

// numbers is nil if the field was not found, or a pointer on the way is nil.
func (f field) numbers(value reflect.Value) (list []uint64) {
	if value = f.in(value); f != nil && value.IsValid() {
		list, _ = value.Interface().([]uint64)
	}
	return list
}

// finder remembers the first field that it could not find.
type finder struct{ err error }

func (f *finder) number(in reflect.Type, names ...string) field {
	way, _ := f.find(in, names, reflect.Uint64, reflect.Int32, reflect.Bool)
	return way
}

func (f *finder) slice(in reflect.Type, name string) (way field, element reflect.Type) {
	way, found := f.find(in, []string{name}, reflect.Slice)
	if way == nil {
		return nil, in
	}
	return way, found.Elem()
}

func (f *finder) find(in reflect.Type, names []string, kinds ...reflect.Kind) (field, reflect.Type) {
	way, found := follow(in, names)
	for _, kind := range kinds {
		if found != nil && found.Kind() == kind {
			return way, found
		}
	}
	if f.err == nil {
		f.err = fmt.Errorf("%v has no %s", in, strings.Join(names, "."))
	}
	return nil, nil
}

func follow(t reflect.Type, names []string) (way field, found reflect.Type) {
	for _, name := range names {
		if t = pointee(t); t.Kind() != reflect.Struct {
			return nil, nil
		}
		step, ok := t.FieldByName(name)
		if !ok {
			return nil, nil
		}
		way, t = append(way, step.Index...), step.Type
	}
	return way, pointee(t)
}

func pointee(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}

package s3

import "slices"

// OperationNames returns every operation of the table.
func OperationNames() (names []string) {
	table := newOperations()
	for _, op := range slices.Concat(table.service, table.bucket, table.object) {
		names = append(names, op.name)
	}
	return names
}

// ParameterNames returns every query parameter that picks or directs an operation.
func ParameterNames() (names []string) {
	table := newOperations()
	for _, op := range slices.Concat(table.service, table.bucket, table.object) {
		if names = append(names, op.query...); op.selector != "" {
			names = append(names, op.selector)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

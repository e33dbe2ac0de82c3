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

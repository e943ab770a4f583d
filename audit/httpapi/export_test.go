package httpapi

// Routes lists the operations, as "GET /audit/timeline".
func Routes() (list []string) {
	for _, r := range routes {
		list = append(list, r.method+" "+r.path)
	}
	return list
}

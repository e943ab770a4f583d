package compliance_test

import (
	"fmt"
	"time"

	"github.com/e11y-go/e11y/audit/compliance"
)

func ExampleProfile_Harden() {
	profile := compliance.Combine(compliance.GDPR(), compliance.SOX()).
		Harden(compliance.WithRegions("eu"), compliance.WithMinRetention(24*time.Hour)) // the second is weaker, and changes nothing
	fmt.Println(profile, "keep records for", profile.MinRetention().Hours()/24, "days")
	fmt.Println(profile.Harden(compliance.WithRegions("us")).Err())
	// Output:
	// GDPR, SOX keep records for 2557 days
	// compliance: the rules leave no export region in common
}

package migrations

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestSemicolonsInQuotesAndCommentsDoNotSplit(t *testing.T) {
	got := split("f", `-- it's; a comment
select 'a;''b', "c;d", e'\';', e'''\';', date'\'; /* x; /* y; */ z; */
do $a$ $$; $a$ -- after;
;;
select a$b$, $1;
create rule r as on insert to t do (select 1; select 2)`)
	require.Equal(t, []statement{
		{`select 'a;''b', "c;d", e'\';', e'''\';', date'\'`, "f", 2},
		{`do $a$ $$; $a$`, "f", 3},
		{`select a$b$, $1`, "f", 5},
		{`create rule r as on insert to t do (select 1; select 2)`, "f", 6},
	}, got)
}

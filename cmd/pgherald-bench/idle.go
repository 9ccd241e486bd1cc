package main

import "time"

func idleScenario(b *bench) {
	modes := []string{"logical", "notify", "poll"}
	heralds, relays := make([]*herald, len(modes)), make([]*process, len(modes))
	for i, mode := range modes {
		heralds[i] = b.newHerald(1)
		heralds[i].wake = mode
	}
	for i, h := range heralds {
		relays[i] = h.startReady(1)[0]
	}
	b.sleep(b.duration(3 * time.Second))

	period := b.duration(10 * time.Second)
	cpu, queries := make([]samples, len(modes)), make([]samples, len(modes))
	for range b.rounds {
		b.exec(b.super, `select pg_stat_statements_reset()`)
		before := make([]time.Duration, len(modes))
		for i, p := range relays {
			before[i] = p.cpuTime()
		}
		b.sleep(period)
		for i, p := range relays {
			cpu[i] = append(cpu[i], 100*(p.cpuTime()-before[i]).Seconds()/period.Seconds())
			queries[i] = append(queries[i], value[float64](b, b.super, `select coalesce(sum(s.calls), 0) from pg_stat_statements s
				join pg_database d on d.oid = s.dbid where d.datname = $1 and s.userid = 'bench_relay'::regrole and s.toplevel`, heralds[i].name)/period.Seconds())
		}
	}
	for i, mode := range modes {
		b.report.figure("Idle relay, "+mode, "% of a core", cpu[i], atMost(1))
		b.report.figure("Idle relay, "+mode, "queries/s", queries[i], atMost(2))
	}
}

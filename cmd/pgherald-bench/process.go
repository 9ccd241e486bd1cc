package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// process is a relay or a peer. Its CPU time and memory are read from /proc, so those rows need Linux.
type process struct {
	cmd    *exec.Cmd
	output bytes.Buffer
	exited chan struct{}
	// beforeStop, if set, runs while the process is still up.
	beforeStop func()
}

func (b *bench) spawn(env []string, path string, args ...string) *process {
	p := &process{cmd: exec.Command(path, args...), exited: make(chan struct{})}
	p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = append(os.Environ(), env...), &p.output, &p.output
	check(p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	b.later(func() {
		_ = p.cmd.Process.Kill()
		<-p.exited
	})
	return p
}

func (p *process) checkRunning() {
	select {
	case <-p.exited:
		check(fmt.Errorf("%s ended early: %s", p.cmd.Path, &p.output))
	default:
	}
}

func (p *process) stop() {
	if p.beforeStop != nil {
		p.beforeStop()
	}
	check(p.cmd.Process.Signal(syscall.SIGTERM))
	<-p.exited
	if !p.cmd.ProcessState.Success() {
		check(fmt.Errorf("%s: %s: %s", p.cmd.Path, p.cmd.ProcessState, &p.output))
	}
}

func (p *process) proc(file string) string {
	return string(must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.cmd.Process.Pid, file))))
}

func (p *process) peakMegabytes() float64 {
	_, rest, _ := strings.Cut(p.proc("status"), "VmHWM:")
	return must(strconv.ParseFloat(strings.Fields(rest)[0], 64)) * 1024 / 1e6
}

// cpuTime adds up the threads' run times, which unlike /proc/pid/stat are not rounded to ticks.
func (p *process) cpuTime() (total time.Duration) {
	for _, task := range must(os.ReadDir(fmt.Sprintf("/proc/%d/task", p.cmd.Process.Pid))) {
		total += time.Duration(must(strconv.ParseInt(strings.Fields(p.proc("task/" + task.Name() + "/schedstat"))[0], 10, 64)))
	}
	return total
}

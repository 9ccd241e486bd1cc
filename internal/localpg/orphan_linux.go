package localpg

import "syscall"

// dieWithParent asks for a fast shutdown when this process ends, however it ends.
func dieWithParent(attr *syscall.SysProcAttr) { attr.Pdeathsig = syscall.SIGINT }

//go:build !linux

package localpg

import "syscall"

// dieWithParent does nothing here: only Linux signals a child when its parent is killed.
func dieWithParent(*syscall.SysProcAttr) {}

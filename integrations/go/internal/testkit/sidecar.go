package testkit

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"
)

// Shm is a --shm NAME of this process's own.
type Shm string

// NewShm makes a name. Remove it when done.
func NewShm() Shm { return Shm(fmt.Sprintf("go-%d-%d", os.Getpid(), time.Now().UnixNano())) }

// Files lists its files that end so.
func (s Shm) Files(suffix string) []string {
	return Must(filepath.Glob("/dev/shm/qtree." + string(s) + ".*" + suffix))
}

// Remove deletes its files.
func (s Shm) Remove() {
	for _, path := range s.Files("") {
		Check(os.Remove(path))
	}
}

// AwaitDrained returns once a sidecar has read all that its rings hold.
func (s Shm) AwaitDrained() {
	for _, path := range s.Files(".ring") {
		for deadline := time.Now().Add(2 * time.Minute); hasBacklog(path); time.Sleep(time.Millisecond) {
			if time.Now().After(deadline) {
				panic("no sidecar reads " + path)
			}
		}
	}
}

func hasBacklog(path string) bool {
	const publishedAt, releasedAt = 128, 256
	file, err := os.Open(path)
	if err != nil {
		return false // Read to the end, and reclaimed.
	}
	defer file.Close()
	var header [releasedAt + 8]byte
	Must(io.ReadFull(file, header[:]))
	return binary.LittleEndian.Uint64(header[publishedAt:]) != binary.LittleEndian.Uint64(header[releasedAt:])
}

// Sidecar is a running `qtree monitor`. QTREE_PROGRAM names the program.
type Sidecar struct {
	command *exec.Cmd
	output  bytes.Buffer
}

// Outcome is part of its report.
type Outcome struct {
	Verdict      string
	Events, Lost uint64
	Violations   []struct {
		Rule      string
		Witnesses []struct{ Source string }
	}
}

// StartSidecar returns once it is ready.
func (s Shm) StartSidecar(protocol string, flags ...string) *Sidecar {
	arguments := append([]string{"monitor", "--shm", string(s), "--protocol", protocol, "--format", "json"}, flags...)
	sidecar := &Sidecar{command: exec.Command(os.Getenv("QTREE_PROGRAM"), arguments...)}
	sidecar.command.Stdout = &sidecar.output
	notices := bufio.NewReader(Must(sidecar.command.StderrPipe()))
	Check(sidecar.command.Start())
	Must(notices.ReadString('\n'))
	go func() { _, _ = io.Copy(io.Discard, notices) }()
	return sidecar
}

// Stop ends it in good order.
func (s *Sidecar) Stop() (outcome Outcome) {
	Check(s.command.Process.Signal(syscall.SIGTERM))
	_ = s.command.Wait() // The exit code repeats the verdict.
	for objects := json.NewDecoder(&s.output); objects.More(); {
		outcome = Outcome{}
		Check(objects.Decode(&outcome)) // The report is the last.
	}
	return outcome
}

// Kill ends it at once, if it still runs.
func (s *Sidecar) Kill() {
	_ = s.command.Process.Kill()
	_ = s.command.Wait()
}

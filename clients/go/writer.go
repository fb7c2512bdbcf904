package condgate

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"condgate/condgatev1"
)

var errEnded = errors.New("condgate: access has ended")

// guardedWriter stops a response, or the connection that its handler has taken over, when access ends.
type guardedWriter struct {
	http.ResponseWriter
	isWebSocket  bool
	stopWatching func()

	mutex      sync.Mutex
	denial     *condgatev1.AuthorizeResponse
	hasStarted bool
	isReleased bool
	hijacked   *guardedConn
}

// mayWrite also notes that it is too late to send a denial in place of the response.
func (writer *guardedWriter) mayWrite() bool {
	writer.mutex.Lock()
	defer writer.mutex.Unlock()
	writer.hasStarted = writer.hasStarted || writer.denial == nil
	return writer.denial == nil
}

func (writer *guardedWriter) WriteHeader(status int) {
	if writer.mayWrite() {
		writer.ResponseWriter.WriteHeader(status)
	}
}

func (writer *guardedWriter) Write(data []byte) (int, error) {
	if !writer.mayWrite() {
		return 0, errEnded
	}
	return writer.ResponseWriter.Write(data)
}

func (writer *guardedWriter) Flush() {
	if writer.mayWrite() {
		_ = http.NewResponseController(writer.ResponseWriter).Flush()
	}
}

// Unwrap lets http.ResponseController set deadlines.
func (writer *guardedWriter) Unwrap() http.ResponseWriter {
	return writer.ResponseWriter
}

func (writer *guardedWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	writer.mutex.Lock()
	defer writer.mutex.Unlock()
	if writer.denial != nil {
		return nil, nil, errEnded
	}
	conn, buffered, err := http.NewResponseController(writer.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	early, _ := buffered.Peek(buffered.Reader.Buffered())
	guarded := &guardedConn{Conn: conn, stopWatching: writer.stopWatching}
	guarded.reader = io.MultiReader(bytes.NewReader(bytes.Clone(early)), conn)
	writer.hijacked = guarded
	return guarded, bufio.NewReadWriter(bufio.NewReader(guarded), bufio.NewWriter(guarded)), nil
}

func (writer *guardedWriter) end(denial *condgatev1.AuthorizeResponse) {
	writer.mutex.Lock()
	defer writer.mutex.Unlock()
	if writer.hijacked != nil {
		writer.hijacked.end(denial, writer.isWebSocket)
		return
	}
	if writer.isReleased {
		return
	}
	writer.denial = denial
	// A deadline that has passed interrupts a handler that is reading or writing.
	controller := http.NewResponseController(writer.ResponseWriter)
	_ = controller.SetReadDeadline(time.Now())
	if writer.hasStarted {
		_ = controller.SetWriteDeadline(time.Now())
	}
}

// finish runs when the handler has returned.
func (writer *guardedWriter) finish() {
	writer.mutex.Lock()
	defer writer.mutex.Unlock()
	if writer.denial == nil {
		return
	}
	if writer.hasStarted {
		// The response is broken off, so that it cannot pass for whole.
		panic(http.ErrAbortHandler)
	}
	clear(writer.Header())
	refuse(writer.ResponseWriter, writer.denial)
}

// release ends the watch, unless a connection outlives the handler.
func (writer *guardedWriter) release() {
	writer.mutex.Lock()
	defer writer.mutex.Unlock()
	writer.isReleased = true
	if writer.hijacked == nil {
		writer.stopWatching()
	}
}

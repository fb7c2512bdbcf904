package condgate

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"condgate/condgatev1"
)

const (
	policyViolation = 1008
	tryAgainLater   = 1013
	// How long the client gets to take the close frame.
	patience = time.Second
)

// guardedConn is a connection that a handler has taken over, as for a WebSocket.
type guardedConn struct {
	net.Conn
	reader       io.Reader
	stopWatching func()
	hasEnded     atomic.Bool

	writing sync.Mutex
	frames  framePosition
}

func (conn *guardedConn) Read(data []byte) (int, error) {
	length, err := conn.reader.Read(data)
	if conn.hasEnded.Load() {
		return 0, errEnded
	}
	return length, err
}

func (conn *guardedConn) Write(data []byte) (int, error) {
	conn.writing.Lock()
	defer conn.writing.Unlock()
	if conn.hasEnded.Load() {
		return 0, errEnded
	}
	length, err := conn.Conn.Write(data)
	conn.frames.advance(data[:length])
	return length, err
}

func (conn *guardedConn) Close() error {
	conn.stopWatching()
	if conn.hasEnded.Load() {
		// end closes it, once it has sent the close frame.
		return nil
	}
	return conn.Conn.Close()
}

func (conn *guardedConn) end(denial *condgatev1.AuthorizeResponse, isWebSocket bool) {
	conn.hasEnded.Store(true)
	time.AfterFunc(patience, func() { _ = conn.Conn.Close() })
	go func() {
		conn.writing.Lock()
		defer conn.writing.Unlock()
		// In the middle of a frame, the connection can only be broken off.
		if isWebSocket && conn.frames.isBetweenFrames() {
			_, _ = conn.Conn.Write(closeFrame(denial))
		}
		if halves, hasHalves := conn.Conn.(interface{ CloseWrite() error }); hasHalves {
			_ = halves.CloseWrite()
		}
	}()
}

func closeFrame(denial *condgatev1.AuthorizeResponse) []byte {
	code := uint16(policyViolation)
	if denial.HttpStatus == 503 {
		code = tryAgainLater
	}
	reason := denial.Reason[:min(len(denial.Reason), 123)]
	return append(binary.BigEndian.AppendUint16([]byte{0x88, byte(2 + len(reason))}, code), reason...)
}

// framePosition follows the frames that a server sends, as RFC 6455 lays them out.
type framePosition struct {
	header      []byte
	payloadLeft uint64
}

func (position *framePosition) isBetweenFrames() bool {
	return len(position.header) == 0 && position.payloadLeft == 0
}

func (position *framePosition) advance(data []byte) {
	for len(data) > 0 {
		if position.payloadLeft > 0 {
			skipped := min(position.payloadLeft, uint64(len(data)))
			position.payloadLeft -= skipped
			data = data[skipped:]
			continue
		}
		header := append(position.header, data[0])
		position.header, data = header, data[1:]
		switch {
		case header[0] == 'H':
			// Some libraries write the handshake's reply here first. No frame starts with that byte.
			if !bytes.HasSuffix(header, []byte("\r\n\r\n")) {
				continue
			}
		case len(header) == 2 && header[1] < 126:
			position.payloadLeft = uint64(header[1])
		case len(header) == 4 && header[1] == 126:
			position.payloadLeft = uint64(binary.BigEndian.Uint16(header[2:]))
		case len(header) == 10:
			position.payloadLeft = binary.BigEndian.Uint64(header[2:])
		default:
			continue
		}
		position.header = header[:0]
	}
}

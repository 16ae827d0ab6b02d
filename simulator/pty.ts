import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import type { SocketConstructorOpts } from 'node:net';
import { ReadStream } from 'node:tty';
import { libc } from './libc.js';

const OPEN_FLAGS = constants.O_RDWR | constants.O_NOCTTY | constants.O_NONBLOCK;
const TCSANOW = 0;
const TCGETS2 = 0x802c542a;
const OUTPUT_SPEED_OFFSET = 40;

/** The device's end of a pseudo-terminal. All its I/O is non-blocking and on the event loop's own thread. */
export class Pty {
  readonly path: string;
  private readonly master: number;
  /** Held so that the master sees no hang-up between hosts. */
  private readonly slave: number;
  private readonly reader: ReadStream;
  private readonly termios = Buffer.alloc(64);

  /** The bytes given to `onData` are valid only during the call. */
  constructor(private readonly onData: (bytes: Buffer) => void) {
    const c = libc();
    // Unlike openpty, Node opens close-on-exec: a child process must not keep an unplugged port alive.
    this.master = openSync('/dev/ptmx', OPEN_FLAGS);
    try {
      c.check(c.unlockpt(this.master), 'unlock a pseudo-terminal');
      this.path = c.ptsname(this.master)!;
      this.slave = openSync(this.path, OPEN_FLAGS);
    } catch (error) {
      closeSync(this.master);
      throw error;
    }
    // A fresh terminal echoes, which would feed the board its own answers.
    c.tcgetattr(this.slave, this.termios);
    c.cfmakeraw(this.termios);
    c.tcsetattr(this.slave, TCSANOW, this.termios);

    const buffer = Buffer.alloc(4096);
    const onread = { buffer, callback: (length: number) => onData(buffer.subarray(0, length)) };
    this.reader = new ReadStream(this.master, { onread } as SocketConstructorOpts);
    this.reader.resume();
  }

  /** The rate that the host has set; 0 while it has hung up. */
  get baud(): number {
    const c = libc();
    c.check(c.ioctl(this.master, TCGETS2, this.termios), `read the baud rate of ${this.path}`);
    return this.termios.readUInt32LE(OUTPUT_SPEED_OFFSET);
  }

  /** Hands over at once what the host has written so far. */
  drain(): void {
    const buffer = Buffer.allocUnsafe(4096);
    try {
      for (let length; (length = readSync(this.master, buffer)) > 0;) this.onData(buffer.subarray(0, length));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
    }
  }

  /** What the host's full buffer cannot take is lost, as on a UART. */
  write(bytes: Buffer): void {
    try {
      writeSync(this.master, bytes);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
    }
  }

  close(): void {
    this.reader.destroy();
    closeSync(this.slave);
  }
}
